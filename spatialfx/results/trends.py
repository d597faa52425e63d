"""Change over time: of the whole map, and of each area against the rest.

A trend is the least-squares slope on time of the fitted risks, found in every draw: of their logs
for counts, their log odds for proportions, and otherwise the means themselves. Areas and groups
keep one weight throughout, so that people moving or ageing make no trend.

Large counts pin down each period's risk, chance ups and downs included, and those have a slope
too. So each draw of a slope also gets the error that the scatter about the line gives it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logit

from spatialfx.data.axes import Periods
from spatialfx.errors import InputError, unknown
from spatialfx.results.lone_trends import lone_trends
from spatialfx.results.pooling import Pools, pooled_cells, series_of
from spatialfx.results.result import Result
from spatialfx.results.simultaneous import clear_signs
from spatialfx.results.straight_line import StraightLine
from spatialfx.results.summaries import summarise
from spatialfx.results.terms import SPACE, TIME

_LEAST_FREEDOM = 2  # with fewer, which is four periods or less, one series cannot show its scatter
_LINKS = {"relative risk": np.log, "probability": logit}


@dataclass(frozen=True, eq=False)
class Trends:
    """The draws of a fit's trends. Slopes are on the link scale, for each `unit` of time.

    Attributes:
        level: The whole map's risk, as (chain, draw, period, outcome).
        scatter: Its sd about the straight line, as (chain, draw, outcome).
        slope: Its slope, likewise.
        local: Each area's slope, as (chain, draw, area, outcome); NaN if it lacks a period.
        area_weights: Areas by outcomes, summing to 1 over the areas that have a slope.
        local_variance: For each outcome, that of an area's chance ups and downs.
    """

    result: Result
    time: Periods
    level: np.ndarray
    scatter: np.ndarray
    slope: np.ndarray
    local: np.ndarray
    area_weights: np.ndarray
    local_variance: np.ndarray
    line: StraightLine

    @cached_property
    def direction(self) -> np.ndarray:
        """For each outcome, +1 if it clearly rises and −1 if it clearly falls."""
        return clear_signs(np.concatenate(self.slope) * self.modelled(TIME))

    @cached_property
    def turn(self) -> np.ndarray:
        """Periods by outcomes: +1 where clearly above both the first and the last, −1 below."""
        levels = np.concatenate(linked(self.result, self.level))
        errors = np.random.default_rng(0).standard_normal(levels.shape)
        levels += errors * np.concatenate(self.scatter)[:, None]
        signs = clear_signs(levels[:, None] - levels[:, [0, -1], None])
        return np.where(signs[0] == signs[1], signs[0], 0) * self.modelled(TIME)

    @cached_property
    def common(self) -> np.ndarray:
        """The common trend, as (chain, draw, outcome): the weighted mean of the areas' slopes."""
        return np.einsum("cdij,ij->cdj", np.nan_to_num(self.local), self.area_weights)

    @cached_property
    def excess(self) -> np.ndarray:
        """Each area's slope less the common trend."""
        return self.local - self.common[:, :, None].astype(self.local.dtype)

    @cached_property
    def fitted_departure(self) -> np.ndarray:
        """Areas by outcomes: +1 or −1 where the slope is clearly above or below the common one."""
        signs, asked = np.zeros(self.area_weights.shape, int), self.modelled(SPACE, TIME)
        if asked.any() and len(signs) > 1:
            signs[:, asked] = clear_signs(self.excess.reshape(-1, *signs.shape)[..., asked])
        return signs

    @cached_property
    def departure(self) -> np.ndarray:
        """Likewise, with the areas whose own data depart though the model holds them back."""
        excess, fitted = self.excess.mean((0, 1), dtype=float), self.fitted_departure
        if len(excess) == 1:
            return fitted
        lone = lone_trends(self.result, self.line.positions, excess, self.local_variance)
        return np.where(fitted != 0, fitted, lone * self.modelled(SPACE, TIME))

    @property
    def unit(self) -> str:
        """The time for which a slope gives the change."""
        return self.line.unit

    @cached_property
    def local_change(self) -> dict[str, np.ndarray]:
        """The areas' slopes, summarised as `change` gives them."""
        return summarise(self.change(self.local))

    def modelled(self, *axes: str) -> np.ndarray:
        """For each outcome, whether some term lets it vary along all these axes at once."""
        terms = [term for term in self.result._terms if term.spans >= set(axes)]
        fed = {outcome for term in terms for outcome in term.about["outcomes"]}
        return np.isin(self.result.data.outcomes, list(fed))

    def change(self, slopes: np.ndarray) -> np.ndarray:
        """Slopes as a reader takes them: per cent of the risk or the odds, or the mean's units."""
        with np.errstate(over="ignore"):
            return np.where(self.in_per_cent, 100 * np.expm1(slopes), slopes)

    @property
    def in_per_cent(self) -> np.ndarray:
        """For each outcome, whether its change is a percentage."""
        return np.isin(self.result._description["measures"], list(_LINKS))

    @cached_property
    def raw(self) -> np.ndarray:
        """Periods by outcomes: the whole map's value from the data alone."""
        result, periods = self.result, Pools(self.time.index, len(self.time.labels))
        cells = pooled_cells(result.data, result._measures, periods, result._sizes)
        sizes = {"relative risk": cells["expected"], "probability": cells["trials"]}
        raw = np.array(cells["observed"])
        for j, measure in enumerate(result._measures):
            if (size := sizes.get(measure)) is not None:
                raw[:, j] /= np.where(size[:, j] > 0, size[:, j], np.nan)
        return raw


def has_trends(result: Result) -> bool:
    """Whether the data have two periods or more."""
    return result.data.time is not None and len(result.data.time.labels) > 1


def trends(result: Result) -> Trends:
    """The trends of a fit with time."""
    if not has_trends(result):
        raise InputError("Trends need two periods or more. Name their column in data.time.")
    if "trends" not in result._derived:
        result._derived["trends"] = _from_draws(result)
    return result._derived["trends"]


def trend_table(result: Result, by: str = "outcome") -> pd.DataFrame:
    """See `Fit.trends`."""
    found, outcomes = trends(result), result.data.outcomes
    if by == "outcome":
        keys, figures = {}, summarise(found.change(found.slope))
        figures |= {"p_rising": (found.slope > 0).mean((0, 1))}
        figures["direction"] = np.array(["unclear", "rising", "falling"])[found.direction]
    elif by == "time":
        keys, figures = {"time": found.time.labels}, {"raw": found.raw, **summarise(found.level)}
    elif by == "id":
        keys, figures = {"id": result._by_area.data.ids}, dict(found.local_change)
        told = found.modelled(SPACE, TIME) & ~np.isnan(figures["mean"])
        figures["p_above_common"] = np.where(told, (found.excess > 0).mean((0, 1)), np.nan)
        figures["departure"] = np.array(["unclear", "above", "below"])[found.departure]
    else:
        raise unknown("value of by", by, ["outcome", "time", "id"])
    table = pd.MultiIndex.from_product([*keys.values(), outcomes], names=[*keys, "outcome"])
    rows = table.to_frame(index=False).assign(**{k: v.ravel() for k, v in figures.items()})
    if by != "time":
        units = np.where(found.in_per_cent, f"% per {found.unit}", f"per {found.unit}")
        rows["unit"] = np.resize(units, len(rows))
    return rows


def linked(result: Result, risks: np.ndarray) -> np.ndarray:
    """Risks, with the outcomes last, on the scale on which trends are straight."""
    values = np.array(risks, float)
    with np.errstate(all="ignore"):
        for j, measure in enumerate(result._description["measures"]):
            if measure in _LINKS:
                values[..., j] = _LINKS[measure](values[..., j])
    return values


def _from_draws(result: Result) -> Trends:
    data, areas, time = result.data, result._areas, result.data.time
    assert time is not None
    periods, width, line = len(time.labels), len(data.outcomes), StraightLine(time)
    series = series_of(data)
    steady = series.means(result._sizes)[series.index]
    cells = Pools(time.index * areas.count + areas.index, periods * areas.count)
    present = np.bincount(cells.index, minlength=cells.count).reshape(periods, -1, 1) > 0
    complete = present.all(0)
    # Only areas that have every period count, if there are any, so that the map stays the same.
    sizes = (areas.sums(steady) + 1e-300) * (complete if complete.any() else 1)
    risk = result._posterior.values["risk"]
    level = np.empty((*risk.shape[:2], periods, width))
    local = np.full((*risk.shape[:2], areas.count, width), np.nan, np.float32)
    local_variance, kept = np.zeros((*risk.shape[:2], width)), np.flatnonzero(complete)
    with np.errstate(all="ignore"):  # a broken fit has infinite risks, and still gets its report
        weights = sizes * present / (sizes * present).sum(1, keepdims=True)
        for where, part in cells.combine_in_parts(risk, cells.shares(steady)):
            part = part.reshape(-1, periods, areas.count, width)
            level[where] = np.einsum("dtij,tij->dtj", part, weights)
            if kept.size:
                own = linked(result, part[:, :, kept])
                local[where][:, kept], local_variance[where] = _local(own, line)
        of_cells, of_periods = _unmodelled_variances(result, time)
        local_variance += of_cells
        # So weighted, the areas' slopes add up to the whole map's, to first order.
        area_weights = sizes * np.nan_to_num(_gradient(result, areas.means(result._risks["mean"])))
        area_weights /= area_weights.sum(0)
        whole, random = linked(result, level), np.random.default_rng(0)
        if line.freedom >= _LEAST_FREEDOM:
            chi_square = random.chisquare(line.freedom, local_variance.shape)
            variance = (line.scatter(whole) + of_periods) * line.freedom / chi_square
        else:  # what the areas' own scatter leaves in their weighted mean
            variance = local_variance * (area_weights**2).sum(0)
        slope, size = line.slope(whole), np.linalg.norm(line.contrast)
        slope += _errors(size * np.sqrt(variance), slope.shape, random)
        local += _errors(size * np.sqrt(local_variance)[:, :, None], local.shape, random)
    of_areas = local, area_weights, local_variance.mean((0, 1))
    return Trends(result, time, level, np.sqrt(variance), slope, *of_areas, line)


def _local(series: np.ndarray, line: StraightLine) -> tuple[np.ndarray, np.ndarray]:
    """From (draw, period, area, outcome): the slopes, and the areas' scatter about each other."""
    draws, periods, areas, width = series.shape
    slopes = line.slope(series.reshape(draws, periods, -1)).reshape(draws, areas, width)
    apart = (series - series.mean(2, keepdims=True)).reshape(draws, periods, -1)
    return slopes, line.scatter(apart).reshape(draws, areas, width).sum(1) / max(1, areas - 1)


def _unmodelled_variances(result: Result, time: Periods) -> np.ndarray:
    """The scatter of counts that a stiff model leaves in its residuals, by cell and by period.

    A Pearson residual r of a count with information w has variance 1 + w τ², where τ² is that
    scatter on the link scale. So τ² is about Σ (r² − 1) / Σ w. Other outcomes have an sd for it.
    """
    if "residual" not in result._scores:
        return np.zeros((2, 1))
    seen, mean = np.isfinite(result._scores["residual"]), result._risks["mean"]
    sizes = np.where(np.array(result._measures) == "mean", 1, result._sizes)
    counted = np.isin(result._description["measures"], list(_LINKS))
    information = sizes * _gradient(result, mean) * seen * counted
    scores = np.where(seen, result._scores["residual"], 0) * np.sqrt(information)
    cells = Pools.of(time.index, result._areas.index)
    variances = []
    for pools, fitted in ((cells, 0), (Pools.of(time.index), 2)):  # a line has two parameters
        weights = pools.sums(information)
        excess = np.nansum(pools.sums(scores) ** 2 / weights - 1, axis=0) + fitted
        variances.append(np.where(weights.any(0), excess.clip(0) / weights.sum(0), 0))
    return np.array(variances)


def _gradient(result: Result, risks: np.ndarray) -> np.ndarray:
    """Of a risk, with respect to its value on the link scale."""
    measures = np.array(result._description["measures"])
    return np.select(
        [measures == "relative risk", measures == "probability"], [risks, risks * (1 - risks)], 1.0
    )


def _errors(sd: np.ndarray, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """Normal errors, centred over the draws so that they move no posterior mean."""
    errors = random.standard_normal(shape, np.float32)
    errors *= sd
    errors -= errors.mean((0, 1))
    return errors
