"""Every operator against eager torch, in value and gradient."""

import numpy as np
import pytest
import torch
from scipy import sparse
from torch import linalg, special
from torch.nn import functional as F

from spatialfx.sparse import SparseMatrix
from tests.compiler.checks import assert_differentiates, assert_matches, point
from tests.compiler.models import shared_model

ROWS = torch.tensor([3, 0, 10, 3, 7, 7, 1, 2, 9])
COLUMNS = torch.tensor([2, 0, 1, 1, 0, 0, 2, 1, 1])
CELLS = torch.tensor(np.random.default_rng(0).integers(0, 3, (11, 2)))
MASK = point((11, 3)) > 0
DATA = point((11, 3), seed=5)
SPARSE = SparseMatrix(sparse.random_array((37, 11), density=0.15, rng=np.random.default_rng(0)))


def each(names, transform=lambda a: a, module=torch):
    return lambda a, b: [getattr(module, name)(transform(a)) for name in names.split()]


def assigned(a, b):
    c = torch.zeros(11, 3, dtype=torch.float64)
    c[:, 0] = a[:, 1]
    c[2:5] += b[:3].exp()
    c[7, 1] = 4.0
    c.T[2, ::2] *= 3
    c[ROWS[:3]] = b[4:7]
    c[MASK] = 1.5
    return c


def aliased(a, b):
    c = a.clone()
    view, before = c[1:4].T, c.sum()
    view.mul_(2).add_(b[:3])
    c.diagonal().zero_()
    c.view(-1)[4:9].fill_(3)
    total = torch.zeros((), dtype=torch.float64)
    total += before
    total -= view.sum()
    return c, view, total


def mutated_constant(a, b):
    c = DATA.clone()
    first = a.detach() * c
    c.add_(1)
    d = a.clone()
    d.copy_(c)
    return first, b * d, torch.add(a.detach(), 1, out=torch.empty(11, 3, dtype=torch.float64))


CELLWISE = {
    "arithmetic": lambda a, b: [
        a + b,
        a - 3 * b,
        a * b,
        a / b,
        2 - a,
        3 / a,
        -a,
        a.add(b, alpha=3),
    ],
    "broadcast": lambda a, b: [a * b[0], a / b[:, :1], a[0, 0] + b, a[:, None] - b, a / b[0, 0]],
    "fused": lambda a, b: [a.addcmul(a, b, value=3), a.addcdiv(a, b), a.lerp(b, 0.3), a.hypot(b)],
    "real line": each("exp expm1 exp2 sigmoid tanh abs sign relu square reciprocal lgamma"),
    "positive": each("log log1p log2 log10 sqrt rsqrt", torch.abs),
    "libm": each("sin cos tan atan sinh cosh asinh erf erfc"),
    "unit": each("asin acos atanh logit", torch.sigmoid),
    "rounding": each("floor ceil trunc round frac", lambda a: 3 * a),
    "normal tails": each("ndtr log_ndtr", lambda a: 20 * a, special),
    "binary": lambda a, b: [a.atan2(b), a.fmod(b), a % b, a.copysign(b), (a.abs() + 1).acosh()],
    "floor division": lambda a, b: [a.detach() // b.detach(), a.div(b, rounding_mode="trunc")],
    "powers": lambda a, b: [a**k for k in (0, 1, 2, 3, 7, -1, -2)] + [2.5**a, a.abs() ** b],
    "roots": lambda a, b: [a.abs() ** k for k in (0.5, -0.5, 1.5, 0.3)] + [a ** DATA.round()],
    "soft": lambda a, b: [F.softplus(15 * a), F.softplus(a, 2, 1), F.logsigmoid(a), a.logaddexp(b)],
    "xlogy": lambda a, b: [torch.xlogy(DATA.relu(), a.abs()), special.xlog1py(a, b.abs())],
    "clamp": lambda a, b: [a.clamp(-0.3, 0.4), a.clamp(min=b), a.clamp_max(0.1), F.leaky_relu(a)],
    "extremes": lambda a, b: [a.maximum(b), a.minimum(b), torch.max(a, b), a.fmax(b), a.fmin(b)],
    "compare": lambda a, b: [a < b, a <= 0, a > b, a >= 0, a == a.abs(), a != a.abs()],
    "logic": lambda a, b: [(a > 0) & MASK, (a > 0) | (b > 0), ~(a > 0), (a > 0) ^ (b > 0)],
    "casts": lambda a, b: [(3 * a).long(), a.relu().bool(), (a > 0).double() * b, (a > 0) + MASK],
    "not finite": lambda a, b: [a.log().isnan(), (1 / a.relu()).isinf(), a.log().nan_to_num(3)],
    "where": lambda a, b: [
        torch.where(a > 0, a, b),
        torch.where(MASK, a, 2),
        a.masked_fill(b > 0, 3),
    ],
    "cross entropy": lambda a, b: F.binary_cross_entropy_with_logits(a, MASK.double()),
    "sums": lambda a, b: [a.sum(), a.sum(0), a.sum(-1, True), b.mean(), b.mean(0), a.nansum(1)],
    "broadcast sums": lambda a, b: [a[0].expand(5, 3).sum(0), a[0].expand(5, 3).prod(0)],
    "products": lambda a, b: [a.prod(), a.prod(0), b.prod(1, True)],
    "largest": lambda a, b: [a.amax(0), a.amin(1), b.max(), b.min(), *a.max(1), *b.min(0)],
    "positions": lambda a, b: [a.argmax(), a.argmin(0), (a > 1).any(1), (a > -1).all(0)],
    "moments": lambda a, b: [a.var(), a.var(0, correction=0), b.std(1, keepdim=True)],
    "norms": lambda a, b: [a.norm(), *(linalg.vector_norm(b, k, 0) for k in (0, 1, 3, np.inf))],
    "softmax": lambda a, b: [a.softmax(0), a.softmax(1), b.log_softmax(1), b.logsumexp(0)],
    "impossible": lambda a, b: a.detach().masked_fill(MASK, -np.inf).logsumexp(1),
    "scans": lambda a, b: [a.cumsum(0), a.cumsum(1), b.cumprod(1), a[0].cumsum(0)],
    "views": lambda a, b: [a.T, a[2:9:3], a[:, 1], a.diagonal(-2), a.unfold(0, 4, 2), *b.unbind(1)],
    "reshapes": lambda a, b: [a.T.reshape(-1).exp(), b.exp().view(3, 11), a.exp().view(-1)[5:20]],
    "empty": lambda a, b: [a[:0].sum(), torch.cat([a[:0], b]), a[ROWS[:0]], a[:, 3:] @ b[:0]],
    "joins": lambda a, b: [torch.cat([a, DATA, b], 1), torch.stack([a, b], 1), a.repeat(2, 2)],
    "pads": lambda a, b: [F.pad(a, (1, 2)), F.pad(a, (0, -1, 2, 0), value=3.0)],
    "reorder": lambda a, b: [
        a.flip(0),
        a.flip(0, 1).exp(),
        b.roll(4, 0),
        a.repeat_interleave(2, 0),
    ],
    "index": lambda a, b: [
        a[ROWS],
        a[ROWS, COLUMNS],
        a[:, COLUMNS],
        b[MASK],
        a.exp()[ROWS][COLUMNS],
    ],
    "select": lambda a, b: [a.index_select(0, ROWS), a.gather(1, CELLS), a.take(ROWS)],
    "masked": lambda a, b: [a.masked_select(MASK), a.masked_scatter(MASK, b)],
    "index add": lambda a, b: [
        a.index_add(0, ROWS, b[:9]),
        a.index_add(0, 0 * ROWS, b[:9], alpha=2),
    ],
    "index put": lambda a, b: a.index_put((ROWS, COLUMNS), b[:9, 0], accumulate=True),
    "index set": lambda a, b: [a.index_copy(0, ROWS[:3], b[:3]), a.index_fill(0, ROWS, 2.0)],
    "scatter": lambda a, b: [
        a.scatter_add(1, CELLS, b[:, :2]),
        a.scatter(1, CELLS[:, :1], b[:, :1]),
    ],
    "diagonals": lambda a, b: [a[0].diag(), a.diag_embed(1), a.diag_embed(0, 0, 2), a[:3].trace()],
    "triangles": lambda a, b: [a.tril(), a.triu(-4), a.tril(-1).T, a[:1].triu(1)],
    "vectors": lambda a, b: [
        a @ b[0],
        a[:, 0] @ b[:, 1],
        a[:, 0].addmv(a, b[0]),
        a.addr(a[:, 0], b[0]),
    ],
    "addmm": lambda a, b: torch.addmm(a[0], a, b[:3], beta=2, alpha=3),
    "einsum": lambda a, b: [torch.einsum("ij,ik->jk", a, b), torch.einsum("ij,ik,ij->ik", a, b, b)],
    "sparse": lambda a, b: [SPARSE @ a, SPARSE @ torch.stack([a, b] * 3), SPARSE @ b[:, :1]],
    "assignment": assigned,
    "aliases": aliased,
    "constant mutated later": mutated_constant,
    "detach": lambda a, b: a * (a + b).detach(),
}


@pytest.mark.parametrize("name", CELLWISE)
def test_operator(name):
    assert_differentiates(CELLWISE[name], (11, 3), (11, 3))


@pytest.mark.parametrize(
    "shapes",
    [
        [(3, 3), (3, 3)],
        [(101, 1), (1, 4)],
        [(101, 5), (5, 3)],
        [(2, 67, 3), (3, 4)],
        [(70, 4, 4), (70, 4, 2)],
        [(45, 45), (45, 1)],
        [(45, 37), (37, 3)],
        [(3, 37), (37, 64)],
        [(2, 40, 35), (2, 35, 50)],
    ],
    ids=str,
)
def test_matrix_products(shapes):
    fixed = point(shapes[0], seed=4)
    assert_differentiates(lambda a, b: [a @ b, fixed @ b, b.exp().mT @ a.exp().mT], *shapes)


@pytest.mark.parametrize("shape", [(3, 64), (2, 301), (70, 70)], ids=str)
def test_sums_of_logarithms(shape):
    def sums(a, b):
        scaled = 3 * b[:, :1] * (a * 100).exp().log()
        return [(b - scaled).sum(1), (a.T.abs().log() + b.T).sum(1), -b.abs().log().sum()]

    assert_differentiates(sums, shape, shape)


def test_long_batch_of_small_matrices():
    def operator(a, b):
        solved = linalg.solve_triangular(linalg.cholesky(definite(a)), b, upper=False)
        return solved.sum(0), solved.amax(0), solved.sum(1), (1 + solved**2).log().sum(0)

    assert_differentiates(operator, (10_007, 6, 6), (10_007, 6, 5), tolerance=1e-8)


def definite(a):
    return a @ a.mT / a.shape[-1] + torch.eye(a.shape[-1], dtype=a.dtype)


def triangular_solves(a, b):
    a = definite(a) + 0.1 * a  # the other triangle must be ignored
    return [
        linalg.solve_triangular(a, b, upper=False),
        linalg.solve_triangular(a.mT, b, upper=True, unitriangular=True),
        linalg.solve_triangular(a, b.mT, upper=True, left=False),
        linalg.solve_triangular(definite(point(tuple(a.shape[-2:]))), b, upper=False),
    ]


FACTORISATIONS = {
    "cholesky": lambda a, b: [
        linalg.cholesky(definite(a)),
        *linalg.cholesky_ex(definite(a), upper=True),
    ],
    "triangular": triangular_solves,
    "cholesky solve": lambda a, b: torch.cholesky_solve(b, linalg.cholesky(definite(a))),
    "cholesky inverse": lambda a, b: torch.cholesky_inverse(linalg.cholesky(definite(a))),
    "solve": lambda a, b: [linalg.solve(a, b), linalg.solve(a, b[..., 0]), linalg.inv(a)],
    "transposed solve": lambda a, b: linalg.solve(a.mT, b.mT, left=False),
    "constant solve": lambda a, b: linalg.solve(point(tuple(a.shape)), b),
    "determinant": lambda a, b: [*linalg.slogdet(a), definite(a).logdet(), linalg.slogdet(a.mT)[1]],
}


@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (37, 4, 4), (2, 41, 41)], ids=str)
@pytest.mark.parametrize("name", FACTORISATIONS)
def test_factorisations(name, shape):
    assert_differentiates(FACTORISATIONS[name], shape, (*shape[:-1], 2), tolerance=1e-8)


@pytest.mark.parametrize("optimise", [True, False])
@pytest.mark.parametrize(("n", "p"), [(87, 3), (64, 1), (130, 21)])
def test_shared_model(n, p, optimise):
    assert_matches(*shared_model(n, p), optimise=optimise)
