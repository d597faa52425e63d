"""The model of a joint likelihood: fitted with its factors integrated out, and then completed."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.poutine import block
from torch import Tensor

from spatialfx.components import JointLikelihood, JointLoadings, RowLaw, Scope, SeparablePrior
from spatialfx.components.registry import registry
from spatialfx.components.scope import Ledger
from spatialfx.data import Data
from spatialfx.errors import InputError, listing
from spatialfx.model.assembly import Model, Values
from spatialfx.model.law import COMPONENT_AXIS, TableLaw
from spatialfx.model.response import OutcomeGroup
from spatialfx.model.spec import MEAN, ModelSpec
from spatialfx.model.start import AtStart
from spatialfx.model.term import BoundTerm

_TABLE = "completed_table"  # the data, with a draw of each missing cell
_PAIRS = ("outcome", "other_outcome")


def is_separable(spec: ModelSpec) -> bool:
    """Whether any outcome has a joint likelihood."""
    choice = spec.likelihood
    several = choice.values() if isinstance(choice, dict) else choice
    each = several if isinstance(choice, dict | list) else [choice]
    return any(isinstance(likelihood, JointLikelihood) for likelihood in each)


class SeparableModel(Model):
    """One term whose fields share their spatial correlation Φ with the noise.

    Called as a Pyro model it draws the fields. For inference it leaves them to `complete`.
    """

    joint = True

    def __init__(self, data: Data, spec: ModelSpec, device: torch.device | str = "cpu") -> None:
        self._cautions: list[str] | None = None
        super().__init__(data, spec, device)
        self.notes += self._cautions or []
        with block(), AtStart(), pyro.validation_enabled(False):
            fitted = self.run(for_inference=True)[0]
        self.ledger.variables.update(fitted.variables)
        self.ledger.values = fitted.values
        if len(data.outcomes) == 2:
            self.notes.append(
                "Two outcomes do not identify a factor beside their noise: the split between the "
                "two rests on the priors."
            )

    def run(
        self, for_inference: bool = False, given: Mapping[str, Any] | None = None
    ) -> tuple[Ledger, TableLaw]:
        ledger, (group,), (term,) = Ledger(given or {}), self.groups, self.terms
        whole = self._scope(ledger, for_inference)
        of_noise = self.layouts[MEAN].narrow(whole, group.name, group.columns)
        scope, unit = term.scope(whole), whole.unit
        if term.loadings.chooses_number:  # correlated noise could stand in for any factor
            variance, psi = self._likelihood.sample_uncorrelated_noise(of_noise)
        else:
            variance, psi = self._likelihood.sample_noise(of_noise)
        psi = of_noise.record("psi", psi, _PAIRS, summarise=False)
        noise = of_noise.record("variance", variance) * psi * unit * unit[:, None]
        of_noise.record("sd", noise.diagonal().sqrt(), ("outcome",))
        if isinstance(term.loadings, JointLoadings):
            loading = term.loadings.sample_given(scope, term.guess, torch.linalg.cholesky(psi))
        else:
            loading = term.loadings.sample(scope, term.guess)
        loading = scope.record(
            "loading",
            loading * unit[:, None],
            ("outcome", "factor"),
            summarise=term.loadings.summarise,
        )
        total = of_noise.record("total", loading @ loading.T + noise, _PAIRS, summarise=False)
        explained = ((loading / unit[:, None]) ** 2).sum(0)
        scope.record("variance_share", explained / (total.diagonal() / unit**2).sum(), ("factor",))
        self.regressions[MEAN].sample_coefficients(whole)
        self.regressions[MEAN].sample_intercepts(whole)
        table = self._sample_missing(whole)
        if for_inference:
            self._prior.sample_parameters(scope)
            return ledger, self.law(ledger.values)
        field = scope.record("field", self._prior.sample(scope), ("site", "factor"))
        mean = self._regression(ledger.values) + field @ loading.T
        rows = self._rows(ledger.values).given(field)
        return ledger, JointLaw(self.groups, rows, mean, noise, table, mean)

    def law(
        self, values: Values, predictors: Values | None = None, rows: Data | None = None
    ) -> TableLaw:
        """The law of the table with the fields integrated out."""
        if rows is not None:
            raise InputError(
                f"The likelihood {self._likelihood.name} cannot predict new rows. Add them to "
                "the table with empty outcomes, and fit again."
            )
        (term,), mean = self.terms, self._regression(values)
        fitted = None
        if f"{term.name}.field" in values:
            fitted = mean + term.effect(values).squeeze(COMPONENT_AXIS)
        total, table = values[f"{self.groups[0].name}.total"], values.get(_TABLE, self.observed)
        return JointLaw(self.groups, self._rows(values), mean, total, table, fitted)

    def complete(self, values: Values) -> dict[str, Tensor]:
        """Draw Φ and then the fields, and move the scale of Φ to the loadings and the noise."""
        name, noise = self.terms[0].name, self.groups[0].name
        if f"{name}.field" in values:
            return super().complete(values)
        white, root, rows = self._given_table(values)
        loading, spatial = values[f"{name}.loading"], rows.draw_root(white.shape[:-2])
        gain = torch.linalg.solve_triangular(root, loading, upper=False)
        identity = torch.eye(gain.shape[-1], dtype=gain.dtype, device=gain.device)
        spread, expected = torch.linalg.cholesky(identity - gain.mT @ gain), white @ gain
        field = expected + spatial @ torch.randn_like(expected) @ spread.mT
        size = ((spatial**2).sum((-2, -1)) / len(self.data.ids)).sqrt()[..., None, None]
        return {
            **values,
            f"{name}.field": field / size,
            f"{name}.loading": loading * size,
            f"{noise}.sd": values[f"{noise}.sd"] * size[..., 0],
            f"{noise}.variance": values[f"{noise}.variance"] * size[..., 0, 0] ** 2,
            "risk": self._regression(values) + field @ loading.mT,
        }

    def after_alignment(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A rotation moves variance between the factors, and keeps its total."""
        name = self.terms[0].name
        explained = ((values[f"{name}.loading"] / self.layouts[MEAN].spread[:, None]) ** 2).sum(-2)
        total = values[f"{name}.variance_share"].sum(-1) / explained.sum(-1)
        return {f"{name}.variance_share": explained * total[..., None]}

    def phi(self, values: Values) -> Tensor:
        """The mean of Φ given each draw and the table, scaled to a mean variance of 1."""
        white, _, rows = self._given_table(values)
        mean = rows.mean().expand(*white.shape[:-1], -1)
        return mean / mean.diagonal(0, -2, -1).mean(-1)[..., None, None]

    def _given_table(self, values: Values) -> tuple[Tensor, Tensor, RowLaw]:
        """The table with uncorrelated columns, the root that made them so, and the law of Φ."""
        root = torch.linalg.cholesky(values[f"{self.groups[0].name}.total"])
        residual = values.get(_TABLE, self.observed) - self._regression(values)
        white = torch.linalg.solve_triangular(root.mT, residual, upper=True, left=False)
        return white, root, self._rows(values).given(white)

    def _regression(self, values: Values) -> Tensor:
        regression = self.regressions[MEAN]
        return regression.effect(values, regression.design).squeeze(COMPONENT_AXIS)

    def _rows(self, values: Values) -> RowLaw:
        stem = f"{self.terms[0].name}."
        own = {k.removeprefix(stem): v for k, v in values.items() if k.startswith(stem)}
        return self._prior.row_law(own)

    def _sample_missing(self, scope: Scope) -> Tensor:
        """Missing cells are parameters, with no prior but the law of the table."""
        rows, columns = np.nonzero(np.isnan(self.data.observed))
        if not len(rows):
            return self.observed
        flat, layout = dist.Normal(scope.tensor(0.0), 1.0).mask(False), self.layouts[MEAN]
        drawn = scope.sample("missing", flat, ("area",), shape=(len(rows),), report=False)
        drawn = scope.tensor(layout.centre[columns]) + scope.tensor(layout.spread[columns]) * drawn
        cells = torch.tensor(rows * len(layout.outcomes) + columns, device=self.device)
        table = self.observed.nan_to_num().flatten().index_add(0, cells, drawn)
        return scope.record(_TABLE, table.reshape(self.observed.shape), ("area", "outcome"))

    def _bind_terms(self) -> list[BoundTerm]:
        likelihoods = [group.likelihood for group in self.groups]
        self._likelihood = next(one for one in likelihoods if isinstance(one, JointLikelihood))
        subject, outcomes = f"The likelihood {self._likelihood.name}", len(self.data.outcomes)
        if len(self.groups) > 1 or self.mixture is not None or outcomes < 2:
            raise InputError(
                f"{subject} is one law for the whole table: it needs two or more outcomes, all "
                "with this likelihood, and no mixture."
            )
        terms = super()._bind_terms()
        if len(terms) != 1 or terms[0].loadings.diagonal or len(terms[0].columns) < outcomes:
            raise InputError(
                f"{subject} takes exactly one term, of factors that all outcomes share. This "
                f"model has: {listing(term.name for term in terms) or 'none'}."
            )
        (term,) = terms
        if not isinstance(term.prior, SeparablePrior):
            entries = registry().entries[term.prior.kind]
            able = (k for k, entry in entries.items() if issubclass(entry.item, SeparablePrior))
            raise InputError(
                f"{subject} needs the law of a whole table, and the spatial prior "
                f"{term.prior.name} has no `row_law` to give it. These do: {listing(able)}."
            )
        if not (term.on_the_map and term.reach.in_order):
            raise InputError(
                f"{subject} needs a site of its own for each row, but some rows are at the same "
                "point. Average those rows, or use likelihood=gaussian."
            )
        # Ledermann's bound
        most = max([1, *(k for k in range(outcomes) if (outcomes - k) ** 2 >= outcomes + k)])
        if term.factors > most and not term.loadings.chooses_number:
            raise InputError(
                f"The term {term.name} has {term.factors} factors, and {outcomes} outcomes "
                f"identify at most {most} beside their noise. Lower model.factors."
            )
        self._prior = term.prior
        if isinstance(term.loadings, JointLoadings):
            layout = self.layouts[MEAN]
            table = (self.data.observed - layout.centre) / layout.spread
            self._cautions = term.loadings.prepare(table[np.argsort(self.data.ids)], term.factors)
        return terms


class JointLaw(TableLaw):
    """A table of dependent cells. `log_prob` and `sample` are joint.

    Whatever is by cell is conditional on all the other cells of `table`, as LOO needs.

    Args:
        mean, covariance: Of the table, and between its columns.
        table: The data, completed.
        fitted: The mean given the fields, if they are known.
    """

    def __init__(
        self,
        groups: list[OutcomeGroup],
        rows: RowLaw,
        mean: Tensor,
        covariance: Tensor,
        table: Tensor,
        fitted: Tensor | None,
    ) -> None:
        self.groups, self.log_weights, self.by_area = groups, None, False
        self.rows, self.centre, self.covariance = rows, mean, covariance
        self.table, self.fitted = table, fitted
        shapes = covariance.shape[:-2], table.shape[-2:]
        dist.TorchDistribution.__init__(self, *shapes, validate_args=False)

    @cached_property
    def parameters(self) -> list[dict[str, Tensor]]:  # type: ignore[override]
        cells = self.rows.cells(self.table - self.centre, self.covariance)
        cells["mean"] = cells["mean"] + self.centre
        shape = self.shape()
        return [{k: v.expand(shape).unsqueeze(COMPONENT_AXIS) for k, v in cells.items()}]

    def log_prob(self, value: Tensor) -> Tensor:
        if not self.groups[0].seen.all():
            value = torch.where(value.isnan(), self.table, value)
        return self.rows.log_prob(value - self.centre, self.covariance)

    def risks(self) -> Tensor:
        if self.fitted is None:
            raise ValueError("These draws have no fields yet: pass them to `Model.complete`.")
        return self.fitted.unsqueeze(COMPONENT_AXIS)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        white = self.table.new_empty(self.shape(torch.Size(sample_shape))).normal_()
        spatial = self.rows.draw_root(white.shape[:-2]) @ white
        return self.centre + spatial @ torch.linalg.cholesky(self.covariance).mT
