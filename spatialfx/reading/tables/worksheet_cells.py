"""Cells of a worksheet that look empty and are not: merged ones, and formulas with no value."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.tables.grids import Grid, Merge
from spatialfx.reading.tables.headers import Header
from spatialfx.reading.tables.table import fold
from spatialfx.reading.text.ids import text

_DEFAULT_COLUMNS = ["id", "name", "observed", "expected", "*_obs", "*_exp"]
_LABELS = ("id", "name", "time", "strata", "groups", "outcome_column", "covariates", "coordinates")
_AMOUNTS = ("observed", "expected", "population", "trials", "standard_errors", "margins")


def settle_cells(
    cells: np.ndarray,
    lines: np.ndarray,
    grid: Grid,
    header: Header,
    label: str,
    options: Options,
    log: Log,
) -> None:
    """Fill merged labels down, in place. Stop at cells of unknown value, if they may be used."""
    if not (grid.merges or grid.uncomputed):
        return
    row_of = {line: row for row, line in enumerate(lines.tolist())}
    width = len(header.names)
    labels = _columns_named(header, ["id", *(getattr(options, key) for key in _LABELS)])
    amounts = _columns_named(header, [getattr(options, key) for key in _AMOUNTS])
    used = _columns_named(header, [_DEFAULT_COLUMNS, *vars(options).values()])

    lost = [(line, k) for line, k in grid.uncomputed if line in row_of and k < width]
    if named := [address(line, k) for line, k in lost if k in used]:
        raise InputError(
            f"{label}: the formulas in {listing(named)} have no stored value. Open the workbook "
            "in a spreadsheet program and save it, so that they are computed."
        )
    merges = [merge for merge in grid.merges if merge.top in row_of and merge.left < width]
    merged = {merge.left for merge in merges if merge.bottom > merge.top}
    # The columns at the left that are all merged say what each row is about.
    stub = next(k for k in range(width + 1) if k not in merged and (k == width or header.names[k]))
    refused, copied, size = [], set(), 0
    for merge in merges:
        value = cells[row_of[merge.top], merge.left]
        block = cells[
            row_of[merge.top] : np.searchsorted(lines, merge.bottom, "right"),
            merge.left : merge.right + 1,
        ]
        check_limit("cells in one file", size := size + block.size, label)
        if not text(value) or block.size == 1:
            continue
        is_label = merge.left in labels or (merge.left < stub and merge.left not in amounts)
        if is_label or merge.left == 0:
            block[:, 0] = value
            copied.add(merge.left)
        elif not any(map(str.isdigit, text(value))) or merge.left not in used:
            # A word holds for each cell. An amount that is not asked for must not pass for one.
            block[:] = value if re.search(r"[^\W\d]", text(value)) else "#MERGED"
        else:
            refused.append(merge)
    if refused:
        raise InputError(
            f"{label}: the cells {listing(map(_span, refused))} are merged, so their number may "
            "be each one's or their total. Unmerge them, and give each cell its own."
        )
    if copied:
        names = listing(header.names[k] or f"column {k + 1}" for k in sorted(copied))
        log.notes.append(f"Merged cells of {names} in {label} were filled down.")


def address(line: int, column: int) -> str:
    """A cell's name in a spreadsheet, such as B3."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column + 1)}{line}"


def _span(merge: Merge) -> str:
    return f"{address(merge.top, merge.left)}:{address(merge.bottom, merge.right)}"


def _columns_named(header: Header, values: list[Any]) -> set[int]:
    """The columns that any name or pattern within the values of some keys could mean."""
    patterns = {fold(word).replace("{time}", "*").replace("[", "[[]") for word in _strings(values)}
    spellings = [*((name, name) for name in header.names), *header.aliases.items()]
    meant = {name for word, name in spellings if any(fnmatchcase(fold(word), p) for p in patterns)}
    return {k for k, name in enumerate(header.names) if name in meant}


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _strings(item)
