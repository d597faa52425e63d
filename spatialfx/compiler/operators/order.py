"""Rules for sorting, and for what follows from it."""

from math import inf

from spatialfx.compiler.algebra import concatenate, ne, neg, routine, where
from spatialfx.compiler.graph import Array, constant
from spatialfx.compiler.indexing import positions
from spatialfx.compiler.operators.movement import take_along
from spatialfx.compiler.operators.registry import rule


@rule("sort")
def _sort(
    a: Array, dim: int = -1, descending: bool = False, stable: bool | None = None
) -> list[Array]:
    if not a.ndim or a.shape[dim] == 1:
        return [a, constant(0)]
    keys = where(ne(a, a), inf, a).swap(dim, -1).unsqueeze(-1)  # torch counts NaN as largest
    places = constant(positions(keys.shape, keys.ndim - 2)).expand(keys.shape)
    table = concatenate([neg(keys) if descending else keys, places], -1)
    table = routine("sort", table.shape, [table], order=tuple(range(table.ndim)))
    order = table.narrow(-1, 1).arrange(range(a.ndim)).swap(dim, -1)
    return [take_along(a, dim, order), order]


@rule("topk")
def _topk(
    a: Array, k: int, dim: int = -1, largest: bool = True, sorted: bool = True
) -> list[Array]:
    return [part.narrow(dim, 0, k) if part.ndim else part for part in _sort(a, dim, largest)]
