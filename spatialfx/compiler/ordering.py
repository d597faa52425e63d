"""Routines whose addresses depend on the input: sorting, and reads and writes at its positions.

Each works on the columns of matrices with a batch before them.
"""

from functools import cache

import numpy as np

from spatialfx.compiler.builder import INT, Code, Value
from spatialfx.compiler.graph import Routine
from spatialfx.compiler.lapack import copy_matrix, element, matrices
from spatialfx.compiler.memory import Memory
from spatialfx.compiler.routines import batch


@cache
def sorting_network(size: int) -> np.ndarray:
    """The pairs of positions that Batcher's merge exchange compares: about n log²n / 4 of them.

    This is Algorithm M of Knuth's section 5.2.2. It has no branch that depends on the values.
    """
    places, pairs = np.arange(size), []
    top = 1 << (size - 1).bit_length() - 1
    for p in (top >> k for k in range(top.bit_length())):
        q, r, distance = top, 0, p
        while distance:
            first = places[: size - distance]
            first = first[first & p == r]
            pairs.append(np.column_stack([first, first + distance]))
            distance, q, r = q - p, q >> 1, p
    return np.concatenate(pairs)


def sort(code: Code, memory: Memory, node: Routine) -> None:
    """Order the rows of [keys, positions] by key, ties by position. No key may be NaN."""
    pairs = sorting_network(node.extent[-2]).astype(np.int32).ravel()
    position = code.load(code.offset("%constants", memory.keep_apart(pairs)), INT)
    table, columns = code.offset("%constants", position), list(map(code.integer, (0, 1)))
    with matrices(code, memory, node) as (result, source):
        copy_matrix(code, source, result)
        with code.loop(0, len(pairs)) as loop:
            loop.step = 2
            rows = [code.load_index(code.offset(table, loop.index + k, "i32")) for k in (0, 1)]
            slots = [[element(result, row, column) for row in rows] for column in columns]
            (a, b), (i, j) = entries = [[code.load(slot) for slot in pair] for pair in slots]
            exchange = (a > b) | (a.equals(b) & (i > j))
            for (first, second), (here, there) in zip(entries, slots, strict=True):
                code.store(exchange.select(second, first), here)
                code.store(exchange.select(first, second), there)


def _row(position: Value, rows: int) -> Value:
    """A position as an integer, kept inside its matrix whatever it holds."""
    return ((position >= 0.0) & (position < float(rows))).select(position, 0.0).cast("fptosi", INT)


def take(code: Code, memory: Memory, node: Routine) -> None:
    """result[i, j] = source[index[i, j], j]."""
    with (
        matrices(code, memory, node) as (result, source, index),
        code.loop(0, index.shape[1]) as columns,
        code.loop(0, index.shape[0]) as rows,
    ):
        i, j = rows.index, columns.index
        row = _row(code.load(element(index, i, j)), source.shape[0])
        code.store(code.load(element(source, row, j)), element(result, i, j))


def select(code: Code, memory: Memory, node: Routine) -> None:
    """result[…, i] = source[…, index[i]]: whole slices, so that they are copied by vectors."""
    count, slices = node.extent[-1], node.operands[0].shape[-1]
    with batch(code, memory, node, 1) as (result, source, index), code.loop(0, count) as loop:
        result[loop.index] = source[_row(index[loop.index].lane(0), slices)]


def put(code: Code, memory: Memory, node: Routine) -> None:
    """A copy of `base` in which [index[i, j], j] takes, or gains, source[i, j]."""
    (adds,) = node.options
    with matrices(code, memory, node) as (result, base, index, source):
        copy_matrix(code, base, result)
        with code.loop(0, index.shape[1]) as columns, code.loop(0, index.shape[0]) as rows:
            i, j = rows.index, columns.index
            slot = element(result, _row(code.load(element(index, i, j)), base.shape[0]), j)
            value = code.load(element(source, i, j))
            code.store(value + code.load(slot) if adds else value, slot)


ROUTINES = {"sort": sort, "take": take, "select": select, "put": put}
