"""Rows of cells from delimited text."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice

from spatialfx.errors import InputError
from spatialfx.reading.tables.grids import PACKED, Row


def split_text(content: str, label: str, *, lone: bool = False) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter. `lone` allows for a single column."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content):
        delimiter, content = declared[1], content[declared.end() - 1 :]
    else:
        delimiter = _delimiter(content[:200_000])
    if lone and delimiter == " " and len(content.lstrip().partition("\n")[0].split()) == 1:
        delimiter = "\t"  # under one heading, spaces are within names
    if delimiter == " ":
        content = "\n".join(line.strip().replace("\t", " ") for line in content.split("\n"))
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    rows, line = list[Row](), 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows(cells, rows, delimiter):
                raise csv.Error("a quoted cell swallows the lines after it")
            if "".join(cells).strip():
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{label}, line {line}: {error}. Look for an unclosed quote.") from error
    return _without_alignment(rows) if delimiter == "\t" else rows, delimiter


def _swallows(cells: list[str], before: list[Row], delimiter: str) -> bool:
    """Whether a cell of several lines holds rows of the table, and is not just a long note."""
    spanning = [cell for cell in cells if "\n" in cell]
    width = max((len(row) for _, row in before[-50:]), default=0)
    if len(cells) == 1 and width > 1:
        return any(line.count(delimiter) == width - 1 for line in cells[0].split("\n"))
    a_row = min(max(len(cells) - 1, 2), 6)  # of delimiters
    return any(cell.count(delimiter) >= a_row for cell in spanning)


def _without_alignment(rows: list[Row]) -> list[Row]:
    """Tabs may be doubled to line columns up: then rows differ in their empty cells alone."""
    if len({len(cells) for _, cells in rows}) == 1:
        return rows
    if len({len(cells) - cells.count("") for _, cells in rows}) > 1:
        return rows
    if not all(cells[0] for _, cells in rows):
        return rows
    return [(line, [cell for cell in cells if cell]) for line, cells in rows]


def _delimiter(sample: str) -> str:
    """The mark that cuts most lines into the same number of cells, and into many."""
    if "\t" in sample and PACKED.fullmatch(sample.partition("\t")[0]):
        return "\t"
    shapes = {}
    for mark in "\t;|,":
        rows = csv.reader((line[:100_000] for line in sample.split("\n")), delimiter=mark)
        try:
            widths = Counter(len(row) for row in islice(rows, 300) if len(row) > 1)
        except csv.Error:
            continue
        if widths:
            shapes[mark] = max(widths.items(), key=lambda shape: (shape[1], shape[0]))
    most = max((lines for _, lines in shapes.values()), default=0)
    spaced = Counter(len(line.split()) for line in sample.split("\n", 300)[:300] if line.strip())
    if not most or (most == 1 and any(n > 1 and lines > 2 for n, lines in spaced.items())):
        return " "
    scores = {mark: (n - 1) * lines for mark, (n, lines) in shapes.items() if lines >= 0.8 * most}
    return max(scores, key=scores.__getitem__)
