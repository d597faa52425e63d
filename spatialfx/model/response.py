"""The observed cells, sorted by likelihood into the tensors that a density needs."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import torch
from pyro.poutine import block
from torch import Tensor

from spatialfx.components import Cells, JointLikelihood, Likelihood, Scope
from spatialfx.components.registry import registry
from spatialfx.components.scope import Ledger
from spatialfx.data import Data
from spatialfx.errors import InputError, listing, unknown
from spatialfx.model.intervals import MOST_ENUMERATED, interval_batches
from spatialfx.model.start import AtStart
from spatialfx.model.working_response import Curve, Response, agrees, derive, is_normal, only_where


class OutcomeGroup:
    """The outcomes that share one likelihood.

    Attributes:
        seen, hidden: The cells that add their value, and their interval, to the likelihood.
        normal: Whether each cell is its predictor plus a normal error of unknown sd.
        reason: Why the data were given another likelihood than the one asked for, if they were.
    """

    def __init__(
        self,
        name: str,
        likelihood: Likelihood,
        columns: list[int],
        data: Data,
        device: Any,
        reason: str = "",
    ) -> None:
        self.name, self.likelihood, self.columns, self.reason = name, likelihood, columns, reason
        self._data, self._device = data, torch.device(device)
        self.cells = cells = _cells(data, columns)
        self.outcomes, self.normal = cells.outcomes, False
        hidden = data.suppressed[:, columns]
        cells.refuse(
            hidden & (not likelihood.discrete),
            f"The likelihood {likelihood.name} is not for counts, so cannot take suppressed cells",
            "Choose a count likelihood, or empty these cells.",
        )
        size = self._by_cell("exposure", likelihood.exposure(cells))
        size = np.broadcast_to(size, hidden.shape)
        cells.refuse(
            ~np.isnan(cells.observed) & (size < 0),
            f"The likelihood {likelihood.name} gives a negative exposure to",
            "An exposure is a size, such as an expected count.",
        )
        known, informative = ~np.isnan(cells.observed), size > 0
        self.seen, self.hidden = known & ~hidden & informative, hidden & informative
        self._size = np.where(informative, size, 1.0)
        self.exposure = self._tensor(self._size)
        # The count of a cell of size zero is zero, and of unknown size unknown.
        predictable = np.where(informative, 1.0, size)
        self._constants, self._filled_constants = {}, {}
        for key, values in likelihood.constants(cells).items():
            values = self._by_cell(f"constant {key}", values)
            absent = np.isnan(values)
            predictable[np.broadcast_to(_any_in_cell(absent), hidden.shape)] = np.nan
            self._constants[key] = self._tensor(values)
            # A NaN in a cell that is left out would still spoil the gradient.
            filler = 1.0 if absent.all() else np.nanmedian(values)
            self._filled_constants[key] = self._tensor(np.where(absent, filler, values))
        self.predictable = self._tensor(predictable)
        self._vector_axes = {key: value.ndim - 2 for key, value in self._constants.items()}
        self._ranks: dict[str, int] = {}
        self._seen = None if self.seen.all() else self._tensor(self.seen)
        smallest = np.where(self.seen, cells.observed, np.inf).min(0)
        self._filler = self._tensor(np.where(np.isfinite(smallest), smallest, 1.0))
        self._upper = cells.observed if data.upper is None else data.upper[:, columns]
        if likelihood.measure == "probability":  # no count exceeds its trials
            self._upper = np.minimum(self._upper, self._size)
        self._intervals = interval_batches(self.hidden, cells.observed, self._upper, self._device)

    def at(self, rows: Data) -> "OutcomeGroup":
        """The same group, with the likelihood that it was fitted with, for other rows."""
        group = OutcomeGroup(self.name, replace(self.likelihood), self.columns, rows, self._device)
        group.normal, group._ranks = self.normal, self._ranks
        return group

    @property
    def categorical(self) -> np.ndarray:
        """For each outcome, whether a cell is one trial or one category, and so shows no noise."""
        if self.likelihood.measure == "probability":
            return ((self._size == 1) | ~(self.seen | self.hidden)).all(0)
        return np.full(len(self.columns), self.likelihood.categorical)

    def sample_parameters(self, scope: Scope) -> Tensor:
        """Draw and record the likelihood's parameters. Returns its normal errors' sds, or 1s."""
        drawn = self._draw(scope)
        self.normal = self._errors_are_normal
        sd = self.likelihood.error_sd(drawn) if self.normal else None
        return scope.tensor(np.ones(len(self.columns))) * (1.0 if sd is None else sd)

    def own(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The likelihood's constants, and its parameters among recorded `values`.

        Each parameter gains axes for components and rows: (..., 1, 1, outcome[, entry]).
        """
        own = dict(self._filled_constants)
        for name, rank in self._ranks.items():
            if (value := values.get(f"{self.name}.{name}")) is not None:
                value = value if rank else value.unsqueeze(-1)
                own[name] = value[..., None, None, *[slice(None)] * max(rank, 1)]
        return own

    def risk(self, parameters: Mapping[str, Tensor]) -> Tensor:
        """What is mapped. It is NaN where it needs a constant that is unknown."""
        return self.likelihood.risk({**parameters, **self._constants}, self.exposure)

    def log_prob(self, parameters: Mapping[str, Tensor], observed: Tensor) -> Tensor:
        """Each cell's log likelihood: 0 if missing, and its interval's if suppressed."""
        law = self.likelihood.distribution(parameters, self.exposure)
        if self._seen is None:
            return law.log_prob(observed)
        filled = torch.where(self._seen, observed, self._filler)
        result = torch.where(self._seen, law.log_prob(filled), 0.0)
        shape = result.shape
        for batch in self._intervals:
            chosen = {
                name: self._pick(name, value, shape, batch.cells)
                for name, value in parameters.items()
                if name not in self._ranks or self._by_outcome(name, value)
            }
            # An interval may reach beyond a law's support, and a wide one is integrated.
            with pyro.validation_enabled(False):
                exposure = self.exposure.flatten()[batch.cells]
                interval = batch.log_prob(self.likelihood.distribution(chosen, exposure))
            result = result.flatten(-2).index_add(-1, batch.cells, interval).reshape(shape)
        return result

    def working_response(self) -> tuple[np.ndarray, np.ndarray]:
        """Rough estimates of the mean predictor, with a precision of zero where there is none.

        They are the likelihood's own if it gives them and its law bears them out.
        """
        hint, known = self._hint()
        wide = self.hidden & ~known
        if isinstance(self.likelihood, JointLikelihood) or not (known | wide).any():
            return hint
        curve = self._curve
        given = self._overrides("working_response")
        # With normal errors, the default hint is right whatever their sd turns out to be.
        sound = agrees(hint, curve, known) if given else self._errors_are_normal
        if sound and not wide.any():
            return hint
        derived = only_where(known | wide, *derive(curve))
        kept = known & sound
        return np.where(kept, hint[0], derived[0]), np.where(kept, hint[1], derived[1])

    def wrong_hints(self) -> list[str]:
        """The hints that the likelihood gives, and that its law does not bear out."""
        (hint, known), curve, wrong = self._hint(), self._curve, []
        if self._overrides("working_response") and not agrees(hint, curve, known):
            wrong.append("working_response")
        if curve.error_sd is not None and not self._errors_are_normal:
            wrong.append("error_sd")
        return wrong

    def _hint(self) -> tuple[Response, np.ndarray]:
        """The likelihood's own working response, and the cells that it was asked about."""
        # The middle of a wide interval says nothing of where its count lies.
        known = self.seen | self.hidden & (self._upper - self.cells.observed < MOST_ENUMERATED)
        middle = np.where(self.hidden, (self.cells.observed + self._upper) / 2, self.cells.observed)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            hint = self.likelihood.working_response(np.where(known, middle, np.nan), self._size)
            return only_where(known, *hint), known

    def _overrides(self, method: str) -> bool:
        return getattr(type(self.likelihood), method) is not getattr(Likelihood, method)

    def _draw(self, scope: Scope) -> dict[str, Tensor]:
        drawn, variables = {}, scope.ledger.variables
        for name, value in self.likelihood.sample_parameters(scope).items():
            if not isinstance(value, Tensor) or value.shape[:1] != (len(self.columns),):
                raise InputError(
                    f"The likelihood {self.likelihood.name} must give its parameter {name} as a "
                    f"tensor with one value, or one vector, for each of {len(self.columns)} "
                    f"outcomes, not with the shape {tuple(np.shape(value))}."
                )
            dims = ["outcome", *(f"{name}_{axis}" for axis in range(1, value.ndim))]
            earlier = variables.get(scope.key(name))
            drawn[name] = scope.record(name, value, dims)
            if earlier and value.ndim > 1 and len(earlier.dims) == value.ndim:
                variables[scope.key(name)] = replace(earlier, summarise=True)  # keep its labels
        stem = scope.key("")
        self._ranks = {
            key.removeprefix(stem): len(variable.dims)
            for key, variable in variables.items()
            if key.startswith(stem)
        }
        return drawn

    @cached_property
    def _curve(self) -> Curve:
        """Each cell's log likelihood as a function of its mean predictor, all else at its start."""
        group = OutcomeGroup(self.name, replace(self.likelihood), self.columns, self._data, "cpu")
        centre, spread = group.likelihood.standardisation(group.cells)
        labels = {"area": self.cells.ids, "site": self._data.geography.ids}
        labels |= {"outcome": self.outcomes, "other_outcome": self.outcomes}
        dimensions = {dim: (dim, entries) for dim, entries in labels.items()}
        unit, columns = group._tensor(spread * 1.0), self._data.columns
        scope = Scope(self.name, Ledger(), group._device, dimensions, unit, columns=columns)
        with block(), AtStart(), pyro.validation_enabled(False):
            sd = group.likelihood.error_sd(group._draw(scope))
        zero, observed = torch.zeros_like(group.exposure), group._tensor(group.cells.observed)
        others = group.own(scope.ledger.values) | dict.fromkeys(self.likelihood.predictors, zero)

        def log_likelihood(mean: Tensor) -> Tensor:
            with pyro.validation_enabled(False):
                return group.log_prob({**others, "mean": mean[None]}, observed)[0]

        centre, dispersed = centre + zero.numpy(), self.likelihood.dispersed
        return Curve(log_likelihood, centre, spread, sd, dispersed)

    @cached_property
    def _errors_are_normal(self) -> bool:
        """Whether the likelihood gives an `error_sd`, and its law is that normal."""
        return self._overrides("error_sd") and is_normal(
            self._curve, self.cells.observed, self.seen
        )

    def _by_outcome(self, name: str, value: Tensor) -> bool:
        """Whether a recorded parameter broadcasts against the cells, as a helper's need not."""
        return value.shape[-max(self._ranks[name], 1)] in (1, len(self.columns))

    def _pick(self, name: str, value: Tensor, shape: torch.Size, cells: Tensor) -> Tensor:
        """A parameter at some of the flattened cells, as (..., 1, cell[, entry])."""
        extra = self._vector_axes.get(name, max(self._ranks.get(name, 1) - 1, 0))
        whole = value.expand(*shape, *value.shape[value.ndim - extra :])
        axis = len(shape) - 2
        return whole.flatten(axis, axis + 1).index_select(axis, cells).unsqueeze(axis)

    def _by_cell(self, what: str, values: Any) -> np.ndarray:
        """Numbers from the likelihood, checked to be there for every cell that was observed."""
        values, name = np.asarray(values, dtype=float), self.likelihood.name
        values = values[:, None] if values.ndim == 1 else values
        rows, outcomes = self.cells.observed.shape
        if values.shape[:2] not in ((rows, 1), (rows, outcomes)):
            raise InputError(
                f"The {what} of the likelihood {name} has the shape {values.shape}. It needs a "
                f"value for each of the {rows} rows, or for each row and each of {outcomes} "
                "outcomes."
            )
        self.cells.refuse(
            ~np.isnan(self.cells.observed) & _any_in_cell(~np.isfinite(values)),
            f"The {what} of the likelihood {name} is NaN or infinite at cells that were observed",
            "The data may lack a column that it reads, such as data.expected or data.trials.",
        )
        return values

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self._device)


def _any_in_cell(marks: np.ndarray) -> np.ndarray:
    return marks.any(tuple(range(2, marks.ndim)))


def _cells(data: Data, columns: list[int]) -> Cells:
    blank = np.full(data.observed.shape, np.nan)
    observed, expected, trials, lower = (
        (blank if array is None else array)[:, columns]
        for array in (data.observed, data.expected, data.trials, data.lower)
    )
    return Cells(
        data.row_labels(),
        tuple(data.outcomes[j] for j in columns),
        np.where(np.isnan(lower), observed, lower),
        expected,
        trials,
        None if data.standard_errors is None else data.standard_errors[:, columns],
        data.columns,
    )


def outcome_groups(choice: Any, data: Data, device: Any) -> list[OutcomeGroup]:
    """Give each outcome its likelihood, and group those with the same one."""
    if isinstance(choice, dict):
        for name in choice.keys() - data.outcomes:
            raise unknown("outcome under likelihood", name, data.outcomes)
        if missing := [name for name in data.outcomes if name not in choice]:
            raise InputError(f"likelihood is given by outcome, but not for {listing(missing)}.")
        choice = [choice[name] for name in data.outcomes]
    asked = choice if isinstance(choice, list) else [choice] * len(data.outcomes)
    if len(asked) != len(data.outcomes):
        raise InputError(
            f"likelihood lists {len(asked)} names. Give one, or one for each of the "
            f"{len(data.outcomes)} outcomes: {listing(data.outcomes)}."
        )
    chosen = [_suited(likelihood, _cells(data, [j])) for j, likelihood in enumerate(asked)]
    configs = [likelihood.config() for likelihood, _ in chosen]
    groups: list[OutcomeGroup] = []
    for first, (likelihood, reason) in enumerate(chosen):
        columns = [j for j, config in enumerate(configs) if config == configs[first]]
        if columns[0] == first:
            taken = any(group.name == likelihood.name for group in groups)
            name = f"{likelihood.name}_{first + 1}" if taken else likelihood.name
            groups.append(OutcomeGroup(name, replace(likelihood), columns, data, device, reason))
    return groups


def _suited(asked: Likelihood, cells: Cells) -> tuple[Likelihood, str]:
    """The likelihood for one outcome. It must use the outcome's standard errors, if it has any."""
    likelihood, reason = asked.suited_to(cells)
    errors = cells.standard_errors
    if errors is not None and not np.isnan(errors).all() and not likelihood.takes_errors:
        entries = registry().entries[Likelihood.kind].items()
        able = [name for name, entry in entries if entry.item.takes_errors]
        raise InputError(
            f"The outcome {cells.outcomes[0]} has standard errors, and the likelihood "
            f"{likelihood.name} would ignore them. Choose one that takes them ({listing(able)}), "
            "or leave them out of the data. A plugin that uses them sets `takes_errors = True`."
        )
    return likelihood, reason


def likelihood_notes(groups: list[OutcomeGroup]) -> list[str]:
    """Where the data chose the likelihood, and where counts have no expected counts."""
    notes = [
        f"The likelihood of {listing(group.outcomes)} is {group.likelihood.name}: {group.reason}"
        for group in groups
        if group.reason
    ]
    bare = [
        outcome
        for group in groups
        if group.likelihood.measure == "relative risk" and group.likelihood.discrete
        for outcome in np.compress(np.isnan(group.cells.expected).all(0), group.outcomes)
    ]
    if bare:  # a column may have gone unrecognised
        notes.append(
            f"There are no expected counts for {listing(bare)}, so the estimates are mean counts. "
            "If the table has them, name the columns with data.expected or data.population."
        )
    return notes


def joined(groups: list[OutcomeGroup], parts: list[Any]) -> Any:
    """Put each group's columns back in the order of the outcomes."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([group.columns for group in groups])).tolist()
    join = torch.cat if isinstance(parts[0], Tensor) else np.concatenate
    return join(parts, -1)[..., order]
