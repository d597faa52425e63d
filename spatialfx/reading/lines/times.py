"""A table's column of periods, brought to one label for each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialfx.data.axes import Periods
from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.codes import combine, levels, spread
from spatialfx.reading.cells.rows import is_total
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.lines.selection import passing
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.periods.calendars import read_timeline
from spatialfx.reading.periods.fitted import continued
from spatialfx.reading.periods.kinds import NAMED
from spatialfx.reading.periods.spellings import bare, has_remark, is_unknown, readings
from spatialfx.reading.periods.timeline import Timeline, coarser, in_order
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import distinct, pasteable

BUSY_PERIOD = 10  # with this many lines in the usual period, none in one is hardly chance
_MISSED_CASES = 10  # expected beyond the end of a list, for its end to be no accident
_STRAY_YEARS, _STRAY_LENGTHS = 10, 5  # a stray period is beyond both, from the rest of a series


def time_name(options: Options) -> str:
    """What the column of periods is called if it has to be made."""
    return options.time if isinstance(options.time, str) else "time"


def with_periods(
    lines: Lines, time: str | list[str], options: Options, log: Log, fitted: Periods | None = None
) -> Lines:
    """The lines that have a period, with their time line, which continues `fitted` if given."""
    if isinstance(time, list):
        lines, time = lines.with_columns({"time": _year_and_part(lines.table, time)}), "time"
    column = lines.table.column(time, "time")
    lines = _dated(lines, column, log)
    table, (labels, codes) = lines.table, levels(lines.table, column)
    if 0 < len(remarked := list(filter(has_remark, labels))) < len(labels):
        log.warn(
            f"{column!r} has {listing(remarked, 3)}. If that period's counts are not complete, "
            f"they will pass for a fall in risk: {pasteable('exclude', {column: remarked[:3]})}."
        )
    if not options.time_format and column not in table.orders:  # so each day is read only once
        labels, same = distinct(map(bare, labels))
        codes = same[codes]
    if fitted:
        timeline = continued(fitted, labels, options.time_format, column)
    else:
        timeline = _timeline(labels, table.orders.get(column), options.time_format, column, log)
        _report_strays(timeline, options, column, log)
    if options.period and not fitted:
        within = coarser(timeline, options.period, column)
        _report_short_ends(timeline, within, labels, codes, options, column, log)
        labels = [within[label] for label in labels]
        timeline = read_timeline(list(dict.fromkeys(labels)), _kind(options.period), column, Log())
    spelt = timeline.labels()
    cells = spread((spelt[timeline.places[label]] for label in labels), codes)
    timeline = replace(timeline, places={label: place for place, label in spelt.items()})
    lines = replace(lines, keys=replace(lines.keys, time=column), timeline=timeline)
    return lines.with_columns({column: cells})


def _dated(lines: Lines, column: str, log: Log) -> Lines:
    """Without the lines whose period is a total, or is not known."""
    table = lines.table
    labels, codes = levels(table, column)
    totals = np.array([is_total(label) for label in labels])
    unknown = np.array([is_unknown(label) for label in labels])
    if (totals | unknown).all():
        raise InputError(f"{table.label}: {column!r} names no period. Check data.time.")
    if totals.any():
        log.warn(f"{table.where(totals[codes])}: left out as a total over {column!r}.")
    if unknown.any():
        log.warn(
            f"{table.label}: {unknown[codes].sum():,} row(s) were left out, as their period is not "
            f"known ({listing(label or 'empty' for label in spread(labels, unknown))}). Any cases "
            "in them count in no period."
        )
    dated = ~(totals | unknown)
    return lines if dated.all() else lines.take(np.flatnonzero(dated[codes]))


def _report_strays(timeline: Timeline, options: Options, column: str, log: Log) -> None:
    """Name a first or last period far from the rest, as 2202 or a program's 1900-01-01 is."""
    if timeline.unit == "step" or len(spelt := timeline.labels()) < 4:
        return
    years, labels = timeline.years(np.array(list(spelt))), list(spelt.values())
    for label, year, rest in (
        (labels[0], years[0], years[1:]),
        (labels[-1], years[-1], years[:-1]),
    ):
        if np.abs(rest - year).min() < max(_STRAY_YEARS, _STRAY_LENGTHS * np.ptp(rest)):
            continue
        if options.period:
            label = coarser(timeline, options.period, column)[label]
        if _is_chosen(label, column, options):
            log.warn(
                f"{label} in {column!r} lies far from all the other periods. Correct it, or leave "
                f"it out: {pasteable('exclude', {column: label})}."
            )


def with_gaps(lines: Lines, options: Options) -> Lines:
    """The time line from the lines' first period to their last, with the periods that they lack."""
    assert lines.timeline is not None and lines.keys.time is not None
    present = {label: lines.timeline.places[label] for label in lines.coded(lines.keys.time)[0]}
    # A few cases may fall in every other year by chance, but a survey does so by design.
    sparse = options.cases and len(lines.table) <= BUSY_PERIOD * len(present)
    timeline = replace(lines.timeline, places=present)
    return replace(lines, timeline=timeline.filled(every_unit=sparse or bool(options.period)))


def _report_short_ends(
    timeline: Timeline,
    within: dict[str, str],
    labels: list[str],
    codes: np.ndarray,
    options: Options,
    column: str,
    log: Log,
) -> None:
    """A list that starts or stops within a period leaves it short, which would pass for a trend."""
    unit, step = str(options.period), {label: timeline.places[label] for label in labels}
    ends = min(labels, key=step.__getitem__), max(labels, key=step.__getitem__)
    for label, direction, verb in zip(ends, (-1, 1), ("starts", "ends"), strict=True):
        if not _is_chosen(within[label], column, options):
            continue
        # The days, weeks or months of the same period that lie beyond the list.
        beyond = {str(k): step[label] + direction * k for k in range(1, 366)}
        others = coarser(replace(timeline, places=beyond), unit, column).values()
        uncovered = sum(other == within[label] for other in others)
        own = np.array([within[other] == within[label] for other in labels])
        covered = np.ptp([step[other] for other in spread(labels, own)]) + 1
        if own[codes].sum() * uncovered / covered > _MISSED_CASES and uncovered > 0.1 * covered:
            log.warn(
                f"The list of cases {verb} at {label}, within {within[label]}. That period's "
                "counts are probably too low, which bends trends and forecasts. To leave it out: "
                f"{pasteable('exclude', {column: within[label]})}."
            )


def _is_chosen(period: str, column: str, options: Options) -> bool:
    table = Table("", {column: np.array([period], object)}, np.zeros(1, int))
    return bool(passing(table, options)[0])


def _kind(unit: str) -> str | None:
    return None if unit == "day" else unit


def _timeline(
    labels: list[str], order: tuple[str, ...] | None, time_format: str | None, column: str, log: Log
) -> Timeline:
    if order and not time_format and not all(map(readings, labels)):
        return in_order([label for label in order if label in labels])
    return read_timeline(labels, time_format, column, log)


def _year_and_part(table: Table, names: list[str]) -> np.ndarray:
    """Labels such as 2020-W05, from a column of years and one of weeks, months or quarters."""
    columns = [table.column(name, "time") for name in names]
    columns.sort(key=lambda column: any(part.fullmatch(column) for part in NAMED.values()))
    (years, year), (parts, part) = (levels(table, column) for column in columns)
    kind = next((kind for kind, name in NAMED.items() if name.fullmatch(columns[1])), None)
    if kind is None:
        raise InputError(
            f"Two columns in data.time must be a year and a month, week or quarter, and be named "
            f"so, unlike {listing(columns)}."
        )

    def label(year: str, part: str) -> str:
        if special := [each for each in (year, part) if is_total(each) or is_unknown(each)]:
            return special[0]
        if not (step := readings(part).get("step")):
            return f"{year} {part}"
        form = {"quarter": "{}-Q{}", "week": "{}-W{:02}", "month": "{}-{:02}"}[kind]
        return form.format(year, step["number"])

    first, codes = combine(year, part)
    pairs = zip(spread(years, year[first]), spread(parts, part[first]), strict=True)
    return spread((label(*pair) for pair in pairs), codes)
