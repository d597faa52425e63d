"""Random walks: the first or second differences along a chain are independent normal."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from spatialfx.components import Geography, InputError, Scope, Symmetry
from spatialfx_builtins.priors.chains import ChainPrior


@dataclass
class _RandomWalk(ChainPrior):
    """With standardised differences D x ~ N(0, I), the covariance is the pseudo-inverse of D'D.

    If D = U diag(s) V', the root is V diag(1 / s), less the columns that D cannot see.

    Attributes:
        scaled: Make the geometric mean of the marginal variances 1.
        cyclic: The first site follows the last, one typical step on.
    """

    order: ClassVar[int]

    scaled: bool = True
    cyclic: bool = False

    @abstractmethod
    def _differences(self, first: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """D, from the matrix of plain first differences and the length of each step."""

    def prepare(self, geography: Geography, device: torch.device) -> None:
        super().prepare(geography, device)
        if (sites := len(self._places)) <= self.order:
            raise InputError(f"The prior {self.name} needs 3 sites, and has {sites}. Use rw1.")
        _, strengths, vectors = np.linalg.svd(self._matrix(self._places))
        rank = sites - (1 if self.cyclic else self.order)
        root = (vectors[:rank].T / strengths[:rank])[:, ::-1]
        # The sd of a standardised difference.
        self._sd = np.exp(-np.log((root**2).sum(1)).mean() / 2) if self.scaled else 1.0
        self._root = self._sd * root

    def continuation(
        self, parameters: Mapping[str, np.ndarray], sites: Geography
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each new difference is a fresh normal: D_old x_old + D_new x_new = sd × white."""
        if self.cyclic:
            raise InputError(f"A cyclic {self.name} has no later sites. Set its term over=season.")
        later, fitted = self._later(sites), len(self._places)
        differences = self._matrix(np.r_[self._places, later])[-len(later) :]
        inverse = np.linalg.inv(differences[:, fitted:])
        return -inverse @ differences[:, :fitted], self._sd * inverse

    def _matrix(self, places: np.ndarray) -> np.ndarray:
        identity = np.eye(len(places))
        if not self.cyclic:
            return self._differences(np.diff(identity, axis=0), np.diff(places))
        return self._differences(np.roll(identity, -1, 0) - identity, np.r_[np.diff(places), 1.0])


@dataclass
class RW1(_RandomWalk):
    """First-order random walk, summing to zero. A step's variance grows with its length."""

    name = "rw1"
    order = 1

    def symmetry(self) -> Symmetry:
        return "rotation"

    def covariance_root(self, scope: Scope) -> Tensor:
        return scope.tensor(self._root)

    def _differences(self, first: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return first / np.sqrt(steps)[:, None]


@dataclass
class RW2(_RandomWalk):
    """Second-order random walk, summing to zero, with a wide prior on its linear trend.

    The change of slope at a site has a variance of half the two steps beside it (Lindgren and Rue).

    Attributes:
        trend_sd: The prior sd of the trend's effect, for each sd of the positions. It is free
            of the term's loadings, so that they measure curvature alone. 0 leaves it out.
    """

    name = "rw2"
    order = 2

    trend_sd: float = 2.5

    def symmetry(self) -> Symmetry:
        return "permutation" if self._has_trend() else "rotation"

    def covariance_root(self, scope: Scope) -> Tensor:
        root = scope.tensor(self._root)
        if not self._has_trend():
            return root
        size = scope.tensor(np.ones(scope.size("factor")))
        if (loading := scope.loading) is not None:
            standard = loading / (scope.unit if loading.ndim == 1 else scope.unit[:, None])
            size = ((standard**2).reshape(-1, len(size)).mean(0) + 1e-16).sqrt()
        line = (self._places - self._places.mean()) / self._places.std()
        trend = self.trend_sd * scope.tensor(line[:, None]) / size[:, None, None]
        return torch.cat([trend, root.expand(len(size), -1, -1)], -1)

    def _has_trend(self) -> bool:
        return self.trend_sd != 0 and not self.cyclic

    def _differences(self, first: np.ndarray, steps: np.ndarray) -> np.ndarray:
        slopes = first / steps[:, None]
        changes = np.roll(slopes, -1, 0) - slopes
        changes /= np.sqrt((np.roll(steps, -1) + steps) / 2)[:, None]
        return changes if self.cyclic else changes[:-1]
