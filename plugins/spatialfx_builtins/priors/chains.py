"""What the priors along a chain of sites share."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import Geography, InputError, Scope, SpatialPrior

MOST_SITES = 5000  # a root is dense


@dataclass
class ChainPrior(SpatialPrior):
    """A normal law along a line, given by a root of its covariance.

    Distances are in units of the typical step, which is the median one.
    """

    needs = "positions"

    def prepare(self, geography: Geography, device: torch.device) -> None:
        positions = geography.positions
        assert positions is not None
        if not 2 <= len(positions) <= MOST_SITES:
            raise InputError(
                f"The prior {self.name} takes 2 to {MOST_SITES:,} sites, and its axis has "
                f"{len(positions):,}."
            )
        self._first, self._step = positions[0], np.median(np.diff(positions))
        self._places = self._in_steps(geography)

    @abstractmethod
    def covariance_root(self, scope: Scope) -> Tensor: ...

    def sample(self, scope: Scope) -> Tensor:
        root, standard = self.covariance_root(scope), dist.Normal(scope.tensor(0.0), 1.0)
        shape = root.shape[-1], scope.size("factor")
        white = scope.sample("modes", standard, ("site", "factor"), shape=shape)
        return root @ white if root.ndim == 2 else (root * white.T[:, None]).sum(-1).T

    def _in_steps(self, sites: Geography) -> np.ndarray:
        assert sites.positions is not None
        return (sites.positions - self._first) / self._step

    def _later(self, sites: Geography) -> np.ndarray:
        """The places of new sites, which must follow the fitted ones."""
        if (
            sites.positions is None
            or (np.diff([self._places[-1], *self._in_steps(sites)]) <= 0).any()
        ):
            raise InputError(
                f"The prior {self.name} predicts only at sites that follow the fitted ones, and "
                f"{sites.ids[0]} is not known to. Add it to the table with empty outcomes, and "
                "fit again."
            )
        return self._in_steps(sites)
