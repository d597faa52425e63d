"""A mixture."""

from dataclasses import dataclass

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import POSITIVE, Hyperprior, Mixture, Scope


@dataclass
class StickBreaking(Mixture):
    """A truncated Dirichlet process: each component takes a Beta(1, α) share of what is left."""

    name = "stick_breaking"

    components: int = 5
    concentration: Hyperprior = "gamma(2, 1)"

    def sample(self, scope: Scope) -> Tensor:
        alpha = scope.sample("concentration", self.concentration, within=POSITIVE, start=1.0)
        # For such a share v, -log(1 - v) is exponential, and does not round to a share of 1.
        even = np.log1p(1 / np.arange(self.components - 1, 0, -1))
        cuts = scope.sample(
            "cuts", dist.Exponential(alpha), shape=even.shape, start=even, report=False
        )
        zero = scope.tensor([0.0])
        log_share = torch.cat([torch.log(-torch.expm1(-cuts)), zero])
        log_left = torch.cat([zero, -cuts.cumsum(0)])
        return log_share + log_left
