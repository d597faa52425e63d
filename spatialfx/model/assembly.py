"""Puts the parts of a specification together as one Pyro model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import torch
from pyro.poutine import block
from torch import Tensor

from spatialfx.components import Mixture, Scope
from spatialfx.components.scope import Trace, Variable
from spatialfx.data import Data
from spatialfx.errors import InputError, unknown
from spatialfx.model.identification import (
    check_components_differ,
    check_correlations,
    identification_notes,
    membership_notes,
)
from spatialfx.model.initialise.linearisation import linearised
from spatialfx.model.initialise.pilot import needs_pilot, with_pilot
from spatialfx.model.initialise.start import AtStart
from spatialfx.model.integrated.fields import IntegratedFields, integrated_fields
from spatialfx.model.layout import Layout
from spatialfx.model.observation.distribution import COMPONENT_AXIS, TableDistribution, select
from spatialfx.model.observation.response import joined
from spatialfx.model.predictor import LinearPredictor
from spatialfx.model.predictor_layouts import predictor_layouts
from spatialfx.model.regression import Regression
from spatialfx.model.reparam import LABEL_RULES, RULES, LabelSum, Plan, Schedule, Table
from spatialfx.model.sites import SiteWatch, keep_common
from spatialfx.model.spec.counting import counted, require_a_choice
from spatialfx.model.spec.grammar import (
    MEAN,
    WEIGHTS,
    ModelSpec,
    Predictor,
    checked,
    predictor_defaults,
)
from spatialfx.model.spec.likelihood_choice import likelihood_notes, outcome_groups
from spatialfx.model.supplied import supplied_distribution
from spatialfx.model.terms.parts import chosen_columns
from spatialfx.model.terms.remedies import full_keys
from spatialfx.model.terms.term import BoundTerm

Values = Mapping[str, Tensor]

OCCUPIED = "mixture.occupied"  # how many components have a row or a cell


class Model:
    """A Pyro model of one data set. Call it with no arguments; `observed` is its data site.

    `model(conditioned=False)` draws that site instead, as `Predictive` needs for new tables.

    Attributes:
        joint: Whether `law` has the fields integrated out, so that its cells depend on each other.
            What it says of one cell is then conditional on the rest.
        rules: The reparameterisations that a fit may use.
    """

    joint = False
    rules = RULES

    def __init__(self, data: Data, spec: ModelSpec, device: torch.device | str = "cpu") -> None:
        self.data, self.spec, self.device = data, checked(spec), torch.device(device)
        spec = self.spec
        self._row_labels = data.row_labels()
        self.observed = torch.tensor(data.observed, device=self.device)
        self.groups = outcome_groups(spec.likelihood, data, self.device)
        mixture = spec.mixture and spec.mixture._bound()
        self.mixture: Mixture | None = mixture if mixture and mixture.components > 1 else None
        self.layouts = predictor_layouts(self.groups, self.mixture, data)
        if data.nested:
            self.layouts[MEAN] = self._pooled_over_rows()
        self.terms = self._bind_terms()
        specs = [spec.terms[term.name] for term in self.terms]
        self.regressions = {
            name: Regression(_predictor(spec, name), layout, specs, data, self.device)
            for name, layout in self.layouts.items()
        }
        self.notes = identification_notes(self.terms, self.regressions[MEAN], self.groups, data)
        self.notes += likelihood_notes(self.groups)
        if self.mixture is not None:
            self.notes += membership_notes(self.mixture, data)
            check_components_differ([*self.regressions.values(), *self.terms])
            if self.mixture.chooses_number and len(self.alike_components()) > 1:
                raise InputError(
                    "model.mixture.components=auto needs components that are interchangeable. "
                    "Give them all the same covariates, or give their number."
                )
        self._linear = {
            name: LinearPredictor(
                regression, [t for t in self.terms if t.layout.name == name], len(data.ids)
            )
            for name, regression in self.regressions.items()
        }
        with block(), AtStart(), pyro.validation_enabled(False):
            self.trace = self.run()[0]
            if self.trace.plain:
                self.notes += keep_common(self.trace, self.run(for_inference=True)[0])
        self.trace.variables["risk"] = Variable(("area", "outcome"), False, latent=True)
        if self.mixture is not None and self.mixture.chooses_number:
            self.trace.variables[OCCUPIED] = Variable((), True)

    @cached_property
    def plans(self) -> dict[str, Plan]:
        """For each predictor, the reparameterisations under which the engines sample it."""
        return {name: self._plan(predictor) for name, predictor in self._linear.items()}

    def _plan(self, predictor: LinearPredictor) -> Plan:
        normal = self._normal()
        # Under any other dispersion, a cell's own working precision overstates what it tells.
        trusted = normal | ~self.layouts[MEAN].dispersed | self.data.nested
        scope = self._scope(Trace(), True)
        return Plan(Schedule(predictor, self.trace, normal, trusted, scope), self.rules)

    @cached_property
    def _summed_labels(self) -> LabelSum | None:
        """What takes the place of the mean's plan in a mixture with precise data."""
        if self.mixture is None:
            return None
        setting = self._linear[MEAN], self.mixture, self._normal(), self._plan
        return next(filter(None, (rule(*setting) for rule in LABEL_RULES)), None)

    @cached_property
    def integrated(self) -> IntegratedFields | None:
        """What takes the place of the plans where a fit can do without the fields."""
        if self.joint or not self.rules or len(self._linear) > 1:
            return None
        scope = self._scope(Trace(), False)
        return integrated_fields(self._linear[MEAN], self.groups, self.data, scope)

    @property
    def sampled(self) -> dict[str, Tensor]:
        """What a run for inference records, at the starting values. `complete` adds the rest."""
        left_out = self.integrated.left_out if self.integrated else ()
        return {name: value for name, value in self.trace.values.items() if name not in left_out}

    @property
    def ledger(self) -> Trace:
        """`trace`, by the name under which older programs may have found it."""
        return self.trace

    def __call__(self, conditioned: bool = True) -> Tensor:
        trace, law = self.run()
        law = supplied_distribution(trace, self.law) or law
        for name, value in trace.values.items():
            if name not in trace.sites:
                pyro.deterministic(name, value, event_dim=value.ndim)
        if self.mixture is None:
            pyro.deterministic("risk", law.risks().squeeze(COMPONENT_AXIS), event_dim=2)
        return pyro.sample("observed", law, obs=self.observed if conditioned else None)

    def run(
        self, for_inference: bool = False, given: Mapping[str, Any] | None = None
    ) -> tuple[Trace, TableDistribution]:
        """Draw every parameter. Returns what was recorded, and the table's distribution.

        Args:
            for_inference: Use the variables that sample best. The records keep their distribution.
            given: Values of recorded variables to use in place of draws.
        """
        scope = self._scope(Trace(given or {}), for_inference)
        with SiteWatch(scope.trace):
            return scope.trace, self._draw(scope)

    def _draw(self, scope: Scope) -> TableDistribution:
        error_sd = self._sample_likelihoods(scope)
        if scope.for_inference and self.integrated:
            return self.integrated.sample(scope, error_sd)
        summed = self._summed_labels if scope.for_inference else None
        if scope.for_inference:
            plans: dict[str, Plan | LabelSum] = {**self.plans, MEAN: summed or self.plans[MEAN]}
            predictors = {name: plan.sample(scope, error_sd) for name, plan in plans.items()}
        else:
            predictors = {name: linear.sample(scope) for name, linear in self._linear.items()}
        if self.mixture is not None:
            logits = self.mixture.sample(scope.child("mixture"))
            dims = ("component", "area")[: logits.ndim]
            logits = scope.record("mixture.logit", logits, dims, summarise=False)
            if logits.ndim == 1:
                logits = logits[:, None]
            predictors[WEIGHTS] = logits[..., None] + predictors.get(WEIGHTS, 0.0)
        if summed:
            law = summed.finish(scope, predictors, Table(self.law, self.observed, error_sd))
        else:
            law = self.law(scope.trace.values, predictors)
        if law.log_weights is not None:
            level = predictors[MEAN].mean(-2).expand(len(law.log_weights), -1)
            scope.record("mixture.level", level, ("component", "outcome"))
            share = law.log_weights.exp().mean(-2)
            if share.shape[-1] == 1:
                scope.record("mixture.weight", share[:, 0], ("component",))
            else:
                scope.record("mixture.weight", share, ("component", "outcome"))
        return law

    def predictors(self, values: Values, rows: Data | None = None) -> dict[str, Tensor]:
        """Rebuild the linear predictors from recorded values, which may have leading axes.

        With `rows`, they are for those rows: the fields in `values` are then at their sites.
        """
        predictors = {name: linear.value(values, rows) for name, linear in self._linear.items()}
        if self.mixture is not None:
            logits = values["mixture.logit"]
            if "area" not in self.trace.variables["mixture.logit"].dims:
                logits = logits[..., None]
            predictors[WEIGHTS] = logits[..., None] + predictors.get(WEIGHTS, 0.0)
        return predictors

    def law(
        self, values: Values, predictors: Values | None = None, rows: Data | None = None
    ) -> TableDistribution:
        """The distribution of the table, or of other `rows`, given recorded values."""
        predictors = self.predictors(values, rows) if predictors is None else predictors
        groups = [group.at(rows) for group in self.groups] if rows else self.groups
        parameters = []
        for group in groups:
            own = group.own(values)
            for name in group.likelihood.predictors:
                whole = predictors[name]
                own[name] = whole if len(groups) == 1 else whole[..., group.columns]
            parameters.append(own)
        if self.mixture is None:
            return TableDistribution(groups, parameters)
        log_weights = predictors[WEIGHTS].log_softmax(COMPONENT_AXIS)
        return TableDistribution(groups, parameters, log_weights, self.mixture.membership == "area")

    def cell_noise(self, values: Values) -> tuple[Tensor, Tensor] | None:
        """The normal noise of single cells in the mean predictor, and its sd, if there is any."""
        noises = [term for term in self._linear[MEAN].terms if term.cell_noise]
        return noises[-1].noise(values) if noises else None

    def complete(self, values: Values) -> dict[str, Tensor]:
        """Add to a batch of draws what sampling left out: fields, labels and each cell's `risk`."""
        if any(f"{term.name}.field" not in values for term in self.terms) and self.integrated:
            values = {**values, **self.integrated.complete(values)}
        law = self.law(values).forward()
        if self.mixture is None:
            return {**values, "risk": law.risks().squeeze(COMPONENT_AXIS)}
        labels = law.draw_labels(law.membership(self.observed))
        added = {"risk": select(law.risks(), labels)}
        if self.mixture.chooses_number:
            used = [(labels == k).flatten(-3).any(-1) for k in range(self.mixture.components)]
            added[OCCUPIED] = torch.stack(used).sum(0).double()
        return {**values, **added}

    def phi(self, values: Values) -> Tensor | None:
        """For each draw, the correlation between sites that all of a `joint` table shares."""
        return None

    def alike_components(self) -> list[list[int]]:
        """The sets of components whose labels may be swapped: those with the same covariates."""
        regressions = [each for each in self.regressions.values() if not each.layout.contrasts]
        sets: dict[bytes, list[int]] = {}
        for copy in range(self.layouts[MEAN].components):
            key = b"".join(regression.taken_by(copy).tobytes() for regression in regressions)
            sets.setdefault(key, []).append(copy)
        return list(sets.values())

    def after_alignment(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The variables that must be worked out again once the factors have been rotated."""
        return {}

    def _sample_likelihoods(self, scope: Scope) -> Tensor:
        """Draw the likelihoods' own parameters. Returns the sd of each outcome's normal errors."""
        narrow = self.layouts[MEAN].narrow
        sds = [g.sample_parameters(narrow(scope, g.name, g.columns)) for g in self.groups]
        return joined(self.groups, sds)

    def _normal(self) -> np.ndarray:
        return joined(self.groups, [np.full(len(g.columns), g.normal) for g in self.groups])

    def _pooled_over_rows(self) -> Layout:
        """The mean's layout, with a working response that can be averaged over an area's rows."""
        scope, data = self._scope(Trace(), False), self.data
        with block(), AtStart(), pyro.validation_enabled(False):
            self._sample_likelihoods(scope)
        others = {name: scope.tensor(each.estimate[None]) for name, each in self.layouts.items()}
        others[WEIGHTS] = scope.tensor(np.zeros((1, *data.observed.shape)))

        def moments(predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            with pyro.validation_enabled(False):
                law = self.law(scope.trace.values, others | {MEAN: scope.tensor(predictor[None])})
                mean, variance = law.moments()
            return mean.cpu().numpy(), variance.cpu().numpy()

        layout = replace(self.layouts[MEAN], site=data.site)
        if self.device.type == "meta":
            return layout
        if needs_pilot(layout, data, self._normal()):
            return with_pilot(layout, data, moments, self._normal())
        if self._normal().all():
            return layout
        return linearised(layout, data.observed, data.site, moments, ~self._normal())

    def _scope(self, trace: Trace, for_inference: bool) -> Scope:
        labels: dict[str, Any] = {
            "area": self._row_labels,
            "site": self.data.geography.ids,
            "outcome": self.data.outcomes,
        }
        if self.mixture is not None:
            labels["component"] = range(1, self.mixture.components + 1)
        trace.labels.update(labels)
        dimensions = {dim: (dim, entries) for dim, entries in labels.items()}
        unit = torch.tensor(self.layouts[MEAN].spread, device=self.device)
        columns = self.data.columns
        return Scope("", trace, self.device, dimensions, unit, for_inference, columns=columns)

    def _bind_terms(self) -> list[BoundTerm]:
        taken = {"mixture", *self.layouts, *(group.name for group in self.groups)}
        terms, specs, scope = [], {}, self._scope(Trace(), False)
        for name, term in self.spec.terms.items():
            if name in taken:
                raise InputError(f"model.terms.{name}: that name is in use. Rename the term.")
            if term.predictor == WEIGHTS and self.spec.mixture and self.mixture is None:
                continue  # a mixture of one component has no weights
            if term.predictor not in self.layouts:
                error = unknown(f"predictor in model.terms.{name}", term.predictor, self.layouts)
                raise InputError(
                    f"{error} The likelihood and the mixture decide which predictors there are; "
                    f"model.terms.{name}=null leaves the term out."
                )
            layout = self.layouts[term.predictor]
            if columns := chosen_columns(name, term, layout, self.data):
                standardise = _predictor(self.spec, term.predictor).standardise
                specs[name] = counted(name, term, self.spec, layout, columns)
                setting = layout, self.data, scope, standardise
                with full_keys(name, specs[name]):
                    terms.append(BoundTerm(name, specs[name], columns, *setting))
        require_a_choice(self.spec, specs)
        check_correlations(terms)
        return terms


def _predictor(spec: ModelSpec, name: str) -> Predictor:
    return spec.predictors.get(name) or Predictor(**predictor_defaults(name))
