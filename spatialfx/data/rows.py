"""Which rows of a table are areas: ids, totals and the user's own filter."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatialfx.data.grids import is_number
from spatialfx.data.ids import distinct, loose, refuse_rounded, those
from spatialfx.data.options import Log, Options
from spatialfx.data.tables import Table, fold
from spatialfx.errors import InputError, listing, unknown

_TOTAL = re.compile(
    r"(?:(?:grand |sub-?)?total(?:s|e|es)?|totaal|sum|summe|gesamt|insgesamt|overall|"
    r"all(?: (?:areas|counties|districts|regions|ages|persons))?|both(?: sexes)?):?|total[ :(].*",
    re.IGNORECASE,
)
_ANSWERS = {"True": "yes", "False": "no"}


def is_total(label: str) -> bool:
    """Whether a label, such as `Total` or `All ages`, names a sum of other rows."""
    return bool(_TOTAL.fullmatch(label))


def choose_id(
    table: Table, options: Options, places: Mapping[str, Sequence[str]], where: str, log: Log
) -> tuple[str, str | None]:
    """The table's id column, and which of the columns of ids in `places` it joins."""
    named = table.column(options.id, "id") if options.id else table.find("id")
    if not places:
        if named is None:
            raise _no_id(table)
        return named, None
    if named and len(places) == 1:
        return named, next(iter(places))
    ours = {column: _keys(table.text(column)) for column in ([named] if named else table.columns)}
    sets = {column: set(keys) - {""} for column, keys in ours.items()}
    for column in places if named else ():
        shared = sets[str(named)].intersection(_keys(places[column]))
        if fold(column) == fold(str(named)) and 2 * len(shared) > len(sets[str(named)]):
            return str(named), column

    theirs = {column: _keys(labels) for column, labels in places.items()}
    overlap = {(a, b): len(sets[a].intersection(theirs[b])) for a in ours for b in theirs}
    best = max(overlap.values())
    size = len(sets[named]) if named else min(len(table), *map(len, theirs.values()))
    if 2 * best < size or not best:
        if named is None:
            raise _no_id(table)
        samples = (f"{column} ({labels[0][:20]})" for column, labels in places.items())
        raise InputError(
            f"No column of {where} holds the ids of {table.label} ({named!r}: "
            f"{listing(table.text(named), 3)}). It has {listing(samples, 20)}. Check data.id and "
            "data.map_id."
        )
    pairs = [pair for pair, count in overlap.items() if count == best]
    joins = set()
    for a, b in pairs:
        rows = {key: row for row, key in enumerate(theirs[b])}
        joins.add(tuple(rows.get(key) for key in ours[a]))
    if len(joins) > 1:
        raise InputError(
            f"{table.label} can be joined to {where} in ways that disagree: "
            f"{listing(f'{a} with {b}' for a, b in pairs)}. Set data.id and data.map_id."
        )
    a, b = pairs[0]
    tell = log.notes.append if fold(a) == fold(b) else log.warn
    tell(f"The ids were taken from {a!r}, which matches {b!r} in {where}.")
    return a, b


def _keys(labels: Sequence[str]) -> list[str]:
    return [loose(label) for label in labels]


def _no_id(table: Table) -> InputError:
    header = " Its first row looks like data: add a header." * any(map(is_number, table.columns))
    return InputError(
        f"{table.label} has no column named 'id'.{header} Set data.id to the one that identifies "
        f"areas, from: {listing(table.columns, 30)}."
    )


def numbered(table: Table, options: Options, log: Log) -> Table:
    """Give an `id` to rows that carry their own location, and so need no join."""
    if options.id or options.outcome_column or options.strata or table.find("id"):
        return table
    log.warn(f"{table.label} has no 'id' column, so rows are numbered from 1. See data.id.")
    return replace(table, columns={"id": np.arange(1, len(table) + 1), **table.columns})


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


def without_copies(table: Table, id_column: str) -> Table:
    """A map's attributes without the copies that an area drawn in several rows has."""
    ids = table.text(id_column)
    if len(set(ids)) == len(ids):
        return table
    of_piece = re.compile(
        r"(shape_)?(area|len|leng|length|perimeter)|(ogc_f|[fg]|object|feature_)?id"
    )
    columns = [table.text(name) for name in table.columns if not of_piece.fullmatch(fold(name))]
    _, group = distinct(map("\0".join, zip(ids, *columns, strict=True)))
    return table.take(np.unique(group, return_index=True)[1])
