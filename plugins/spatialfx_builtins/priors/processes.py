"""Gaussian processes at a set of points: exact, or conditioned on nearest neighbours only.

A process is called with a vector of decays, one for all fields or one for each, and returns their
correlation matrices in a form that can be differentiated.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads `spatial` on first use
import torch
from scipy import sparse
from torch import Tensor

from spatialfx.components import SparseRecursion
from spatialfx_builtins.algebra import point_sets
from spatialfx_builtins.algebra.dense import Factorised
from spatialfx_builtins.algebra.piecewise import Piecewise

_FAR = 1e30  # the distance to a neighbour that an early point lacks
_NODES = 96
_CONVERGED = 1e-8  # the size of a Chebyshev series' last terms


class Correlation(ABC):
    """A batch of correlation matrices C, one for each `decay`. `log_determinant` is log |C|."""

    decay: Tensor
    log_determinant: Tensor

    @abstractmethod
    def energy(self, columns: Tensor) -> Tensor:
        """x' C⁻¹ x for each column of a (batch, point, column) array."""

    @abstractmethod
    def mean_variance(self) -> Tensor:
        """The variance of the field's mean over the sites."""

    @abstractmethod
    def precisions(self) -> list[Any]:
        """Each C⁻¹, as a NumPy or SciPy matrix."""

    @abstractmethod
    def root_times(self, columns: Tensor, transposed: bool = False) -> Tensor:
        """B or B' times a (batch, point, column) array, for a B as `Process.root` describes."""

    @abstractmethod
    def mean_covariance(self) -> Tensor:
        """Each point's covariance with the mean over the sites, as (batch, point, 1)."""


class Process(ABC):
    """A stationary process at distinct points, each with its share of the sites.

    Args:
        kernel: The correlation as a function of decay × distance.
        jitter: A variance added at distance zero, which keeps close points from being collinear.
    """

    def __init__(
        self,
        points: np.ndarray,
        shares: Tensor,
        kernel: Callable[[Tensor], Tensor],
        jitter: float,
    ) -> None:
        self.points, self.shares, self.kernel, self.jitter = points, shares, kernel, jitter

    @abstractmethod
    def __call__(self, decay: Tensor) -> Correlation: ...

    def within(self, decay: Tensor, bounds: tuple[float, float]) -> Correlation:
        """The same, for decays that never leave these bounds, which may make it quicker."""
        return self(decay)

    @abstractmethod
    def root(self, decay: Tensor) -> Tensor:
        """B with B B' = C, as (decay, point, column). It is triangular in `order`.

        So its first columns carry the broad patterns, and its last only local detail.
        """

    @cached_property
    def order(self) -> np.ndarray:
        """Of the points, such that the first few span the map."""
        return point_sets.scattered_order(self.points)

    @abstractmethod
    def kriging(self, new: np.ndarray) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]:
        """A function from a decay and (point, column) values to new points' means and variances."""

    def between(self, decay: Tensor, distances: Tensor) -> Tensor:
        """Correlations at some distances, with a leading axis for the decays."""
        return self.kernel(decay.reshape(-1, *[1] * distances.ndim) * distances)

    def among(self, decay: Tensor, distances: Tensor) -> Factorised:
        """The same for square matrices of distances."""
        eye = torch.eye(distances.shape[-1], dtype=distances.dtype, device=distances.device)
        return Factorised(self.between(decay, distances) + self.jitter * eye)

    def _towards(self, decay: Tensor, distances: Tensor) -> Tensor:
        return self.between(decay, distances)[0] + self.jitter * (distances == 0).double()


class ExactProcess(Process):
    """With the full correlation matrix."""

    @cached_property
    def distances(self) -> Tensor:
        return self.shares.new_tensor(point_sets.distances(self.points, self.points))

    def __call__(self, decay: Tensor) -> Correlation:
        return _Full(self, decay)

    def root(self, decay: Tensor) -> Tensor:
        order = self.order.tolist()
        ordered = self.among(decay, self.distances[order][:, order]).matrix
        return torch.linalg.cholesky(ordered)[:, np.argsort(order).tolist()]

    def within(self, decay: Tensor, bounds: tuple[float, float]) -> Correlation:
        """The slope of log |C| takes C⁻¹, which is half of a gradient's cost. A series has it."""
        correlation = _Full(self, decay)
        if (series := self._log_determinant_series(bounds)) is not None:
            low, high = series.domain
            angle = torch.acos((2 * decay.log() - low - high) / (high - low))
            orders, terms = decay.new_tensor(np.arange(_NODES + 1)), decay.new_tensor(series.coef)
            near = (torch.cos(angle[:, None] * orders) * terms).sum(-1)
            correlation.log_determinant = (
                correlation.log_determinant.detach() + near - near.detach()
            )
        return correlation

    def _log_determinant_series(self, bounds: tuple[float, float]) -> Any:
        """In the log decay; None if it does not converge, as for a smooth kernel it may not."""
        if bounds not in (known := vars(self).setdefault("_series", {})):
            distances = torch.tensor(point_sets.distances(self.points, self.points))

            def exact(log_decays: np.ndarray) -> np.ndarray:
                matrices = (self.kernel(decay * distances).numpy() for decay in np.exp(log_decays))
                nugget = self.jitter * np.eye(len(distances))
                return np.array([np.linalg.slogdet(matrix + nugget)[1] for matrix in matrices])

            span = np.log(bounds) + np.array([-0.1, 0.1])
            series = np.polynomial.Chebyshev.interpolate(exact, _NODES, span)
            known[bounds] = series if np.abs(series.coef[-8:]).max() < _CONVERGED else None
        return known[bounds]

    def kriging(self, new: np.ndarray) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]:
        among, across = self.distances.cpu(), torch.tensor(point_sets.distances(self.points, new))

        def krige(decay: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
            right = torch.cat([values, self._towards(decay, across)], 1)
            solved = torch.linalg.solve_triangular(
                self.among(decay, among).root[0], right, upper=False
            )
            white, weights = solved.split([values.shape[1], len(new)], 1)
            return weights.T @ white, 1 + self.jitter - (weights**2).sum(0)

        return krige


class _Full(Correlation):
    def __init__(self, process: ExactProcess, decay: Tensor) -> None:
        self.process, self.decay, self.shares = process, decay, process.shares
        self.matrix = process.among(decay, process.distances)
        self.log_determinant = self.matrix.log_determinant()

    def energy(self, columns: Tensor) -> Tensor:
        return (columns * self.matrix.solve(columns)).sum(-2)

    def mean_covariance(self) -> Tensor:
        return (self.matrix.matrix * self.shares).sum(-1, keepdim=True)

    def mean_variance(self) -> Tensor:
        return (self.mean_covariance()[..., 0] * self.shares).sum(-1)

    def precisions(self) -> list[Any]:
        return list(torch.cholesky_inverse(self.matrix.root).cpu().numpy())

    def root_times(self, columns: Tensor, transposed: bool = False) -> Tensor:
        root = self.process.root(self.decay)
        return (root.mT if transposed else root) @ columns


class NeighbourProcess(Process):
    """Vecchia's form: each point depends on only its `count` nearest among the earlier ones."""

    def __init__(self, *process: Any, count: int) -> None:
        super().__init__(*process)
        self.count = min(count, len(self.points))
        self.parents = point_sets.earlier_neighbours(self.points, self.order, self.count)
        self.index = torch.tensor(np.maximum(self.parents, 0).ravel(), device=self.shares.device)
        self.recursion = SparseRecursion(self.parents, self.order, self.shares.device)
        self._tables: dict[tuple[float, float], Piecewise | None] = {}
        self._among, self._across = (
            self.shares.new_tensor(part) for part in self._distances(self.points, self.parents)
        )

    def __call__(self, decay: Tensor) -> "_Sequential":
        return _Sequential(self, decay, *self._regress(decay, self._among, self._across))

    def within(self, decay: Tensor, bounds: tuple[float, float]) -> Correlation:
        """The regressions take most of a gradient's time, and depend on the decay alone."""
        if bounds not in self._tables:
            distances = list(map(torch.tensor, self._distances(self.points, self.parents)))

            def exact(log_decay: float) -> np.ndarray:
                weights, variance = self._regress(torch.tensor(np.exp([log_decay])), *distances)
                return np.column_stack([weights[0], variance[0].log()])

            low, high = np.log(bounds)
            self._tables[bounds] = Piecewise.of(exact, (low, high), self.shares)
        if (table := self._tables[bounds]) is None:
            return self(decay)
        both = table(decay.log())
        return _Sequential(self, decay, both[..., :-1], both[..., -1].exp())

    def _regress(self, decay: Tensor, among: Tensor, across: Tensor) -> tuple[Tensor, Tensor]:
        """Each point's weights on its parents, and its variance given them."""
        towards = self.between(decay, across)
        weights = self.among(decay, among).solve(towards[..., None])[..., 0]
        return weights, 1 + self.jitter - (weights * towards).sum(-1)

    def root(self, decay: Tensor) -> Tensor:
        """(I − A)⁻¹ diag(sd), where row i of A has the weights of point i on its parents."""
        size, places, law = len(self.points), np.argsort(self.order), self(decay)
        entries = (size * places[:, None] + places[self.parents]).ravel()
        weights = (law.weights * decay.new_tensor(self.parents >= 0)).flatten(1)
        pulls = weights.new_zeros(len(decay), size**2)
        pulls = pulls.index_add(1, torch.tensor(entries, device=decay.device), weights)
        identity = decay.new_tensor(np.eye(size))
        lower = identity - pulls.unflatten(1, (size, size))
        spread = torch.linalg.solve_triangular(lower, identity, upper=False, unitriangular=True)
        return spread[:, places.tolist()] * law.variance.sqrt()[:, None, self.order.tolist()]

    def kriging(self, new: np.ndarray) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]:
        # In the process's own order, so that ties do not follow that of the rows.
        tree = scipy.spatial.KDTree(self.points[self.order])
        nearest = self.order[tree.query(new, self.count)[1].reshape(len(new), -1)]
        among, across = map(torch.tensor, self._distances(new, nearest))

        def krige(decay: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
            towards = self._towards(decay, across)[..., None]
            weights = torch.cholesky_solve(towards, self.among(decay, among).root[0])
            variance = 1 + self.jitter - (weights * towards).sum((1, 2))
            return (weights * values[nearest]).sum(1), variance

        return krige

    def mean_variance(self, decay: Tensor) -> Tensor:
        """Interpolated over the log decay, as its exact value takes a sequential solve."""
        (low, high), coefficients = self._interpolant
        position = (2 * (decay.log() - low) / (high - low) - 1).clamp(-1, 1)
        following = later = torch.zeros_like(position)
        for coefficient in coefficients[:0:-1]:  # Clenshaw's recurrence
            following, later = coefficient + 2 * position * following - later, following
        return (coefficients[0] + position * following - later).exp()

    @cached_property
    def _interpolant(self) -> tuple[tuple[float, float], list[float]]:
        """Spans from a field that is constant over the map to one that is white noise."""
        least = point_sets.nearest_distances(self.points).min()
        span = np.log(1e-5 / point_sets.diameter(self.points)), np.log(30 / least)

        def exact(log_decays: np.ndarray) -> np.ndarray:
            each = (
                self(decay).mean_covariance() for decay in self.shares.new_tensor(log_decays).exp()
            )
            return np.log([float(column.flatten() @ self.shares) for column in each])

        return span, np.polynomial.Chebyshev.interpolate(exact, _NODES, span).coef.tolist()

    def _distances(self, points: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near, absent = self.points[parents], parents < 0
        among = np.sqrt(sum((x[:, :, None] - x[:, None]) ** 2 for x in np.moveaxis(near, -1, 0)))
        among[(absent[:, :, None] | absent[:, None]) & ~np.eye(self.count, dtype=bool)] = _FAR
        return among, np.where(absent, _FAR, np.linalg.norm(near - points[:, None], axis=-1))


class _Sequential(Correlation):
    """Each point is its parents times `weights`, plus noise of `variance`.

    So C has the root (I − A)⁻¹ diag(sd), whose inverse R is sparse, and C⁻¹ = R'R.
    """

    def __init__(
        self, process: NeighbourProcess, decay: Tensor, weights: Tensor, variance: Tensor
    ) -> None:
        self.process, self.decay, self.weights, self.variance = process, decay, weights, variance
        self.log_determinant = variance.log().sum(-1)

    def energy(self, columns: Tensor) -> Tensor:
        parents = columns.index_select(-2, self.process.index)
        parents = parents.unflatten(-2, self.weights.shape[-2:])
        residual = columns - (self.weights[..., None] * parents).sum(-2)
        return (residual**2 / self.variance[..., None]).sum(-2)

    def mean_variance(self) -> Tensor:
        return self.process.mean_variance(self.decay)

    def mean_covariance(self) -> Tensor:
        shares = self.process.shares[:, None].expand(len(self.weights), -1, 1)
        return self.root_times(self.root_times(shares, transposed=True))

    def precisions(self) -> list[Any]:
        return [root.T @ root for root in self._roots]

    def root_times(self, columns: Tensor, transposed: bool = False) -> Tensor:
        sd, solve = self.variance.sqrt()[..., None], self.process.recursion.solve
        if transposed:
            return sd * solve(self.weights, columns, transposed=True)
        return solve(self.weights, sd * columns)

    @cached_property
    def _roots(self) -> list[sparse.csr_array]:
        parents, roots = self.process.parents, []
        present, size = parents >= 0, len(parents)
        where = np.nonzero(present)[0], parents[present]
        for weights, variance in zip(self.weights, self.variance, strict=True):
            pull = sparse.csr_array((weights.numpy(force=True)[present], where), (size, size))
            scale = sparse.diags_array(variance.numpy(force=True) ** -0.5)
            roots.append(sparse.csr_array(scale @ (sparse.eye_array(size) - pull)))
        return roots
