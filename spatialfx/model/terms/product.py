"""The product of two priors: a field over pairs of sites, with a Kronecker covariance.

Let one prior have the covariance B B', for a root B of T sites by m. If the m columns of U are
independent fields of the other, of covariance Σ, then F = U B' has the covariance Σ ⊗ B B'.

So only the prior on the shorter axis must give a root. The other, anyone's, is drawn as it always
is, and stays sparse. B has no column for a sum that is constrained to zero. And where its columns
are orthogonal, the data leave the columns of U nearly independent, which the engines exploit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import BandedField, Field, Scope, SpatialPrior, Symmetry
from spatialfx.components.spatial_prior import offers
from spatialfx.errors import InputError
from spatialfx.model.terms.axes import SPACE, TermAxis

_DENSE_SITES = 1000  # the most sites of a map whose root, which is dense, may be taken


class Product(SpatialPrior):
    """The Kronecker product of two priors.

    Its fields are (pair of sites, factor), with the sites of the second axis running fastest.
    Each prior's parameters are named after its axis, as in `change.time.rho`.
    """

    def __init__(self, priors: Sequence[SpatialPrior], axes: Sequence[TermAxis], key: str) -> None:
        self.priors, self.axes = priors, axes
        self.name = " × ".join(prior.name for prior in priors)  # type: ignore[misc]
        self.stems = [
            a.name if a.name.isidentifier() else f"axis_{k + 1}" for k, a in enumerate(axes)
        ]
        self.rooted = self._choose_rooted(key)

    def config(self) -> dict[str, Any]:
        return {"name": self.name, "parts": [prior.config() for prior in self.priors]}

    def symmetry(self) -> Symmetry:
        return min((prior.symmetry() for prior in self.priors), key=get_args(Symmetry).index)

    def sample(self, scope: Scope) -> Tensor | Field:
        rooted, other, factors = self.rooted, 1 - self.rooted, scope.size("factor")
        prior, of_rooted, sites = self.priors[rooted], self.part(scope, rooted), self.axes[rooted]
        long = len(sites) > BandedField.long and offers(prior, "banded")
        if long and (chain := prior.banded(of_rooted)) is not None:
            return self._along_chain(scope, chain)
        root = prior.covariance_root(of_rooted)
        modes = root.shape[-1] if root.ndim else len(sites)
        of_other = self.part(scope, other, factors * modes)
        if scope.information is not None:  # a column of U reaches the data through one of B
            lengths = (root**2).sum(-2) if root.ndim else (root**2).expand(modes)
            information = (scope.information[:, None] * lengths).flatten()
            of_other = replace(of_other, information=information)
        drawn = self.priors[other].sample(of_other)

        def arranged(columns: Tensor) -> Tensor:
            by_factor = columns.T.unflatten(0, (factors, modes))  # (factor, mode, other site)
            by_factor = root @ by_factor if root.ndim else root * by_factor
            return by_factor.permute((1, 2, 0) if rooted == 0 else (2, 1, 0)).flatten(0, 1)

        if not isinstance(drawn, Field):
            return arranged(drawn)
        if root.ndim == 0 and drawn.nugget.ndim != 1:  # noise stays independent
            nugget = arranged(drawn.nugget) if drawn.nugget.ndim else root * drawn.nugget
            return Field(None if drawn.smooth is None else arranged(drawn.smooth), nugget)
        return arranged(with_nugget(of_other, drawn))

    def part(self, scope: Scope, which: int, columns: int | None = None) -> Scope:
        """The scope of one of the priors, in which it may draw more columns than the term has."""
        site = scope.dimensions["other_site" if which else "site"]
        part = scope.child(scope.key(self.stems[which]), site=site)
        if columns is None:
            return part
        part = part.child(part.prefix, factor=(part.key("column"), range(columns)))
        return replace(part, loading=None)

    def _along_chain(self, scope: Scope, chain: BandedField) -> Tensor:
        """The same, with a long chain's recursion in place of its root."""
        sites, factors = chain.event_shape
        of_other = self.part(scope, 1 - self.rooted, sites * factors)
        drawn = self.priors[1 - self.rooted].sample(of_other)
        drawn = with_nugget(of_other, drawn) if isinstance(drawn, Field) else drawn
        field = chain.constrained(chain.from_white(drawn.unflatten(1, (sites, factors))))
        return (field.transpose(0, 1) if self.rooted == 0 else field).flatten(0, 1)

    def _choose_rooted(self, key: str) -> int:
        """Which prior gives its root: preferably no kernel, nor the map's, and the shorter."""
        for prior in self.priors:
            if prior.symmetry() == "none":
                raise InputError(
                    f"{key}: the prior {prior.name} cannot be part of a product, as it does not "
                    "declare independent fields with a mean of zero. Choose another, such as icar."
                )

        def able(which: int) -> bool:
            small = self.axes[which].name != SPACE or len(self.axes[which]) <= _DENSE_SITES
            alike = self.priors[1 - which].symmetry() == "rotation"
            alike |= not any(prior.needs for prior in self.priors)  # noise, normal or not
            return small and alike and offers(self.priors[which], "covariance_root")

        def cost(which: int) -> tuple[bool, bool, int]:
            axis = self.axes[which]
            return self.priors[which].needs == "coordinates", axis.name == SPACE, len(axis)

        if not (choices := [which for which in (1, 0) if able(which)]):
            first, second = (prior.name for prior in self.priors)
            raise InputError(
                f"{key}: the priors {first} and {second} cannot form a product. One must have a "
                "`covariance_root`, as iid, rw1 and ar1 do. The other's fields must be normal, "
                "with the same parameters for all: so not `separate`."
            )
        return min(choices, key=cost)


def with_nugget(scope: Scope, field: Field) -> Tensor:
    """The whole of a field, its noise being drawn now."""
    standard = dist.Normal(scope.tensor(0.0), 1.0)
    noise = field.nugget * scope.sample("white", standard, ("site", "factor"))
    return noise if field.smooth is None else torch.add(field.smooth, noise)
