"""The likelihood and the loadings of the separable factor model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions.transforms import PowerTransform

from spatialfx.components import (
    POSITIVE,
    Cells,
    Guess,
    Hyperprior,
    InputError,
    JointLikelihood,
    JointLoadings,
    Scope,
    Symmetry,
)
from spatialfx_builtins.likelihoods.common import Gaussian
from spatialfx_builtins.loadings.free import Free
from spatialfx_builtins.separable import matrix_options
from spatialfx_builtins.separable.row_laws import bartlett_degrees

_START = 0.5  # of σ²


@dataclass
class MatrixNormal(JointLikelihood):
    """The table is matrix normal: Φ between areas, as its factors are, and σ² Ψ between outcomes.

    Attributes:
        variance: The prior of σ².
        weight, matrix: Ψ is an inverse Wishart(weight + p + 1, matrix) scaled to a trace of p.
            By default they are a tenth of the p outcomes, and the identity.
        standardise: Whether all priors refer to outcomes of mean 0 and variance 1.
    """

    name = "matrix_normal"

    variance: Hyperprior = "inverse_gamma(0.1, 0.1)"
    weight: float | None = None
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
        weight = outcomes / 10 if self.weight is None else self.weight
        if not weight > 0:
            raise InputError("likelihood.weight must be positive.")
        df = weight + outcomes + 1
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


@dataclass
class MatrixNormalLoadings(JointLoadings):
    """Each factor's loadings are normal about `mean`, with the likelihood's Ψ over `weight`.

    Attributes:
        mean: `training`, a maximum-likelihood fit to a random share of the rows; `zero`; or a
            list with a row for each outcome, on the standardised scale.
        weight: By default, the number of training rows; 1 if the mean is zero.
        training_share, training_seed: Which rows those are.
    """

    name = "matrix_normal"

    mean: Literal["training", "zero"] | list[list[float]] = "training"
    weight: float | None = None
    training_share: float = 0.25
    training_seed: int = 0

    def symmetry(self) -> Symmetry:
        # Only the mean prefers a rotation, and an arbitrary one: turning it turns the posterior.
        return "rotation"

    def prepare(self, table: np.ndarray, factors: int) -> None:
        positive = self.weight is None or self.weight > 0
        if not (positive and 0 < self.training_share <= 1 and self.training_seed >= 0):
            raise InputError(
                f"The loadings {self.name} need a positive weight, a training_share above 0 and "
                "at most 1, and a training_seed of 0 or more."
            )
        table = table[~np.isnan(table).all(1)]
        rows, shape = round(self.training_share * len(table)), (table.shape[1], factors)
        if self.mean == "zero":
            self._mean = np.zeros(shape)
        elif self.mean != "training":
            self._mean = matrix_options.numbers(self.mean, shape, "The loadings' mean")
        elif rows < factors + 2:
            raise InputError(
                f"{rows} training rows are too few for the prior mean of {factors} factor(s). "
                "Raise the loadings' training_share, or set their mean=zero."
            )
        else:
            chosen = np.random.default_rng(self.training_seed).permutation(len(table))[:rows]
            filled = np.where(np.isnan(table), np.nanmean(table, 0), table)
            self._mean = factor_analysis(filled[chosen], factors) * filled.std(0, ddof=1)[:, None]
        self._sd = (self.weight or (max(rows, 1) if self._mean.any() else 1)) ** -0.5

    def sample_given(self, scope: Scope, guess: Guess, root: Tensor) -> Tensor:
        if scope.for_inference and not self._mean.any():  # then no rotation is preferred
            unreported = replace(scope.ledger, values={}, variables={}, priors={})
            white = Free().sample(
                replace(scope, prefix=scope.key("white"), ledger=unreported), guess
            )
        else:
            normal = dist.Normal(scope.tensor(0.0), 1.0)
            white = scope.sample("white", normal, ("outcome", "factor"), start=0.01, report=False)
        return scope.tensor(self._mean) + self._sd * root @ white


def factor_analysis(rows: np.ndarray, factors: int) -> np.ndarray:
    """Maximum-likelihood loadings of the rows' correlations, with uniquenesses of 0.005 or more."""
    from scipy.optimize import minimize

    centred = rows - rows.mean(0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
    correlation = centred.T @ centred

    def loadings(uniqueness: np.ndarray) -> np.ndarray:
        sd = np.sqrt(uniqueness)
        values, vectors = np.linalg.eigh(correlation / np.outer(sd, sd))
        return (sd[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0)))[:, ::-1][:, :factors]

    def deviance(uniqueness: np.ndarray) -> tuple[float, np.ndarray]:
        best = loadings(uniqueness)
        fitted = best @ best.T + np.diag(uniqueness)
        value = np.linalg.slogdet(fitted)[1] + np.trace(np.linalg.solve(fitted, correlation))
        return value, np.diag(fitted - correlation) / uniqueness**2

    start = np.full(len(correlation), 0.5)
    best = loadings(minimize(deviance, start, jac=True, bounds=[(0.005, 1)] * len(start)).x)
    return best * np.where(best.sum(0) < 0, -1, 1)
