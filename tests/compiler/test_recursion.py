"""The recursion over an acyclic graph, against dense algebra, and lookups in tables."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialfx.components import SparseRecursion
from spatialfx.inference.batched.tape import Tape
from tests.compiler.checks import assert_differentiates, point


def graph(sites, count, seed=0):
    """Random parents among the earlier sites of a random order; some are absent."""
    generator = np.random.default_rng(seed)
    order, parents = generator.permutation(sites), np.full((sites, count), -1)
    for place, site in enumerate(order):
        chosen = generator.permutation(order[:place])[: generator.integers(count + 1)]
        parents[site, : len(chosen)] = chosen
    return parents, order


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 20), st.integers(1, 4), st.booleans(), st.integers(0, 99))
def test_it_solves_the_dense_system_and_has_its_gradient(sites, count, transposed, seed):
    parents, order = graph(sites, count, seed)
    weights = point((2, sites, count), seed).requires_grad_()
    shocks = point((2, sites, 3), seed + 1).requires_grad_()
    placed = torch.tensor(parents[..., None] == np.arange(sites)).double()
    matrix = torch.eye(sites) - (weights[..., None] * placed).sum(2)
    exact = torch.linalg.solve(matrix.mT if transposed else matrix, shocks)
    ours = SparseRecursion(parents, order).solve(weights, shocks, transposed)
    torch.testing.assert_close(ours, exact)
    both = (torch.autograd.grad(x.sin().sum(), [weights, shocks]) for x in (ours, exact))
    torch.testing.assert_close(*both)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("batch", "columns"), [(1, 1), (3, 1), (1, 7), (2, 35)])
def test_it_compiles(transposed, batch, columns):
    recursion = SparseRecursion(*graph(40, 3))
    assert_differentiates(
        lambda weights, shocks: recursion.solve(weights / 2, shocks.mT, transposed),
        (batch, 40, 3),
        (batch, columns, 40),
    )


def test_it_runs_on_a_batch_of_chains():
    recursion, shocks = SparseRecursion(*graph(9, 2)), point((1, 9, 2))

    def gradient(x):
        x = x.detach().requires_grad_()
        return list(torch.autograd.grad((recursion.solve(x.view(1, 9, 2), shocks) ** 2).sum(), x))

    chains = point((4, 18))
    (batched,) = torch.vmap(Tape.of(gradient, chains[0]))(chains)
    torch.testing.assert_close(batched, torch.stack([gradient(x)[0] for x in chains]))


@pytest.mark.parametrize("shape", [(5,), (5, 3), (5, 2, 70)])
@pytest.mark.parametrize("count", [1, 3])
def test_slices_of_a_table_at_positions_that_depend_on_the_input(shape, count):
    table = point(shape, seed=4)

    def look_up(a):
        chosen = table.index_select(0, (3 * a.detach()).abs().floor().clamp(max=4).long())
        return chosen * a.reshape(-1, *[1] * (table.ndim - 1))

    assert_differentiates(look_up, (count,))


@pytest.mark.parametrize("shape", [(5000, 1), (70, 80)])
def test_gamma_functions_of_counts_with_few_distinct_values(shape):
    counts = torch.tensor(np.random.default_rng(0).poisson(3, shape)).double()
    assert_differentiates(lambda a: torch.lgamma(counts + a.exp()), (1,))
