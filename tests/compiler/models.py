"""A log density like the default model's, written directly in torch."""

import numpy as np
import torch
from scipy import sparse

from spatialfx.sparse import SparseMatrix


def with_gradient(density):
    def function(x):
        x = x.detach().requires_grad_()
        value = density(x)
        return [value, *torch.autograd.grad(value, x)]

    return function


def laplacian(n, rng):
    """Of the Delaunay neighbours of random points, numbered from west to east."""
    from scipy.spatial import Delaunay

    points = rng.random((n, 2))
    pointers, columns = Delaunay(points[points[:, 0].argsort()]).vertex_neighbor_vertices
    adjacency = sparse.csr_array((np.ones(len(columns)), columns, pointers))
    return sparse.diags_array(adjacency.sum(1)) - adjacency


def shared_model(n, p, seed=0, precision=None):
    """Poisson counts on a shared ICAR field, one for each outcome, and noise. With its size."""
    rng = np.random.default_rng(seed)
    precision = SparseMatrix(laplacian(n, rng) if precision is None else precision)
    expected = torch.tensor(rng.uniform(1, 40, (n, p)))
    counts = torch.tensor(rng.poisson(expected), dtype=torch.float64)
    weight, guess = counts + 0.5, ((counts + 0.5) / expected).log()
    sizes = [p, p, p, p, n, n * p, n * p]

    def density(x):
        intercept, loading, log_spatial, log_sd, f, u, z = torch.split(x, sizes)
        f, u, z = f.view(1, n).T, u.view(p, n).T, z.view(p, n).T
        spatial, sd = log_spatial.exp(), log_sd.exp()
        total = -0.5 * ((intercept / 10) ** 2 + loading**2 + spatial**2 + sd**2).sum()
        total += (log_spatial + log_sd).sum()
        for field in f, u:
            total -= 0.5 * (precision.quadratic_form(field) + n * field.mean(0) ** 2).sum()
        smooth = intercept + (f - f.mean(0)) @ loading[None] + spatial * (u - u.mean(0))
        scale = torch.rsqrt(1 + sd**2 * weight)
        h = scale**2 * sd * weight * (guess - smooth) + scale * z
        eta = expected.log() + smooth + sd * h
        total += (scale.log() - 0.5 * h**2).sum()
        return total + (counts * eta - eta.exp() - torch.lgamma(counts + 1)).sum()

    return with_gradient(density), sum(sizes)
