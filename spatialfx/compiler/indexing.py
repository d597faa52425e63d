"""Index expressions: which element of a source each element of an array refers to."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

Shape = tuple[int, ...]


class Frozen:
    """A private copy of an array that compares and hashes by content."""

    def __init__(self, array: np.ndarray) -> None:
        content = array.tobytes()
        self._key = array.shape, array.dtype.char, content
        self.array = np.frombuffer(content, array.dtype).reshape(array.shape)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._key == other._key


class Coordinate(NamedTuple):
    """The position `offset + steps · i + table[i]` along one axis of a source.

    The table broadcasts over `i`. The step along an axis of length one is always zero.
    """

    offset: int
    steps: Shape
    table: Frozen | None = None

    def varies(self, axis: int) -> bool:
        return self.steps[axis] != 0 or (
            self.table is not None and self.table.array.shape[axis] > 1
        )

    def evaluate(self, shape: Shape) -> np.ndarray:
        """Every position, with length one along the axes that do not matter."""
        values = np.full((1,) * len(shape), self.offset)
        for axis, step in enumerate(self.steps):
            if step:
                values = values + step * positions(shape, axis)
        return values if self.table is None else values + self.table.array


Index = tuple[Coordinate, ...]


def positions(shape: Shape, axis: int) -> np.ndarray:
    """0, 1, 2, ... along `axis`, ready to broadcast to `shape`."""
    return np.arange(shape[axis]).reshape([-1 if a == axis else 1 for a in range(len(shape))])


@lru_cache(maxsize=4096)
def picking(shape: Shape, axes: tuple[int | None, ...]) -> Index:
    """The index whose k-th coordinate is the position along `axes[k]`, or zero for None."""
    return tuple(
        Coordinate(0, tuple(int(a == axis and size > 1) for a, size in enumerate(shape)))
        for axis in axes
    )


def identity(shape: Shape) -> Index:
    return picking(shape, tuple(range(len(shape))))


def c_strides(shape: Sequence[int]) -> Shape:
    """Strides in C order, with zero along axes of length one."""
    strides, stride = [], 1
    for size in reversed(shape):
        strides.append(stride if size > 1 else 0)
        stride *= size
    return tuple(reversed(strides))


def fitted(values: np.ndarray) -> Coordinate:
    """Describe listed positions by steps where they are evenly spaced, else by a table."""
    steps = [0] * values.ndim
    values = values[(*(slice(None if stride else 1) for stride in values.strides), ...)]
    for axis in range(values.ndim):
        if values.shape[axis] > 1:
            gaps = np.diff(values, axis=axis)
            if (gaps == gaps.flat[0]).all():
                steps[axis] = int(gaps.flat[0])
                values = values.take([0], axis)
    if values.size == 1:
        return Coordinate(int(values.flat[0]), tuple(steps))
    return Coordinate(0, tuple(steps), Frozen(values.astype(np.int64)))


def compose(outer: Index, inner: Index, shape: Shape) -> Index:
    """The index i -> outer(inner(i)), for i in `shape`."""
    return tuple([substitute(coordinate, inner, shape) for coordinate in outer])


def substitute(outer: Coordinate, inner: Index, shape: Shape) -> Coordinate:
    offset, steps, tables = outer.offset, [0] * len(shape), []
    for factor, coordinate in zip(outer.steps, inner, strict=True):
        if factor:
            offset += factor * coordinate.offset
            for axis, step in enumerate(coordinate.steps):
                steps[axis] += factor * step
            if coordinate.table is not None:
                tables.append(factor * coordinate.table.array)
    if outer.table is not None:
        table = outer.table.array
        where = [c.evaluate(shape) if table.shape[k] > 1 else 0 for k, c in enumerate(inner)]
        tables.append(table[tuple(where)])
    if not tables:
        return Coordinate(offset, tuple(steps))
    rest = fitted(np.asarray(sum(tables)))
    total = tuple(a + b for a, b in zip(steps, rest.steps, strict=True))
    return Coordinate(offset + rest.offset, total, rest.table)


def unravel(flat: Coordinate, shape: Shape, source: Shape) -> Index | None:
    """Split a position in the flattened `source` by axis; None if it ever wraps round an axis."""
    offset, steps, index = flat.offset, flat.steps, []
    for size, stride in zip(source, c_strides(source), strict=True):
        if size == 1:
            index.append(Coordinate(0, (0,) * len(shape)))
            continue
        here = Coordinate(offset // stride, tuple(step // stride for step in steps))
        if here.offset + sum(s * (n - 1) for s, n in zip(here.steps, shape, strict=True)) >= size:
            return None
        index.append(here)
        offset, steps = offset % stride, tuple(step % stride for step in steps)
    return tuple(index)


def inverse(index: Index, shape: Shape, source: Shape) -> Index | None:
    """The inverse of an index that only reorders the axes of the whole `source`, else None."""
    axes: list[int | None] = [None] * len(shape)
    for k, (coordinate, size) in enumerate(zip(index, source, strict=True)):
        moving = [axis for axis, step in enumerate(coordinate.steps) if step]
        if coordinate.offset or coordinate.table is not None or len(moving) != (size > 1):
            return None
        for axis in moving:
            if coordinate.steps[axis] != 1 or shape[axis] != size or axes[axis] is not None:
                return None
            axes[axis] = k
    if any(k is None and size > 1 for k, size in zip(axes, shape, strict=True)):
        return None
    return picking(source, tuple(axes))
