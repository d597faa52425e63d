"""One term of a linear predictor, bound to the data: z_r (F[site of r] Λ')_j."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pyro.distributions as dist
from torch import Tensor

from spatialfx.components import (
    BandedField,
    Field,
    JointLoadings,
    Loadings,
    Roughness,
    Scope,
    SpatialPrior,
    Symmetry,
)
from spatialfx.components.spatial_prior import offers
from spatialfx.data import Data
from spatialfx.model.covariates import is_time, numeric_column, require_known
from spatialfx.model.initialise.guess import guess, refined
from spatialfx.model.layout import Layout
from spatialfx.model.spec.grammar import Term
from spatialfx.model.terms.axes import SPACE, TIME, TermAxis, design_over
from spatialfx.model.terms.correlation import Correlation
from spatialfx.model.terms.design_matrix import DesignMatrix
from spatialfx.model.terms.eigenbasis import MOST_SITES
from spatialfx.model.terms.form import form_of, root_at_start
from spatialfx.model.terms.parts import bind_axes, bind_prior, count_factors, size_of
from spatialfx.model.terms.product import Product
from spatialfx.model.terms.rotation import equivariant_parameters

WITHHELD = "withheld_nugget"


class BoundTerm:
    """Records `<name>.field` and `<name>.loading`, from which its effect can be rebuilt.

    The recorded field has a dimension for each axis. Within the model they are one, `site`.

    Attributes:
        columns: The outcomes that it feeds.
        times, origin: The covariate that multiplies it, and the value from which that is measured.
        unit: The size of that covariate to which the loadings' prior refers.
        correlation: How its field is tied to another term's, if it is.
        design: How the fitted rows read its fields.
        symmetry: The changes of its columns that leave the posterior as it is.
        equivariant: The recorded variables that such a change turns, and does not merely reorder.
        repeated: Whether it differs between a mixture's components. Its fields, its loadings or
            both then have a leading component axis.
        cell_noise: Whether it has a nugget that is independent from cell to cell.
    """

    _withholds = False

    def __init__(
        self,
        name: str,
        spec: Term,
        columns: list[int],
        layout: Layout,
        data: Data,
        scope: Scope,
        standardise: bool = True,
    ) -> None:
        self.name, self.layout, self.columns = name, layout, columns
        self.axes: list[TermAxis] = bind_axes(name, spec, data)
        self.prior: SpatialPrior = bind_prior(name, spec, self.axes, scope.device)
        self.loadings: Loadings = spec.loadings
        self.factors = count_factors(name, spec, len(columns))
        partner = spec.correlated_with
        self.correlation = None if partner is None else Correlation(partner, spec.correlation)
        self.times, self.origin, self.unit = spec.times, 0.0, 1.0
        if self.times is not None:
            self.times = "time" if is_time(self.times, data) else self.times
            values = numeric_column(data, self.times)
            require_known(values, self.times, data)
            self._mean = float(np.nanmean(values))
            self.origin = self._mean if spec.centred or self.times == "time" else 0.0
            self.unit = size_of(name, self.times, values) if standardise else 1.0
        self.design = self.design_of(data)

        part = layout.components > 1 and (layout.contrasts or spec.per_component)
        self.repeated = bool(part)
        self.repeated_fields = self.repeated and part != "loadings"
        self.repeated_loadings = self.repeated and part != "fields"
        self.symmetry: Symmetry = min(
            self.prior.symmetry(), self.loadings.symmetry(), key=get_args(Symmetry).index
        )
        self.guess = guess(layout, columns, self.factors, self.symmetry, *self._glance(data))
        self.form = form_of(self, scope)
        if self.loadings.chooses_number:
            small = len(self.axes) == 1 and self.design.sites <= MOST_SITES
            small &= offers(self.prior, "covariance_root") and scope.device.type != "meta"
            root = root_at_start(self, scope) if small else None
            root = None if root is None or root.ndim == 0 else root
            self.guess = refined(self.guess, layout, columns, root, *self._glance(data))
        self._signed, of_loadings = self._find_equivariant(scope)
        self.equivariant = {f"{name}.loading", f"{name}.field", *self._signed, *of_loadings}
        self.cell_noise = self.separate_noise and self.design.one_to_one
        pooled = data.nested or not self.on_the_map
        self._records_nugget = self.cell_noise or (self.separate_noise and pooled)

    @property
    def over(self) -> tuple[str, ...]:
        """The names of its axes."""
        return tuple(axis.name for axis in self.axes)

    @property
    def on_the_map(self) -> bool:
        """Whether it is a plain field over space."""
        return self.over == (SPACE,) and self.times is None

    @property
    def is_kernel(self) -> bool:
        """Whether its prior is one of distances, so that its covariance is dense."""
        return self.prior.needs == "coordinates"

    @property
    def separate_noise(self) -> bool:
        """Whether it has noise that is independent from site to site and outcome to outcome."""
        return self.form.nugget and self.loadings.diagonal and not self.repeated

    def withholding_nugget(self) -> "BoundTerm":
        """A copy that records its fields without their nugget, and that one's sd as `WITHHELD`."""
        term = copy.copy(self)
        term._withholds = True
        return term

    def sample(self, parent: Scope) -> None:
        """Draw and record the loadings and the fields."""
        scope = self.scope(parent)

        def both(scope: Scope, _: int = 0) -> None:
            self.sample_fields(scope, self.sample_loading(scope))
            self.restore_signs(scope)

        if not self.repeated:
            both(scope)
        elif self.repeated_fields and self.repeated_loadings:
            self.layout.repeat(scope, both, {"field", "loading"})
        elif self.repeated_fields:
            loading = self.sample_loading(scope)
            self.layout.repeat(
                scope, lambda scope, _: self.sample_fields(scope, loading), {"field"}
            )
        else:
            self.layout.repeat(scope, lambda scope, _: self.sample_loading(scope), {"loading"})
            self.sample_fields(scope, None)

    def effect(self, values: Mapping[str, Tensor], rows: Data | None = None) -> Tensor:
        """Its effect at the fitted rows or at others, as (..., component, row, outcome)."""
        field, loading = self.field(values), values[f"{self.name}.loading"]
        if self.repeated and not self.repeated_fields:
            field = field.unsqueeze(-3)
        if self.repeated and not self.repeated_loadings:
            loading = loading.unsqueeze(-2 if self.loadings.diagonal else -3)
        return self.carry(field, loading, None if rows is None else self.design_of(rows))

    def field(self, values: Mapping[str, Tensor], part: str = "field") -> Tensor:
        """A recorded field as (..., site, factor), with the sites of two axes run together."""
        field = values[f"{self.name}.{part}"]
        return field.flatten(-3, -2) if len(self.axes) == 2 else field

    def noise(self, values: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The effect of the cell noise, and its standard deviation."""
        loading = values[f"{self.name}.loading"]
        nugget = self.field(values, "nugget" if self.form.smooth else "field")
        sd = values[f"{self.name}.nugget_sd"]
        if sd.ndim > loading.ndim:  # it differs from site to site
            sd = self.field(values, "nugget_sd")
            return self.carry(nugget, loading), self.carry(sd, loading.abs())
        sd = self.layout.widen(sd * loading.abs(), self.columns)
        return self.carry(nugget, loading), sd[..., None, None, :]

    def carry(self, field: Tensor, loading: Tensor, design: DesignMatrix | None = None) -> Tensor:
        """Take fields to the outcomes and the rows."""
        effect = field * loading.unsqueeze(-2) if self.loadings.diagonal else field @ loading.mT
        effect = self.layout.widen((design or self.design)(effect), self.columns)
        return effect if self.repeated else effect.unsqueeze(-3)

    def loading_matrix(self, loading: Tensor) -> Tensor:
        """Λ as (outcome, factor), over all the predictor's outcomes."""
        matrix = loading.diag() if self.loadings.diagonal else loading
        return self.layout.widen(matrix.T, self.columns).T

    def own(self, values: Tensor) -> Tensor:
        """Its own columns of an array that has one for each outcome."""
        return values if len(self.columns) == values.shape[-1] else values[:, self.columns]

    def design_of(self, rows: Data) -> DesignMatrix:
        """How some rows read the fields. One that lacks the covariate sits at its mean."""
        design = design_over(self.axes, rows)
        if self.times is None:
            return design
        values = numeric_column(rows, self.times)
        return design.times(np.where(np.isnan(values), self._mean, values) - self.origin)

    def scope(self, parent: Scope) -> Scope:
        """The scope in which the term's prior and loadings draw."""
        scope = self.layout.narrow(parent, self.name, self.columns)
        numbered = f"{self.name}.factor", range(1, self.factors + 1)
        dimensions = {"factor": scope.dimensions["outcome"] if self.loadings.diagonal else numbered}
        for key, axis, suffix in zip(("site", "other_site"), self.axes, ("", "_2"), strict=False):
            own = axis.dim in ("level", "knot")
            twice = own and self.axes[0].dim == axis.dim
            dim = f"{self.name}.{axis.dim}{suffix * twice}" if own else axis.dim
            dimensions[key] = dim, axis.labels
        # The loadings' priors refer to a covariate of variance 1, and their records to its own.
        return replace(scope.child(self.name, **dimensions), unit=scope.unit / self.unit)

    def sample_loading(self, scope: Scope) -> Tensor:
        """Draw and record Λ, in the outcomes' own units."""
        any_sign = scope.for_inference and self._signs_can_be_restored()
        loading = self.loadings.sample(scope, replace(self.guess, any_sign=any_sign))
        dims = ("outcome",) if self.loadings.diagonal else ("outcome", "factor")
        unit = scope.unit if self.loadings.diagonal else scope.unit[:, None]
        return scope.record("loading", loading * unit, dims, summarise=self.loadings.summarise)

    def sample_fields(self, scope: Scope, loading: Tensor | None) -> None:
        """Draw and record F."""
        scope = replace(scope, loading=loading)
        field: Any = self.prior.sample(scope)
        self.record_field(
            scope, self.correlation.blended(scope, field) if self.correlation else field
        )

    def sample_chain(self, scope: Scope) -> tuple[BandedField | None, Tensor]:
        """Draw the prior's parameters alone. Returns the fields' distribution along time, and
        their covariance root across any other axis."""
        if not isinstance(self.prior, Product):
            return self.prior.banded(scope), scope.tensor(1.0)
        priors, time = self.prior.priors, self.over.index(TIME)
        chain = priors[time].banded(self.prior.part(scope, time))
        return chain, priors[1 - time].covariance_root(self.prior.part(scope, 1 - time))

    def record_field(self, scope: Scope, field: Any, white: Tensor | None = None) -> None:
        """Record what a prior returned. A nugget is its sd times `white`, drawn here if need be."""
        if self._withholds:
            nothing = scope.tensor(np.zeros((self.design.sites, self.factors)))
            self._record(scope, WITHHELD, field.nugget.expand(nothing.shape))
            field = nothing if field.smooth is None else field.smooth
        elif isinstance(field, Field):
            if white is None:
                roughness = Roughness(1.0, field.nugget) if field.smooth is None else None
                white = self.sample_white(scope, dist.Normal(scope.tensor(0.0), 1.0), roughness)
            nugget = field.nugget * white
            if self._records_nugget:
                if field.nugget.ndim == 2:
                    self._record(scope, "nugget_sd", field.nugget.expand(nugget.shape))
                else:
                    sd = field.nugget.expand(self.factors)
                    scope.record("nugget_sd", sd, ("factor",), summarise=False)
                if field.smooth is not None:
                    self._record(scope, "nugget", nugget)
            field = nugget if field.smooth is None else field.smooth + nugget
        self._record(scope, "field", field)

    def sample_white(self, scope: Scope, law: Any, roughness: Roughness | None = None) -> Tensor:
        """Draw the variable behind a nugget, as (site, factor)."""
        shape = self.design.sites, self.factors
        return scope.sample("white", law, ("site", "factor"), shape=shape, roughness=roughness)

    def restore_signs(self, scope: Scope) -> None:
        """Record each factor with the sign that its loadings ask for. Its effect is unchanged."""
        if scope.for_inference and self._signs_can_be_restored():
            values = scope.trace.values
            signs = self.loadings.signs(values[scope.key("loading")].detach())
            if signs is not None:
                for key in (scope.key("loading"), scope.key("field"), *sorted(self._signed)):
                    if key in values:  # fields may be integrated out
                        values[key] = values[key] * signs

    def _signs_can_be_restored(self) -> bool:
        together = self.repeated_fields == self.repeated_loadings
        return together and not self.correlation and self.prior.signed_parameters() is not None

    def _record(self, scope: Scope, name: str, field: Tensor) -> None:
        if len(self.axes) == 1:
            scope.record(name, field, ("site", "factor"))
        else:
            by_axis = field.unflatten(0, [len(axis) for axis in self.axes])
            scope.record(name, by_axis, ("site", "other_site", "factor"))

    def _glance(self, data: Data) -> tuple[DesignMatrix | None, list[DesignMatrix]]:
        """For starting values: how the rows bear on the term, and the main effects to take out."""
        if self.on_the_map and not data.nested:
            return None, []
        lower = len(self.axes) == 2 or self.times is not None
        main_effects = [axis.design(data) for axis in self.axes] if lower else []
        if self.unit == 1:
            return self.design, main_effects
        return self.design.times(np.full(self.design.rows, 1 / self.unit)), main_effects

    def _find_equivariant(self, parent: Scope) -> tuple[set[str], set[str]]:
        """The parameters that turn with the factors: the prior's, and the loadings'."""
        scope = self.scope(parent)
        declared = set(map(scope.key, self.prior.signed_parameters() or ()))
        if self.loadings.diagonal or self.prior.symmetry() == "none":
            return declared, set()
        of_prior = replace(scope, loading=scope.tensor(self.guess.loadings))
        declared |= equivariant_parameters(self.prior.sample, of_prior)
        if isinstance(self.loadings, JointLoadings):  # which cannot be drawn by themselves
            return declared, set()
        return declared, equivariant_parameters(
            lambda own: self.loadings.sample(own, self.guess), scope
        )
