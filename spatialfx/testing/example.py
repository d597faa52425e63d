"""A small data set with the awkward features of real ones."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from spatialfx.data import Data, Geography
from spatialfx.data.axes import Periods
from spatialfx.data.named_columns import NamedColumns
from spatialfx.errors import InputError, unknown

_AREAS = 8
_LINKS = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (5, 6)]
_PER = ("row", "site", "time", "edge")


def example_data(periods: int = 0, columns: Mapping[str, str] | None = None) -> Data:
    """Three counts in eight areas, with expected counts, trials and coordinates.

    The map is a mainland of five areas, a pair and an island. One count is zero, and one missing.

    Args:
        periods: If given, each area has a row in each of this many years.
        columns: Names of further columns, and what each varies by: `row`, `site`, `time` or `edge`.
            Their values lie between 0.5 and 2.
    """
    generator, rows = np.random.default_rng(0), _AREAS * max(periods, 1)
    ids, (period, site) = np.array([f"area_{i + 1}" for i in range(_AREAS)]), _places(rows)
    geography = Geography(
        tuple(ids.tolist()), _on_links(np.ones(len(_LINKS))), generator.uniform(0, 10, (_AREAS, 2))
    )
    expected = generator.uniform(2, 12, (rows, 3))
    observed = generator.poisson(expected * generator.lognormal(0, 0.4, (rows, 1))).astype(float)
    trials = observed + generator.integers(5, 30, observed.shape)
    observed[1, 0], observed[3, 2] = 0, np.nan
    data = Data(tuple(ids[site].tolist()), ("a", "b", "c"), observed, geography, site)
    data = replace(data, expected=expected, trials=trials)
    if periods:
        years = 2001.0 + np.arange(periods)
        labels = tuple(f"{year:g}" for year in years)
        data = replace(data, time=Periods("year", labels, period, positions=years, unit="year"))
    return _with_columns(data, columns, generator) if columns else data


def other_outcomes(data: Data) -> Iterator[Data]:
    """The same rows with counts, positive values, four categories, 0s and 1s, and proportions."""
    counts = data.observed
    yield data
    yield replace(data, observed=counts + 0.5, trials=None)
    for observed in (1 + counts % 4, counts % 2, (counts + 0.5) / (np.nanmax(counts) + 1)):
        yield replace(data, observed=observed, expected=None, trials=None)


def _places(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's period and site."""
    return np.divmod(np.arange(rows), _AREAS)


def _on_links(values: np.ndarray) -> sparse.csr_array:
    half = sparse.csr_array((values, np.transpose(_LINKS)), shape=(_AREAS, _AREAS))
    return half + half.T


def _with_columns(data: Data, columns: Mapping[str, str], generator: np.random.Generator) -> Data:
    period, site = _places(len(data.ids))
    by_row, by_site, by_edge = {}, {}, {}
    for name, per in columns.items():
        if per not in _PER:
            raise unknown(f"thing for the column {name} to vary by", per, _PER)
        if per == "time" and data.time is None:
            raise InputError(f"The column {name} varies by time, so give a number of periods.")
        values = generator.uniform(0.5, 2, len(site))
        if per == "edge":
            by_edge[name] = _on_links(values[: len(_LINKS)])
        else:
            by_row[name] = values[{"site": site, "time": period}.get(per, slice(None))]
        if per == "site":
            by_site[name] = values[:_AREAS]
    of_map = NamedColumns(by_site, "site"), NamedColumns(by_edge, "edge")
    geography = replace(data.geography, columns=of_map[0], edge_columns=of_map[1])
    return replace(data, geography=geography, columns=NamedColumns(by_row))
