"""The intermediate representation: nodes that compute, and arrays that index into them.

Every number is a double, truth values included. A node's axes are sorted by length, so its long
axis is innermost whatever the layout in torch; transposes, slices, broadcasts and gathers are
only index expressions.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spatialfx.compiler.errors import Unsupported
from spatialfx.compiler.indexing import Frozen, Index, Shape, compose, identity, picking


@dataclass(eq=False, repr=False)
class Node:
    shape: Shape
    operands: tuple["Array", ...]


class Input(Node):
    """The function's argument."""


@dataclass(eq=False, repr=False)
class Constant(Node):
    values: Frozen


@dataclass(eq=False, repr=False)
class Map(Node):
    """A pointwise operation on operands of the node's shape."""

    operation: str


@dataclass(eq=False, repr=False)
class Reduce(Node):
    """The operand folded by a binary operation over all axes but `kept`.

    `add_logs` is the sum of the logarithms, and always folds the last axis.
    """

    operation: str
    kept: tuple[int, ...]


class Place(NamedTuple):
    """Where an operand of an assembly goes, and whether it adds or overwrites."""

    target: Index
    adds: bool


@dataclass(eq=False, repr=False)
class Assembly(Node):
    """Zeros, into which the operands are put in turn: concatenation, padding and scatter."""

    places: tuple[Place, ...]
    filled: int


@dataclass(eq=False, repr=False)
class Routine(Node):
    """An algorithm with loops of its own, which writes an array of shape `extent` at `target`."""

    name: str
    options: tuple[Any, ...]
    extent: Shape
    target: Index


class Array(NamedTuple):
    """A tensor's value: element i is `node[index(i)]`."""

    node: Node
    at: Index
    shape: Shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_constant(self) -> bool:
        return isinstance(self.node, Constant)

    @property
    def is_whole(self) -> bool:
        """Whether the array is its node, element for element."""
        return self.shape == self.node.shape and self.at == identity(self.shape)

    @property
    def scalar(self) -> float | None:
        """The value, if it is one constant throughout."""
        if isinstance(self.node, Constant) and not self.node.shape:
            return float(self.node.values.array)
        return None

    @property
    def distinct(self) -> int:
        """The number of elements, not counting broadcast copies."""
        return prod(size for axis, size in enumerate(self.shape) if self.varies(axis))

    def varies(self, axis: int) -> bool:
        return any(coordinate.varies(axis) for coordinate in self.at)

    def view(self, index: Index, shape: Shape) -> "Array":
        return Array(self.node, compose(self.at, index, shape), shape)

    def expand(self, shape: Shape) -> "Array":
        if shape == self.shape:
            return self
        extra = len(shape) - self.ndim
        axes = tuple(extra + a if size > 1 else None for a, size in enumerate(self.shape))
        return self.view(picking(shape, axes), shape)

    def arrange(self, axes: Sequence[int | None]) -> "Array":
        """Reorder the axes. None inserts an axis; one left out is taken at its first position."""
        if tuple(axes) == tuple(range(self.ndim)):
            return self
        shape = tuple(1 if axis is None else self.shape[axis] for axis in axes)
        back = tuple(axes.index(a) if a in axes else None for a in range(self.ndim))
        return self.view(picking(shape, back), shape)

    def unsqueeze(self, axis: int) -> "Array":
        axes: list[int | None] = list(range(self.ndim))
        axes.insert(axis % (self.ndim + 1), None)
        return self.arrange(axes)

    def swap(self, first: int = -2, second: int = -1) -> "Array":
        axes = list(range(self.ndim))
        axes[first], axes[second] = axes[second], axes[first]
        return self.arrange(axes)

    def narrow(self, axis: int, start: int, length: int = 1) -> "Array":
        shape = resized(self.shape, axis, length)
        return self.view(shifted(shape, axis, start), shape)

    def numpy(self) -> np.ndarray:
        """A constant's values, with length one along broadcast axes."""
        if not isinstance(self.node, Constant):
            raise Unsupported("an argument that must be constant depends on the input")
        values = self.node.values.array
        if not self.at:
            return values.reshape((1,) * self.ndim)
        if back := _axis_order(self):
            return values.transpose(back).reshape(self.shape)
        return np.asarray(values[tuple(c.evaluate(self.shape) for c in self.at)])


def _axis_order(array: Array) -> list[int]:
    """The transposition of its node that an array is, if it is one."""
    if array.size != prod(array.node.shape):
        return []
    long = [c for c, size in zip(identity(array.shape), array.shape, strict=True) if size > 1]
    if set(long) != set(array.at):
        return []
    return [array.at.index(coordinate) for coordinate in long]


def resized(shape: Shape, axis: int, length: int) -> Shape:
    sizes = list(shape)
    sizes[axis] = length
    return tuple(sizes)


def shifted(shape: Shape, axis: int, start: int) -> Index:
    index = list(identity(shape))
    index[axis] = index[axis]._replace(offset=start)
    return tuple(index)


_known: ContextVar[dict[Hashable, Any]] = ContextVar("nodes")
N = TypeVar("N", bound=Node)


@contextmanager
def new_graph() -> Iterator[None]:
    """The scope within which equal nodes are one node."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def make(kind: type[N], *fields: Any, key: Hashable = None) -> N:
    known, key = _known.get(), (kind, fields if key is None else key)
    if (node := known.get(key)) is None:
        node = known[key] = kind(*fields)
    return node


def constant(values: Any, collapse: bool = True) -> Array:
    """A constant. With `collapse`, an axis along which it does not change becomes a broadcast."""
    values = np.asarray(values)
    shape = values.shape
    values = values[(*(slice(None if stride else 1) for stride in values.strides), ...)]
    values = values.astype(np.float64, copy=False)
    for axis in range(values.ndim if collapse else 0):
        if values.shape[axis] > 1:
            bits = values.view(np.int64).swapaxes(0, axis)
            if bits[0].flat[0] == bits[1].flat[0] and (bits == bits[:1]).all():
                values = values.take([0], axis)
    axes = tuple(axis for axis, size in enumerate(values.shape) if size > 1)
    values = values.squeeze()
    return Array(make(Constant, values.shape, (), Frozen(values)), picking(shape, axes), shape)


def loop_order(shape: Shape, axes: Sequence[int], operands: Sequence[Array]) -> tuple[int, ...]:
    """Sort axes by length; equal ones follow an operand's own order, so that loops can fuse."""
    if len({shape[axis] for axis in axes}) == len(axes):
        return tuple(sorted(axes, key=shape.__getitem__))
    guide = max(operands, key=lambda a: (a.distinct, isinstance(a.node, Map), not a.is_constant))

    def depth(axis: int) -> tuple[int, int, int]:
        found = [(k, -abs(c.steps[axis])) for k, c in enumerate(guide.at) if c.varies(axis)]
        return shape[axis], *max(found, default=(-1, 0))

    return tuple(sorted(axes, key=depth))


def walk(root: Node) -> list[Node]:
    """The nodes that `root` needs, each after its operands."""
    order, seen, stack = [], {root}, [(root, iter(root.operands))]
    while stack:
        node, rest = stack[-1]
        for operand in rest:
            if operand.node not in seen:
                seen.add(operand.node)
                stack.append((operand.node, iter(operand.node.operands)))
                break
        else:
            order.append(node)
            stack.pop()
    return order
