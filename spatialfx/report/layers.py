"""What a map can show: a value for each area, with its colours and its words."""

from dataclasses import dataclass

import numpy as np

from spatialfx.report import scales
from spatialfx.report.factors import Factor
from spatialfx.report.outcomes import Outcome
from spatialfx.results.result import Result


@dataclass(frozen=True)
class Layer:
    """One map.

    Attributes:
        label: What the colours stand for.
        outcome: The one it is about, if any.
        interval: The 95% interval of `values`.
        repeats: Whether the outcome's own figures already include `values`.
    """

    label: str
    values: np.ndarray
    scale: scales.Scale
    outcome: Outcome | None = None
    interval: tuple[np.ndarray, np.ndarray] | None = None
    repeats: bool = False

    @property
    def suppressed(self) -> np.ndarray:
        """The areas that have no value because their count is hidden."""
        return np.isnan(self.values) & (self.outcome.suppressed if self.outcome else False)

    @property
    def missing(self) -> np.ndarray:
        """The other areas without a value."""
        return np.isnan(self.values) & ~self.suppressed


def raw(outcome: Outcome) -> Layer:
    """Each area's own data."""
    return Layer(outcome.raw_label, outcome.raw, outcome.scale, outcome, repeats=True)


def smoothed(outcome: Outcome) -> Layer:
    """The posterior mean."""
    return Layer(outcome.label, outcome.mean, outcome.scale, outcome, repeats=True)


def exceedance(outcome: Outcome) -> Layer:
    """The probability of being above the baseline."""
    label = f"probability above {outcome.reference}"
    return Layer(label, outcome.exceed, scales.EXCEEDANCE, outcome, repeats=True)


def field(factor: Factor, outcome: Outcome | None = None) -> Layer:
    """A factor's posterior mean, before its loadings, with its interval if it is shared."""
    interval = None if factor.specific else (factor.by_area["q2.5"], factor.by_area["q97.5"])
    return Layer(factor.title, factor.mean, factor.scale, outcome, interval)


def residual(result: Result, outcome: Outcome) -> Layer | None:
    """Pearson residuals, if the fit was scored."""
    if "residual" not in result._scores:
        return None
    values = result._scores["residual"][:, outcome.column]
    return Layer("Pearson residual", values, scales.RESIDUAL, outcome)


def membership(result: Result, outcome: Outcome | None) -> list[Layer]:
    """For each mixture component, the probability of belonging to it.

    `outcome` is needed only where membership is by cell.
    """
    chances = result._scores.get("membership", ())
    return [
        Layer(
            f"probability of component {number}",
            chance[:, outcome.column if outcome and chance.shape[1] > 1 else 0],
            scales.MEMBERSHIP,
            outcome,
        )
        for number, chance in enumerate(chances, 1)
    ]
