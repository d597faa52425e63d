"""Columns as whole-number codes, so that a million lines are grouped by array operations."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import distinct, text

Coded = tuple[list[str], np.ndarray]  # distinct labels, and each line's position among them


def levels(table: Table, column: str, key: Callable[[str], str] | None = None) -> Coded:
    """A column's labels in order of appearance. Those with one `key` take the first spelling."""
    cells = table.columns[column]
    if cells.dtype != object:
        first, codes = combine(np.unique(cells, return_inverse=True)[1])
        raw = cells[first].tolist()
    else:
        try:
            raw, codes = distinct(cells.tolist())
        except TypeError:  # a map's attributes may be lists
            raw, codes = distinct(table.text(column))
    spelt = [text(cell) for cell in raw]
    keys, merged = distinct(spelt if key is None else map(key, spelt))
    if key is not None:
        keys = [spelt[k] for k in np.unique(merged, return_index=True)[1].tolist()]
    return keys, merged[codes]


def holding(table: Table, column: str, test: Callable[[str], object]) -> np.ndarray:
    """Which lines' labels pass a test."""
    labels, codes = levels(table, column)
    return np.array([bool(test(label)) for label in labels], bool)[codes]


def spread(labels: Iterable[object], codes: np.ndarray) -> np.ndarray:
    """A column with each line's label."""
    return np.array(list(labels), object)[codes]


def combine(*codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first line with each combination of codes (from -1), and each line's combination."""
    key = np.zeros(len(codes[0]), np.int64)
    for more in codes:
        if key.max(initial=0) > 2**31:  # or the product could overflow
            key = np.unique(key, return_inverse=True)[1]
        key = key * (more.max(initial=0) + 2) + more + 1
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return first[order], rank[inverse]


def lookup(ours: list[np.ndarray], theirs: list[np.ndarray]) -> np.ndarray:
    """For each of our lines, the first of theirs with the same codes, or -1."""
    size = len(theirs[0])
    first, key = combine(*(np.r_[b, a] for a, b in zip(ours, theirs, strict=True)))
    found = first[key[size:]]
    return np.where(found < size, found, -1)


def is_known(values: np.ndarray) -> np.ndarray:
    """Which values are not empty: NaN among floats, -1 among codes, and "" among text."""
    if values.dtype == object:
        return values != ""
    return ~np.isnan(values) if values.dtype.kind == "f" else values >= 0


def one_each(values: np.ndarray, group: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's value, empty if it has none; and the groups whose known values differ."""
    empty = "" if values.dtype == object else np.nan if values.dtype.kind == "f" else -1
    result, known = np.full(size, empty, values.dtype), is_known(values)
    result[group[known]] = values[known]
    return result, np.unique(group[known & (result[group] != values)])


def varies(values: np.ndarray, group: np.ndarray) -> bool:
    """Whether any group has two different values."""
    return bool(len(one_each(values, group, group.max(initial=0) + 1)[1]))
