"""Which rows of a table are areas: ids, totals and the user's own filter."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spatialfx.errors import InputError, unknown
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.tables.table import Table, fold
from spatialfx.reading.text.ids import distinct, loose, refuse_rounded, those

_TOTAL = re.compile(
    r"(?:(?:grand |sub-?)?total(?:s|e|es)?|totaal|sum|summe|gesamt|insgesamt|overall|"
    r"all(?: (?:areas|counties|districts|regions|ages|persons))?|both(?: sexes)?):?|total[ :(].*",
    re.IGNORECASE,
)
_ANSWERS = {"True": "yes", "False": "no"}


def is_total(label: str) -> bool:
    """Whether a label, such as `Total` or `All ages`, names a sum of other rows."""
    return bool(_TOTAL.fullmatch(label))


def _keys(labels: Sequence[str]) -> list[str]:
    return [loose(label) for label in labels]


def area_rows(
    table: Table, id_column: str, options: Options, places: Sequence[str], log: Log
) -> Table:
    """The table without its totals. Ids among `places` are areas, whatever they look like."""
    ids, known = table.text(id_column), set(places)
    if all(len(label) == 3 and label.isupper() for label in ids):  # ALL and SUM are codes here
        known.update(ids)
    total = np.array([is_total(label) and label not in known for label in ids])
    nameless = np.array([not label for label in ids])
    incomplete = nameless.copy()
    for name in options.strata or ():
        levels = table.text(table.column(name, "strata"))
        sums = {level for level in set(levels) if is_total(level)}
        chosen = fold(name) in map(fold, options.rows or ())
        if len(set(levels) - sums - {""}) > 1 and not chosen:
            total |= [level in sums for level in levels]
        incomplete |= [not level for level in levels]
    if options.outcome_column:
        outcomes = table.text(table.column(options.outcome_column, "outcome_column"))
        incomplete |= [not outcome for outcome in outcomes]
    blank = np.zeros(len(table), bool)
    if len(rows := np.flatnonzero(incomplete)):
        suspects = table.take(rows)
        for row, *cells in zip(rows, *map(suspects.text, table.columns), strict=True):
            total[row] |= any(map(is_total, cells))
            blank[row] = not any(cells)
    if len(rows := np.flatnonzero(nameless & ~total & ~blank)):
        in_memory = not isinstance(options.table, Path | None)
        raise InputError(
            f"{table.where(rows)}: the id ({id_column!r}) is empty. Fill it in, or delete the row."
            + " If the id is NA, pandas needs keep_default_na=False." * in_memory
        )
    if total.any():
        log.warn(f"{table.where(total)}: left out as a total.")
    if (total | blank).all():
        raise InputError(f"{table.label} has no rows of data.")
    refuse_rounded(ids, table.label)
    return table.take(np.flatnonzero(~total & ~blank))


def filter_rows(table: Table, options: Options, log: Log) -> Table:
    """The rows that `data.rows` keeps."""
    if not options.rows:
        return table
    keep = np.ones(len(table), bool)
    for name, wanted in options.rows.items():
        values, codes = distinct(table.text(table.column(name, "rows")))
        keys = _keys(values)
        # YAML reads yes and no as true and false.
        wanted = [_ANSWERS[v] if _ANSWERS.get(v) in keys else v for v in wanted]
        for value in wanted:
            if loose(value) not in keys:
                raise unknown(f"value of {name!r} (data.rows)", value, values)
        keep &= np.isin(keys, _keys(wanted))[codes]
    rule = " and ".join(f"{name} is {' or '.join(v)}" for name, v in options.rows.items())
    if not keep.any():
        raise InputError(f"{table.label} has no row where {rule}. Check data.rows.")
    log.warn(
        f"data.rows keeps the {keep.sum():,} of {len(keep):,} rows where {rule}. The others take "
        "no part, and areas left with no row are not predicted."
    )
    return table.take(np.flatnonzero(keep))


def per_area(
    table: Table, column: str, values: np.ndarray, ids: Sequence[str], area: np.ndarray
) -> np.ndarray:
    """One value for each area, from a column in which an area's rows must agree or be NaN."""
    result, seen = np.full(len(ids), np.nan), ~np.isnan(values)
    result[area[seen]] = values[seen]
    if len(differ := np.unique(area[seen & (result[area] != values)])):
        raise InputError(
            f"{table.label}: {column!r} differs between the rows of "
            f"{those(ids, differ)}. It must have one value for each area."
        )
    return result
