"""Bringing a joined table's columns to the main table's lines."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.codes import combine, levels, lookup, spread, varies
from spatialfx.reading.cells.columns import Roles
from spatialfx.reading.cells.numerals import numbers, parse
from spatialfx.reading.cells.patterns import outcome_key
from spatialfx.reading.lines.interpolation import interpolated
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.log import Log
from spatialfx.reading.options import DENOMINATORS, Options
from spatialfx.reading.periods.spellings import readings
from spatialfx.reading.text.ids import distinct, loose, match, pasteable

_PER_YEAR = {"year": 1, "quarter": 4, "month": 12}
_SAME_SCALE = 0.1  # in logs: populations of nearby years differ by less
_UNITS = ["day", "week", "month", "quarter", "year"]


def brought(other: Lines) -> list[str]:
    """The columns that a joined table offers."""
    return [column for column in other.table.columns if column not in other.keys.uses()]


def attach(
    lines: Lines, other: Lines, roles: Roles, used: set[str], options: Options, log: Log
) -> Lines:
    """The lines with the other table's columns. One that both have only fills in absent lines."""
    role_of = {column: role for role, columns in roles.items() for column in columns.values()}
    lines = _split_by_strata(lines, other, role_of, log)
    ours, theirs = _shared_codes(lines, other, log)
    series = combine(*(np.r_[b, a] for a, b in zip(ours, theirs, strict=True)))[1]
    if other.keys.time:
        our_times, their_times = _times(lines, other, log)
        both = np.unique(np.r_[their_times[0], our_times[0]], return_inverse=True)[1]
        ours, theirs = [*ours, both[len(other.table) :]], [*theirs, both[: len(other.table)]]
    _refuse_repeats(other, theirs, lines)
    found = lookup(ours, theirs)

    columns, absent, orders = {}, dict(lines.absent), dict(lines.table.orders)
    for theirs_name in brought(other):
        name = lines.table.find(theirs_name) or theirs_name
        gaps = lines.absent.get(name) if name in lines.table.columns else np.ones(len(found), bool)
        role = role_of.get(name)
        if gaps is None or (role == "observed" and name in lines.table.columns):
            continue
        if role in DENOMINATORS or role == "observed":
            _refuse_coarser(lines, other, name, role, options, log)
        cells = _cells(other, theirs_name, role, name in used, log)
        if role == "population" and options.interpolate and other.keys.time:
            known = series[: len(cells)], their_times[1]
            values = interpolated(known, cells, (series[len(cells) :], our_times[1]), name, log)
        else:
            empty = np.array(["" if cells.dtype == object else np.nan], cells.dtype)
            values = np.concatenate([cells, empty])[found]
        if name in lines.table.columns:
            if role in DENOMINATORS:
                _refuse_other_scale(lines, other, name, values, log)
            values = np.where(gaps, values.astype(object), lines.table.columns[name])
        elif name in other.table.orders:
            orders[name] = other.table.orders[name]
        columns[name], absent[name] = values, gaps & (found < 0)
    _report(lines, other, found, [name for name in columns if name in used], options, log)
    categorical = lines.table.categorical | (other.table.categorical & columns.keys())
    table = replace(lines.table, orders=orders, categorical=categorical)
    return replace(lines, table=table, absent=absent).with_columns(columns)


def _cells(other: Lines, column: str, role: str | None, used: bool, log: Log) -> np.ndarray:
    """Numbers are read in their own table, whose decimal mark may not be the main table's."""
    table, cells = other.table, other.table.columns[column]
    if role and role != "observed" and not role.endswith("_ends"):
        return numbers(table, column, log, counts=role in ("population", "trials"))
    if used and column not in table.categorical:
        values, words = parse(table, column, log, counts=role == "observed")
        if not words:
            return values
        if role:
            return np.where(np.isnan(values), cells, values.astype(object))
    return cells if cells.dtype.kind in "fO" else cells.astype(object)


def _shared_codes(
    lines: Lines, other: Lines, log: Log
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each key but time that both have, our lines' codes and theirs."""
    ours, theirs = [np.zeros(len(lines.table), int)], [np.zeros(len(other.table), int)]
    for column, use in other.keys.uses().items():
        labels, codes = other.coded(column)
        if use == "id":
            ids, area = lines.coded(lines.keys.id)
            found = match(ids, labels, f"{lines.table.label} to {other.table.label}", log)
            if (found < 0).all():
                raise InputError(
                    f"No id of {lines.table.label} ({listing(ids, 3)}) is in {column!r} of "
                    f"{other.table.label} ({listing(labels, 3)}). Name its column of ids, as in "
                    "data.join={table:FILE,id:NAME}."
                )
            ours.append(found[area])
            theirs.append(codes)
        elif use != "time":
            own, own_codes = lines.coded(lines.table.column(column, use))
            both = distinct(map(outcome_key if use == "outcome_column" else loose, labels + own))[1]
            if strangers := [
                a for a, k in zip(own, both[len(labels) :], strict=True) if a and k >= len(labels)
            ]:
                log.warn(
                    f"{other.table.label} has no {column} {listing(strangers)}; it has "
                    f"{listing(labels, 20)}. If these are the same, spell them alike."
                )
            ours.append(both[len(labels) :][own_codes])
            theirs.append(both[codes])
    return ours, theirs


def _times(lines: Lines, other: Lines, log: Log) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For our lines and theirs, a position in their unit, and one in years to interpolate by."""
    ours, theirs = lines.timeline, other.timeline
    assert ours and theirs and lines.keys.time and other.keys.time
    (own, own_codes), (labels, codes) = lines.coded(lines.keys.time), other.coded(other.keys.time)
    here = np.array([ours.places[label] for label in own], float)
    there = np.array([theirs.places[label] for label in labels], float)
    years = ours.years(here)
    if theirs.unit == "step" != ours.unit and all(len(k) == 2 and k.isdigit() for k in labels):
        there += 100 * np.round((years.mean() - there) / 100)
        theirs = replace(theirs, unit="year")
        log.warn(
            f"{other.table.label}: the period {labels[0]} was read as the year {there[0]:.0f}."
        )
    if theirs.unit != ours.unit:
        if theirs.unit not in _PER_YEAR or ours.unit not in _UNITS[: _UNITS.index(theirs.unit)]:
            raise InputError(
                f"The periods of {other.table.label} ({listing(labels, 3)}) must be those of "
                f"{lines.table.label} ({listing(own, 3)}), or years, quarters or months that hold "
                "them."
            )
        here = np.floor(years * _PER_YEAR[theirs.unit])
    elif _a_span(lines) and not _a_span(other):
        here = np.floor(here)  # 2019/20 goes with 2019
    return [here[own_codes], years[own_codes]], [there[codes], theirs.years(there)[codes]]


def _split_by_strata(lines: Lines, other: Lines, role_of: dict[str, str], log: Log) -> Lines:
    """A line for each stratum that only the other table has. The first of them keeps the count."""
    if not (extra := tuple(c for c in other.keys.strata if not lines.table.find(c))):
        return lines
    first, _ = combine(*map(other.codes, extra))
    size = len(lines.table)
    check_limit("cells", size * len(first), f"{lines.table.label}, by {listing(extra)},")
    split, stratum = lines.take(np.repeat(np.arange(size), len(first))), np.tile(first, size)
    columns = {column: other.table.columns[column][stratum] for column in extra}
    later = stratum != first[0]
    for column in role_of.keys() & split.table.columns.keys():
        columns[column] = np.where(later, 0, split.table.columns[column].astype(object))
    absent = {c: mask & ~later if c in role_of else mask for c, mask in split.absent.items()}
    keys = replace(lines.keys, strata=lines.keys.strata + extra)
    log.notes.append(f"Only {other.table.label} is by {listing(extra)}, and was summed over that.")
    split = replace(split, keys=keys, absent=absent, unshared=lines.unshared + extra)
    return split.with_columns(columns)


def _refuse_repeats(other: Lines, codes: list[np.ndarray], lines: Lines) -> None:
    first, key = combine(*codes)
    if len(first) == len(key):
        return
    table, twice = other.table, np.flatnonzero(np.bincount(key)[key] > 1)
    differing = [column for column in brought(other) if varies(levels(table, column)[1], key)]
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


def _refuse_coarser(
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
    elif (span := _a_span(lines)) and not _a_span(other):
        if role != "population":
            raise InputError(
                f"{other.table.label} gives {column!r} by year, and not for periods such as "
                f"{span}. Sum it over each period's years."
            )
        log.warn(
            f"{other.table.label} gives {column!r} by year, so a period such as {span} takes its "
            "middle year's. Rates are then for the whole period, and not for a year."
        )


def _a_span(lines: Lines) -> str | None:
    """A period of several years, if there is one."""
    if lines.timeline is None or lines.timeline.unit != "year":
        return None
    spans = ((label, readings(label).get("span")) for label in lines.timeline.places)
    return next((label for label, span in spans if span and "end" in span.fields), None)


def _refuse_other_scale(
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


def _report(
    lines: Lines, other: Lines, found: np.ndarray, used: list[str], options: Options, log: Log
) -> None:
    label = other.table.label
    log.notes.append(f"{listing(used) or 'Nothing that is used'} came from {label}.")
    both = [c for c in brought(other) if lines.table.find(c) and c not in used]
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
