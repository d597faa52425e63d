"""What kind of period a column holds. All its labels have a say, and a doubt is put to the user."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.periods.spellings import Reading, readings
from spatialfx.reading.text.ids import pasteable

# Where a column fits several kinds and nothing is in doubt, the first is meant.
KINDS = ("year", "quarter", "day first", "month first", "month", "week", "span", "step")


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
    if "step" in fits and len({_prefix(reading) for reading in fits["step"]}) > 1:
        del fits["step"]  # such as Jan 2020 and Feb 2O20, or 2020 and FY21
    if not fits:
        raise _unreadable(labels, possible, wanted, column)
    if "day first" in fits and "month first" in fits:
        _refuse_two_dates(fits["day first"], fits["month first"], column)
    if "span" in fits and fits.keys() & {"month", "week"} and _are_spans(fits["span"], column):
        return "span", fits["span"]
    kind = next(iter(fits))
    if short := next(
        (r for r in fits[kind] if len(r.match.groupdict().get("year", "")) == 2), None
    ):
        log.warn(
            f"{short.match.string} in {column!r} was read as in the year {short['year']}. If that "
            "is wrong, give data.time_format."
        )
    elif kind in ("month", "week") and not wanted:
        example = fits[kind][-1]
        written = example.match.string
        meaning = (
            f"{written} in {column!r} was read as {kind} {example[kind]} of {example['year']}."
        )
        if kind == "week" and not any(map(str.isalpha, written)):
            log.warn(f"{meaning} If those are not weeks, set data.time_format.")
        elif kind == "month" and "week" in fits:
            log.notes.append(f"{meaning} For weeks, set data.time_format=week.")
    return kind, fits[kind]


def _prefix(step: Reading) -> str:
    match = step.match
    return (
        match.string[: match.start("number")].casefold() if "number" in match.re.groupindex else ""
    )


def _refuse_two_dates(day_first: list[Reading], month_first: list[Reading], column: str) -> None:
    for one, other in zip(day_first, month_first, strict=True):
        if one.date() != other.date():
            match = one.match
            mark, year = match.string[match.end("day")], "%Y" if len(match["year"]) == 4 else "%y"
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
