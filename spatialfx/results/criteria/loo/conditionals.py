"""The law of a term's fields at each site, given the other sites."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import torch
from torch import Tensor

from spatialfx.components import Scope, SpatialPrior
from spatialfx.components.scope import Trace
from spatialfx.components.spatial_prior import offers
from spatialfx.model import Model
from spatialfx.model.assembly import Values
from spatialfx.model.terms.product import Product
from spatialfx.model.terms.term import BoundTerm
from spatialfx.results.criteria.loo.precisions import (
    LEAK,
    ByPrecision,
    Conditional,
    Replay,
    Unsuitable,
    reads_hyperparameters,
)

Conditionals = Callable[[Sequence[Values], Tensor], Conditional]

_REGULAR = 1e10  # a condition number up to which a square root counts as invertible


class FieldConditionals:
    """Called with a batch of draws, gives the `Conditional` of one term's fields.

    It is (draw, component or 1, site, factor), with the sites of two axes run together.

    Args:
        values: Any batch of the draws. Its first one shows what form the prior has.

    Attributes:
        joint: Whether the fields depend on each other, so that `together` must be used.
        zero_sum: Of a product, the axis along which the fields sum to zero, if that is the short
            one. The conditionals then hold only if a main effect takes up the change in the sum.
    """

    def __init__(self, model: Model, term: BoundTerm, values: Values) -> None:
        self.term, self._variables = term, model.trace.variables
        self._hyperparameters = [
            name
            for name, variable in self._variables.items()
            if name.startswith(f"{term.name}.") and name in values and not variable.latent
        ]
        self._noise_apart = f"{term.name}.nugget_sd" in values
        self.zero_sum: int | None = None
        self._rest: Conditionals | None = None
        self.joint = offers(term.prior, "site_precisions") and not term.form.nugget
        if not self.joint and (term.form.smooth or not self._noise_apart):
            with suppress(Unsuitable):
                self._rest = self._choose(model, values)

    def __call__(self, values: Values) -> Conditional:
        fields = self._by_copy(values, "field")
        shift = variance = torch.zeros_like(fields)
        if self._noise_apart:
            noise = self._by_copy(values, "nugget") if self.term.form.smooth else fields
            sd = values[f"{self.term.name}.nugget_sd"].reshape(len(noise), -1, noise.shape[-1])
            fields, shift, variance = fields - noise, -noise, variance + sd**2
        if self._rest is not None:
            rest = self._rest(self._draws(values), fields)
            shift, variance = shift + rest.shift, variance + rest.variance
        shape = len(values[f"{self.term.name}.field"]), -1
        return Conditional(shift.unflatten(0, shape), variance.unflatten(0, shape))

    def together(self, values: Values) -> tuple[Tensor, Tensor]:
        """If `joint`: the shift, and a root of each site's covariance between the fields."""
        draws, stem = self._draws(values), f"{self.term.name}."
        parameters = {k.removeprefix(stem): torch.stack([d[k] for d in draws]) for k in draws[0]}
        product, blocks = self.term.prior.site_precisions(
            parameters, self._by_copy(values, "field")
        )
        root = torch.linalg.inv(torch.linalg.cholesky(blocks)).mT
        shift = -(root @ (root.mT @ product[..., None]))[..., 0]
        shape = len(values[f"{stem}field"]), -1
        return shift.unflatten(0, shape), root.unflatten(0, shape)

    def _choose(self, model: Model, values: Values) -> Conditionals:
        term, first = self.term, self._draws(values)[0]
        prior, scope = term.prior, term.scope(model._scope(Trace(), False))
        zero = torch.zeros_like(self._by_copy(values, "field")[0])
        if not isinstance(prior, Product):
            level = set(term.columns) <= set(model.regressions[term.layout.name].intercepts)
            with suppress(Unsuitable):
                return ByPrecision(prior, scope, first, zero, level, self._noise_apart)
            if self._noise_apart:
                raise Unsuitable
            return _ByRoot(prior, scope, first, level)
        # A sum over one axis is zero at each site of the other, whose main effect takes it up.
        mains = {other.over for other in model.terms if other.layout is term.layout}
        rooted, other = prior.rooted, 1 - prior.rooted
        short = _ByRoot(prior.priors[rooted], prior.part(scope, rooted), first, level=True)
        columns = term.factors * short.modes
        long = ByPrecision(
            prior.priors[other],
            prior.part(scope, other, columns),
            first,
            zero.new_zeros(len(term.axes[other]), columns),
            (term.over[rooted],) in mains,
            self._noise_apart,
        )
        self.zero_sum = rooted if short.modes < len(term.axes[rooted]) else None
        return lambda draws, fields: short.crossed(long, rooted, draws, fields)

    def _by_copy(self, values: Values, part: str) -> Tensor:
        """A field, with its draws and mixture components along one axis."""
        return self.term.field(values, part).flatten(0, -3)

    def _draws(self, values: Values) -> list[Values]:
        """The hyperparameters of each of those."""
        field = self.term.field(values)
        copies = field.shape[1] if field.ndim == 4 else 1
        draws: list[dict[str, Tensor]] = [{} for _ in range(len(field) * copies)]
        for name in self._hyperparameters:
            repeated = self._variables[name].dims[:1] == ("component",)
            value = values[name].flatten(0, 1) if repeated else values[name]
            if len(value) == len(draws):  # loadings that are repeated otherwise are not needed
                for draw, own in zip(draws, value, strict=True):
                    draw[name] = own
        return list(draws)


class _ByRoot:
    """The conditionals of fields B × white noise, whose precision is B⁺′B⁺ (B⁺ the pseudo-inverse).

    Args:
        level: Whether something else takes up what a zero sum takes out.
    """

    def __init__(self, prior: SpatialPrior, scope: Scope, first: Values, level: bool) -> None:
        # A kernel's root is dense, and would have to be inverted for every draw.
        if prior.needs == "coordinates" or not offers(prior, "covariance_root"):
            raise Unsuitable
        self._prior, self._scope = prior, scope
        self._first = self._inverse(first)
        self._varies = reads_hyperparameters(self._inverse)
        self.modes, sites = self._first.shape[-2:]
        if sites - self.modes > max(level, LEAK * sites):
            raise Unsuitable

    def __call__(self, draws: Sequence[Values], fields: Tensor) -> Conditional:
        def white(_: Sequence[Values], modes: Tensor) -> Conditional:
            return Conditional(-modes, torch.ones_like(modes))

        return self.crossed(white, 1, draws, fields)

    def crossed(
        self, other: Conditionals, rooted: int, draws: Sequence[Values], fields: Tensor
    ) -> Conditional:
        """Of F = U B′, where the columns of U have the conditionals `other`.

        Args:
            rooted: Which of the two axes, run together in `fields`, is B's.
        """
        inverses = self._first[None]
        if self._varies:
            inverses = torch.stack([self._inverse(draw) for draw in draws])
        sites = inverses.shape[-1]
        # As (draw, factor, other site, site of B), and then with modes for the last.
        table = fields.mT.unflatten(-1, (-1, sites) if rooted else (sites, -1))
        modes = (table if rooted else table.mT) @ inverses.mT
        given = other(draws, modes.movedim(1, 2).flatten(2))
        shift, variance = (
            part.expand(len(modes), -1, -1).unflatten(2, (-1, self.modes)).movedim(2, 1)
            for part in given
        )
        weight = torch.where(variance > 0, 1 / variance, 0.0)
        force, precision = (shift * weight) @ inverses, weight @ inverses**2
        variance = torch.where(precision > 0, 1 / precision, 0.0)
        shift, variance = (
            (part if rooted else part.mT).flatten(2).mT for part in (force * variance, variance)
        )
        return Conditional(shift, variance)

    def _inverse(self, draw: Values) -> Tensor:
        """B⁺, as (factor or 1, mode, site)."""
        root = self._prior.covariance_root(Replay.of(self._scope, draw))
        if root.ndim == 0:
            root = root * torch.eye(self._scope.size("site"), dtype=root.dtype, device=root.device)
        root = root.reshape(-1, *root.shape[-2:])
        if root.shape[-1] == root.shape[-2]:  # a plain inverse is ten times as quick
            inverse = torch.linalg.inv_ex(root)[0]
            if inverse.norm() * root.norm() < _REGULAR:
                return inverse
        return torch.linalg.pinv(root)
