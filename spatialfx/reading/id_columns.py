"""Which column identifies the areas, and which of the map's it joins."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.tables.grids import is_number
from spatialfx.reading.tables.table import Table, fold
from spatialfx.reading.text.ids import distinct, loose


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


def _keys(labels: Sequence[str]) -> list[str]:
    return [loose(label) for label in labels]
