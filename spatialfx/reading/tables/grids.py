"""Rows of cells as a text file or a worksheet lays them out, before any is known as a header."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spatialfx.reading.text.ids import text

Row = tuple[int, list[Any]]  # a line number, and the cells on that line
R_ROW_NAMES = " If R wrote the file, use row.names=FALSE."
PACKED = re.compile(r"(\w+(?:,\w+)*)\\\w+")  # Eurostat's heading, as in sex,unit,geo\time
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")


class Merge(NamedTuple):
    """Merged cells: their first and last lines, and their first and last columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty.

    Attributes:
        delimiter: Of a text file.
        uncomputed: The line and column of each formula that has no stored value.
    """

    rows: list[Row]
    delimiter: str | None = None
    merges: list[Merge] = field(default_factory=list)
    uncomputed: list[tuple[int, int]] = field(default_factory=list)


def is_number(cell: Any) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(text(cell)[:100]))


def is_year(cell: Any) -> bool:
    """Whether a cell is a year or a date with points: a number that may be a heading."""
    return bool(re.fullmatch(r"(\d\d?\.\d\d?\.)?(19|20)\d\d", text(cell)))


def filled(cells: list[Any]) -> int:
    """How many cells are not empty."""
    return sum(cell is not None and bool(str(cell).strip()) for cell in cells)


def quoted(cells: list[Any]) -> str:
    """The start of a row, for a message."""
    return repr(" ".join(filter(None, map(text, cells)))[:60])
