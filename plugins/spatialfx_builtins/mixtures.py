"""Weights of finite mixtures."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyro.distributions as dist
from torch import Tensor

from spatialfx.components import InputError, Mixture, Scope


@dataclass
class Dirichlet(Mixture):
    """Weights ~ Dirichlet(`concentration`), common to all areas or drawn for each (`per_area`)."""

    name = "dirichlet"

    concentration: float = 1.0
    per_area: bool = False

    def sample(self, scope: Scope) -> Tensor:
        if self.concentration <= 0:
            raise InputError("model.mixture.concentration must be positive.")
        law = dist.Dirichlet(scope.tensor(np.full(self.components, self.concentration)))
        dims = ("area", "component") if self.per_area else ("component",)
        return scope.sample("simplex", law, dims, report=False).log().movedim(-1, 0)


@dataclass
class Softmax(Mixture):
    """Weights are the softmax of the `weights` predictor, which is 0 for the first component."""

    name = "softmax"
    regression = True

    membership: Literal["area", "cell"] = "cell"

    def sample(self, scope: Scope) -> Tensor:
        return scope.tensor(np.zeros(self.components))
