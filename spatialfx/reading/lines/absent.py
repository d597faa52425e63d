"""Lines for the rows that a provider left out, because they are zero or too small to show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import listing
from spatialfx.reading.cells.codes import combine, lookup, spread
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.lines.selection import passing
from spatialfx.reading.lines.times import BUSY_PERIOD
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.tables.table import Table, fold
from spatialfx.reading.text.ids import distinct, loose

Block = dict[str, np.ndarray]  # key columns whose lines are crossed with those of other blocks


def with_absent(
    lines: Lines, more_ids: Sequence[str], others: Sequence[Lines], options: Options, log: Log
) -> Lines:
    """Add a line for each area, period, stratum and outcome that has none.

    Args:
        more_ids: Areas with no line at all.
        others: Joined tables. They may know of strata in which no case fell.
    """
    keys, table, meaning = lines.keys, lines.table, options.absent_means
    blocks: list[Block] = [{keys.id: np.array([*lines.coded(keys.id)[0], *more_ids], object)}]
    if lines.timeline is not None and keys.time:
        blocks.append({keys.time: np.array(list(lines.timeline.labels().values()), object)})
    dimensions, outcome = _dimensions(lines, others, options), tuple(filter(None, [keys.outcome]))
    if meaning == "missing":
        blocks.append(_combinations(lines, dimensions + keys.strata + outcome, ()))
    else:
        blocks.append(_combinations(lines, dimensions + keys.strata, others))
        blocks.append(_combinations(lines, outcome, ()))
    blocks = [block for block in blocks if block]
    shape = [len(next(iter(block.values()))) for block in blocks]
    check_limit("cells", np.prod(shape, dtype=float), f"{table.label}, with its absent rows,")

    present = np.zeros(shape, bool)
    present[tuple(_positions(lines, block) for block in blocks)] = True
    if meaning == "missing" and keys.strata:  # a cell with some of its strata is summed over those
        cell = _codes(blocks[-1], dimensions + outcome)
        for code in range(cell.max() + 1):
            present[..., cell == code] = present[..., cell == code].any(-1, keepdims=True)
    columns = {
        column: cells[positions]
        for block, positions in zip(blocks, np.nonzero(~present), strict=True)
        for column, cells in block.items()
    }
    added = Table(table.label, columns, np.zeros((~present).sum(), int))
    if len(added):  # what the user left out stays out
        added = added.take(np.flatnonzero(passing(added, options)))
    if meaning != "missing" and len(added):
        _report(lines, added, more_ids, options, log)
    elif options.absent in ("zero", "hidden") and not others and _is_alone(options):
        log.warn(
            f"data.absent={meaning} added no row, as nothing lists the areas that the table lacks. "
            "Give them, with their populations, in data.join or data.map."
        )
    return _appended(lines, added) if len(added) else lines


def _dimensions(lines: Lines, others: Sequence[Lines], options: Options) -> tuple[str, ...]:
    """The groups that split an area. A thin table may not show that they do, where others will."""
    splitting = {*lines.dimensions(options.cases), *(c for o in others for c in o.dimensions())}
    splitting |= {c for o in others for c in o.keys.groups if len(o.coded(c)[0]) == 1}
    return tuple(column for column in lines.keys.groups if fold(column) in map(fold, splitting))


def _is_alone(options: Options) -> bool:
    return options.map is None and options.neighbours is None


def _combinations(lines: Lines, columns: tuple[str, ...], others: Sequence[Lines]) -> Block:
    """The distinct combinations of some columns, here or in a joined table that has them all."""
    if not columns:
        return {}
    parts = [[lines.coded(column) for column in columns]]
    for other in others:
        if all(found := [other.table.find(column) for column in columns]):
            parts.append([other.coded(str(column)) for column in found])
    firsts = [combine(*(codes for _, codes in part))[0] for part in parts]
    block = {
        column: np.concatenate(
            [spread(p[k][0], p[k][1][first]) for p, first in zip(parts, firsts, strict=True)]
        )
        for k, column in enumerate(columns)
    }
    first = np.unique(_codes(block, columns), return_index=True)[1]
    return {column: cells[first] for column, cells in block.items()}


def _codes(block: Block, columns: tuple[str, ...]) -> np.ndarray:
    none = np.zeros(len(next(iter(block.values()))), int)
    return combine(none, *(distinct(map(loose, block[column]))[1] for column in columns))[1]


def _positions(lines: Lines, block: Block) -> np.ndarray:
    """Each line's place in a block."""
    ours, theirs = [], []
    for column, cells in block.items():
        labels, codes = lines.coded(column)
        key = str if column in (lines.keys.id, lines.keys.time) else loose
        both = distinct(map(key, [*labels, *cells]))[1]
        ours.append(both[codes])
        theirs.append(both[len(labels) :])
    return lookup(ours, theirs)


def _appended(lines: Lines, added: Table) -> Lines:
    table, columns = lines.table, {}
    for column, cells in table.columns.items():
        if column in added.columns:
            columns[column] = np.concatenate([cells.astype(object), added.columns[column]])
        elif cells.dtype.kind == "f":
            columns[column] = np.r_[cells, np.full(len(added), np.nan)]
        else:
            columns[column] = np.concatenate([cells, np.full(len(added), "", object)], dtype=object)
    absent = np.arange(len(table) + len(added)) >= len(table)
    table = replace(table, columns=columns, lines=np.r_[table.lines, added.lines], geometry=None)
    return replace(lines, table=table, absent=dict.fromkeys(columns, absent))


def _report(
    lines: Lines, added: Table, more_ids: Sequence[str], options: Options, log: Log
) -> None:
    meaning, time = "zero" if options.absent_means == "zero" else "hidden counts", lines.keys.time
    told = f"{len(added):,} row(s) that {added.label} lacks were taken as {meaning}"
    if more_ids:
        log.warn(
            f"{told}, among them all those of {len(more_ids):,} area(s): {listing(more_ids)}. If "
            "the table does not cover those, leave them out with data.map_rows or data.exclude."
        )
    else:
        log.notes.append(f"{told}.")
    if time:
        seen = set(lines.coded(time)[0])
        empty = [label for label in dict.fromkeys(added.columns[time]) if label not in seen]
        if empty and len(lines.table) > BUSY_PERIOD * len(seen):
            log.warn(
                f"{added.label} has no row at all for {listing(empty)}, which were taken as "
                f"{meaning} too. If nothing was recorded then, name them in data.exclude."
            )
