"""Where each value lives: in the input, the output, the constants or the workspace."""

from bisect import insort
from math import prod
from typing import NamedTuple

import numpy as np

from spatialfx.compiler.graph import Array, Input, Node
from spatialfx.compiler.indexing import Coordinate, Frozen, Index, Shape, c_strides, substitute
from spatialfx.compiler.schedule import Step

LINE = 8  # doubles in a cache line


class Address(NamedTuple):
    """Positions, counted in elements, after one of the kernel's four arguments."""

    base: str
    at: Coordinate


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + LINE)
    start = -raw.ctypes.data // 8 % LINE
    return raw[start : start + size]


def _layout(shape: Shape) -> tuple[Coordinate, int]:
    """C order with padded rows, and the size. Rows END aligned: loops do the odd part first."""
    if not shape or shape[-1] < 4 * LINE:
        return Coordinate(0, c_strides(shape)), prod(shape)
    row = _round_up(shape[-1])
    padded = (*shape[:-1], row + LINE if row % 512 == 0 else row)  # rows 4 KiB apart share a set
    return Coordinate(row - shape[-1], c_strides(padded)), prod(padded)


def _round_up(size: int) -> int:
    return -(-size // LINE) * LINE


class Memory:
    def __init__(self, steps: list[Step], root: Node) -> None:
        self._homes = {root: Address("%out", Coordinate(0, c_strides(root.shape)))}
        self._pool: dict[Frozen, int] = {}
        self._apart: dict[Frozen, int] = {}
        self._pool_size = 0
        self._constants: dict[tuple[Array, int], Address] = {}
        self.workspace_size = 0
        last = {node: k for k, step in enumerate(steps) for node in step.reads}
        live: list[tuple[int, int, int]] = []  # start, stop and last step, in order of address
        for k, step in enumerate(steps):
            live = [block for block in live if block[2] >= k]
            for node in (task.node for task in step.tasks if task.node not in self._homes):
                layout, size = _layout(node.shape)
                start = _first_gap(live, size)
                insort(live, (start, start + size, last[node]))
                self._homes[node] = Address("%work", layout._replace(offset=start + layout.offset))
                self.workspace_size = max(self.workspace_size, start + size)

    def holds(self, node: Node) -> bool:
        return node in self._homes or not node.operands

    def locate(self, node: Node, index: Index, shape: Shape) -> Address:
        if isinstance(node, Input):
            base, layout = Address("%x", Coordinate(0, c_strides(node.shape)))
        else:
            base, layout = self._homes[node]
        return Address(base, substitute(layout, index, shape))

    def address(self, array: Array, matrix: bool = False) -> Address:
        """A constant is laid out as it is read. With `matrix`, its last two axes are in full."""
        if not array.is_constant:
            return self.locate(*array)
        if (array, matrix) not in self._constants:
            values = array.numpy()
            if matrix:
                values = np.broadcast_to(values, values.shape[:-2] + array.shape[-2:])
            layout, size = _layout(values.shape)
            stored = np.zeros(size)
            strides = [8 * step for step in layout.steps]
            np.ndarray(values.shape, np.float64, stored, 8 * layout.offset, strides)[...] = values
            at = layout._replace(offset=self.keep(stored) + layout.offset)
            self._constants[array, matrix] = Address("%constants", at)
        return self._constants[array, matrix]

    def keep(self, values: np.ndarray) -> int:
        """Add an array to the constants, and return its position, counted in its own elements."""
        frozen = Frozen(values)
        if frozen not in self._pool:
            size = -(-values.nbytes // 8)
            self._pool[frozen] = _round_up(self._pool_size) if size >= LINE else self._pool_size
            self._pool_size = self._pool[frozen] + size
        return self._pool[frozen] * 8 // values.itemsize

    def keep_apart(self, values: np.ndarray) -> int:
        """Add an array whose length must not show in the code.

        It goes after all others. The result is the position of an integer that holds its own.
        """
        frozen = Frozen(values)
        if frozen not in self._apart:
            self._apart[frozen] = self._pool_size
            self._pool_size += 1
        return self._apart[frozen]

    def constants(self) -> np.ndarray:
        arrays, size = (
            [(start, frozen.array) for frozen, start in self._pool.items()],
            self._pool_size,
        )
        for frozen, slot in self._apart.items():
            start = _round_up(size)
            arrays += [(slot, np.array([start], np.int64)), (start, frozen.array)]
            size = start + -(-frozen.array.nbytes // 8)
        buffer = aligned(size + 1)
        for start, values in arrays:
            buffer[start:].view(values.dtype)[: values.size] = values.ravel()
        return buffer


def _first_gap(live: list[tuple[int, int, int]], size: int) -> int:
    start = 0
    for taken, stop, _ in live:
        if start + size <= taken:
            break
        start = _round_up(stop) if size >= LINE else stop
    return start
