"""Noise with heavy tails, which lets a wild cell be wild without moving anything else."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyro.distributions as dist
import torch

from spatialfx.components import Field, Geography, InputError, Scope, SpatialPrior, Symmetry


@dataclass
class StudentT(SpatialPrior):
    """Independent Student t values, of scale 1 and `df` degrees of freedom: robust noise.

    Each is normal given a precision of its own, which is Gamma(df / 2, df / 2).
    """

    name = "student_t"

    df: float = 3.0

    def prepare(self, geography: Geography, device: torch.device) -> None:
        if not 0 < self.df < np.inf:
            raise InputError(f"The prior {self.name} needs df above 0, such as 3, not {self.df}.")

    def symmetry(self) -> Symmetry:
        return "permutation"

    def sample(self, scope: Scope) -> Field:
        half = scope.tensor(self.df / 2)
        precision = scope.sample("precision", dist.Gamma(half, half), ("site", "factor"), start=1.0)
        return Field(None, precision.rsqrt())

    def predict(
        self,
        parameters: Mapping[str, np.ndarray],
        field: np.ndarray,
        sites: Geography,
        generator: np.random.Generator,
    ) -> np.ndarray:
        return generator.standard_t(self.df, (len(sites.ids), field.shape[1]))
