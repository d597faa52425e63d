"""The first-order autoregression along a chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from spatialfx.components import Geography, Hyperprior, InputError, Scope, Symmetry
from spatialfx_builtins.priors.chains import ChainPrior


@dataclass
class AR1(ChainPrior):
    """Stationary with variance 1, and correlation `rho` between one site and the next.

    Over a step of d typical ones the correlation is |ρ|^d, with the sign of ρ^round(d).

    Attributes:
        start: With `innovation`, the innovations have variance 1, and so has the first site.
        separate: Whether each field has its own ρ.
    """

    name = "ar1"

    rho: Hyperprior = "uniform(-1, 1)"
    start: Literal["stationary", "innovation"] = "stationary"
    separate: bool = False

    def prepare(self, geography: Geography, device: torch.device) -> None:
        super().prepare(geography, device)
        if not isinstance(self.rho, str) and np.abs(self.rho).max() >= 1:
            raise InputError("The prior ar1 needs rho between -1 and 1. For the limit, use rw1.")
        sites = len(self._places)
        self._even = np.allclose(np.diff(self._places), 1)
        # The eigenvectors and eigenvalues of a first-order random walk's structure matrix.
        angles = np.pi * np.arange(sites) / sites
        cosines = np.cos(np.outer(np.arange(sites) + 0.5, angles))
        self._cosines = cosines / np.linalg.norm(cosines, axis=0)
        self._eigenvalues = 2 - 2 * np.cos(angles)

    def symmetry(self) -> Symmetry:
        return "permutation" if self.separate else "rotation"

    def covariance_root(self, scope: Scope) -> Tensor:
        dims = ("factor",) if self.separate else ()
        rho = scope.sample("rho", self.rho, dims, within=(-1, 1), start=0.6)[..., None, None]
        stationary = self.start == "stationary"
        if self._even:
            root = self._cosine_root(scope, rho)
            return root * torch.sqrt(1 - rho**2) if stationary else root
        decay, innovations = _recursion(rho, self._places)
        later = innovations if stationary else innovations * torch.rsqrt(1 - rho**2)
        return decay * torch.cat([torch.ones_like(rho), later], -1)

    def continuation(
        self, parameters: Mapping[str, np.ndarray], sites: Geography
    ) -> tuple[np.ndarray, np.ndarray]:
        rho = torch.tensor(parameters["rho"], dtype=torch.float64)[..., None, None]
        decay, innovations = _recursion(rho, np.r_[self._places[-1], self._later(sites)])
        if self.start == "innovation":
            innovations = innovations * torch.rsqrt(1 - rho**2)
        last = np.eye(len(self._places))[-1]
        return decay[..., 1:, :1].numpy() * last, (decay[..., 1:, 1:] * innovations).numpy()

    def _cosine_root(self, scope: Scope, rho: Tensor) -> Tensor:
        """A root, for innovations of variance 1, whose columns are nearly cosines.

        The precision is (1 − ρ)² I + ρ R, which the cosines diagonalise, plus a number s at each
        end of its diagonal. Adding s e e' to a precision of root B makes that root
        B (I − γ w w'), where w = B'e and γ = s / (r + r²) for r = √(1 + s w'w).
        """
        spectrum = (1 - rho) ** 2 + rho * scope.tensor(self._eigenvalues)
        root = scope.tensor(self._cosines) * torch.rsqrt(spectrum)
        first = rho * (1 - rho) if self.start == "stationary" else rho
        for site, added in ((0, first), (len(self._places) - 1, rho * (1 - rho))):
            row = root[..., site : site + 1, :]
            r = torch.sqrt(1 + added * (row**2).sum(-1, keepdim=True))
            root = root - added / (r + r**2) * (root * row).sum(-1, keepdim=True) * row
        return root


def _recursion(rho: Tensor, places: np.ndarray) -> tuple[Tensor, Tensor]:
    """The lower triangle of correlations between places, and the sd of each later innovation."""
    lags = np.subtract.outer(places, places)
    turns = np.r_[0, np.cumsum(np.round(np.diff(places)))]
    alternating = rho.new_tensor((-1.0) ** np.subtract.outer(turns, turns))
    log_size = torch.log(rho**2 + 1e-300) / 2
    decay = torch.exp(log_size * rho.new_tensor(np.maximum(lags, 0))) * rho.new_tensor(lags >= 0)
    innovations = torch.sqrt(1 - torch.exp(2 * log_size * rho.new_tensor(np.diff(places))))
    return decay * torch.where(rho < 0, alternating, 1.0), innovations
