"""Adjacency matrices, and telling them from edge lists."""

from __future__ import annotations

import re
from itertools import dropwhile
from typing import Any

import numpy as np
from scipy import sparse

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.area_rows import parse_areas
from spatialfx.reading.neighbours.edge_lists import FROM, parse_edges, weight_in
from spatialfx.reading.neighbours.links import Links, numbering
from spatialfx.reading.tables.grids import Row, is_number
from spatialfx.reading.text.ids import loose, repeated, text

_COMMENT = re.compile("# |```")
_BINARY = ("0", "1", "false", "true")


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
        weights=entries.data[linked],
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
    return parse_areas(rows) or _matrix(untitled, name) or parse_edges(rows, name, known, log)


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
    binary = all(cell.lower() in _BINARY for _, cells in rows[-width:] for cell in cells)
    if len(head) != width or not (width > 3 or (binary and width > 2)):
        return None
    if len(rows) == width + 1 and not any(map(FROM.fullmatch, head)):
        unnamed = head == [f"V{number}" for number in numbering(width)]
        return from_matrix(_entries(rows[1:], 0, name), name, None if unnamed else head)
    if binary or all(map(is_number, head)):
        return from_matrix(_entries(rows, 0, name), name)
    return None


def _entries(rows: list[Row], skip: int, name: str) -> np.ndarray:
    return np.array(
        [[weight_in(cell, name, line) for cell in cells[skip:]] for line, cells in rows]
    )
