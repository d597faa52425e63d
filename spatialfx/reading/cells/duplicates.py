"""Lines that repeat a cell, and what would tell them apart."""

from __future__ import annotations

import re
from itertools import combinations

import numpy as np

from spatialfx.errors import InputError
from spatialfx.reading.cells.codes import combine, levels, varies
from spatialfx.reading.cells.outcome import Outcome
from spatialfx.reading.periods.spellings import readings
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import pasteable

_TIME = re.compile(r"(.*[ _])?(year|yr|date|month|week|quarter|period|time|a[nñ]o)([ _].*)?", re.I)
_SAMPLE, _MOST_COLUMNS = 5_000, 40


def refuse_duplicates(part: Outcome) -> None:
    """Stop if two lines are for the same row and stratum."""
    first, cell = combine(part.row, part.stratum)
    if len(first) == len(cell):
        return
    twice = np.flatnonzero(np.bincount(cell)[cell] > 1)
    sample = twice[np.argsort(cell[twice], kind="stable")[:_SAMPLE]]
    remedy = _remedy(part.table.take(sample), cell[sample], part)
    raise InputError(
        f"{part.table.where(twice)}: duplicate ids: {part.those(twice)}. {remedy}Keep one row for "
        "each, or say what tells the rows apart: data.time, data.outcome_column, data.groups, "
        "data.strata or data.rows. If each row is a person, set data.individuals=true; if it is a "
        "case to be counted, data.cases=true."
    )


def _remedy(table: Table, cell: np.ndarray, part: Outcome) -> str:
    """The key for a column, or a pair of them, in which the repeated lines all differ."""
    coded = {}
    for column in [c for c in table.columns if c not in part.columns.values()][:_MOST_COLUMNS]:
        labels, codes = levels(table, column)
        if varies(codes, cell) and (
            _is_time(column, labels) or 2 * len(labels) <= len(table) or len(part.layout.ids) == 1
        ):
            coded[column] = labels, codes
    times = [column for column, (labels, _) in coded.items() if _is_time(column, labels)]
    columns = sorted(coded, key=lambda column: column not in times)
    for chosen in [*combinations(columns, 1), *combinations(columns, 2)]:
        if len(combine(cell, *(coded[column][1] for column in chosen))[0]) == len(cell):
            break
    else:
        chosen = tuple(times[:1])
    told = ""
    for column in chosen:
        one = pasteable("rows", {column: coded[column][0][-1:]})
        if column in times[:1] and part.layout.time is None:
            told += (
                f"They differ in {column!r}: add {pasteable('time', column)}, or keep one: {one}. "
            )
        elif len(part.layout.ids) == 1:
            told += f"They differ in {column!r}: if it names areas, add {pasteable('id', column)}. "
        else:
            told += f"They differ in {column!r}: name it in one of the keys below, or give {one}. "
    return told


def _is_time(column: str, labels: list[str]) -> bool:
    spelt = all(readings(label).keys() - {"step"} for label in labels[:20])
    years = all(re.fullmatch(r"(19|20)\d\d", label) or not label.isdigit() for label in labels[:20])
    return bool(_TIME.fullmatch(column)) or (spelt and years)
