"""Spatial priors whose correlation falls with distance."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution, constraints
from scipy import sparse
from torch import Tensor

from spatialfx.components import (
    POSITIVE,
    Geography,
    Hyperprior,
    InputError,
    Roughness,
    Scope,
    SpatialPrior,
    Symmetry,
)
from spatialfx_builtins.algebra import point_sets
from spatialfx_builtins.algebra.dense import MOST_SITES, require_small
from spatialfx_builtins.priors.patterns import DecaySeries, Patterns, footprints
from spatialfx_builtins.priors.processes import Correlation, ExactProcess, NeighbourProcess, Process

_NEIGHBOURS = 10  # a gradient's cost grows as their cube, and more change a fit little
# An exact gradient costs n³/3 flops, and one by neighbours some 3,000 n. Past this it is the dearer
# by enough to make up for the exact form's better reparameterisations.
_EXACT_POINTS = 200
_DENSE_ROOT = 400  # points, past which the gradient of an exact root costs more than it saves


@dataclass
class _Kernel(SpatialPrior):
    """
    Attributes:
        decay: Its prior, per unit of distance. By default it is uniform from log 2 over the
            largest distance to log 100 over the smallest.
        separate: Whether each field has its own decay.
        sum_to_zero: Condition each field on summing to zero.
        neighbours: Condition each point on only this many others (Vecchia's form). With `auto`
            that is done where it is faster, and with null only where the exact form is impossible.
    """

    needs = "coordinates"
    jitter: ClassVar[float] = 1e-6

    decay: Hyperprior | None = None
    separate: bool = False
    sum_to_zero: bool = False
    neighbours: int | Literal["auto"] | None = None

    @staticmethod
    @abstractmethod
    def correlation(x: Tensor) -> Tensor:
        """At x = decay × distance."""

    def suited_to(self, geography: Geography) -> tuple[SpatialPrior, str]:
        points = len(point_sets.distinct(geography.points())[0])
        suited = replace(self, neighbours=self._neighbours_among(points))
        if suited.neighbours in (None, self.neighbours):
            return suited, ""
        return suited, (
            f"the Gaussian process conditions each of the {points:,} points on {_NEIGHBOURS} near "
            "ones (Vecchia's approximation), for speed. The prior's option `neighbours` sets that."
        )

    def prepare(self, geography: Geography, device: torch.device) -> None:
        self._leaders, position = point_sets.distinct(geography.points())
        points, self._lonlat = geography.points()[self._leaders], geography.lonlat
        if len(points) < 2:
            raise InputError(
                f"The spatial prior {self.name} needs two or more distinct points. "
                "Check data.coordinates, or use the prior iid."
            )
        if isinstance(self.decay, int | float | list) and np.min(self.decay) <= 0:
            raise InputError(f"The decay of the spatial prior {self.name} must be positive.")
        shared = len(points) < len(position)
        self._position = torch.tensor(position, device=device) if shared else None
        shares = torch.tensor(np.bincount(position) / len(position), device=device)
        self._process = self._choose_process(points, shares)
        least, most = point_sets.nearest_distances(points).min(), point_sets.diameter(points)
        self._bounds = math.log(2) / most, math.log(100) / float(least)
        self._start = min(10 / most, math.sqrt(math.prod(self._bounds)))
        typical = self._process(shares.new_tensor([self._start]))
        self._level = _level_sd(typical, shares) / _conditional_sd(typical, shares)
        if self.sum_to_zero:
            typical.mean_variance()  # builds its tables now, not while the model is traced
        self._patterns = Patterns(self._process, self._start)
        self._footprints: DecaySeries | None = None
        self._counts = np.bincount(position)
        self._kriging: tuple[Geography, Any, np.ndarray] | None = None

    def symmetry(self) -> Symmetry:
        return "permutation" if self.separate else "rotation"

    def sample(self, scope: Scope) -> Tensor:
        decays, process = self._sample_decay(scope).reshape(-1), self._process
        bounded = scope.for_inference and self.decay is None
        correlation = process.within(decays, self._bounds) if bounded else process(decays)
        costly = isinstance(process, ExactProcess) and len(self._leaders) > _DENSE_ROOT
        if scope.information is None or self.sum_to_zero or costly:
            field = self._sample_values(scope, correlation)
        else:
            field = self._sample_innovations(scope, correlation, scope.information)
        return field if self._position is None else field.index_select(-2, self._position)

    def _sample_innovations(
        self, scope: Scope, correlation: Correlation, information: Tensor
    ) -> Tensor:
        """The field as B e, for a triangular root B and standard normal innovations e.

        Data of precision w at each site give e_i the precision 1 + w |B_i|². It is sampled times
        the root of that, which centres the broad patterns that they know, and no others.
        """
        if self._footprints is None:
            shares = torch.tensor(self._counts / self._counts.sum())
            on_cpu = self._choose_process(self._process.points, shares)
            self._footprints = footprints(self._process, on_cpu, self._counts.sum())
        spread = torch.sqrt(1 + self._footprints(correlation.decay) * information)
        law = dist.Normal(torch.zeros_like(spread), spread)
        white = scope.sample("innovations", law, ("site", "factor"), shape=spread.shape) / spread
        if self.separate:
            return correlation.root_times(white.T[..., None])[..., 0].T
        return correlation.root_times(white[None])[0]

    def _sample_values(self, scope: Scope, correlation: Correlation) -> Tensor:
        shares = self._process.shares
        scale = level = torch.ones_like(correlation.log_determinant)
        if scope.for_inference:
            # The field's roughness and its level both tell of the decay. Divided by these
            # scales they say little, which frees the decay to move.
            scale = _conditional_sd(correlation, shares)
            level = _level_sd(correlation, shares) / self._level
        law = KernelField(
            correlation, shares, scope.size("factor"), scale, None if self.sum_to_zero else level
        )
        name = "steadied" if scope.for_inference else "uncentred" if self.sum_to_zero else "values"

        def spectrum() -> tuple[Tensor, Tensor, None]:
            patterns, sd = self._patterns.at(correlation.decay)
            return patterns, sd / scale, None

        dims, exact = ("site", "factor"), isinstance(self._process, ExactProcess)
        roughness = Roughness(1.0, scale, 0.0, spectrum if exact else None)
        return law.field(scope.sample(name, law, dims, shape=law.event_shape, roughness=roughness))

    def covariance_root(self, scope: Scope) -> Tensor:
        require_small(self.name, len(self._leaders), "As a root, it can serve only a short axis.")
        root, shares = (
            self._process.root(self._sample_decay(scope).reshape(-1)),
            self._process.shares,
        )
        if self.sum_to_zero:  # take out the direction of the white noise that moves the mean
            of_mean = (shares[:, None] * root).sum(1, keepdim=True)
            root = root - root @ of_mean.mT * of_mean / (of_mean**2).sum(-1, keepdim=True)
        root = root if self._position is None else root.index_select(-2, self._position)
        return root if self.separate else root[0]

    def predict(
        self,
        parameters: Mapping[str, np.ndarray],
        field: np.ndarray,
        sites: Geography,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """Kriging. Each new point is drawn from its own law given the fitted field."""
        if self._kriging is None or self._kriging[0] is not sites:
            if sites.coordinates is None or sites.lonlat != self._lonlat:
                kind = "longitude and latitude" if self._lonlat else "planar coordinates"
                raise InputError(f"To predict with {self.name}, give the new sites' {kind}.")
            leaders, position = point_sets.distinct(sites.points())
            self._kriging = sites, self._process.kriging(sites.points()[leaders]), position
        _, krige, position = self._kriging
        decays = torch.tensor(np.ravel(parameters["decay"]), dtype=torch.float64)
        values = torch.tensor(field[self._leaders], dtype=torch.float64).chunk(len(decays), 1)
        draws = [
            generator.normal(mean.numpy(), variance.clamp(min=0).sqrt().numpy()[:, None])
            for mean, variance in map(krige, decays, values)
        ]
        return np.hstack(draws)[position]

    def _sample_decay(self, scope: Scope) -> Tensor:
        low, high = self._bounds
        prior = f"uniform({low!r}, {high!r})" if self.decay is None else self.decay
        dims = ("factor",) if self.separate else ()
        return scope.sample("decay", prior, dims, within=POSITIVE, start=self._start)

    def _choose_process(self, points: np.ndarray, shares: Tensor) -> Process:
        process = points, shares, self.correlation, self.jitter
        if (count := self._neighbours_among(len(points))) is None:
            return ExactProcess(*process)
        if count < 1:
            raise InputError(f"The spatial prior {self.name} needs neighbours of 1 or more.")
        return NeighbourProcess(*process, count=count)

    def _neighbours_among(self, points: int) -> int | None:
        """How many to condition on; None for the exact form."""
        if isinstance(self.neighbours, int):
            return self.neighbours
        most = MOST_SITES if self.neighbours is None else _EXACT_POINTS
        return _NEIGHBOURS if points > most else None


@dataclass
class Exponential(_Kernel):
    """Correlation exp(−decay × distance)."""

    name = "exponential"
    jitter = 1e-10

    @staticmethod
    def correlation(x: Tensor) -> Tensor:
        return torch.exp(-x)


@dataclass
class Matern32(_Kernel):
    """Matérn 3/2: correlation (1 + r) exp(−r), where r = √3 × decay × distance."""

    name = "matern32"

    @staticmethod
    def correlation(x: Tensor) -> Tensor:
        r = math.sqrt(3) * x
        return (1 + r) * torch.exp(-r)


@dataclass
class Matern52(_Kernel):
    """Matérn 5/2: correlation (1 + r + r²/3) exp(−r), where r = √5 × decay × distance."""

    name = "matern52"

    @staticmethod
    def correlation(x: Tensor) -> Tensor:
        r = math.sqrt(5) * x
        return (1 + r + r**2 / 3) * torch.exp(-r)


def _conditional_sd(correlation: Correlation, shares: Tensor) -> Tensor:
    """The geometric mean of each point's sd given the points before it."""
    return torch.exp(correlation.log_determinant / (2 * len(shares)))


def _level_sd(correlation: Correlation, shares: Tensor) -> Tensor:
    """The sd of the field's level given its contrasts."""
    ones = shares.new_ones(len(correlation.log_determinant), len(shares), 1)
    return correlation.energy(ones)[:, 0].rsqrt()


class KernelField(TorchDistribution):
    """The law of g when the field is `scale` × g's contrasts + `level` × g's mean.

    With no `level`, the field is conditioned on a mean of zero, and g's mean is N(0, 1).
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.real, 2)

    def __init__(
        self,
        correlation: Correlation,
        shares: Tensor,
        columns: int,
        scale: Tensor,
        level: Tensor | None,
    ) -> None:
        self.correlation, self.shares = correlation, shares
        self.scale, self.level = scale, level
        super().__init__(event_shape=torch.Size([len(shares), columns]), validate_args=False)

    def field(self, value: Tensor) -> Tensor:
        """The field itself."""
        mean = self._mean(value)
        contrasts = self.scale * (value - mean)
        return contrasts if self.level is None else contrasts + self.level * mean

    def log_prob(self, value: Tensor) -> Tensor:
        points, columns = self.event_shape
        energy = self.correlation.energy(self._by_decay(self.field(value)))
        energy = energy.T.reshape(*value.shape[:-2], columns)
        constant = (points - 1) * self.scale.log() - 0.5 * (
            self.correlation.log_determinant + points * math.log(2 * math.pi)
        )
        if self.level is not None:
            return (constant + self.level.log() - 0.5 * energy).sum(-1)
        # Divide by the density of a mean of zero, and give the unused mean its own.
        swapped = self.correlation.mean_variance().log() - self._mean(value).squeeze(-2) ** 2
        return (constant + 0.5 * (swapped - energy)).sum(-1)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        points, columns = self.event_shape
        shape = (*sample_shape, points, columns)
        field = self.correlation.root_times(self._by_decay(self.shares.new_empty(shape).normal_()))
        if self.level is None:
            gain = self.correlation.mean_covariance()
            field = field - gain / self._mean(gain) * self._mean(field)
        field = field.permute(1, 2, 0).reshape(points, -1, columns).movedim(0, 1).reshape(shape)
        mean = self._mean(field)
        own = torch.randn_like(mean) if self.level is None else mean / self.level
        return (field - mean) / self.scale + own

    def sparse_precisions(self) -> list[sparse.csr_array]:
        """Exact if dense. A sparse one treats the level as it does the contrasts."""
        shares, result = self.shares.cpu().numpy(), []
        for k, precision in enumerate(self.correlation.precisions()):
            scale = self.scale[k].item()
            if isinstance(precision, np.ndarray):
                shift = (0.0 if self.level is None else self.level[k].item() / scale) - 1
                precision = precision + shift * np.outer(precision.sum(1), shares)
                precision += shift * np.outer(shares, precision.sum(0))
                precision += (self.level is None) * np.outer(shares, shares) / scale**2
            result.append(sparse.csr_array(scale**2 * precision))
        return result * (self.event_shape[1] // len(result))

    def _mean(self, value: Tensor) -> Tensor:
        return (self.shares[:, None] * value).sum(-2, keepdim=True)

    def _by_decay(self, field: Tensor) -> Tensor:
        """From (..., point, column) to (decay, point, the rest)."""
        by_point = field.movedim(-2, 0).reshape(len(self.shares), -1, len(self.scale))
        return by_point.permute(2, 0, 1)
