"""Rules for operators that only move elements.

Applying such an operator to tensors of positions shows where each element comes from, so torch's
own conventions hold without being restated here.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from spatialfx.compiler.algebra import (
    Operand,
    add,
    assemble,
    concatenate,
    eq,
    lift,
    mul,
    pointwise,
    routine,
    total,
    update,
    where,
)
from spatialfx.compiler.errors import Unsupported
from spatialfx.compiler.graph import Array, Place, constant, resized
from spatialfx.compiler.indexing import Index, Shape, fitted, identity, positions
from spatialfx.compiler.operators.registry import RULES, rule

aten = torch.ops.aten


class Mask(NamedTuple):
    """Truth values that depend on the input, used as an index."""

    array: Array


def origins(
    shape: Sequence[int], operator: Callable, *args: Any, **kwargs: Any
) -> tuple[Index, Shape]:
    """The index and shape of `operator(source, ...)`, for a source of the given shape."""
    if any(
        isinstance(item, Array | Mask) for a in args for item in (a if type(a) is list else [a])
    ):
        raise Unsupported("an index or mask that depends on the input")
    shape = tuple(shape)
    grids = [torch.from_numpy(positions(shape, axis)).expand(shape) for axis in range(len(shape))]
    moved = [operator(grid, *args, **kwargs) for grid in grids or [torch.tensor(0)]]
    result = tuple(moved[0].shape)
    if 0 in result:
        return identity(result)[:1] * len(shape), result
    return tuple(fitted(grid.numpy()) for grid in moved[: len(shape)]), result


def _reading(operator: Callable) -> Callable[..., Array]:
    return lambda a, *args, **kwargs: a.view(*origins(a.shape, operator, *args, **kwargs))


def _gradient_of(operator: Callable) -> Callable[..., Array]:
    def scatter(grad: Array, shape: Sequence[int], *args: Any) -> Array:
        target, _ = origins(shape, operator, *args)
        return assemble(tuple(shape), [(grad, Place(target, adds=True))])

    return scatter


def _put(
    a: Array, value: Operand, adds: bool, operator: Callable, *args: Any, **kwargs: Any
) -> Array:
    """Add or write `value` to the elements of `a` that the operator would read."""
    target, shape = origins(a.shape, operator, *args, **kwargs)
    value = lift(value)
    if 0 in shape:
        return a
    if value.ndim > len(shape):
        value = value.arrange(range(value.ndim - len(shape), value.ndim))
    return update(a, target, value.expand(shape), adds)


def _writing(operator: Callable) -> Callable[..., Array]:
    return lambda a, value, *args, **kwargs: _put(a, value, False, operator, *args, **kwargs)


def _mask(mask: Array) -> Tensor:
    return torch.from_numpy(mask.numpy() != 0).expand(mask.shape)


for _name in ("index", "take", "flip", "roll", "repeat", "diagonal_copy"):
    RULES[_name] = _reading(getattr(aten, _name))
for _name in ("slice", "select", "diagonal", "unfold"):
    RULES[f"{_name}_backward"] = _gradient_of(getattr(aten, _name))
for _name in ("slice", "select", "diagonal"):
    RULES[f"{_name}_scatter"] = _writing(getattr(aten, _name))
diagonal = _reading(aten.diagonal)
RULES.update(
    index_add=lambda a, dim, index, source, alpha=1: _put(
        a, mul(source, alpha), True, aten.index_select, dim, index
    ),
    index_copy=lambda a, dim, index, source: _put(a, source, False, aten.index_select, dim, index),
    index_fill=lambda a, dim, index, value: _put(a, value, False, aten.index_select, dim, index),
    put=lambda a, index, source, accumulate=False: _put(a, source, accumulate, aten.take, index),
    masked_select=lambda a, mask: a.view(*origins(a.shape, aten.masked_select, _mask(mask))),
    trace=lambda a: total(diagonal(a), [0]),
    tril=lambda a, diagonal=0: triangle(a, diagonal, upper=False),
    triu=lambda a, diagonal=0: triangle(a, diagonal, upper=True),
    cat=lambda arrays, dim=0: concatenate([a for a in arrays if a.size], dim),
    stack=lambda arrays, dim=0: concatenate([a.unsqueeze(dim) for a in arrays], dim),
)


@rule("index_put", "_index_put_impl")
def _index_put(
    a: Array, indices: list[Any], value: Array, accumulate: bool = False, unsafe: bool = False
) -> Array:
    mask = indices[0]
    if len(indices) == 1 and isinstance(mask, Mask) and value.size == 1:
        lined_up = mask.array.arrange(
            [*range(mask.array.ndim), *[None] * (a.ndim - mask.array.ndim)]
        )
        value = value.arrange([])
        return where(lined_up, add(a, value) if accumulate else value, a)
    return _put(a, value, accumulate, aten.index, indices)


def _chosen(index: Array | Tensor, a: Array, dim: int) -> Array | None:
    """The mask of `a` for one input-dependent position along `dim`, such as argmax gives."""
    if isinstance(index, Array) and a.ndim and index.shape == resized(a.shape, dim, 1):
        return eq(index, constant(positions(a.shape, dim % a.ndim)))
    return None


def _along(name: str, dim: int, like: Array, arrays: list[Array], *options: Any) -> Array:
    """A routine of `ordering` that works along `dim`, and gives a result shaped `like`."""
    if len({resized(a.shape, dim, 1) for a in arrays}) > 1:
        raise Unsupported("an index that depends on the input, and covers only some of the rows")
    columns = [a.swap(dim, -1).unsqueeze(-1) for a in arrays]
    result = routine(name, like.swap(dim, -1).unsqueeze(-1).shape, columns, *options)
    return result.arrange(range(like.ndim)).swap(dim, -1)


def take_along(a: Array, dim: int, index: Array) -> Array:
    """The elements at positions along `dim` that depend on the input."""
    return _along("take", dim, index, [a, index])


@rule("index_select")
def _index_select(a: Array, dim: int, index: Array | Tensor) -> Array:
    if not isinstance(index, Array):
        return _reading(aten.index_select)(a, dim, index)
    source = a.swap(dim, -1)
    shape = resized(source.shape, source.ndim - 1, index.size)
    return routine("select", shape, [source, index.expand(shape)]).swap(dim, -1)


@rule("gather")
def _gather(a: Array, dim: int, index: Array | Tensor, sparse_grad: bool = False) -> Array:
    if mask := _chosen(index, a, dim):
        return total(where(mask, a, 0), [dim])
    if isinstance(index, Array):
        return take_along(a, dim, index)
    return a.view(*origins(a.shape, aten.gather, dim, index))


@rule("scatter")
def _scatter(
    a: Array, dim: int, index: Array | Tensor, source: Operand, reduce: str | None = None
) -> Array:
    if reduce not in (None, "add"):
        raise Unsupported(f"scatter with reduce={reduce!r}")
    shape, source = tuple(index.shape), lift(source)
    source = source.view(identity(shape), shape) if source.ndim else source
    if mask := _chosen(index, a, dim):
        return where(mask, add(a, source) if reduce else source, a)
    if isinstance(index, Array):
        return _along("put", dim, a, [a, index, source.expand(shape)], reduce == "add")
    return _put(a, source, reduce == "add", aten.gather, dim, index)


RULES["scatter_add"] = partial(_scatter, reduce="add")


@rule("masked_scatter")
def _masked_scatter(a: Array, mask: Array, source: Array) -> Array:
    target, shape = origins(a.shape, aten.masked_select, _mask(mask))
    first = source.view(*origins(source.shape, lambda grid: grid.flatten()[: shape[0]]))
    return update(a, target, first, adds=False)


@rule("diag_embed")
def _diag_embed(a: Array, offset: int = 0, dim1: int = -2, dim2: int = -1) -> Array:
    shape, rank = list(a.shape[:-1]), a.ndim + 1
    for axis in sorted((dim1 % rank, dim2 % rank)):
        shape.insert(axis, a.shape[-1] + abs(offset))
    return RULES["diagonal_backward"](a, shape, offset, dim1, dim2)


@rule("block_diag")
def _block_diag(arrays: list[Array]) -> Array:
    blocks = [a.expand((1, 1, *a.shape)[-2:]) for a in arrays]
    pieces, top, left = [], 0, 0
    for block in blocks:
        rows, columns = identity(block.shape)
        corner = rows._replace(offset=top), columns._replace(offset=left)
        pieces += [(block, Place(corner, adds=True))] if block.size else []
        top, left = top + block.shape[0], left + block.shape[1]
    return assemble((top, left), pieces)


@rule("constant_pad_nd")
def _pad(a: Array, widths: Sequence[int], value: float = 0) -> Array:
    for k, (before, after) in enumerate(zip(widths[::2], widths[1::2], strict=True)):
        axis = -1 - k
        kept = a.narrow(axis, max(-before, 0), a.shape[axis] + min(before, 0) + min(after, 0))
        edges = [lift(value).expand(resized(a.shape, axis, max(n, 0))) for n in (before, after)]
        a = concatenate([part for part in (edges[0], kept, edges[1]) if part.size] or [kept], axis)
    return a


def triangle(a: Array, offset: int, upper: bool) -> Array:
    shape = a.shape[-2:]
    rows = constant(positions(shape, 0) + offset).expand(shape)
    columns = constant(positions(shape, 1)).expand(shape)
    # Not folded: comparing in the loop is cheaper than reading a mask as large as the matrix.
    return where(pointwise("le", [rows, columns] if upper else [columns, rows]), a, 0)
