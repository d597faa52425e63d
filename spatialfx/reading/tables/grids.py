"""Rows of cells from delimited text or a worksheet, and where the table lies among them."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

from spatialfx.errors import InputError, listing, unknown
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.text.ids import text

Row = tuple[int, list[Any]]  # a line number, and the cells on that line
WORKBOOKS = (".xlsx", ".xlsm")
R_ROW_NAMES = " If R wrote the file, use row.names=FALSE."
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_NOTE = re.compile(r"[#*†‡©]|(?:sources?|(?:foot)?notes?|quelle|fuente)\b\s*[:\d]", re.IGNORECASE)


def split_text(content: str, label: str) -> tuple[list[Row], str]:
    """The rows of delimited text that are not empty, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content):
        delimiter, content = declared[1], content[declared.end() - 1 :]
    else:
        delimiter = _delimiter(content[:200_000])
    if delimiter == " ":
        content = "\n".join(line.strip().replace("\t", " ") for line in content.split("\n"))
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            a_row = min(max(len(cells) - 1, 2), 6)  # of delimiters
            spanning = (cell for cell in cells if "\n" in cell) if reader.line_num > line else ()
            if any(cell.count(delimiter) >= a_row for cell in spanning):
                raise csv.Error("a quoted cell swallows the lines after it")
            if "".join(cells).strip():
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{label}, line {line}: {error}. Look for an unclosed quote.") from error
    return rows, delimiter


def _delimiter(sample: str) -> str:
    """The mark that cuts most lines into the same number of cells, and into many."""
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
    if not most or (most == 1 and any(n > 1 and lines > 3 for n, lines in spaced.items())):
        return " "
    scores = {mark: (n - 1) * lines for mark, (n, lines) in shapes.items() if lines >= 0.8 * most}
    return max(scores, key=scores.__getitem__)


def split_sheet(path: Path, key: str, options: Options, log: Log) -> list[Row]:
    """The rows of a worksheet that are not empty. Numbers stay numbers."""
    from openpyxl import load_workbook

    sheet = options.sheet if key == "table" else None
    sheets: dict[str, list[Row]] = {}
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = load_workbook(file, read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            for page in book.worksheets:
                if sheet is None or text(page.title).casefold() == sheet.casefold():
                    page.reset_dimensions()  # some writers record them wrongly
                    rows = enumerate(map(list, page.iter_rows(values_only=True)), 1)
                    sheets[page.title] = [row for row in rows if _filled(row[1])]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path.name} is not a readable workbook ({error}).") from error
    if not sheets:
        raise unknown(f"sheet of {path.name} (data.sheet)", sheet, titles)
    tables = [name for name, rows in sheets.items() if sum(_filled(r) > 1 for _, r in rows) > 1]
    if len(tables) > 1:
        remedy = "Set data.sheet" if key == "table" else f"Give data.{key} a file of its own"
        raise InputError(f"{path.name} has tables on sheets {listing(tables)}. {remedy}.")
    if not tables:
        raise InputError(f"{path.name} holds no table" + (f" on sheet {sheet}." if sheet else "."))
    if len(titles) > 1:
        log.notes.append(f"Read the sheet {tables[0]!r} of {path.name}.")
    rows_found = sheets[tables[0]]
    width = max(len(cells) for _, cells in rows_found)
    return [(line, cells + [None] * (width - len(cells))) for line, cells in rows_found]


def find_table(rows: list[Row], label: str, log: Log) -> tuple[list[str], list[Row]]:
    """The header and the body, without titles above, notes below or repeats of the header."""
    rules = (k for k, (_, cells) in enumerate(rows) if k > 1 and cells[0] == "---")
    end = next(rules, len(rows))  # CDC WONDER's notes start with this rule
    start = _header(rows[:end], label)
    header = [text(cell) for cell in rows[start][1]]
    while end > start + 1 and _is_note(rows[end - 1], rows[end - 2], len(header)):
        end -= 1
    for place, skipped in (("above the header", rows[:start]), ("below the data", rows[end:])):
        if skipped:
            first = " ".join(filter(None, map(text, skipped[0][1])))[:60]
            log.warn(f"{label}: skipped {len(skipped)} line(s) {place}, starting {first!r}.")

    body, short, repeats = list[Row](), [], []
    for line, cells in rows[start + 1 : end]:
        if _filled(cells[len(header) :]):
            raise InputError(
                f"{label}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                "Put quotes around any value that contains the delimiter."
                + R_ROW_NAMES
                * (not body and len(cells) == len(header) + 1)
            )
        if cells[1:] == rows[start][1][1:] or str(cells[0]).startswith("# "):
            repeats.append(line)
            continue
        if any(header[len(cells) :]):
            short.append(line)
        body.append((line, (cells + [""] * (len(header) - len(cells)))[: len(header)]))
    if repeats:
        log.warn(f"{label}: skipped comments or repeated headers on line(s) {listing(repeats)}.")
    if short:
        log.warn(
            f"{label}: line(s) {listing(short)} have fewer cells than the header, so their last "
            "columns are empty. Check that no cell was left out and the file was not cut off."
        )
    return header, body


def is_number(cell: Any) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(text(cell)[:100]))


def _filled(cells: list[Any]) -> int:
    return sum(cell is not None and bool(str(cell).strip()) for cell in cells)


def _header(rows: list[Row], label: str) -> int:
    """The first full row, or the row of words above it if that row is already data."""
    top = [[] if str(cells[0]).startswith("# ") else cells for _, cells in rows[:200]]
    widths = Counter(len(cells) for cells in top if _filled(cells) > 1)
    if not widths:
        raise InputError(f"{label} has fewer than two columns. Separate them by commas or tabs.")
    width = max(widths, key=lambda n: (widths[n], n))
    filled = [_filled(cells[:width]) for cells in top]
    first = filled.index(max(filled))
    if _has_amounts(top[first]):
        above = [row for row in reversed(range(first)) if filled[row] > max(1, max(filled) / 2)]
        words = [row for row in above if not any(map(is_number, top[row]))]
        years = [row for row in above if not _has_amounts(top[row])]
        return [*words, *years, first][0]
    return first


def _has_amounts(cells: list[Any]) -> bool:
    """Whether there are numbers other than years, which a header may have."""
    return any(is_number(cell) and not re.fullmatch(r"(19|20)\d\d", text(cell)) for cell in cells)


def _is_note(row: Row, previous: Row, width: int) -> bool:
    line, cells = row
    words = [word for word in map(text, cells) if word]
    if not words:
        return True
    prose = " " in words[0] or not any(map(str.isalnum, words[0]))
    apart = line > previous[0] + 1 and not is_number(words[0])
    if len(words) == 1:
        return prose or apart or bool(_NOTE.match(words[0]))
    if _NOTE.match(words[0]) and not words[0][1:].isdigit():
        return len(words) < width or not any(map(is_number, words))
    return prose and len(cells) != width and sum(map(is_number, words)) < 2
