"""The observed cells, sorted by likelihood into the tensors that a density needs."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spatialfx.components import Cells, Likelihood, Scope
from spatialfx.data import Data
from spatialfx.errors import InputError, listing, unknown


class OutcomeGroup:
    """The outcomes that share one likelihood."""

    def __init__(
        self, name: str, likelihood: Likelihood, columns: list[int], data: Data, device: Any
    ) -> None:
        self.name, self.likelihood, self.columns = name, likelihood, columns
        blank = np.full(data.observed.shape, np.nan)
        observed, expected, trials, lower, upper = (
            (blank if array is None else array)[:, columns]
            for array in (data.observed, data.expected, data.trials, data.lower, data.upper)
        )
        self.normal = False  # known once its parameters have been drawn
        self.outcomes = tuple(data.outcomes[j] for j in columns)
        hidden = ~np.isnan(lower)
        self.cells = Cells(
            data.row_labels(),
            self.outcomes,
            np.where(hidden, lower, observed),
            expected,
            trials,
            None if data.standard_errors is None else data.standard_errors[:, columns],
            data.columns,
        )
        self.cells.refuse(
            hidden & (not likelihood.discrete),
            f"The likelihood {likelihood.name} is not for counts, so cannot take suppressed cells",
            "Choose a count likelihood, or empty these cells.",
        )
        size = likelihood.exposure(self.cells)
        informative = size > 0
        self.seen = ~np.isnan(observed) & informative
        self.hidden = hidden & informative
        self._rough = np.where(self.hidden, (lower + upper) / 2, observed)
        self._size = np.where(informative, size, 1.0)

        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(array, device=device)

        self.exposure = tensor(self._size)
        # The count of a cell of size zero is zero, and of unknown size unknown.
        self.predictable = tensor(np.where(informative, 1.0, size))
        self._seen = None if self.seen.all() else tensor(self.seen)
        smallest = np.where(self.seen, observed, np.inf).min(0)
        self._filler = tensor(np.where(np.isfinite(smallest), smallest, 1.0))
        self._intervals = [tuple(map(tensor, b)) for b in _enumerate(self.hidden, lower, upper)]

    def sample_parameters(self, scope: Scope) -> Tensor:
        """Draw and record the likelihood's parameters. Returns its normal errors' sds, or 1s."""
        drawn = self.likelihood.sample_parameters(scope).items()
        sd = self.likelihood.error_sd({k: scope.record(k, v, ("outcome",)) for k, v in drawn})
        self.normal = sd is not None
        return scope.tensor(np.ones(len(self.columns))) * (1.0 if sd is None else sd)

    def working_response(self) -> tuple[np.ndarray, np.ndarray]:
        """Rough estimates of the mean predictor, with a precision of zero where there is none."""
        known = self.seen | self.hidden
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            rough = np.where(known, self._rough, np.nan)
            estimate, precision = self.likelihood.working_response(rough, self._size)
        known = known & np.isfinite(estimate) & np.isfinite(precision)
        return np.where(known, estimate, 0.0), np.where(known, precision, 0.0)

    def log_prob(self, parameters: Mapping[str, Tensor], observed: Tensor) -> Tensor:
        """Each cell's log likelihood: 0 if missing, and its interval's if suppressed."""
        law = self.likelihood.distribution(parameters, self.exposure)
        if self._seen is None:
            return law.log_prob(observed)
        filled = torch.where(self._seen, observed, self._filler)
        result = torch.where(self._seen, law.log_prob(filled), 0.0)
        shape = result.shape
        for cells, counts, padding in self._intervals:
            chosen = {
                name: value.expand(shape).flatten(-2).index_select(-1, cells).unsqueeze(-2)
                for name, value in parameters.items()
            }
            law = self.likelihood.distribution(chosen, self.exposure.flatten()[cells])
            interval = (law.log_prob(counts) + padding).logsumexp(-2)
            result = result.flatten(-2).index_add(-1, cells, interval).reshape(shape)
        return result


def _enumerate(
    hidden: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Suppressed cells in batches of like width, with the counts that each may hold."""
    cells = np.flatnonzero(hidden)
    low, high = lower.ravel()[cells], upper.ravel()[cells]
    size_class = np.floor(np.log2(high - low + 1))
    batches = []
    for chosen in (size_class == c for c in np.unique(size_class)):
        counts = low[chosen] + np.arange((high - low)[chosen].max() + 1)[:, None]
        padding = np.where(counts > high[chosen], -np.inf, 0.0)
        batches.append((cells[chosen], np.minimum(counts, high[chosen]), padding))
    return batches


def outcome_groups(choice: Any, data: Data, device: Any) -> list[OutcomeGroup]:
    """Give each outcome its likelihood, and group those with the same one."""
    if isinstance(choice, dict):
        for name in choice.keys() - data.outcomes:
            raise unknown("outcome under likelihood", name, data.outcomes)
        if missing := [name for name in data.outcomes if name not in choice]:
            raise InputError(f"likelihood is given by outcome, but not for {listing(missing)}.")
        choice = [choice[name] for name in data.outcomes]
    chosen = choice if isinstance(choice, list) else [choice] * len(data.outcomes)
    if len(chosen) != len(data.outcomes):
        raise InputError(
            f"likelihood lists {len(chosen)} names. Give one, or one for each of the "
            f"{len(data.outcomes)} outcomes: {listing(data.outcomes)}."
        )
    groups: list[OutcomeGroup] = []
    for first, likelihood in enumerate(chosen):
        columns = [j for j, other in enumerate(chosen) if other.config() == likelihood.config()]
        if columns[0] == first:
            taken = any(group.name == likelihood.name for group in groups)
            name = f"{likelihood.name}_{first + 1}" if taken else likelihood.name
            groups.append(OutcomeGroup(name, replace(likelihood), columns, data, device))
    return groups


def missing_offsets(groups: list[OutcomeGroup]) -> list[str]:
    """A note, if some counts have no expected counts: a column may have gone unrecognised."""
    bare = [
        outcome
        for group in groups
        if group.likelihood.measure == "relative risk"
        for outcome in np.compress(np.isnan(group.cells.expected).all(0), group.outcomes)
    ]
    note = (
        f"There are no expected counts for {listing(bare)}, so the estimates are mean counts. "
        "If the table has them, name the columns with data.expected or data.population."
    )
    return [note] if bare else []


def joined(groups: list[OutcomeGroup], parts: list[Any]) -> Any:
    """Put each group's columns back in the order of the outcomes."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([group.columns for group in groups])).tolist()
    join = torch.cat if isinstance(parts[0], Tensor) else np.concatenate
    return join(parts, -1)[..., order]
