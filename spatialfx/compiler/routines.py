"""Algorithms with loops of their own. Those on small matrices are vectorised over the batch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import nan, prod

from spatialfx.compiler.builder import REAL, Code, Value
from spatialfx.compiler.graph import Array, Routine
from spatialfx.compiler.indexing import Shape
from spatialfx.compiler.loops import ARITHMETIC, NEUTRAL
from spatialfx.compiler.memory import Address, Memory
from spatialfx.compiler.nest import Nest


class Member:
    """The vector or matrix of an operand that belongs to the current members of the batch."""

    def __init__(self, nest: Nest, address: Address) -> None:
        self.nest, self.address = nest, address
        self.strides = address.at.steps[len(nest.domain) :]

    def _shift(self, index: Value | tuple[Value, ...]) -> Value:
        indices = index if isinstance(index, tuple) else (index,)
        first, *rest = (i * stride for i, stride in zip(indices, self.strides, strict=True))
        return first + rest[0] if rest else first

    def __getitem__(self, index: Value | tuple[Value, ...]) -> Value:
        return self.nest.load(self.address, self._shift(index))

    def __setitem__(self, index: Value | tuple[Value, ...], value: Value) -> None:
        self.nest.store(value, self.address, self._shift(index))


@contextmanager
def batch(code: Code, memory: Memory, node: Routine, core: int) -> Iterator[list[Member]]:
    """Loop over all but the result's last `core` axes, yielding the result and the operands."""
    rank = len(node.extent) - core
    order: Shape = tuple(sorted(range(rank), key=node.extent.__getitem__))
    domain = tuple(node.extent[axis] for axis in order)
    rows = prod(node.extent) // max(domain, default=1) if prod(domain[:-1]) > 1 else 1
    nest = Nest(code, memory, domain, True, rows)
    members = []
    for array in (Array(node, node.target, node.extent), *node.operands):
        if array.is_constant:  # stored with the batch innermost
            inside = array.ndim - rank
            base, at = memory.address(array.arrange([*range(rank, array.ndim), *order]))
            address = Address(base, at._replace(steps=at.steps[inside:] + at.steps[:inside]))
        else:
            address = memory.address(array.arrange([*order, *range(rank, array.ndim)]))
        members.append(Member(nest, address))
    with nest.run():
        yield members


def scan(code: Code, memory: Memory, node: Routine) -> None:
    (operation,) = node.options
    with batch(code, memory, node, 1) as (result, x), code.loop(0, node.extent[-1]) as loop:
        running = loop.carry(code.literal(NEUTRAL[operation], REAL, x.nest.lanes))
        result[loop.index] = running.next = ARITHMETIC[operation](running.now, x[loop.index])


def _less_products(
    start: Value, count: Value, term: Callable[[Value], tuple[Value, Value]]
) -> Value:
    """`start` less the products of the pairs term(0), ..., term(count - 1)."""
    with start.code.loop(0, count) as loop:
        rest = loop.carry(start)
        a, b = term(loop.index)
        rest.next = (-a).fma(b, rest.now)
    return rest.final


def cholesky(code: Code, memory: Memory, node: Routine) -> None:
    size = node.extent[-1]
    with batch(code, memory, node, 2) as (factor, a), code.loop(0, size) as columns:
        j = columns.index
        pivot = _less_products(a[j, j], j, lambda k: (factor[j, k], factor[j, k]))
        factor[j, j] = root = (pivot > 0.0).select(pivot, nan).intrinsic("sqrt")
        scale = 1.0 / root
        with code.loop(j + 1, size) as rows:
            i = rows.index
            factor[i, j] = (
                _less_products(a[i, j], j, lambda k: (factor[i, k], factor[j, k])) * scale
            )
            factor[j, i] = root.like(0.0)


def substitute(code: Code, memory: Memory, node: Routine) -> None:
    """Solve a triangular system for one right-hand side."""
    (upper, unit), size = node.options, node.extent[-1]

    def position(count: Value) -> Value:
        return size - 1 - count if upper else count

    with batch(code, memory, node, 1) as (x, a, b), code.loop(0, size) as rows:
        i = position(rows.index)
        rest = _less_products(b[i], rows.index, lambda k: (a[i, position(k)], x[position(k)]))
        x[i] = rest if unit else rest / a[i, i]


ROUTINES = {function.__name__: function for function in (scan, cholesky, substitute)}
