"""From a grid to a table: without titles or notes, and with one value in each cell."""

from __future__ import annotations

import re

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.tables import footnotes
from spatialfx.reading.tables.grids import PACKED, R_ROW_NAMES, Grid, Row, filled, quoted
from spatialfx.reading.tables.headers import Header, find_header, given_header
from spatialfx.reading.tables.table import Table, by_name
from spatialfx.reading.tables.worksheet_cells import settle_cells
from spatialfx.reading.text.ids import repeated, text


def table_of(grid: Grid, names: list[str] | None, label: str, options: Options, log: Log) -> Table:
    """The table in a grid. `names` head the columns of one that has no header."""
    rows = grid.rows
    if not rows:
        raise InputError(f"{label} is empty.")
    if options.cases and all(len(cells) == 1 for _, cells in rows):
        return _single_column(grid, names, label)
    end = footnotes.end_of_rule(rows)
    if names:
        header = given_header(names, rows, label)
    else:
        header = find_header(grid, end, options.marks or (), label, log)
    width = len(header.names)
    end = footnotes.end_of_data(rows, header.stop, end, width)
    skipped = {"above the header": rows[: header.start], "below the data": rows[end:]}
    for place, part in skipped.items():
        if part:
            log.warn(
                f"{label}: skipped {len(part)} line(s) {place}, starting {quoted(part[0][1])}."
            )

    check_limit("cells in one file", (end - header.stop) * width, label)
    body = _body(rows, header, end, label, log)
    lines = np.array([line for line, _ in body], dtype=np.int64)
    cells = np.array([row for _, row in body], dtype=object).reshape(len(body), width)
    settle_cells(cells, lines, grid, header, label, options, log)
    found = list[tuple[str, np.ndarray]]()
    for k, name in enumerate(header.names):
        if name or any(map(text, cells[:, k])):
            found += _unpacked(name or f"column {k + 1}", cells[:, k], label, log).items()
    columns = by_name(found)
    if all(name.endswith("]") for name in columns) and any("[]" in name for name in columns):
        named = {re.sub(r"\[,?|\]", "_", name).strip("_"): v for name, v in columns.items()}
        columns = {"id": np.arange(1, len(lines) + 1)} | named  # BUGS's rectangular format
    twice = frozenset(repeated(header.names))
    return Table(label, columns, lines, grid.delimiter, duplicated=twice, aliases=header.aliases)


def _single_column(grid: Grid, names: list[str] | None, label: str) -> Table:
    """A list of cases needs nothing but their areas."""
    name, body = (names[0], grid.rows) if names else (text(grid.rows[0][1][0]), grid.rows[1:])
    cells = np.array([row[0] for _, row in body], dtype=object)
    return Table(label, {name: cells}, np.array([line for line, _ in body]), grid.delimiter)


def _body(rows: list[Row], header: Header, end: int, label: str, log: Log) -> list[Row]:
    """The rows of data at the header's width, without comments or repeats of the header."""
    width, body, short, repeats = len(header.names), list[Row](), [], []
    headings = [cells[1:] for _, cells in rows[header.start : header.stop] if filled(cells[1:])]
    for row in rows[header.stop : end]:
        line, cells = row
        if cells[1:] in headings or str(cells[0]).startswith("# "):
            repeats.append(line)
        elif len(cells) == width:
            body.append(row)
        elif filled(cells[width:]):
            raise InputError(
                f"{label}, line {line}: {len(cells)} cells under a header of {width}. "
                "Put quotes around any value that contains the delimiter."
                + R_ROW_NAMES
                * (not body and len(cells) == width + 1)
            )
        else:
            if any(header.names[len(cells) :]):
                short.append(line)
            body.append((line, (cells + [""] * (width - len(cells)))[:width]))
    if repeats:
        log.warn(f"{label}: skipped comments or repeated headers on line(s) {listing(repeats)}.")
    if short:
        log.warn(
            f"{label}: line(s) {listing(short)} have fewer cells than the header, so their last "
            "columns are empty. Check that no cell was left out and the file was not cut off."
        )
    return body


def _unpacked(name: str, cells: np.ndarray, label: str, log: Log) -> dict[str, np.ndarray]:
    """A column, or the several whose keys it packs, as in `T,NR,AT`."""
    if not (packed := PACKED.fullmatch(name)):
        return {name: cells}
    keys, parts = packed[1].split(","), [text(cell).split(",") for cell in cells]
    if len(keys) < 2 or not parts or any(len(part) != len(keys) for part in parts):
        return {name: cells}
    log.notes.append(f"The first column of {label} was split into {listing(keys)}.")
    return dict(zip(keys, np.array(parts, dtype=object).T, strict=True))
