"""Graphs laid out with a row for each link."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.links import Links
from spatialfx.reading.tables.grids import R_ROW_NAMES, Row, is_number
from spatialfx.reading.text.ids import distinct, loose

FROM = re.compile(r"(from|source|origin|focal)([ _]?id)?|(node|id|area)[ _]?1|i", re.IGNORECASE)
_TO = re.compile(
    r"(to|target|dest|destination|neighbou?r)([ _]?id)?|(node|id|area)[ _]?2|j", re.IGNORECASE
)
_WEIGHT = re.compile(r"weights?|w|wij|w_ij", re.IGNORECASE)


@dataclass(frozen=True)
class _Layout:
    """The rows below any header, its names, and the columns of the two ids and the weight."""

    rows: list[Row]
    names: list[str]
    ends: tuple[int, int]
    weight: int | None
    width: int


def parse_edges(rows: list[Row], name: str, known: set[str], log: Log) -> Links:
    """`known` has the loose ids of areas, to tell them from headings and notes."""
    layout = _layout(rows, name, known, log)
    (a, b), width, spaced = layout.ends, layout.width, any(" " in key for key in known)
    ends, alone, notes, weights = list[str](), list[str](), [], list[float]()
    sources, previous, repeats, unlinked = list[list[str]](), "", 0, 0
    for line, cells in layout.rows:
        cells = cells + [""] * (width - len(cells))
        first, second = cells[a], cells[b]
        remark = (" " in first and not (spaced and second)) or (first == "Total" and not second)
        if remark and not known & {loose(first), loose(second)}:
            notes.append(line)
            continue
        if not first and second and previous:  # an area is named only on its first line
            first, repeats = previous, repeats + 1
        if not first or any(cells[width:]):
            raise InputError(
                f"{name}, line {line}: expected two ids and perhaps a weight. An adjacency matrix "
                "must be square, with the same ids on its rows and columns."
                + R_ROW_NAMES
                * (cells[0] == "1" and line == layout.rows[0][0])
            )
        previous, others = first, _neighbours_in(second, known)
        cell = "" if layout.weight is None or not others else cells[layout.weight]
        value = weight_in(cell, name, line) if cell else np.nan
        if others and value:
            for other in others:
                ends += [first, other]
                weights.append(value)
                sources.append(cells)
        else:
            alone += [first, *others]
            unlinked += len(others)
    if unlinked:
        log.warn(f"{name}: pairs with a weight of zero were not linked.")
    if notes:
        log.warn(f"{name}: skipped line(s) {listing(notes)}, which name no area.")
    if repeats:
        log.notes.append(f"In {name}, a line with no first id continues the area above it.")
    labels, codes = distinct(ends + alone)
    return Links(
        "edge list",
        labels,
        codes[: len(ends)].reshape(-1, 2).T,
        complete=False,
        directed=False,
        weights=None if np.isnan(weights).all() else np.array(weights),
        columns=_other_columns(layout, sources),
    )


def weight_in(cell: str, name: str, line: int) -> float:
    """A weight, or an entry of a matrix."""
    try:
        return float({"": "0", "true": "1", "false": "0"}.get(cell.lower(), cell.replace(",", ".")))
    except ValueError:
        raise InputError(f"{name}, line {line}: {cell[:40]!r} is not a number.") from None


def _other_columns(layout: _Layout, rows: list[list[str]]) -> dict[str, np.ndarray]:
    """The named columns that hold numbers, NaN where empty."""
    columns = {}
    for k, heading in enumerate(layout.names[: layout.width]):
        if heading and k not in layout.ends:
            cells = (row[k] if row[k] not in ("", "NA") else "nan" for row in rows)
            try:
                columns[heading] = np.array([float(cell.replace(",", ".")) for cell in cells])
            except ValueError:
                continue
    return columns


def _neighbours_in(cell: str, known: set[str]) -> list[str]:
    """One id; none, which R writes as NA; or a list of areas in one cell."""
    if not cell or (cell == "NA" and known and "na" not in known):
        return []
    if cell.isalnum() or cell.casefold() in known:
        return [cell]
    parts = re.findall(r"""[^\s,;|'"()[\]{}]+""", cell.removeprefix("c("))
    return parts if parts and all(loose(part) in known for part in parts) else [cell]


def _layout(rows: list[Row], name: str, known: set[str], log: Log) -> _Layout:
    for start, (_, cells) in enumerate(rows[:20]):
        starts = [k for k, cell in enumerate(cells) if FROM.fullmatch(cell)]
        ends = [k for k, cell in enumerate(cells) if _TO.fullmatch(cell)]
        if starts and ends and loose(cells[starts[0]]) not in known:
            if start:
                log.warn(f"{name}: skipped {start} line(s) above the header.")
            pair = starts[0], ends[0]
            return _Layout(rows[start + 1 :], cells, pair, _weight_column(cells), len(cells))
    head = rows[0][1]
    a = int(not head[0] and len(head) > 2)  # a column of row numbers, from R or pandas
    later = {cell for _, cells in rows[1:] for cell in cells[a : a + 2]}
    heading = not any(is_number(c) or loose(c) in known or c in later for c in head[a : a + 2])
    rows = rows[heading:]
    width = max((len(cells) for _, cells in rows[:20]), default=0)
    names = head if heading and len(head) == width else []
    if width > a + 2:
        ends = [k for k in range(a, width) if _holds_ids(rows, k, known)]
        if len(ends) != 2 and _names_then_codes(rows[0][1]):
            ends = [1, 3]
        if len(ends) > 1 and ends[:2] != [a, a + 1]:
            log.warn(f"{name}: the ids were taken from columns {ends[0] + 1} and {ends[1] + 1}.")
            return _Layout(rows, names, (ends[0], ends[1]), _weight_column(names), width)
    if len(names) > a + 3:
        return _Layout(rows, names, (a, a + 1), _weight_column(names), width)
    return _Layout(rows, names, (a, a + 1), a + 2, a + 3)


def _names_then_codes(cells: list[str]) -> bool:
    """The US Census's layout: a county's name and code, then its neighbour's."""
    return [cell.isdigit() for cell in cells[:4]] == [False, True, False, True]


def _weight_column(header: list[str]) -> int | None:
    return next((k for k, cell in enumerate(header) if _WEIGHT.fullmatch(cell)), None)


def _holds_ids(rows: list[Row], column: int, known: set[str]) -> bool:
    """Whether a column names areas, unlike names or a count of the rows."""

    def keys(k: int) -> Iterator[str]:
        return (loose(cells[k]) for _, cells in rows if k < len(cells) and cells[k])

    start = int(next(keys(column), "") != "0")
    counts = all(key == str(number) for number, key in enumerate(keys(column), start))
    if counts and [known.issuperset(keys(column + k)) for k in range(3)] == [False, True, True]:
        return False
    return not known.isdisjoint(keys(column))
