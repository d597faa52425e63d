"""The sparse routes that large maps take, against dense algebra and a lattice's known spectrum."""

import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from spatialfx.compiler import compile_function
from spatialfx.components import Geography, SparseCholesky
from spatialfx_builtins.algebra import graphs as graph_algebra
from spatialfx_builtins.algebra.graphs import LogDeterminant, intrinsic_precision
from spatialfx_builtins.priors.autoregressive import CAR, Leroux
from tests.model.plain import icar

CPU = torch.device("cpu")


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(graph_algebra, "DENSE_SITES", 0)


def random_graph(sites, seed, degree=2.5):
    """Sparse enough to have islands and several components."""
    links = np.triu(np.random.default_rng(seed).random((sites, sites)) < degree / sites, 1)
    links[0, 1] = True
    return sparse.csr_array(1.0 * (links | links.T))


def check_intrinsic(adjacency, scaled):
    precision, labels, log_determinant = intrinsic_precision(adjacency, scaled)
    covariance = icar(scaled, adjacency=adjacency.toarray())
    inverse = np.linalg.pinv(precision.toarray(), hermitian=True, rcond=1e-10)
    np.testing.assert_allclose(inverse, covariance, atol=1e-8)
    variances = np.linalg.eigvalsh(covariance)
    assert log_determinant == pytest.approx(-np.log(variances[variances > 1e-9]).sum())
    np.testing.assert_array_equal(labels == -1, adjacency.sum(1) == 0)


@given(st.integers(2, 25), st.integers(0, 10**6), st.booleans())
def test_intrinsic_precision_on_split_maps(sites, seed, scaled):
    check_intrinsic(random_graph(sites, seed), scaled)


@pytest.mark.parametrize("degree", [1.5, 3, 8])
def test_takahashi_gives_the_diagonal_of_the_inverse(degree, as_if_large):
    adjacency = random_graph(150, 0, degree)
    matrix = sparse.diags_array(adjacency.sum(1) + 0.1) - adjacency
    exact = np.diag(np.linalg.inv(matrix.toarray()))
    np.testing.assert_allclose(graph_algebra.inverse_diagonal(matrix), exact, 1e-10)
    check_intrinsic(adjacency, scaled=True)


def test_sparse_cholesky():
    adjacency = random_graph(40, 1, 4)
    matrix = sparse.diags_array(adjacency.sum(1) + 0.5) - adjacency
    cholesky, inverse = SparseCholesky(matrix), np.linalg.inv(matrix.toarray())
    root = cholesky.colour(np.eye(40))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-12)
    np.testing.assert_array_equal(cholesky.colour(np.eye(40)), root)  # the factor is left as it was
    assert cholesky.log_determinant() == pytest.approx(-np.linalg.slogdet(inverse)[1])


@pytest.mark.parametrize("zero_sum", [False, True])
@pytest.mark.parametrize("prior", [CAR(), CAR(diagonal="identity"), Leroux()], ids=str)
def test_interpolated_log_determinant_and_its_slope(prior, zero_sum, monkeypatch):
    pencil = prior._pencil(random_graph(220, 2, 4))  # large enough for the sparse eigenvalues
    exact = LogDeterminant(*pencil, zero_sum, CPU)
    monkeypatch.setattr(graph_algebra, "DENSE_SITES", 0)
    interpolated, (low, high) = LogDeterminant(*pencil, zero_sum, CPU), pencil[2]
    logits = torch.linspace(-23, 23, 200, dtype=torch.float64, requires_grad=True)
    values = [route(low + (high - low) * logits.sigmoid()) for route in (exact, interpolated)]
    np.testing.assert_allclose(values[0].detach(), values[1].detach(), atol=5e-4)
    np.testing.assert_allclose(
        *(torch.autograd.grad(v.sum(), logits)[0] for v in values), atol=1e-3
    )


def test_interpolation_compiles_and_takes_lerouxs_rho_of_zero(as_if_large):
    log_determinant = LogDeterminant(*Leroux()._pencil(random_graph(50, 0)), False, CPU)
    rho = torch.tensor([0.0, 0.3, 0.999], dtype=torch.float64)
    assert log_determinant(rho)[0] == pytest.approx(0, abs=1e-5)
    kernel = compile_function(lambda x: [log_determinant(x)], rho)
    np.testing.assert_allclose(kernel(rho.numpy())[0], log_determinant(rho), atol=1e-9)


@pytest.mark.parametrize("side", [40, pytest.param(100, marks=pytest.mark.slow)])
def test_error_of_interpolation_on_a_lattice(side):
    """The figure in docs/models.md. A lattice's Laplacian has known eigenvalues."""
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
    adjacency = sparse.csr_array(sparse.kronsum(path, path))
    interpolated = LogDeterminant(*Leroux()._pencil(adjacency), False, CPU)
    line = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    rho = stats.logistic.cdf(np.linspace(-25, 25, 501))[:, None]
    exact = np.log(rho * np.add.outer(line, line).ravel() + (1 - rho)).sum(1)
    error = np.abs(interpolated(torch.tensor(rho[:, 0])).numpy() - exact).max()
    assert error < 1e-8 * side**2


def test_a_graph_prior_holds_nothing_square_on_a_large_map():
    sites = 4000
    path = sparse.csr_array(sparse.diags_array([np.ones(sites - 1)] * 2, offsets=[1, -1]))
    tracemalloc.start()
    CAR(sum_to_zero=True).prepare(Geography(tuple(map(str, range(sites))), path), CPU)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sites**2
