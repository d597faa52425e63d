"""The intercepts and covariate effects of one linear predictor."""

from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import Affine, Scope
from spatialfx.data import Data
from spatialfx.errors import InputError
from spatialfx.model.layout import Layout
from spatialfx.model.spec import MEAN, Predictor

Terms = Callable[[Tensor | None], tuple[Tensor | None, Tensor | None]]


class Regression:
    """Draws coefficients on the standardised scale, and records them on the data's own."""

    def __init__(self, spec: Predictor, layout: Layout, data: Data, device: Any) -> None:
        self.spec, self.layout = spec, layout
        self.prefix = "" if layout.name == MEAN else layout.name
        self.repeated = layout.components > 1 and (spec.per_component or layout.contrasts)
        self.columns = np.flatnonzero(layout.active).tolist()
        wanted = layout.active & (spec.intercept_with_offset | ~layout.has_offset)
        self.intercepts = [] if spec.intercept is None else np.flatnonzero(wanted).tolist()
        self.names = () if spec.coefficients is None else data.covariate_names
        self._shares = torch.tensor(layout.level_shares(), device=device)
        if self.names:
            assert data.covariates is not None
            self.means, sds = np.nanmean(data.covariates, 0), np.nanstd(data.covariates, 0, ddof=1)
            for name in np.compress(~(sds > 0), self.names):
                raise InputError(
                    f"The covariate {name} does not vary. Remove it from data.covariates."
                )
            self._sds = sds if spec.standardise else np.ones_like(sds)
        self.design = self.design_of(data, device)

    def design_of(self, data: Data, device: Any) -> Tensor | None:
        """The covariates of some rows. An area without them sits at their means."""
        if not self.names:
            return None
        assert data.covariates is not None
        filled = np.where(np.isnan(data.covariates), self.means, data.covariates)
        return torch.tensor(filled, device=device)

    def sample(self, scope: Scope, terms: Terms = lambda known: (None, None)) -> Tensor | None:
        """Draw and record the coefficients, then the terms, then the intercepts.

        Args:
            terms: Draws the terms, given the covariates' effects. Returns their sum, which is
                returned in turn, and if one is anchored, the sd of each outcome's residuals.
        """
        scope = self.layout.narrow(scope, self.prefix, range(len(self.layout.outcomes)))
        scope = scope.child(self.prefix, covariate=("covariate", self.names))
        slopes = known = level = None
        if self.design is not None:
            self._each(scope, lambda scope, _: self._draw_slopes(scope))
            slopes = scope.ledger.values[scope.key("coefficient")]
            known = self.design @ slopes
        effects, residual_sd = terms(known)
        if scope.for_inference and effects is not None:
            level = (effects * self._shares).sum(-2)

        def draw(scope: Scope, copy: int | None) -> None:
            own = level
            if own is not None:
                own = own.mean(0) if copy is None or len(own) == 1 else own[copy]
            own_slopes = slopes if slopes is None or copy is None else slopes[copy]
            self._draw_intercepts(scope, own_slopes, own, residual_sd, copy)

        self._each(scope, draw)
        return effects

    def effect(self, values: Mapping[str, Tensor], design: Tensor | None) -> Tensor:
        """Intercept plus covariate effects, as (..., component, area or 1, outcome)."""
        stem = f"{self.prefix}." if self.prefix else ""
        effect = values[f"{stem}intercept"].unsqueeze(-2)
        if design is not None:
            effect = effect + design @ values[f"{stem}coefficient"]
        return effect if self.repeated else effect.unsqueeze(-3)

    def _each(self, scope: Scope, draw: Callable[[Scope, Any], None]) -> None:
        if self.repeated:
            self.layout.repeat(scope, draw, {"intercept", "coefficient"})
        else:
            draw(scope, None)

    def _draw_slopes(self, scope: Scope) -> None:
        shape = (len(self.names), 1 if self.spec.common else len(self.columns))
        slopes = scope.sample(
            "standardised_coefficient", self.spec.coefficients, shape=shape, report=False
        )
        slopes = self.layout.widen(slopes.expand(-1, len(self.columns)), self.columns)
        # Common coefficients are equal on the outcomes' own scale, as a reader would expect.
        unit = scope.unit.mean() if self.spec.common else scope.unit
        slopes = slopes * unit / scope.tensor(self._sds)[:, None]
        scope.record("coefficient", slopes, ("covariate", "outcome"))

    def _draw_intercepts(
        self,
        scope: Scope,
        slopes: Tensor | None,
        level: Tensor | None,
        residual_sd: Tensor | None,
        copy: int | None,
    ) -> None:
        layout = self.layout
        intercept = scope.tensor(layout.centre)
        if self.intercepts:
            if slopes is not None and self.design is not None:
                if self.spec.standardise:
                    # Without an intercept to take up the shift, centring would change the model.
                    centred = scope.tensor(np.isin(range(len(layout.outcomes)), self.intercepts))
                    intercept = intercept - centred * (scope.tensor(self.means) @ slopes)
                if level is not None and residual_sd is not None:
                    known = (self.design @ slopes * self._shares).sum(0)
                    level = level + known + intercept - scope.tensor(layout.centre)
            drawn = self._intercept(scope, level, residual_sd, copy)
            intercept = intercept + scope.unit * layout.widen(drawn, self.intercepts)
        scope.record("intercept", intercept, ("outcome",))

    def _intercept(
        self, scope: Scope, level: Tensor | None, residual_sd: Tensor | None, copy: int | None
    ) -> Tensor:
        layout, columns, prior = self.layout, self.intercepts, self.spec.intercept
        pooled = ((layout.pooled() - layout.centre) / layout.spread)[columns]
        origin = pooled if self.spec.pooled else np.zeros(len(columns))
        start = pooled - origin
        if copy is not None and not layout.contrasts:  # components start apart, and in order
            start = start + 0.2 * NormalDist().inv_cdf((copy + 0.5) / layout.components)
        shift, scale = scope.tensor(np.zeros(len(columns))), scope.tensor(1.0)
        if level is not None and isinstance(prior, str):
            law = scope.law("intercept", prior)
            if law.support is dist.constraints.real:
                # The data know intercept plus level far better than either, so sample the sum.
                shift = (level / scope.unit)[columns]
                if residual_sd is not None:  # which pins that sum to the data's own level
                    seen = (layout.level_shares() * layout.estimate).sum(0) - layout.centre
                    shift = shift - scope.tensor((seen / layout.spread)[columns] - origin)
                    scale = (residual_sd / scope.unit)[columns]
                    start = np.zeros(len(columns))
                prior = Affine(law, shift / scale, 1 / scale)
        plain = not (self.names or origin.any() or (layout.spread != 1).any())
        name = "intercept" if plain and len(columns) == len(layout.outcomes) else "level"
        drawn = scope.sample(name, prior, shape=(len(columns),), start=start, report=False)
        if scope.key("level") in scope.ledger.priors:
            scope.ledger.priors[scope.key("intercept")] = scope.ledger.priors.pop(
                scope.key("level")
            )
        return drawn * scale - shift + scope.tensor(origin)
