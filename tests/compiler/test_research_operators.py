"""Eigenvalues, matrix exponentials, sorting, distances, sparse products and normal quantiles."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special

from spatialfx.compiler import Unsupported, compile_function
from spatialfx.compiler.ordering import sorting_network
from tests.compiler.checks import assert_differentiates, point

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")


def spectral(a):
    values, vectors = torch.linalg.eigh(a + a.mT)
    return values, (vectors * values.tanh().unsqueeze(-2)) @ vectors.mT


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (5, 4, 4), (40, 40)], ids=str)
def test_functions_of_matrices(shape):
    def operator(a):
        halves = torch.linalg.eigvalsh(a, "U"), torch.linalg.eigvalsh(a.detach())
        return *spectral(a), *halves, torch.linalg.matrix_exp(a / 2)

    assert_differentiates(operator, shape, tolerance=1e-8)


def test_matrices_far_from_the_traced_one():
    def function(x):
        return [torch.linalg.matrix_exp(x.view(3, 3)), torch.linalg.eigvalsh(x.view(3, 3))]

    kernel, rates = compile_function(function, point(9)), np.arange(9.0).reshape(3, 3)
    rates -= np.diag(rates.sum(1))
    for scale in (0, 1e-9, 1, 1e4):
        np.testing.assert_allclose(kernel(scale * rates.ravel())[0], linalg.expm(scale * rates))
    for bad in (np.nan, np.inf):
        assert not any(np.isfinite(result).any() for result in kernel(np.full(9, bad)))


@given(st.lists(st.integers(0, 20), min_size=2, max_size=70))
def test_the_network_sorts(values):
    expected = sorted(values)
    for i, j in sorting_network(len(values)):
        values[i], values[j] = sorted((values[i], values[j]))
    assert values == expected


@pytest.mark.parametrize("shape", [(2,), (300,), (7, 3), (2, 1, 5)], ids=str)
def test_sorting(shape):
    def operator(a, b):
        tied = a.round().sort(dim=0, descending=True, stable=True)
        follows = b.gather(-1, a.argsort(-1))
        return *a.sort(0), *a.sort(descending=True), *tied, *a.topk(2), follows

    assert_differentiates(operator, shape, shape)


@pytest.mark.parametrize("shapes", [[(6, 2), (4, 2)], [(3, 30, 3), (28, 3)], [(5, 1), (5, 1)]])
def test_distances(shapes):
    def operator(a, b):
        orders = [torch.cdist(a, b, p) for p in (1, 1.5, 2, torch.inf)]
        return *orders, torch.cdist(a, a), torch.cdist(point(shapes[0], 5), b)

    assert_differentiates(operator, *shapes, tolerance=1e-6)  # torch's own loses half the digits


def test_one_value_written_where_a_condition_holds():
    def operator(a):
        cells, rows = a.clone(), a.clone()
        cells[a > 0] = 0.5
        rows[a[:, 0] > 0] = -1.0
        return cells, rows

    assert_differentiates(operator, (7, 3))


def test_block_diag():
    assert_differentiates(
        lambda a, b: torch.block_diag(a, b[0], torch.eye(2).double(), b[0, 0], b.T), (3, 2), (2, 4)
    )


DENSE = point((6, 5), 3) * (point((6, 5), 4) > 0)
PLACES = DENSE.nonzero().T


@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_constant_sparse_matrices(layout):
    matrix = DENSE.to_sparse(layout=layout)
    assert_differentiates(
        lambda a, b: [torch.sparse.mm(matrix, a), matrix @ a[:, 0], b @ matrix], (5, 2), (3, 6)
    )


def test_a_sparse_matrix_of_parameters():
    def operator(values, a):
        matrix = torch.sparse_coo_tensor(PLACES, values.exp(), (6, 5)).coalesce()
        return torch.sparse.mm(matrix, a), torch.sparse.mm(matrix.t(), DENSE), matrix.to_dense()

    assert_differentiates(operator, PLACES.shape[1:], (5, 2))
    with pytest.raises(Unsupported, match="sparse matrix whose values depend"):
        compile_function(
            lambda x: [(2 * torch.sparse_coo_tensor(PLACES, x)).to_dense()], point(PLACES.shape[1])
        )


def test_normal_quantiles():
    tails = 10.0 ** -np.linspace(0.31, 300, 200)
    p = np.concatenate([tails, 1 - tails, np.linspace(0, 1, 101), [-0.1, 1.1, np.nan]])
    kernel = compile_function(lambda x: [torch.special.ndtri(x), x.erfinv()], point(len(p)))
    np.testing.assert_allclose(kernel(p)[0], special.ndtri(p), 1e-14, 1e-15)
    np.testing.assert_allclose(kernel(-p)[1], special.erfinv(-p), 1e-14)
    assert_differentiates(lambda a: [torch.special.ndtri(a.sigmoid()), a.tanh().erfinv()], (9,))
