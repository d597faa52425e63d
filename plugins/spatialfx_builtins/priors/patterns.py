"""Patterns that are nearly the eigenvectors of a kernel's correlation matrix at every decay."""

from functools import cached_property

import numpy as np
import torch
from scipy.linalg import helmert
from torch import Tensor

from spatialfx_builtins.algebra import point_sets
from spatialfx_builtins.priors.processes import Process

_NODES = 16  # decays at which the sds are worked out; they affect only the speed


class Patterns:
    """The eigenvectors of the correlation among contrasts, at a typical decay."""

    def __init__(self, process: Process, typical: float) -> None:
        self.process, self.typical = process, typical

    def at(self, decay: Tensor) -> tuple[Tensor, Tensor]:
        """The patterns, and a field's sd along each for these decays, as (pattern, decay)."""
        patterns, coefficients, (low, high) = self._table
        position = (2 * (decay.log() - low) / (high - low) - 1).clamp(-1, 1)
        chebyshev = [torch.ones_like(position), position]
        while len(chebyshev) < _NODES:
            chebyshev.append(2 * position * chebyshev[-1] - chebyshev[-2])
        return patterns, (coefficients @ torch.stack(chebyshev)).exp()

    @cached_property
    def _table(self) -> tuple[Tensor, Tensor, tuple[float, float]]:
        """The patterns, their log sds as series in the log decay, and the range of that."""
        process, points = self.process, self.process.points
        distances = torch.tensor(point_sets.distances(points, points))
        contrasts = helmert(len(points)).T

        def correlation(decay: float) -> np.ndarray:
            return process.kernel(decay * distances).numpy() + process.jitter * np.eye(len(points))

        patterns = (
            contrasts @ np.linalg.eigh(contrasts.T @ correlation(self.typical) @ contrasts)[1]
        )
        least = point_sets.nearest_distances(points).min()
        span = float(np.log(0.05 / point_sets.diameter(points))), float(np.log(10 / least))
        nodes = np.polynomial.chebyshev.chebpts1(_NODES)
        decays = np.exp(np.interp(nodes, (-1, 1), span))
        variances = [(patterns * (correlation(decay) @ patterns)).sum(0) for decay in decays]
        coefficients = np.polynomial.chebyshev.chebfit(nodes, np.log(variances) / 2, _NODES - 1)
        return process.shares.new_tensor(patterns), process.shares.new_tensor(coefficients.T), span
