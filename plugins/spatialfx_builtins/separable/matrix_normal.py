"""The likelihood of the separable factor model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions.transforms import PowerTransform

from spatialfx.components import (
    POSITIVE,
    Cells,
    Hyperprior,
    InputError,
    JointLikelihood,
    Scope,
)
from spatialfx_builtins.likelihoods.measurements import Gaussian
from spatialfx_builtins.separable import matrix_options
from spatialfx_builtins.separable.loadings import MatrixNormalLoadings
from spatialfx_builtins.separable.row_laws import bartlett_degrees

__all__ = ["MatrixNormal", "MatrixNormalLoadings"]

_START = 0.5  # of σ²


@dataclass
class MatrixNormal(JointLikelihood):
    """The table is matrix normal: Φ between areas, as its factors are, and σ² Ψ between outcomes.

    Attributes:
        variance: The prior of σ².
        weight, matrix: Ψ is an inverse Wishart(weight + p + 1, matrix) scaled to a trace of p.
            By default they are a tenth of the p outcomes, and the identity. `rows/10` is a
            tenth of the rows.
        standardise: Whether all priors refer to outcomes of mean 0 and variance 1.
    """

    name = "matrix_normal"

    variance: Hyperprior = "inverse_gamma(0.1, 0.1)"
    weight: float | Literal["rows/10"] | None = None
    matrix: list[list[float]] | None = None
    standardise: bool = True

    def standardisation(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        return Gaussian(standardise=self.standardise).standardisation(cells)

    def distribution(self, parameters: Mapping[str, Tensor], exposure: Tensor) -> Any:
        mean, scale = parameters["mean"], parameters["scale"]
        if "df" in parameters:
            return dist.StudentT(parameters["df"], mean, scale, validate_args=False)
        return dist.Normal(mean, scale, validate_args=False)

    def sample_noise(self, scope: Scope) -> tuple[Tensor, Tensor]:
        outcomes = scope.size("outcome")
        self._used_weight = self._weight(scope)
        df = self._used_weight + outcomes + 1
        # The scale of the inverse Wishart cancels from Ψ. This one starts it at σ² Ψ's start.
        scale = scope.tensor(np.linalg.cholesky(_START * df * self._matrix(outcomes)))
        bartlett = _sample_bartlett(scope, df, scale)
        root = torch.linalg.solve_triangular(bartlett, scale, upper=False, left=False)
        size = (root**2).sum() / outcomes
        psi = root @ root.T / size
        if isinstance(self.variance, str) and scope.for_inference:
            law = scope.law("variance", self.variance, POSITIVE)
            if not hasattr(law.support, "upper_bound"):
                # The data say nothing of that matrix's size, so let it stand for σ²: swap its law
                # given Ψ, an inverse gamma, for the prior of σ². One direction less is sampled.
                shape, rate = df * outcomes / 2, (bartlett**2).sum() / 2
                own = shape * rate.log() - rate - size.log() - math.lgamma(shape)
                scope.factor("size", law.log_prob(size) - own)
                return size, psi
        return scope.sample("variance", self.variance, within=POSITIVE, start=_START), psi

    def sample_uncorrelated_noise(self, scope: Scope) -> tuple[Tensor, Tensor]:
        """An inverse Wishart's diagonal entries are inverse gamma. Here they are independent.

        The weight need not hold down correlations, and `rows/10` would force equal variances.
        """
        outcomes = scope.size("outcome")
        weight = outcomes / 10 if isinstance(self.weight, str) else self._weight(scope)
        self._used_weight = weight
        shape, rate = scope.tensor(1 + weight / 2), np.diag(self._matrix(outcomes)) * weight / 2
        law = dist.InverseGamma(shape, scope.tensor(rate))
        drawn = scope.sample("diagonal", law, ("outcome",), report=False)
        variance = scope.sample("variance", self.variance, within=POSITIVE, start=_START)
        return variance, (drawn / drawn.mean()).diag()

    def alternatives(self) -> list[dict[str, Any]]:
        return [{"weight": self._used_weight / 4}, {"weight": self._used_weight * 4}]

    def _weight(self, scope: Scope) -> float:
        if self.weight is None or isinstance(self.weight, str):
            return scope.size("outcome" if self.weight is None else "area") / 10
        if not self.weight > 0:
            raise InputError("likelihood.weight must be positive.")
        return self.weight

    def _matrix(self, outcomes: int) -> np.ndarray:
        if self.matrix is None:
            return np.eye(outcomes)
        matrix = matrix_options.numbers(self.matrix, [outcomes] * 2, "likelihood.matrix")
        return matrix_options.covariance(matrix, "likelihood.matrix", "Give a covariance matrix.")


def _sample_bartlett(scope: Scope, df: float, scale: Tensor) -> Tensor:
    outcomes, half = len(scale), scope.tensor(0.5)
    chi = dist.TransformedDistribution(dist.Chi2(bartlett_degrees(df, scale)), PowerTransform(half))
    diagonal = scope.sample("chi", chi, ("outcome",), start=math.sqrt(df), report=False)
    cells = torch.tensor(np.flatnonzero(np.tri(outcomes, k=-1)), device=scope.device)
    below = scope.sample("below", dist.Normal(0 * half, 1.0), shape=cells.shape, report=False)
    return diagonal.diag().flatten().index_add(0, cells, below).reshape(scale.shape)
