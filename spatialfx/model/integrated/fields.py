"""Samples a model with normal errors without its fields, and draws those afterwards.

Let every term be noise, or an `IntrinsicField` of one covariance K. Side by side they give

    Y = M + U G' + W N' + E,

for the regression M, columns of U that are N(0, K), white noise W and errors E. G and N hold the
loadings times each field's scale and nugget. So Y has the covariance K ⊗ A + I ⊗ B, with A = G G'
and B = N N' + diag(sd²), which stays regular as an error's sd nears zero.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from spatialfx.components import Field, IntrinsicField, Scope
from spatialfx.components.scope import Trace
from spatialfx.components.spatial_prior import offers
from spatialfx.data import Data
from spatialfx.model.integrated.conditional import NormalTable, posterior_fields
from spatialfx.model.integrated.covariance import Covariance
from spatialfx.model.integrated.marginal import Marginal
from spatialfx.model.observation.distribution import TableDistribution
from spatialfx.model.observation.response import OutcomeGroup, joined
from spatialfx.model.predictor import LinearPredictor
from spatialfx.model.reparam.level import through_level
from spatialfx.model.terms.form import at_start
from spatialfx.model.terms.term import BoundTerm

LEAST_SITES = 250  # on a smaller map, to sample the fields costs less than to draw them afterwards
_MOST_GAPS = 200  # missing cells; a gradient's cost grows as their cube


class _Part(NamedTuple):
    """A term given its parameters. `scale` and `nugget` are None where it has no such part."""

    term: BoundTerm
    scope: Scope
    loading: Tensor
    scale: Tensor | None
    nugget: Tensor | None

    @classmethod
    def of(cls, term: BoundTerm, scope: Scope, loading: Tensor) -> "_Part":
        """Draw the parameters of its prior."""
        drawn = _parameters(term, replace(scope, loading=loading))
        scale = drawn.scale if isinstance(drawn, IntrinsicField) else None
        return cls(term, scope, term.loading_matrix(loading), scale, drawn.nugget)


class _Integrated(TableDistribution):
    """A table whose density is already known."""

    def __init__(self, groups: list[OutcomeGroup], log_density: Tensor) -> None:
        self.groups, self._log_density = groups, log_density

    def log_prob(self, value: Tensor) -> Tensor:
        return self._log_density


class IntegratedFields:
    """Takes the place of the mean's plan. Use `integrated_fields` to find out whether it can.

    Attributes:
        left_out: The recorded variables that only `complete` gives.
    """

    def __init__(
        self,
        predictor: LinearPredictor,
        groups: list[OutcomeGroup],
        data: Data,
        field: IntrinsicField,
        scope: Scope,
    ) -> None:
        self.terms, self.regression, self.groups = predictor.terms, predictor.regression, groups
        self._covariance, self._scope, table = Covariance(field), scope, _seen(groups)
        spanned = [np.ones((len(table), 1))]
        if (design := self.regression.design_of(data, "cpu")) is not None:
            spanned.append(design.flatten(1).numpy())
        self._marginal = Marginal(self._covariance, table, np.hstack(spanned), scope.device)
        # The intercepts are known from the sets that sum to zero, but for the gaps in them.
        known = (self._covariance.constrained[:, None] + 1e-9) * ~np.isnan(table) + 1e-300
        self._shares, self._gaps = known / known.sum(0), np.isnan(table).mean(0)
        parts = "field", "nugget", "nugget_sd"
        self.left_out = {f"{term.name}.{part}" for term in self.terms for part in parts}

    def sample(self, scope: Scope, error_sd: Tensor) -> TableDistribution:
        """Draw and record the parameters. The result gives the observed table's density."""
        regression, values, parts = self.regression, scope.trace.values, []
        regression.sample_coefficients(scope)
        for term in self.terms:
            own = term.scope(scope)
            parts.append(_Part.of(term, own, term.sample_loading(own)))
            term.restore_signs(own)
        a, b = NormalTable(self._marginal.table, *_side_by_side(parts), error_sd).covariances()
        covariates = None
        if regression.design is not None:
            covariates = regression.covariate_effect(values, regression.design)
        level_sd = (b.diagonal() + scope.tensor(self._gaps) * a.diagonal()).sqrt()
        setting = scope.tensor(self._shares), scope.tensor([[[0.0]]]), covariates, level_sd
        regression.sample_intercepts(scope, through_level(regression, regression.layout, *setting))
        return _Integrated(self.groups, self._marginal.log_density(self._residual(values), a, b))

    def complete(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The `left_out` variables, for a batch of draws of the others."""
        count = len(next(iter(values.values())))
        draws = [self._given({k: v[d] for k, v in values.items()}) for d in range(count)]
        tables = NormalTable.stacked([table for _, table in draws])
        records = []
        for (parts, _), *latent in zip(
            draws, *posterior_fields(self._covariance, tables), strict=True
        ):
            smooth, white = (each.to(self._scope.device) for each in latent)
            for term, scope, _, scale, nugget in parts:
                own = own_white = None
                if scale is not None:
                    own, smooth = scale * smooth[:, : term.factors], smooth[:, term.factors :]
                if nugget is not None:
                    own_white, white = white[:, : term.factors], white[:, term.factors :]
                term.record_field(scope, own if nugget is None else Field(own, nugget), own_white)
            records.append(parts[0].scope.trace.values)
        names = [name for name in records[0] if name in self.left_out]
        return {name: torch.stack([record[name] for record in records]) for name in names}

    def _residual(self, values: Mapping[str, Tensor]) -> Tensor:
        return self._marginal.table - self.regression.effect(values, self.regression.design)[0]

    def _given(self, values: Mapping[str, Tensor]) -> tuple[list[_Part], NormalTable]:
        """The terms and the table under one draw."""
        scope = replace(self._scope, trace=Trace({k: v.cpu() for k, v in values.items()}))
        parts = [_Part.of(t, t.scope(scope), values[f"{t.name}.loading"]) for t in self.terms]
        sds = []
        for group in self.groups:
            stem = f"{group.name}."
            own = {k.removeprefix(stem): v for k, v in values.items() if k.startswith(stem)}
            sd = group.likelihood.error_sd(own)
            assert sd is not None
            sds.append(sd.expand(len(group.columns)))
        table = NormalTable(self._residual(values), *_side_by_side(parts), joined(self.groups, sds))
        residual = self._marginal.imputed(table.residual, *table.covariances())
        return parts, table._replace(residual=residual)


def integrated_fields(
    predictor: LinearPredictor, groups: list[OutcomeGroup], data: Data, scope: Scope
) -> IntegratedFields | None:
    """For the only predictor of a model, if it has the form above."""
    if predictor.rows < LEAST_SITES or not all(group.normal for group in groups):
        return None
    if np.isnan(_seen(groups)).sum() > _MOST_GAPS:
        return None
    forms = [_form(term, scope) for term in predictor.terms]
    fields = [form for form in forms if isinstance(form, IntrinsicField)]
    if any(form is None for form in forms) or not fields:
        return None
    if not all(_same_covariance(fields[0], other) for other in fields[1:]):
        return None
    return IntegratedFields(predictor, groups, data, fields[0], scope)


def _seen(groups: list[OutcomeGroup]) -> np.ndarray:
    """The table, with NaN in the cells that do not reach the likelihood."""
    return joined(groups, [np.where(group.seen, group.cells.observed, np.nan) for group in groups])


def _parameters(term: BoundTerm, scope: Scope) -> Any:
    """Draw a prior's parameters alone. One that is only noise leaves that to the model anyway."""
    return term.prior.intrinsic_form(scope) if term.form.smooth else term.prior.sample(scope)


def _form(term: BoundTerm, parent: Scope) -> IntrinsicField | Field | None:
    """What a term's prior gives at its start; None if its fields cannot be integrated out."""
    plain = term.on_the_map and term.design.in_order and term.correlation is None
    if not plain or (term.form.smooth and not offers(term.prior, "intrinsic_form")):
        return None
    form, trace = at_start(term, partial(_parameters, term), parent)
    # `complete` must be able to run the prior again from what was recorded.
    recorded = trace.sites <= trace.values.keys() and not trace.plain
    if form is None or not recorded or (form.nugget is not None and form.nugget.ndim > 1):
        return None
    return form


def _same_covariance(first: IntrinsicField, second: IntrinsicField) -> bool:
    same_sets = all(map(np.array_equal, first[1:3], second[1:3]))
    return same_sets and not (first.precision != second.precision).nnz


def _side_by_side(parts: list[_Part]) -> tuple[Tensor, Tensor]:
    """G and N."""
    none = parts[0].loading[:, :0]
    smooth = [part.loading * part.scale for part in parts if part.scale is not None]
    noise = [part.loading * part.nugget for part in parts if part.nugget is not None]
    return torch.cat(smooth, 1), torch.cat([none, *noise], 1)
