"""The operators of `spatialfx.recursion`. A site's columns share a vector, as sites cannot."""

from collections.abc import Iterator

import numpy as np

from spatialfx.compiler.builder import REAL, Code, Value
from spatialfx.compiler.graph import Array, Routine
from spatialfx.compiler.indexing import Frozen
from spatialfx.compiler.memory import Memory

_WIDEST = 16  # columns in one vector


class _Rows:
    """The rows of an array (batch, site, column), for one member of the batch."""

    def __init__(self, code: Code, memory: Memory, array: Array, member: Value) -> None:
        base, at = memory.address(array)
        self.code, (of_member, self.of_site, self.of_column) = code, at.steps
        self.base = code.offset(code.offset(base, at.offset), member * of_member)

    def pointer(self, site: Value, column: Value | int) -> str:
        return self.code.offset(self.base, site * self.of_site + column * self.of_column)

    def load(self, site: Value, columns: range) -> Value:
        if self.of_column == 1:
            return self.code.load(self.pointer(site, columns[0]), REAL, len(columns))
        return self.code.pack([self.code.load(self.pointer(site, k)) for k in columns])


def _groups(columns: int) -> Iterator[range]:
    """Widths are powers of two, so that a load can take its value from one earlier store."""
    start = 0
    while start < columns:
        width = min(_WIDEST, 1 << (columns - start).bit_length() - 1)
        yield range(start, start + width)
        start += width


def _entry(code: Code, memory: Memory, table: Frozen, place: Value) -> Value:
    first = memory.keep(table.array.astype(np.int32))
    return code.load_index(code.offset("%constants", place + first, "i32"))


def recursion(code: Code, memory: Memory, node: Routine) -> None:
    parents, order, transposed = node.options
    (members, sites, columns), count = node.extent, parents.array.shape[1]
    groups = list(_groups(columns))
    with code.loop(0, members) as batch:
        arrays = Array(node, node.target, node.extent), *node.operands
        values, weights, shocks = (_Rows(code, memory, array, batch.index) for array in arrays)
        with code.loop(0, sites) as copying:
            for group in groups:
                site = copying.index
                code.store(shocks.load(site, group), values.pointer(site, group[0]))
        with code.loop(0, sites) as visits:
            place = sites - 1 - visits.index if transposed else visits.index
            site = _entry(code, memory, order, place)
            rows = [values.load(site, group) for group in groups]
            with code.loop(0, count) as links:
                parent = _entry(code, memory, parents, site * count + links.index)
                weight = code.load(weights.pointer(site, links.index))
                sums = [] if transposed else [links.carry(row) for row in rows]
                for k, group in enumerate(groups):
                    factor, above = weight.splat(len(group)), values.load(parent, group)
                    if transposed:
                        code.store(rows[k].fma(factor, above), values.pointer(parent, group[0]))
                    else:
                        sums[k].next = above.fma(factor, sums[k].now)
            for total, group in zip(sums, groups, strict=False):
                code.store(total.final, values.pointer(site, group[0]))


def parent_products(code: Code, memory: Memory, node: Routine) -> None:
    (parents,), (members, sites, count) = node.options, node.extent
    groups = list(_groups(node.operands[0].shape[-1]))
    with code.loop(0, members) as batch:
        arrays = Array(node, node.target, node.extent), *node.operands
        products, left, right = (_Rows(code, memory, array, batch.index) for array in arrays)
        with code.loop(0, sites) as visits:
            site = visits.index
            rows = [left.load(site, group) for group in groups]
            with code.loop(0, count) as links:
                parent = _entry(code, memory, parents, site * count + links.index)
                terms = [row * right.load(parent, g) for row, g in zip(rows, groups, strict=True)]
                code.store(_total(terms), products.pointer(site, links.index))


def _total(vectors: list[Value]) -> Value:
    """The sum of all the lanes of vectors whose widths are falling powers of two."""
    total, *rest = vectors
    while rest or total.lanes > 1:
        if rest and rest[0].lanes == total.lanes:
            total = total + rest.pop(0)
        else:
            half = total.lanes // 2
            total = total.shuffle(range(half)) + total.shuffle(range(half, 2 * half))
    return total


ROUTINES = {function.__name__: function for function in (recursion, parent_products)}
