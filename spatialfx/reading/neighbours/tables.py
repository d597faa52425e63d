"""Graphs laid out as tables: edge lists and adjacency matrices."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import dropwhile
from typing import Any

import numpy as np
from scipy import sparse

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.lists import Links, numbering
from spatialfx.reading.tables.grids import R_ROW_NAMES, Row, is_number
from spatialfx.reading.text.ids import distinct, loose, repeated, text

_COMMENT = re.compile("# |```")
_FROM = re.compile(r"(from|source|origin|focal)([ _]?id)?|(node|id|area)[ _]?1|i", re.IGNORECASE)
_TO = re.compile(
    r"(to|target|dest|destination|neighbou?r)([ _]?id)?|(node|id|area)[ _]?2|j", re.IGNORECASE
)


def from_matrix(matrix: Any, name: str, labels: list[str] | None = None) -> Links:
    """Any entry other than zero is a link."""
    try:
        entries = sparse.coo_array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a file, a square matrix, a DataFrame, a dict of lists, or a networkx "
            f"or libpysal graph, not this {type(matrix).__name__}."
        ) from error
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise InputError(f"{name} must be a square matrix, not one of shape {entries.shape}.")
    if not (entries.data >= 0).all():
        raise InputError(f"{name} has negative or missing entries. Use 1 for a link, else 0.")
    if labels and (twice := repeated(labels)):
        raise InputError(f"{name} lists {listing(twice)} more than once.")
    linked = entries.data > 0
    return Links(
        "adjacency matrix",
        labels or numbering(entries.shape[0]),
        np.array([entries.row[linked], entries.col[linked]], np.int64),
        positional=labels is None or labels in (numbering(len(labels)), numbering(len(labels), 0)),
        weighted=len(np.unique(entries.data[linked])) > 1,
    )


def parse_rows(rows: list[Row], name: str, known: set[str], log: Log) -> Links:
    """A matrix or an edge list. `known` has the loose ids of areas, to tell them from headings."""
    for _, cells in rows:  # in place, as an edge list may have millions of rows
        cells[:] = map(text, cells)
    rows = [row for row in rows if any(row[1]) and not _COMMENT.match(row[1][0])]
    if not rows:
        raise InputError(f"{name} is empty.")
    width = max(k + 1 for _, cells in rows for k, cell in enumerate(cells) if cell)
    for _, cells in rows:
        del cells[width:]
    untitled = list(dropwhile(lambda row: not any(row[1][1:]), rows)) if width > 3 else rows
    return _matrix(untitled, name) or _edge_list(rows, name, known, log)


def _matrix(rows: list[Row], name: str) -> Links | None:
    head, width = rows[0][1], len(rows[-1][1])
    if len(rows) not in (width, width + 1) or any(len(cells) != width for _, cells in rows[1:]):
        return None
    sides = [cells[0] for _, cells in rows[1:]]
    tops = head[-len(sides) :] if len(rows) == width else head
    labelled = len(head) < width or not is_number(head[0])
    if labelled and len(rows) == width > 2 and len(set(sides)) == len(sides) == len(tops):
        # R puts an X before column names that are numbers, and calls unnamed columns V1, V2...
        column = {loose(re.sub(r"^X(?=\d)", "", top)): k for k, top in enumerate(tops)}
        column |= {loose(top): k for k, top in enumerate(tops)}
        if all(loose(side) in column for side in sides):
            order = [column[loose(side)] for side in sides]
            return from_matrix(_entries(rows[1:], 1, name)[:, order], name, sides)
        if tops == [f"V{number}" for number in numbering(len(tops))]:
            return from_matrix(_entries(rows[1:], 1, name), name, sides)
    binary = all(cell in ("0", "1") for _, cells in rows[-width:] for cell in cells)
    if len(head) != width or not (width > 3 or (binary and width > 2)):
        return None
    if len(rows) == width + 1 and not any(map(_FROM.fullmatch, head)):
        unnamed = head == [f"V{number}" for number in numbering(width)]
        return from_matrix(_entries(rows[1:], 0, name), name, None if unnamed else head)
    if all(map(is_number, head)):
        return from_matrix(_entries(rows, 0, name), name)
    return None


def _entries(rows: list[Row], skip: int, name: str) -> np.ndarray:
    return np.array([[_weight(cell, name, line) for cell in cells[skip:]] for line, cells in rows])


def _weight(cell: str, name: str, line: int) -> float:
    try:
        return float({"": "0", "true": "1", "false": "0"}.get(cell.lower(), cell.replace(",", ".")))
    except ValueError:
        raise InputError(f"{name}, line {line}: {cell[:40]!r} is not a number.") from None


def _edge_list(rows: list[Row], name: str, known: set[str], log: Log) -> Links:
    rows, (a, b), weight, width = _edge_columns(rows, name, known, log)
    spaced = any(" " in key for key in known)
    ends, alone, notes, weights = list[str](), list[str](), [], set()
    for line, cells in rows:
        cells = cells + [""] * (width - len(cells))
        first, second = cells[a], cells[b]
        if " " in first and not (spaced and second) and not known & {loose(first), loose(second)}:
            notes.append(line)
            continue
        if not first or any(cells[width:]):
            raise InputError(
                f"{name}, line {line}: expected two ids and perhaps a weight. An adjacency matrix "
                "must be square, with the same ids on its rows and columns."
                + R_ROW_NAMES
                * (cells[0] == "1" and line == rows[0][0])
            )
        value = 1 if weight is None else _weight(cells[weight] or "1", name, line)
        others = _neighbours_in(second, known)
        if others:
            weights.add(value)
        if others and value:
            for other in others:
                ends += [first, other]
        else:
            alone += [first, *others]
    if 0 in weights:
        log.warn(f"{name}: pairs with a weight of zero were not linked.")
    if notes:
        log.warn(f"{name}: skipped line(s) {listing(notes)}, which name no area.")
    labels, codes = distinct(ends + alone)
    pairs = codes[: len(ends)].reshape(-1, 2).T
    return Links(
        "edge list", labels, pairs, complete=False, directed=False, weighted=len(weights - {0}) > 1
    )


def _neighbours_in(cell: str, known: set[str]) -> list[str]:
    """One id; none, which R writes as NA; or a list of areas in one cell."""
    if not cell or (cell == "NA" and known and "na" not in known):
        return []
    if cell.isalnum() or cell.casefold() in known:
        return [cell]
    parts = re.findall(r"[^\s,;]+", cell)
    return parts if parts and all(loose(part) in known for part in parts) else [cell]


def _edge_columns(
    rows: list[Row], name: str, known: set[str], log: Log
) -> tuple[list[Row], tuple[int, int], int | None, int]:
    """The rows below any header, the columns of ids and of weights, and how many there are."""
    for start, (_, cells) in enumerate(rows[:20]):
        starts = [k for k, cell in enumerate(cells) if _FROM.fullmatch(cell)]
        ends = [k for k, cell in enumerate(cells) if _TO.fullmatch(cell)]
        if starts and ends and loose(cells[starts[0]]) not in known:
            if start:
                log.warn(f"{name}: skipped {start} line(s) above the header.")
            return rows[start + 1 :], (starts[0], ends[0]), _weight_column(cells), len(cells)
    head = rows[0][1]
    a = int(not head[0] and len(head) > 2)  # a column of row numbers, from R or pandas
    later = {cell for _, cells in rows[1:] for cell in cells[a : a + 2]}
    heading = not any(is_number(c) or loose(c) in known or c in later for c in head[a : a + 2])
    rows = rows[heading:]
    width = max((len(cells) for _, cells in rows[:20]), default=0)
    if width > a + 2:
        ends = [k for k in range(a, width) if _holds_ids(rows, k, known)]
        if len(ends) > 1 and ends[:2] != [a, a + 1]:
            log.warn(f"{name}: the ids were taken from columns {ends[0] + 1} and {ends[1] + 1}.")
            named = heading and len(head) == width
            return rows, (ends[0], ends[1]), _weight_column(head) if named else None, width
    return rows, (a, a + 1), a + 2, a + 3


def _weight_column(header: list[str]) -> int | None:
    return next((k for k, cell in enumerate(header) if re.match("(?i)weights?$|w$", cell)), None)


def _holds_ids(rows: list[Row], column: int, known: set[str]) -> bool:
    """Whether a column names areas, unlike names or a count of the rows."""

    def keys(k: int) -> Iterator[str]:
        return (loose(cells[k]) for _, cells in rows if k < len(cells) and cells[k])

    start = int(next(keys(column), "") != "0")
    counts = all(key == str(number) for number, key in enumerate(keys(column), start))
    if counts and [known.issuperset(keys(column + k)) for k in range(3)] == [False, True, True]:
        return False
    return not known.isdisjoint(keys(column))
