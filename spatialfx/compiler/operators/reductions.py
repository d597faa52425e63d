"""Rules for reductions and scans. Reduced axes are kept; the recorder drops them if need be."""

from collections.abc import Sequence
from math import inf, nan, prod
from typing import Any

from spatialfx.compiler.algebra import (
    absolute,
    add,
    div,
    eq,
    exp,
    log,
    maximum,
    minimum,
    mul,
    ne,
    reduce,
    routine,
    sqrt,
    sub,
    total,
    where,
)
from spatialfx.compiler.graph import Array, constant
from spatialfx.compiler.indexing import positions
from spatialfx.compiler.operators.pointwise import either, power, sign
from spatialfx.compiler.operators.registry import RULES, rule

Axes = int | Sequence[int] | None


def _axes(a: Array, dim: Axes) -> Sequence[int]:
    if not a.ndim:
        return []
    return [dim] if isinstance(dim, int) else dim or range(a.ndim)


def _count(a: Array, dim: Axes) -> int:
    return prod(a.shape[axis] for axis in _axes(a, dim))


def _plain(operation: str) -> Any:
    return lambda a, dim=None, keepdim=False, dtype=None: reduce(operation, a, _axes(a, dim))


_sum, _amax, _amin = _plain("add"), _plain("maximum"), _plain("minimum")
RULES.update(
    sum=_sum,
    prod=_plain("mul"),
    amax=_amax,
    amin=_amin,
    nansum=lambda a, dim=None, keepdim=False, dtype=None: _sum(where(ne(a, a), 0, a), dim),
    any=lambda a, dim=None, keepdim=False: _amax(ne(a, 0), dim),
    all=lambda a, dim=None, keepdim=False: _amin(ne(a, 0), dim),
    argmax=lambda a, dim=None, keepdim=False: _first(a, _amax(a, dim), dim),
    argmin=lambda a, dim=None, keepdim=False: _first(a, _amin(a, dim), dim),
    max=lambda a, dim=None, keepdim=False: _extreme(a, dim, maximum, _amax),
    min=lambda a, dim=None, keepdim=False: _extreme(a, dim, minimum, _amin),
    cumsum=lambda a, dim, dtype=None: _scan("add", a, dim),
    cumprod=lambda a, dim, dtype=None: _scan("mul", a, dim),
)


def _first(a: Array, value: Array, dim: Axes) -> Array:
    """The first position at which `a` has the given value, or NaN."""
    position = constant(0)
    for axis in _axes(a, dim):
        position = add(mul(position, a.shape[axis]), constant(positions(a.shape, axis % a.ndim)))
    return _amin(where(either(eq(a, value), ne(a, a)), position, inf), dim)


def _extreme(a: Array, dim: Any, pairwise: Any, overall: Any) -> Array | list[Array]:
    if isinstance(dim, Array):
        return pairwise(a, dim)
    value = overall(a, dim)
    return value if dim is None else [value, _first(a, value, dim)]


def _scan(operation: str, a: Array, dim: int) -> Array:
    if not a.ndim or a.shape[dim] == 1:
        return a
    a = a.swap(dim, -1)
    return routine("scan", a.shape, [a], operation).swap(dim, -1)


@rule("mean")
def _mean(a: Array, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Array:
    return div(_sum(a, dim), _count(a, dim))


@rule("var")
def _variance(
    a: Array, dim: Axes = None, *, correction: float | None = None, keepdim: bool = False
) -> Array:
    centred = sub(a, _mean(a, dim))
    freedom = _count(a, dim) - (1 if correction is None else correction)
    return div(_sum(mul(centred, centred), dim), freedom if freedom > 0 else nan)


RULES["std"] = lambda *args, **kwargs: sqrt(_variance(*args, **kwargs))


@rule("linalg_vector_norm", "norm")
def _norm(
    a: Array, order: float | None = 2, dim: Axes = None, keepdim: bool = False, dtype: Any = None
) -> Array:
    if order is None or order == 2:
        return sqrt(_sum(mul(a, a), dim))
    if order == 0:
        return _sum(ne(a, 0), dim)
    if abs(order) == inf:
        return (_amax if order > 0 else _amin)(absolute(a), dim)
    return power(_sum(power(absolute(a), order), dim), 1 / order)


def _differences(a: Array, b: Array) -> Array:
    """Each point of `a` less each of `b`, as (..., coordinate, a's point, b's point)."""
    return sub(a.swap().unsqueeze(-1), b.swap().unsqueeze(-2))


@rule("_cdist_forward", "_euclidean_dist")
def _distances(a: Array, b: Array, order: float = 2, compute_mode: int | None = None) -> Array:
    return _norm(_differences(a, b), order, -3)


@rule("_cdist_backward")
def _distances_backward(grad: Array, a: Array, b: Array, order: float, distances: Array) -> Array:
    """The p-norm d of a gap g has the slope sign(g) (|g| / d)^(p - 1), and none where g is 0."""
    gaps, distances = _differences(a, b), distances.unsqueeze(-3)
    if order == inf:
        size = eq(absolute(gaps), distances)
    else:
        size = power(div(absolute(gaps), distances), order - 1) if order else constant(0)
    slopes = where(eq(gaps, 0), 0, mul(sign(gaps), size))
    summed = _sum(mul(grad.unsqueeze(-3), slopes), -1)
    return summed.arrange(range(summed.ndim - 1)).swap()


@rule("logsumexp")
def _logsumexp(a: Array, dim: Axes, keepdim: bool = False) -> Array:
    top = _amax(a, dim)
    top = where(eq(absolute(top), inf), 0, top)
    return add(log(_sum(exp(sub(a, top)), dim)), top)


@rule("_softmax")
def _softmax(a: Array, dim: int, _: bool) -> Array:
    weights = exp(sub(a, _amax(a, dim)))
    return mul(weights, div(1, _sum(weights, dim)))


@rule("_log_softmax")
def _log_softmax(a: Array, dim: int, _: bool) -> Array:
    shifted = sub(a, _amax(a, dim))
    return sub(shifted, log(_sum(exp(shifted), dim)))


@rule("_softmax_backward_data")
def _softmax_backward(grad: Array, y: Array, dim: int, _: Any) -> Array:
    return mul(y, sub(grad, _sum(mul(grad, y), dim)))


@rule("_log_softmax_backward_data")
def _log_softmax_backward(grad: Array, y: Array, dim: int, _: Any) -> Array:
    return sub(grad, mul(exp(y), total(grad, _axes(y, dim))))
