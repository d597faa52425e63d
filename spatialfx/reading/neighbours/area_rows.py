"""Graphs laid out with a row for each area, and its neighbours in the cells that follow."""

from __future__ import annotations

from spatialfx.reading.neighbours.links import Links, as_pairs
from spatialfx.reading.tables.grids import Row
from spatialfx.reading.text.ids import loose


def parse_areas(rows: list[Row]) -> Links | None:
    """None unless each link is given from both ends, which weights or a matrix could not mimic."""
    if len({cells[0] for _, cells in rows}) < len(rows):
        return None
    last = _named(rows[-1][1][2:])
    if len(set(last)) < len(last):  # a matrix, which may be large
        return None
    return _mutual(rows) or _mutual(rows[1:])  # the first may be a header


def _named(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell not in ("", "NA")]


def _mutual(rows: list[Row]) -> Links | None:
    labels, listed = [cells[0] for _, cells in rows], [_named(cells[1:]) for _, cells in rows]
    if all(cells[:1] == [str(len(cells) - 1)] for cells in listed):
        listed = [cells[1:] for cells in listed]  # each list starts with its length
    if max(map(len, listed), default=0) < 2:
        return None
    place = {loose(label): k for k, label in enumerate(labels)}
    pairs = {(k, place.get(loose(cell), -1)) for k, cells in enumerate(listed) for cell in cells}
    if any(a == b or (b, a) not in pairs for a, b in pairs):
        return None
    return Links("list of neighbours", labels, as_pairs(sorted(pairs)))
