"""Populations for the periods between those that have one, as between censuses."""

from __future__ import annotations

import numpy as np

from spatialfx.reading.log import Log

Series = tuple[np.ndarray, np.ndarray]  # each line's series (an area's stratum), and its time


def interpolated(
    known: Series, people: np.ndarray, wanted: Series, name: str, log: Log
) -> np.ndarray:
    """Straight lines between a series' known values, level beyond its ends, NaN if it has none."""
    seen = ~np.isnan(people)
    (series, time), people = (part[seen] for part in known), people[seen]
    size = max(series.max(initial=0), wanted[0].max()) + 1
    start, end = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(start, series, time)
    np.maximum.at(end, series, time)
    result, has = np.full(len(wanted[0]), np.nan), np.isfinite(start)[wanted[0]]
    if not has.any():
        return result
    own, asked = wanted[0][has], wanted[1][has]
    within = asked.clip(start[own], end[own])
    # Laid end to end along one line, all the series are interpolated in one call.
    origin, length = time.min(), np.ptp(time) + 1
    along = series * length + (time - origin)
    order = np.argsort(along)
    result[has] = np.interp(own * length + (within - origin), along[order], people[order])
    log.notes.append(f"{name!r} was interpolated linearly between the periods that have it.")
    if (beyond := np.abs(within - asked) > 0.5).any():
        log.warn(
            f"{beyond.sum():,} row(s) lie before the first or after the last period that has "
            f"{name!r}, and take its nearest value. Growth there will pass for a trend in risk."
        )
    return result
