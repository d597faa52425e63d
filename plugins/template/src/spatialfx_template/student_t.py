"""A likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyro.distributions as dist
from torch import Tensor

from spatialfx.components import POSITIVE, Cells, Hyperprior, InputError, Likelihood, Scope


@dataclass
class StudentT(Likelihood):
    """y = η + scale × t(df), for measurements with outliers.

    Attributes:
        scale: Its prior, for outcomes of variance 1.
        excess_df: The prior of df − 2, so that the variance is finite.
    """

    name = "student_t"
    dispersed = True

    scale: Hyperprior = "half_normal(1)"
    excess_df: Hyperprior = "gamma(2, 0.1)"

    def standardisation(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        spread = np.nanstd(cells.observed, 0, ddof=1)
        for outcome in np.compress(~(spread > 0), cells.outcomes):
            raise InputError(f"The outcome {outcome} does not vary. Leave it out of data.outcomes.")
        return np.nanmean(cells.observed, 0), spread

    def sample_parameters(self, scope: Scope) -> dict[str, Tensor]:
        dims = ("outcome",)
        scale = scope.sample("scale", self.scale, dims, within=POSITIVE, start=0.5, in_units=True)
        excess = scope.sample(
            "excess_df", self.excess_df, dims, within=POSITIVE, start=8.0, report=False
        )
        return {"scale": scale * scope.unit, "df": 2 + excess}

    def distribution(self, parameters: Mapping[str, Tensor], exposure: Tensor) -> dist.StudentT:
        return dist.StudentT(parameters["df"], parameters["mean"], parameters["scale"])
