"""The joins that would give wrong numbers, and what is said of the others."""

from __future__ import annotations

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.codes import combine, levels, spread, varies
from spatialfx.reading.cells.numerals import numbers
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.periods.spellings import readings
from spatialfx.reading.text.ids import pasteable

_SAME_SCALE = 0.1  # in logs: populations of nearby years differ by less


def refuse_repeats(other: Lines, codes: list[np.ndarray], lines: Lines) -> None:
    """Stop if the joined table has several different rows for one of ours."""
    first, key = combine(*codes)
    if len(first) == len(key):
        return
    table, twice = other.table, np.flatnonzero(np.bincount(key)[key] > 1)
    differing = [column for column in other.offered() if varies(levels(table, column)[1], key)]
    if not differing:  # mere copies
        return
    example = ", ".join(spread(*other.coded(column))[twice[0]] for column in other.keys.uses())
    by_time = " If one is the period, name it: {table:FILE,time:NAME}." * bool(lines.keys.time)
    column = min(differing, key=lambda column: len(levels(table, column)[0]))
    one = {"table": table.label, "rows": {column: levels(table, column)[0][-1]}}
    raise InputError(
        f"{table.where(twice)}: several rows are for {example}, and differ in "
        f"{listing(differing)}. Keep one, as in {pasteable('join', one)}, or sum over a column by "
        f"naming it in data.strata.{by_time * (not other.keys.time)}"
    )


def refuse_coarser(
    lines: Lines, other: Lines, column: str, role: str, options: Options, log: Log
) -> None:
    """A total for an area must not be given to each of its parts."""
    parts = [*lines.keys.strata, *lines.dimensions(options.cases)]
    parts += [lines.keys.time] if role == "observed" and lines.keys.time else []
    lacking = [
        c for c in parts if not (other.keys.time if c == lines.keys.time else other.table.find(c))
    ]
    if lacking:
        raise InputError(
            f"{other.table.label} does not give {column!r} by {listing(lacking)}, so it would "
            f"count once for each. Join a table that has {listing(lacking)} under the same name(s)."
        )
    if (
        lines.timeline
        and other.timeline
        and other.timeline.unit not in (lines.timeline.unit, "step")
    ):
        if role != "population":
            raise InputError(
                f"{other.table.label} gives {column!r} by {other.timeline.unit}, and not by "
                f"{lines.timeline.unit}. Only data.population may be given for longer periods."
            )
    elif lines.keys.time and not other.keys.time:
        log.notes.append(f"{column!r} from {other.table.label} is the same in every period.")
    elif (span := a_span(lines)) and not a_span(other):
        if role != "population":
            raise InputError(
                f"{other.table.label} gives {column!r} by year, and not for periods such as "
                f"{span}. Sum it over each period's years."
            )
        log.warn(
            f"{other.table.label} gives {column!r} by year, so a period such as {span} takes its "
            "middle year's. Rates are then for the whole period, and not for a year."
        )


def a_span(lines: Lines) -> str | None:
    """A period of several years, if there is one."""
    if lines.timeline is None or lines.timeline.unit != "year":
        return None
    spans = ((label, readings(label).get("span")) for label in lines.timeline.places)
    return next((label for label, span in spans if span and "end" in span.fields), None)


def refuse_other_scale(
    lines: Lines, other: Lines, column: str, theirs: np.ndarray, log: Log
) -> None:
    """One year's people must not fill the gaps among five years' person-years."""
    ours = numbers(lines.table, column, log, counts=True)
    both = (ours > 0) & (theirs > 0)
    if both.any() and abs(np.log(ratio := np.median(theirs[both] / ours[both]))) > _SAME_SCALE:
        raise InputError(
            f"{column!r} in {other.table.label} is {ratio:.3g} times that in {lines.table.label}, "
            "where both have it, so one cannot fill the other's gaps. To use the joined one "
            f"throughout, give it a prefix, as in data.join={{table:FILE,prefix:other_}}, and name "
            f"other_{column}."
        )


def report_join(
    lines: Lines, other: Lines, found: np.ndarray, used: list[str], options: Options, log: Log
) -> None:
    """Say what came from a joined table, and which areas or periods it lacks."""
    label = other.table.label
    log.notes.append(f"{listing(used) or 'Nothing that is used'} came from {label}.")
    both = [c for c in other.offered() if lines.table.find(c) and c not in used]
    if not used and both:
        log.warn(
            f"{label} was joined, but its {listing(both)} are in {lines.table.label} too, whose "
            "own were used. To tell them apart, write data.join={table:FILE,prefix:other_}."
        )
    if not used or (found >= 0).all() or options.interpolate:
        return
    lacking = np.flatnonzero(found < 0)
    for column in (other.keys.time and lines.keys.time, other.keys.id and lines.keys.id):
        if column:
            labels, codes = lines.coded(column)
            never = np.setdiff1d(codes[lacking], codes[found >= 0])
            if len(never):
                remedy = " data.interpolate=true fills in populations." * (column != lines.keys.id)
                log.warn(f"{label} has no row for {listing(spread(labels, never))}.{remedy}")
