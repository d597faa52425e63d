"""What a kernel's changes of variables need to know at any decay. It affects only the speed."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import helmert
from torch import Tensor

from spatialfx_builtins.algebra import point_sets
from spatialfx_builtins.algebra.piecewise import chebyshev
from spatialfx_builtins.priors.processes import Process

_PROBES = 64  # they give each squared length to about a fifth


class DecaySeries:
    """A positive function of the decay, as a Chebyshev series of its log in the log decay."""

    def __init__(
        self, function: Callable[[float], np.ndarray], process: Process, terms: int
    ) -> None:
        points, nodes = process.points, np.polynomial.chebyshev.chebpts1(terms)
        least = point_sets.nearest_distances(points).min()
        self._span = float(np.log(0.05 / point_sets.diameter(points))), float(np.log(10 / least))
        values = [function(decay) for decay in np.exp(np.interp(nodes, (-1, 1), self._span))]
        coefficients = np.polynomial.chebyshev.chebfit(nodes, np.log(values), terms - 1)
        self._coefficients = process.shares.new_tensor(coefficients.T)

    def __call__(self, decay: Tensor) -> Tensor:
        """As (entry, decay)."""
        low, high = self._span
        position = (2 * (decay.log() - low) / (high - low) - 1).clamp(-1, 1)
        polynomials = chebyshev(position, self._coefficients.shape[1])
        return (self._coefficients @ torch.stack(polynomials)).exp()


class Patterns:
    """The eigenvectors of the correlation among contrasts, at a typical decay."""

    def __init__(self, process: Process, typical: float) -> None:
        self.process, self.typical = process, typical

    def at(self, decay: Tensor) -> tuple[Tensor, Tensor]:
        """The patterns, and a field's sd along each for these decays, as (pattern, decay)."""
        patterns, sds = self._table
        return patterns, sds(decay)

    @cached_property
    def _table(self) -> tuple[Tensor, DecaySeries]:
        process, points = self.process, self.process.points
        distances = torch.tensor(point_sets.distances(points, points))
        contrasts = helmert(len(points)).T

        def correlation(decay: float) -> np.ndarray:
            return process.kernel(decay * distances).numpy() + process.jitter * np.eye(len(points))

        def sds(decay: float) -> np.ndarray:
            return np.sqrt((patterns * (correlation(decay) @ patterns)).sum(0))

        patterns = (
            contrasts @ np.linalg.eigh(contrasts.T @ correlation(self.typical) @ contrasts)[1]
        )
        return process.shares.new_tensor(patterns), DecaySeries(sds, process, terms=16)


def footprints(process: Process, on_cpu: Process, sites: int) -> DecaySeries:
    """How far each innovation moves the field: the squared length of its column of the root B.

    The length is taken over all the sites, about their mean, which an intercept takes up. For
    random signs v, the square of B'v has that as its mean.
    """
    shares = on_cpu.shares[:, None]
    signs = shares.new_tensor(np.random.default_rng(0).choice([-1, 1], (len(shares), _PROBES)))
    probes = (sites * shares).sqrt() * signs[np.argsort(on_cpu.order)]
    probes = probes - shares * probes.sum(0)

    def squared_lengths(decay: float) -> np.ndarray:
        moved = on_cpu(shares.new_tensor([decay])).root_times(probes[None], transposed=True)
        return (moved[0] ** 2).mean(1).numpy() + 1e-12

    return DecaySeries(squared_lengths, process, terms=10)
