"""What kind of period a column holds. All its labels have a say, and a doubt is put to the user."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.periods.spellings import Reading, readings, short_year
from spatialfx.reading.text.ids import pasteable

# Where a column fits several kinds and nothing is in doubt, the first is meant.
KINDS = ("year", "quarter", "half", "day first", "month first", "month", "week", "span", "step")
# The names of columns that say which part of the year they hold.
NAMED = {
    "week": re.compile(r".*(week|semana|semaine|woche).*|wk|kw|sem_\w+", re.IGNORECASE),
    "quarter": re.compile(r".*(quart|trimest).*|qtr|q", re.IGNORECASE),
    "month": re.compile(r".*(month|monat|mois).*|m[eê]s|mese|mon", re.IGNORECASE),
}
_YEAR_AND_NUMBER = re.compile(r"(19|20)\d\d[.,]?\d{1,3}")
Fits = dict[str, list[Reading]]  # the kinds that every label can be, with each label's reading


def choose_kind(
    labels: Sequence[str], wanted: str | None, column: str, log: Log
) -> tuple[str, list[Reading]]:
    """The kind, and each label's reading as one. `wanted` is a kind that the user named."""
    possible = [readings(label) for label in labels]
    fits = {
        kind: [each[kind] for each in possible]
        for kind in ([wanted] if wanted else KINDS)
        if all(kind in each for each in possible)
    }
    years = [year for label in labels if (year := short_year(label))]
    if len(years) == len(labels) and (wanted == "year" or (not wanted and _span_2000(years))):
        fits = {"year": years}
    if not wanted:
        fits = _plausible(fits, column)
    if not fits:
        raise _unreadable(labels, possible, wanted, column)
    if "day first" in fits and "month first" in fits:
        _refuse_two_dates(fits["day first"], fits["month first"], column)
    if "span" in fits and fits.keys() & {"month", "week"} and _are_spans(fits["span"], column):
        return "span", fits["span"]
    kind = next(iter(fits))
    if not wanted:
        _report_doubts(kind, fits, column, log)
    return kind, fits[kind]


def _span_2000(years: list[Reading]) -> bool:
    """Whether two digits, as in 98, 99, 00 and 01, lie much closer together as years."""
    full, short = [year["year"] for year in years], [year["year"] % 100 for year in years]
    return 2 * (max(full) - min(full)) < max(short) - min(short)


def _plausible(fits: Fits, column: str) -> Fits:
    """Without the kinds that each label could be, but hardly all of them together."""
    fits = dict(fits)
    if "step" in fits and len({_prefix(reading) for reading in fits["step"]}) > 1:
        del fits["step"]  # such as Jan 2020 and Feb 2O20, or 2020 and FY21
    quarters = fits.get("quarter", [])
    if quarters and not any(map(str.isalpha, quarters[0].match.string)):
        # 2020-1 to 2020-4 are months, unless they start again in the next year.
        recur = len({r["year"] for r in quarters}) > 1 and {1, 4} <= {
            r["quarter"] for r in quarters
        }
        if not (recur or NAMED["quarter"].fullmatch(column)) or NAMED["month"].fullmatch(column):
            del fits["quarter"]
    if "week" in fits and NAMED["week"].fullmatch(column):
        return {"week": fits["week"]}
    return fits


def _report_doubts(kind: str, fits: Fits, column: str, log: Log) -> None:
    """Say how the labels were read, where they could have meant something else."""
    example = fits[kind][-1]
    written, remedy = example.match.string, "If that is wrong, give data.time_format"
    short = (r for r in fits[kind] if len(r.match.groupdict().get("year", "")) == 2)
    if year := next(short, None):
        log.warn(
            f"{year.match.string} in {column!r} was read as in the year {year['year']}. {remedy}."
        )
    elif kind in NAMED and not any(map(str.isalpha, written)):
        told = f"{written} in {column!r} was read as {kind} {example[kind]} of {example['year']}."
        if kind != "month" and not NAMED[kind].fullmatch(column):
            log.warn(f"{told} If those are not {kind}s, set data.time_format.")
        elif kind == "month" and "week" in fits:
            log.notes.append(f"{told} For weeks, set data.time_format=week.")
    elif kind == "step" and all(_YEAR_AND_NUMBER.fullmatch(r.match.string) for r in fits[kind]):
        steps = np.diff(sorted(r.fields["number"] for r in fits[kind]))
        if len(steps) and steps.max() > 3 * steps.min():
            log.warn(
                f"The periods in {column!r}, such as {written}, were read as plain numbers, with "
                "uneven steps. If they are years and their parts, spell them as 2020H1 or 2020Q1, "
                "or give data.time_format."
            )


def _prefix(step: Reading) -> str:
    match = step.match
    return (
        match.string[: match.start("number")].casefold() if "number" in match.re.groupindex else ""
    )


def _refuse_two_dates(day_first: list[Reading], month_first: list[Reading], column: str) -> None:
    for one, other in zip(day_first, month_first, strict=True):
        if one.date() != other.date():
            match = one.match
            mark = match.string[match.end("day") : match.start("month")]
            year = "%Y" if len(match["year"]) == 4 else "%y"
            raise InputError(
                f"{match.string} in {column!r} could be {one.date():%d %B %Y} or "
                f"{other.date():%d %B %Y}, and no other date tells. Give "
                f"data.time_format=%d{mark}%m{mark}{year} or "
                f"data.time_format=%m{mark}%d{mark}{year}."
            )


def _are_spans(spans: list[Reading], column: str) -> bool:
    """Whether labels such as 2001-05, which could also be months or weeks, are spans of years."""
    ends = sorted({(span["year"], span["end"]) for span in spans})
    if len({start for start, _ in ends}) < len(ends):
        return False
    alike = len({end - start for start, end in ends}) == 1
    adjoining = all(start - end in (0, 1) for (_, end), (start, _) in pairwise(ends))
    if len(ends) > 1 and (alike or adjoining):
        return True
    if len(ends) > 1 and len({end for _, end in ends}) == 1:  # the same month of each year
        return False
    span, number = spans[0], spans[0]["end"] % 100
    other = "month" if number <= 12 else "week"
    raise InputError(
        f"{span.match.string} in {column!r} could be the years {span['year']} to {span['end']}, or "
        f"{other} {number} of {span['year']}. Give data.time_format=span or "
        f"data.time_format={other}."
    )


def _unreadable(
    labels: Sequence[str], possible: list[dict[str, Reading]], wanted: str | None, column: str
) -> InputError:
    votes = Counter(kind for each in possible for kind in each if kind != "step")
    usual = wanted or max(KINDS, key=votes.__getitem__)
    odd = [label for label, each in zip(labels, possible, strict=True) if usual not in each]
    if len(odd) in (0, len(labels)):
        return InputError(
            f"{column!r} does not hold periods that can be put in order: {listing(labels, 4)}. "
            "Years, dates, months, quarters, weeks, spans and numbers can. For another spelling, "
            "give data.time_format, such as %d/%m/%Y. If they are no periods, use data.groups."
        )
    example = next(label for label in labels if label not in odd)
    return InputError(
        f"{column!r} has periods such as {example}, but also {listing(odd, 4)}. Correct those, or "
        f"leave them out: {pasteable('exclude', {column: odd[:20]})}."
    )
