"""One term of a linear predictor, bound to the data: fields times loadings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import Field, Loadings, Roughness, Scope, SpatialPrior, Symmetry
from spatialfx.data import Data
from spatialfx.errors import InputError, unknown
from spatialfx.model.anchoring import Pull
from spatialfx.model.guess import guess
from spatialfx.model.layout import Layout
from spatialfx.model.spec import Term

_REMEDIES = {
    "adjacency": "a neighbour graph. Give data.neighbours, or data.map with polygons",
    "coordinates": "coordinates. Give data.coordinates or data.map",
}


def chosen_columns(name: str, spec: Term, layout: Layout) -> list[int]:
    """The columns that a term feeds; none if it is left out."""

    def positions(entries: list[str | int]) -> list[int]:
        found = []
        for entry in entries:
            if str(entry) in layout.outcomes:
                found.append(layout.outcomes.index(str(entry)))
            elif isinstance(entry, int) and 1 <= entry <= len(layout.outcomes):
                found.append(entry - 1)
            else:
                raise unknown(f"outcome in model.terms.{name}", entry, layout.outcomes)
        return found

    chosen = layout.active & ~(layout.dispersed & spec.unless_dispersed)
    if spec.outcomes is not None:
        chosen = chosen & np.isin(range(len(chosen)), positions(spec.outcomes))
    chosen[positions(spec.except_outcomes or [])] = False
    return np.flatnonzero(chosen).tolist() if chosen.sum() >= spec.min_outcomes else []


class PendingNoise(NamedTuple):
    """Cell noise that is yet to be drawn.

    Attributes:
        variance: For each outcome.
        draw: Takes the rest of the predictor and each cell's precision, and returns the effect.
    """

    variance: Tensor
    draw: Callable[[Tensor, Tensor], Tensor]


class BoundTerm:
    """Records `<name>.field` and `<name>.loading`, from which its effect can be rebuilt.

    Attributes:
        symmetry: The changes of its columns that leave the posterior as it is.
        repeated: Whether its variables have a leading component axis.
        one_to_one: Whether each site has just one row.
        cell_noise: Whether it has a nugget that is independent from cell to cell.
        plain_field: Whether its prior draws the field and nothing else.
    """

    def __init__(
        self, name: str, spec: Term, factors: int, layout: Layout, data: Data, device: Any
    ) -> None:
        self.name, self.layout = name, layout
        self.prior: SpatialPrior = spec.prior
        self.loadings: Loadings = spec.loadings
        self.columns = chosen_columns(name, spec, layout)
        asked = factors if spec.factors is None else spec.factors
        self.factors = self.loadings.columns(len(self.columns), asked)
        if not 1 <= self.factors <= len(self.columns):
            raise InputError(
                f"The term {name} has {self.factors} factors for {len(self.columns)} outcomes, "
                f"which identify at most {len(self.columns)}. Set model.factors from 1 to that."
            )
        if self.prior.needs and getattr(data.geography, self.prior.needs) is None:
            raise InputError(
                f"The term {name} has the spatial prior {self.prior.name}, which needs "
                f"{_REMEDIES[self.prior.needs]}."
            )
        self.prior.prepare(data.geography, device)
        self.repeated = layout.components > 1 and (spec.per_component or layout.contrasts)
        self.symmetry: Symmetry = min(
            self.prior.symmetry(), self.loadings.symmetry(), key=get_args(Symmetry).index
        )
        self.guess = guess(layout, self.columns, self.factors, self.symmetry)
        in_order = np.array_equal(data.site, np.arange(len(data.geography.ids)))
        self.site = None if in_order else torch.tensor(data.site, device=device)
        self.one_to_one = np.array_equal(np.sort(data.site), np.arange(len(data.geography.ids)))
        self.cell_noise = self.plain_field = False

    def scope(self, parent: Scope) -> Scope:
        """The scope in which the term's prior and loadings draw."""
        scope = self.layout.narrow(parent, self.name, self.columns)
        numbered = f"{self.name}.factor", range(1, self.factors + 1)
        factor = scope.dimensions["outcome"] if self.loadings.diagonal else numbered
        return scope.child(self.name, factor=factor)

    def sample(self, scope: Scope, pull: Pull | None = None) -> Tensor:
        """Draw and record the term, and return its effect."""
        scope = self.scope(scope)

        def draw(scope: Scope, _: int = 0) -> None:
            self._finish(*self._begin(scope, pull))
            self.restore_signs(scope)

        if self.repeated:
            self.layout.repeat(scope, draw, {"field", "loading"})
        else:
            draw(scope)
        return self.effect(scope.ledger.values, self.site)

    def sample_in_stages(
        self, scope: Scope, pull: Pull | None
    ) -> tuple[Tensor | None, PendingNoise]:
        """The smooth part's effect, and the cell noise to draw once all else is known.

        The noise is sampled as its approximate conditional mean plus its conditional sd times a
        variable that is then nearly N(0, 1), whatever the fields and scales are.
        """
        scope, field = self._begin(self.scope(scope), pull)
        loading = scope.ledger.values[scope.key("loading")]
        sd = loading * field.nugget

        def finish(rest: Tensor, precision: Tensor) -> Tensor:
            residual = scope.tensor(self.layout.estimate) - rest.squeeze(-3)
            if len(self.columns) < len(self.layout.outcomes):
                precision, residual = precision[:, self.columns], residual[:, self.columns]
            if self.site is not None:
                precision, residual = precision[self.site.argsort()], residual[self.site.argsort()]
            scale = torch.rsqrt(1 + sd**2 * precision)
            shift = scale**2 * sd * precision * residual
            noise = self._finish(scope, field, _Standardised(shift, scale))
            return self.carry(noise, loading, self.site)

        smooth = None if field.smooth is None else self.carry(field.smooth, loading, self.site)
        return smooth, PendingNoise(self.layout.widen(sd**2, self.columns), finish)

    def effect(self, values: Mapping[str, Tensor], site: Tensor | None) -> Tensor:
        """F Λ' at the rows that `site` picks, as (..., component, area, outcome)."""
        return self.carry(values[f"{self.name}.field"], values[f"{self.name}.loading"], site)

    def noise(self, values: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The effect of the cell noise, and its standard deviation."""
        loading = values[f"{self.name}.loading"]
        nugget = values.get(f"{self.name}.nugget", values[f"{self.name}.field"])
        sd = self.carry(values[f"{self.name}.nugget_sd"].unsqueeze(-2), loading.abs(), None)
        return self.carry(nugget, loading, self.site), sd

    def carry(self, field: Tensor, loading: Tensor, site: Tensor | None) -> Tensor:
        """Take fields to the rows and outcomes."""
        rows = field if site is None else field.index_select(-2, site)
        effect = rows * loading.unsqueeze(-2) if self.loadings.diagonal else rows @ loading.mT
        effect = self.layout.widen(effect, self.columns)
        return effect if self.repeated else effect.unsqueeze(-3)

    def sample_loading(self, scope: Scope) -> Tensor:
        """Draw and record Λ, in the outcomes' own units."""
        any_sign = scope.for_inference and self.prior.signed_parameters() is not None
        loading = self.loadings.sample(scope, replace(self.guess, any_sign=any_sign))
        dims = ("outcome",) if self.loadings.diagonal else ("outcome", "factor")
        unit = scope.unit if self.loadings.diagonal else scope.unit[:, None]
        return scope.record("loading", loading * unit, dims, summarise=self.loadings.summarise)

    def restore_signs(self, scope: Scope) -> None:
        """Record each factor with the sign that its loadings ask for. Its effect is unchanged."""
        values, signed = scope.ledger.values, self.prior.signed_parameters()
        if scope.for_inference and signed is not None:
            signs = self.loadings.signs(values[scope.key("loading")].detach())
            if signs is not None:
                for name in ("loading", "field", *signed):
                    values[scope.key(name)] = values[scope.key(name)] * signs

    def _begin(self, scope: Scope, pull: Pull | None) -> tuple[Scope, Any]:
        loading, sites = self.sample_loading(scope), len(scope.ledger.sites)
        scope = replace(pull.scope(scope, loading) if pull else scope, loading=loading)
        field = self.prior.sample(scope)
        self.plain_field = isinstance(field, Tensor) and len(scope.ledger.sites) == sites + 1
        self.cell_noise = (
            isinstance(field, Field)
            and self.loadings.diagonal
            and self.one_to_one
            and not self.repeated
        )
        return scope, field

    def _finish(self, scope: Scope, field: Any, law: "_Standardised | None" = None) -> Tensor:
        """Record the whole field, drawing its nugget if it has one, and return the nugget."""
        dims, nugget = ("site", "factor"), field
        if isinstance(field, Field):
            standard = dist.Normal(scope.tensor(0.0), 1.0) if law is None else law
            alone = field.smooth is None and law is None
            roughness = Roughness(1.0, field.nugget) if alone else None
            white = scope.sample("white", standard, dims, roughness=roughness)
            nugget = field.nugget * (white if law is None else law.shift + law.scale * white)
            if self.cell_noise:
                sd = field.nugget.expand(self.factors)
                scope.record("nugget_sd", sd, ("factor",), summarise=False)
                if field.smooth is not None:
                    scope.record("nugget", nugget, dims)
            field = nugget if field.smooth is None else field.smooth + nugget
        scope.record("field", field, dims)
        return nugget


class _Standardised(dist.TorchDistribution):
    """The law of z when shift + scale × z is standard normal."""

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012
    support = dist.constraints.independent(dist.constraints.real, 2)
    decoupled = True  # tells the engines that z is nearly independent of all else

    def __init__(self, shift: Tensor, scale: Tensor) -> None:
        self.shift, self.scale = shift, scale
        super().__init__(event_shape=shift.shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        white = self.shift + self.scale * value
        return (self.scale.log() - 0.5 * white**2 - 0.5 * np.log(2 * np.pi)).sum((-2, -1))

    def sample(self, sample_shape: Any = ()) -> Tensor:
        white = self.shift.new_empty(*sample_shape, *self.event_shape).normal_()
        return (white - self.shift) / self.scale
