"""Rules for functions of matrices: the symmetric eigendecomposition and the exponential."""

from math import factorial, inf, nan
from math import log as ln

import numpy as np

from spatialfx.compiler.algebra import (
    absolute,
    add,
    apply,
    div,
    exp,
    lift,
    log,
    lt,
    maximum,
    mul,
    reduce,
    routine,
    total,
    where,
)
from spatialfx.compiler.graph import Array, constant
from spatialfx.compiler.lapack import syevd_columns
from spatialfx.compiler.operators.linalg import matmul
from spatialfx.compiler.operators.registry import rule

_TAYLOR_TERMS, _TERMS_AT_ONCE = 20, 4  # 1 / 20! is below rounding for a matrix of norm 1


def _by_column(name: str, operands: list[Array], columns: int, *options: object) -> Array:
    """A routine on square matrices whose result is wider than they are, with room to work in."""
    shape = (*operands[0].shape[:-1], columns)
    *batch, rows, last = range(len(shape))
    return routine(name, shape, operands, *options, order=(*batch, last, rows))


@rule("_linalg_eigh")
def _eigh(a: Array, triangle: str = "L", compute_v: bool = True) -> list[Array | None]:
    size = a.shape[-1]
    if size == 1:
        return [a, lift(1)]
    # LAPACK reports a NaN on the terminal, so it is given zeros, and the result is spoilt after.
    finite = reduce("minimum", lt(absolute(a), inf), [-2, -1])
    block = _by_column("syevd", [where(finite, a, 0)], sum(syevd_columns(size)), triangle)
    values, vectors = block.narrow(-1, size), block.narrow(-1, 0, size)
    return [where(finite, values, nan), where(finite, vectors, nan) if compute_v else None]


@rule("linalg_matrix_exp")
def _matrix_exp(a: Array) -> Array:
    """Scaling and squaring: exp(A) is exp(A / 2^s) squared s times, for s that gives a norm of 1.

    The Taylor series is summed in Paterson and Stockmeyer's way, as a polynomial in A⁴.
    """
    size = a.shape[-1]
    if size == 1:
        return exp(a)
    norm = reduce("maximum", total(absolute(a), [-2]), [-1])
    halvings = maximum(apply("ceil", div(log(norm), ln(2))), 0)
    halvings = where(lt(norm, inf), halvings, 0)
    powers = [constant(np.eye(size)), mul(a, exp(mul(halvings, -ln(2))))]
    while len(powers) <= _TERMS_AT_ONCE:
        powers.append(matmul(powers[-1], powers[1]))
    series = None
    for first in reversed(range(0, _TAYLOR_TERMS, _TERMS_AT_ONCE)):
        series = lift(0) if series is None else matmul(series, powers[-1])
        for k in range(_TERMS_AT_ONCE):
            series = add(series, mul(powers[k], 1 / factorial(first + k)))
    assert series is not None
    return _by_column("square", [series, halvings], 2 * size).narrow(-1, 0, size)
