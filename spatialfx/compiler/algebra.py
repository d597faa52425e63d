"""Build the graph, folding constants and simplifying on the way."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import torch

from spatialfx.compiler.graph import (
    Array,
    Assembly,
    Map,
    Place,
    Reduce,
    Routine,
    constant,
    loop_order,
    make,
    resized,
    shifted,
)
from spatialfx.compiler.indexing import (
    Coordinate,
    Index,
    Shape,
    c_strides,
    fitted,
    identity,
    inverse,
    picking,
)

Operand = Array | float
Piece = tuple[Array, Place]
TESTS = frozenset({"lt", "le", "eq", "ne", "logical_and", "logical_or", "logical_not"})
_MANY = 4096  # elements, from which speed is worth a kernel that depends on the data's values


def lift(value: Operand) -> Array:
    return value if isinstance(value, Array) else constant(value)


def broadcast(shapes: Iterable[Shape]) -> Shape:
    distinct = set(shapes)
    return distinct.pop() if len(distinct) == 1 else np.broadcast_shapes(*distinct)


def apply(operation: str, *arguments: Operand) -> Array:
    """A pointwise operation, named as in torch, with broadcasting."""
    arrays = [lift(argument) for argument in arguments]
    shape = broadcast(array.shape for array in arrays)
    arrays = [array.expand(shape) for array in arrays]
    if all(array.is_constant for array in arrays):
        return _fold(operation, arrays).expand(shape)
    return _simplify(operation, *arrays) or pointwise(operation, arrays)


def pointwise(operation: str, arrays: Sequence[Array]) -> Array:
    """The operation exactly as given, on arrays of one shape."""
    shape = arrays[0].shape
    axes = [axis for axis in range(len(shape)) if any(a.varies(axis) for a in arrays)]
    order = loop_order(shape, axes, arrays)
    operands = tuple(array.arrange(order) for array in arrays)
    key = operation, frozenset(operands) if operation in ("add", "mul") else operands
    node = make(Map, operands[0].shape, operands, operation, key=key)
    return Array(node, picking(shape, order), shape)


add, sub, mul, div, neg, where = (
    partial(apply, name) for name in ("add", "sub", "mul", "div", "neg", "where")
)
exp, log, log1p, sqrt, absolute, maximum, minimum = (
    partial(apply, name) for name in ("exp", "log", "log1p", "sqrt", "abs", "maximum", "minimum")
)
lt, le, eq, ne = (partial(apply, name) for name in ("lt", "le", "eq", "ne"))


def _fold(operation: str, arrays: Sequence[Array]) -> Array:
    values = [torch.from_numpy(array.numpy().copy()) for array in arrays]
    if operation == "where":
        values[0] = values[0] != 0
    # Whether data hold a zero, say, must not decide which kernel is built.
    return constant(getattr(torch, operation)(*values).numpy(), collapse=operation not in TESTS)


def _negated(array: Array) -> Array | None:
    if isinstance(array.node, Map) and array.node.operation == "neg":
        return array.node.operands[0].view(array.at, array.shape)
    return None


def _reciprocal(array: Array) -> Array | None:
    node = array.node
    if isinstance(node, Map) and node.operation == "div" and node.operands[0].scalar == 1:
        return node.operands[1].view(array.at, array.shape)
    return None


def _simplify(operation: str, a: Array, *rest: Array) -> Array | None:
    if operation == "neg":
        return _negated(a)
    if operation in ("lgamma", "digamma"):
        return _by_distinct_count(operation, a)
    if operation == "where":
        if a.scalar is not None:
            return rest[0] if a.scalar else rest[1]
        return rest[0] if rest[0] == rest[1] else None
    if operation not in ("add", "sub", "mul", "div"):
        return None
    (b,) = rest
    if operation in ("add", "mul") and a.scalar is not None:
        a, b = b, a
    if operation in ("mul", "div"):
        if b.scalar in (1, -1):
            return a if b.scalar == 1 else neg(a)
        if operation == "div" and (divisor := _reciprocal(b)):
            return mul(a, divisor)
        if operation == "div" and (b.is_constant or 8 * b.distinct <= a.distinct):
            return mul(a, div(1, b))
        return None
    if b.scalar == 0:
        return a
    if a.scalar == 0:
        return neg(b)
    if opposite := _negated(b):
        return apply("sub" if operation == "add" else "add", a, opposite)
    if operation == "add":
        if opposite := _negated(a):
            return sub(b, opposite)
        if min(_filled(a), _filled(b)) < a.size:  # such as the gradient of a slice
            whole = Place(identity(a.shape), adds=True)
            return assemble(a.shape, [(a, whole), (b, whole)])
    return None


def _by_distinct_count(operation: str, a: Array) -> Array | None:
    """A costly function of data plus one number, once for each of the data's few values."""
    if not (isinstance(a.node, Map) and a.node.operation == "add" and a.distinct >= _MANY):
        return None
    operands = [operand.view(a.at, a.shape) for operand in a.node.operands]
    number, data = sorted(operands, key=lambda operand: operand.is_constant)
    if number.distinct > 1 or not data.is_constant:
        return None
    values, which = np.unique(data.numpy(), return_inverse=True)
    length = 1 << (len(values) - 1).bit_length()  # so that like data can share a kernel
    if 8 * length > a.distinct:
        return None
    padded = constant(np.pad(values, (0, length - len(values)), "edge"))
    table = pointwise(operation, [add(padded, number.arrange([]))])
    return table.view((fitted(which.reshape(data.numpy().shape)),), a.shape)


def _filled(array: Array) -> int:
    node = array.node
    if isinstance(node, Assembly) and inverse(array.at, array.shape, node.shape) is not None:
        return node.filled
    return array.size


def reduce(operation: str, array: Array, axes: Iterable[int]) -> Array:
    """Fold `axes` by add, mul, maximum or minimum, leaving them with length one."""
    axes = {axis % array.ndim for axis in axes} if array.ndim else set()
    shape = tuple(1 if axis in axes else size for axis, size in enumerate(array.shape))
    looped = [
        axis
        for axis, size in enumerate(array.shape)
        if array.varies(axis) or (operation == "mul" and axis in axes and size > 1)
    ]
    if axes.isdisjoint(looped):
        result = array.view(identity(shape), shape)
    else:
        order = loop_order(array.shape, looped, [array])
        kept = tuple(k for k, axis in enumerate(order) if axis not in axes)
        outer = tuple(order[k] for k in kept)
        sizes = tuple(shape[axis] for axis in outer)
        node = make(Reduce, sizes, (array.arrange(order),), operation, kept)
        result = Array(node, picking(shape, outer), shape)
    copies = prod(array.shape[axis] for axis in axes.difference(looped))
    return mul(result, copies) if operation == "add" and copies > 1 else result


total = partial(reduce, "add")


def assemble(shape: Shape, pieces: Iterable[Piece], order: Shape | None = None) -> Array:
    """Put pieces into zeros. `order` lists the axes as stored, by default the longest last."""
    if order is None:
        order = tuple(sorted((a for a, n in enumerate(shape) if n > 1), key=shape.__getitem__))
    operands: list[Array] = []
    places, filled = [], 0
    for value, (target, adds) in pieces:
        if value.size == 0 or (value.scalar == 0 and (adds or not operands)):
            continue
        if adds:
            value = total(
                value, [a for a in range(value.ndim) if not any(c.varies(a) for c in target)]
            )
        axes = loop_order(value.shape, [a for a, n in enumerate(value.shape) if n > 1], [value])
        operands.append(value.arrange(axes))
        stored = Array(value.node, tuple(target[axis] for axis in order), value.shape)
        places.append(Place(stored.arrange(axes).at, adds))
        filled += _filled(value)
    if not operands:
        return constant(0).expand(shape)
    sizes = tuple(shape[axis] for axis in order)
    node = make(Assembly, sizes, tuple(operands), tuple(places), filled)
    return Array(node, picking(shape, order), shape)


def update(base: Array, target: Index, value: Array, adds: bool) -> Array:
    """A copy of `base` with `value` added or written at `target`."""
    whole = Place(identity(base.shape), adds=True)
    return assemble(base.shape, [(base, whole), (value, Place(target, adds))])


def concatenate(arrays: Sequence[Array], axis: int) -> Array:
    if len(arrays) == 1:
        return arrays[0]
    pieces, start = [], 0
    for array in arrays:
        pieces.append((array, Place(shifted(array.shape, axis, start), adds=True)))
        start += array.shape[axis]
    return assemble(resized(arrays[0].shape, axis, start), pieces)


def merge(array: Array, first: int, last: int) -> Array:
    """Flatten the axes from `first` to `last` into one. None of them may have length one."""
    run = array.shape[first : last + 1]
    shape = (*array.shape[:first], prod(run), *array.shape[last + 1 :])
    strides = c_strides(run)
    if all(
        c.table is None and c.steps[first : last + 1] == tuple(c.steps[last] * s for s in strides)
        for c in array.at
    ):
        at = tuple(c._replace(steps=c.steps[:first] + c.steps[last:]) for c in array.at)
        return Array(array.node, at, shape)
    own = identity(array.shape)
    flat = Coordinate(0, (0,) * first + strides + (0,) * (array.ndim - last - 1))
    return assemble(shape, [(array, Place((*own[:first], flat, *own[last + 1 :]), adds=True))])


def routine(
    name: str, shape: Shape, operands: Sequence[Array], *options: Any, order: Shape | None = None
) -> Array:
    """The result, of the given shape, of one of the algorithms in `routines` or `lapack`."""
    if order is None:
        order = tuple(sorted(range(len(shape)), key=shape.__getitem__))
    # Routines step through memory evenly, so gathers are carried out first.
    plain = tuple(
        pointwise("clone", [a]) if any(c.table is not None for c in a.at) else a for a in operands
    )
    target = picking(shape, order)
    sizes = tuple(shape[axis] for axis in order)
    return Array(make(Routine, sizes, plain, name, options, shape, target), target, shape)
