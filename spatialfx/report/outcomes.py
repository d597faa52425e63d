"""Each outcome's data and estimates, area by area."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialfx.errors import InputError, listing, unknown
from spatialfx.report import scales
from spatialfx.report.wording import number
from spatialfx.results.result import Result

_RAW = {"relative risk": "observed / expected", "probability": "observed / trials"}


@dataclass(frozen=True)
class Outcome:
    """One outcome. Its arrays have a value for each area.

    Attributes:
        measure: `relative risk`, `probability` or `mean`.
        baseline: The level from which an area counts as high or low.
        size: Expected counts or trials, where the measure has them.
        exceed: The probability of being above the baseline.
        logged: Whether the model saw the logarithms of the user's values.
    """

    name: str
    column: int
    measure: str
    baseline: float
    observed: np.ndarray
    size: np.ndarray | None
    suppressed: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    exceed: np.ndarray
    logged: bool

    @cached_property
    def raw(self) -> np.ndarray:
        """The measure from each area's own data alone."""
        if self.size is None:
            return self.observed
        return self.observed / np.where(self.size > 0, self.size, np.nan)

    @cached_property
    def scale(self) -> scales.Scale:
        """One scale for the raw and the smoothed map, so that the smoothing shows."""
        if self.measure == "relative risk":
            return scales.ratio_scale(self.mean)
        if self.measure == "probability":
            return scales.odds_scale(self.mean, self.baseline)
        return scales.linear_scale(np.append(self.mean, self.raw), self.baseline)

    @property
    def decimals(self) -> int:
        """For an estimate of the measure."""
        return self.scale.decimals + (self.measure == "mean")

    @property
    def label(self) -> str:
        """What the estimates are."""
        return f"{self.measure} on the log scale" if self.logged else self.measure

    @property
    def raw_label(self) -> str:
        """What the raw values are."""
        return _RAW.get(self.measure, "value on the log scale" if self.logged else "observed value")

    @property
    def reference(self) -> str:
        """The baseline in words."""
        if self.measure == "relative risk":
            return "1"
        overall = "proportion" if self.measure == "probability" else "mean"
        return f"the overall {overall} of {number(self.baseline, self.decimals)}"

    @property
    def flagged(self) -> tuple[int, int]:
        """How many areas are very likely above the baseline, and how many below."""
        if not np.isfinite(self.baseline):
            return 0, 0
        known = self.exceed[np.isfinite(self.mean)]
        return int((known >= scales.SURE).sum()), int((1 - known >= scales.SURE).sum())


def outcomes(result: Result) -> list[Outcome]:
    """All the outcomes, in the data's order, with each area's periods, groups or people pooled."""
    return _of_rows(result._by_area)


def _of_rows(result: Result) -> list[Outcome]:
    data, table = result.data, result.areas()
    columns = [
        table[name].to_numpy().reshape(data.observed.shape)
        for name in ("mean", "q2.5", "q97.5", "p_exceed")
    ]
    sizes, found = {"relative risk": data.expected, "probability": data.trials}, []
    logged, suppressed = data.source.get("transformed", ()), data.suppressed
    for j, name in enumerate(data.outcomes):
        measure = result._measures[j]
        size = sizes.get(measure)
        mean, low, high, exceed = (column[:, j] for column in columns)
        given = data.observed[:, j], None if size is None else size[:, j], suppressed[:, j]
        baseline = float(result._baselines[j])
        found.append(
            Outcome(name, j, measure, baseline, *given, mean, low, high, exceed, name in logged)
        )
    return found


def outcome_named(result: Result, name: str | None) -> Outcome:
    """One outcome, whose name may be left out if there is no other."""
    names = result.data.outcomes
    if name is None and len(names) > 1:
        raise InputError(f"Name one of the outcomes: {listing(names, 40)}.")
    if name is not None and str(name) not in names:
        raise unknown("outcome", name, names)
    return outcomes(result)[0 if name is None else names.index(str(name))]


def area_label(result: Result, row: int) -> str:
    """An area's name, with its id where the name is not unique."""
    data = result._by_area.data
    if data.names is None or not data.names[row]:
        return f"area {data.ids[row]}" if data.ids[row].isdigit() else data.ids[row]
    name = data.names[row]
    return name if data.names.count(name) == 1 else f"{name} [{data.ids[row]}]"
