"""A list with a line for each case, counted."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spatialfx.errors import InputError
from spatialfx.reading.cells.codes import combine, levels, one_each, spread
from spatialfx.reading.cells.numerals import parse
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.tables.table import fold
from spatialfx.reading.text.ids import pasteable

_COUNTS = re.compile(r"(n_|num_|number_of_)?(cases|casos|count|deaths)|n|number|freq|frequency")
_SAMPLE, _FEW = 10_000, 20  # lines


def with_ones(lines: Lines, options: Options, log: Log) -> tuple[Lines, Options]:
    """Where no column says how many cases a line stands for, one in which each is 1."""
    table = lines.table
    usual = (c for c in table.columns if re.fullmatch(r"(.+_)?obs|observed", fold(c)))
    if options.observed is not None or next(usual, None):
        return lines, options
    sample = table.take(np.arange(min(len(table), _SAMPLE)))
    for column in (column for column in table.columns if _COUNTS.fullmatch(fold(column))):
        values = levels(sample, column)[0]
        if values != ["1"] and not len(values) == len(sample) > _FEW:  # else it numbers the cases
            log.warn(
                f"Each row was counted as one case. If {column!r} says how many it stands for, "
                f"add {pasteable('observed', column)}."
            )
    name = "cases" if table.find("cases") is None else "cases (counted)"
    return lines.with_columns({name: np.ones(len(table))}), replace(
        options, observed={"cases": name} if not options.outcome_column else name
    )


def counted(lines: Lines, counts: Iterable[str], used: Iterable[str], log: Log) -> Lines:
    """One line for each combination of keys, with the columns in `counts` summed.

    Other columns stay if a combination's lines agree on them, as those in `used` must.
    """
    table, used = lines.table, set(used)
    first, group = combine(*map(lines.codes, lines.keys.uses()))
    columns = {column: table.columns[column][first] for column in lines.keys.uses()}
    for column in counts:
        values, words = parse(table, column, log, counts=True)
        if len(wrong := np.flatnonzero(~(values >= 0) | (values % 1 > 0))):
            cell = words.get(int(wrong[0])) or table.take(wrong[:1]).text(column)[0]
            raise InputError(
                f"{table.where(wrong)}: with data.cases, {column!r} must say how many cases each "
                f"row stands for, and has {cell!r}. See data.marks."
            )
        columns[column] = np.bincount(group, values)
    for column in (column for column in table.columns if column not in columns):
        # A sample rules out most of the columns that describe a case, such as its number.
        if column not in used and _disagree(lines, column, group, _SAMPLE):
            continue
        labels, codes = levels(table, column)
        if not len(one_each(spread(labels, codes), group, len(first))[1]):
            filled = np.where(spread(labels, codes) != "", np.arange(len(table)), -1)
            line = one_each(filled, group, len(first))[0]
            columns[column] = table.columns[column][np.where(line < 0, first, line)]
        elif column in used:
            raise InputError(
                f"{table.label}: {column!r} differs between cases that are counted together. Name "
                "it in data.groups or data.strata, or take it from a table of areas (data.join)."
            )
    log.notes.append(f"The {len(table):,} rows of {table.label} were counted as cases.")
    kept = {column: columns[column] for column in table.columns if column in columns}
    return replace(
        lines, table=replace(table, columns=kept, lines=table.lines[first], geometry=None)
    )


def _disagree(lines: Lines, column: str, group: np.ndarray, most: int) -> bool:
    sample = np.flatnonzero(group < most)[:most]
    table = replace(lines.table, columns={column: lines.table.columns[column]}, geometry=None)
    cells = spread(*levels(table.take(sample), column))
    return bool(len(one_each(cells, group[sample], most)[1]))
