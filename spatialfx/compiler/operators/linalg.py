"""Rules for matrix products and factorisations: small ones as loops, large ones through LAPACK."""

from math import nan
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spatialfx.compiler.algebra import (
    absolute,
    add,
    assemble,
    broadcast,
    concatenate,
    eq,
    lift,
    log,
    mul,
    ne,
    reduce,
    routine,
    sub,
    total,
    where,
)
from spatialfx.compiler.graph import Array, Input, Place, constant
from spatialfx.compiler.indexing import Frozen, Shape, identity, inverse
from spatialfx.compiler.operators.movement import diagonal, triangle
from spatialfx.compiler.operators.pointwise import sign
from spatialfx.compiler.operators.registry import RULES, rule

LARGE = 32  # the order above which a matrix goes to BLAS and LAPACK
BULKY = 10  # a product or a solve goes there too if none of its sides is shorter than this


def _matrix_order(shape: Shape) -> Shape:
    """A storage order that keeps each matrix together, with its longer side contiguous."""
    *batch, rows, columns = range(len(shape))
    return (*batch, columns, rows) if shape[-2] > shape[-1] else (*batch, rows, columns)


def _dense(a: Array) -> Array:
    """The array, copied unless its matrices are already stored as BLAS needs them."""
    whole = not isinstance(a.node, Input) and inverse(a.at, a.shape, a.node.shape)
    if a.is_constant or (whole and any(a.at[-1].steps[-2:])):
        return a  # constants are laid out to suit
    return assemble(a.shape, [(a, Place(identity(a.shape), adds=True))], _matrix_order(a.shape))


def _batched(*arrays: Array) -> list[Array]:
    batch = broadcast(a.shape[:-2] for a in arrays)
    return [a.expand(batch + a.shape[-2:]) for a in arrays]


@rule("mm", "bmm")
def matmul(a: Array, b: Array) -> Array:
    (rows, inner), columns = a.shape[-2:], b.shape[-1]
    least, middle, most = sorted((rows, inner, columns))
    if least >= BULKY or (least > 1 and inner > 4 and middle > LARGE):
        a, b = _batched(_dense(a), _dense(b))
        shape = (*a.shape[:-1], columns)
        return routine("gemm", shape, [a, b], order=_matrix_order(shape))
    batch = max((*a.shape[:-2], *b.shape[:-2], 1))
    if inner <= (LARGE if max(most, batch) > LARGE else 2):
        # Written out, the sum is pointwise and fuses with whatever uses it.
        result = lift(0)
        for k in range(inner):
            result = add(result, mul(a.narrow(-1, k), b.narrow(-2, k)))
        return result
    products = total(mul(a.unsqueeze(-1), b.unsqueeze(-3)), [-2])
    return products.arrange([*range(products.ndim - 2), products.ndim - 1])


@rule("mv")
def _mv(a: Array, b: Array) -> Array:
    return matmul(a, b.unsqueeze(1)).arrange([0])


def _accumulating(product: Any) -> Any:
    def accumulate(c: Array, a: Array, b: Array, beta: float = 1, alpha: float = 1) -> Array:
        return add(mul(c, beta) if beta else 0, mul(product(a, b), alpha))

    return accumulate


RULES.update(
    dot=lambda a, b: total(mul(a, b), [0]),
    vdot=lambda a, b: total(mul(a, b), [0]),
    addmm=_accumulating(matmul),
    baddbmm=_accumulating(matmul),
    addmv=_accumulating(_mv),
    addr=_accumulating(lambda a, b: mul(a.unsqueeze(1), b)),
)


@rule("spatialfx::csr_matmul")
def _csr_matmul(pointers: Array, columns: Array, values: Array, x: Array) -> Array:
    entries, shape = np.broadcast_to(values.numpy(), values.shape), (pointers.size - 1, x.shape[1])
    if not len(entries):
        return lift(0).expand(shape)
    return routine("csr_matmul", shape, [x], _table(pointers), _table(columns), Frozen(entries))


def _table(indices: Array) -> Frozen:
    return Frozen(np.broadcast_to(indices.numpy(), indices.shape).astype(np.int64))


@rule("spatialfx::recursion")
def _recursion(
    parents: Array, order: Array, bounds: list[int], transposed: bool, weights: Array, shocks: Array
) -> Array:
    graph = _table(parents), _table(order), transposed
    return routine("recursion", shocks.shape, [weights, shocks], *graph, order=(0, 1, 2))


@rule("spatialfx::parent_products")
def _parent_products(parents: Array, left: Array, right: Array) -> Array:
    shape = left.shape[0], *parents.shape
    return routine("parent_products", shape, [left, right], _table(parents))


@rule("linalg_cholesky_ex")
def _cholesky_ex(a: Array, upper: bool = False, check_errors: bool = False) -> list[Array]:
    a, size = a.swap() if upper else a, a.shape[-1]
    if size > LARGE:
        factor = routine("potrf", a.shape, [a], order=_matrix_order(a.shape))
    else:
        factor = routine("cholesky", a.shape, [a])
    pivots = diagonal(factor, 0, -2, -1)
    failed = total(ne(pivots, pivots), [-1])
    return [factor.swap() if upper else factor, where(failed, sub(size + 1, failed), 0)]


RULES["cholesky"] = lambda a, upper=False: _cholesky_ex(a, upper)[0]


@rule("linalg_solve_triangular")
def _solve_triangular(
    a: Array, b: Array, *, upper: bool, left: bool = True, unitriangular: bool = False
) -> Array:
    if not left:
        return _solve_triangular(
            a.swap(), b.swap(), upper=not upper, unitriangular=unitriangular
        ).swap()
    if a.shape[-1] > LARGE or min(b.shape[-2:]) >= BULKY:
        a, b = _batched(_dense(a), b)
        return routine("trsm", b.shape, [a, b], upper, unitriangular, order=_matrix_order(b.shape))
    # Each column of b is one more member of the batch.
    a, b = _batched(a, b)
    columns = b.swap()
    a = a.unsqueeze(-3).expand(columns.shape[:-1] + a.shape[-2:])
    return routine("substitute", columns.shape, [a, columns], upper, unitriangular).swap()


@rule("cholesky_solve")
def _cholesky_solve(b: Array, factor: Array, upper: bool = False) -> Array:
    lower = factor.swap() if upper else factor
    return _solve_triangular(lower.swap(), _solve_triangular(lower, b, upper=False), upper=True)


@rule("cholesky_inverse")
def _cholesky_inverse(factor: Array, upper: bool = False) -> Array:
    if factor.shape[-1] <= LARGE:
        return _cholesky_solve(constant(np.eye(factor.shape[-1])), factor, upper)
    lower = factor.swap() if upper else factor
    half = routine("potri", lower.shape, [lower], order=_matrix_order(lower.shape))
    return add(half, triangle(half, -1, upper=False).swap())


def _eliminate(a: Array, b: Array | None = None) -> tuple[Array, Array]:
    """Pivots, signed so that their product is the determinant, and the solution of a x = b."""
    size, count = a.shape[-1], b.shape[-1] if b else 0
    spare = lift(0).expand((size, 1))
    block = concatenate(_batched(a, b, spare) if b else _batched(a, spare), -1)
    *batch, rows, columns = range(block.ndim)
    block = routine("gesv", block.shape, [block], order=(*batch, columns, rows))
    pivots = mul(diagonal(block, 0, -2, -1).unsqueeze(-1), block.narrow(-1, size + count))
    singular = reduce("maximum", eq(pivots, 0), [-2])
    return pivots, where(singular, nan, block.narrow(-1, size, count or 1))


def _solve(a: Array, b: Array, left: bool = True) -> Array:
    return _eliminate(a, b)[1] if left else _eliminate(a.swap(), b.swap())[1].swap()


def _factored(a: Array, contiguous: bool, name: str) -> Array:
    """What stands in for an operator's LU factors: the matrix that they would be the factors of.

    Only the operator's gradient sees them, and passes them to `linalg_lu_solve`. Depending on its
    version, torch factorises the transpose of a contiguous matrix; a trial shows whether.
    """
    trial = torch.tensor([[2.0, 1.0], [0.0, 3.0]])
    trial = trial if contiguous else trial.T.contiguous().T
    factors = getattr(torch.ops.aten, name)(*[trial] * (1 + (name == "_linalg_solve_ex")))
    return a.swap() if next(f for f in factors[1:] if f.ndim == 2)[0, 1] == 0 else a


@rule("_linalg_solve_ex")
def _solve_ex(
    a: Array, b: Array, left: bool = True, check_errors: bool = False, *, contiguous: bool
) -> list[Any]:
    vector = b.ndim == 1 or b.shape == a.shape[:-1]
    x = _solve(a, b.unsqueeze(-1) if vector else b, left)
    if a.is_constant:
        return [x, None, None, None]
    return [x, _factored(a, contiguous, "_linalg_solve_ex"), None, _singular(a)]


def _singular(a: Array) -> Array:
    return reduce("maximum", eq(_eliminate(a)[0], 0), [-2])


@rule("linalg_lu_solve")
def _lu_solve(
    a: Array, pivots: Tensor, b: Array, left: bool = True, adjoint: bool = False
) -> Array:
    if a.is_constant:  # true factors
        factors = torch.from_numpy(a.numpy().copy()).expand(a.shape)
        permutation, lower, upper = torch.lu_unpack(factors, pivots)
        a = constant((permutation @ lower @ upper).numpy())
    return _solve(a.swap() if adjoint else a, b, left)


@rule("linalg_inv_ex")
def _inverse(a: Array, check_errors: bool = False) -> list[Array]:
    return [_solve(a, constant(np.eye(a.shape[-1]))), _singular(a)]


@rule("_linalg_slogdet")
def _slogdet(a: Array, *, contiguous: bool) -> list[Array | None]:
    pivots, factors = _eliminate(a)[0], _factored(a, contiguous, "_linalg_slogdet")
    return [reduce("mul", sign(pivots), [-2]), total(log(absolute(pivots)), [-2]), factors, None]


@rule("_linalg_det")
def _determinant(a: Array, *, contiguous: bool) -> list[Array | None]:
    return [reduce("mul", _eliminate(a)[0], [-2]), _factored(a, contiguous, "_linalg_det"), None]
