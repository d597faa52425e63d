"""Loadings that stand for a covariance between outcomes."""

from dataclasses import dataclass

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import (
    POSITIVE,
    Guess,
    Hyperprior,
    InputError,
    Loadings,
    Scope,
)
from spatialfx_builtins.loadings.free import Free
from spatialfx_builtins.loadings.matrices import place, triangular


@dataclass
class Square(Free):
    """Free loadings on as many fields as outcomes, summarised by the covariance they give."""

    name = "square"
    summarise = False

    def columns(self, outcomes: int, factors: int) -> int:
        return outcomes

    def shrinking(self) -> None:
        return None

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        return _with_covariance(scope, super().sample(scope, guess))


def _with_covariance(scope: Scope, loading: Tensor) -> Tensor:
    """Record the standard deviations and correlations of ΛΛ'."""
    sd = (loading**2).sum(1).sqrt()
    scope.record("sd", sd * scope.unit, ("outcome",))
    correlation = (loading @ loading.T / sd / sd[:, None]).tril(-1)
    scope.record("correlation", correlation, ("outcome", "other_outcome"))
    return loading


@dataclass
class Cholesky(Loadings):
    """The Cholesky factor of a covariance between outcomes; with a CAR prior, the MCAR.

    The covariance has standard deviations `sd` and an LKJ(`concentration`) correlation. With
    `wishart_df`, its inverse is instead Wishart, as BUGS's `dwish(wishart_scale × I, wishart_df)`.
    """

    name = "cholesky"
    summarise = False

    sd: Hyperprior = "half_normal(1)"
    concentration: float = 1.0
    wishart_df: float | None = None
    wishart_scale: float = 1.0

    def columns(self, outcomes: int, factors: int) -> int:
        if self.wishart_df is not None and self.wishart_df <= outcomes - 1:
            raise InputError(f"With {outcomes} outcomes, wishart_df must exceed {outcomes - 1}.")
        if min(self.concentration, self.wishart_scale) <= 0:
            raise InputError("The loadings' concentration and wishart_scale must be positive.")
        return outcomes

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        start = triangular(guess.loadings)
        factor = self._lkj(scope, start) if self.wishart_df is None else self._wishart(scope, start)
        return _with_covariance(scope, factor)

    def _lkj(self, scope: Scope, start: np.ndarray) -> Tensor:
        norms = np.linalg.norm(start, axis=1)
        sd = scope.sample("sd", self.sd, ("outcome",), within=POSITIVE, start=norms, in_units=True)
        if len(start) == 1:
            return sd[:, None]
        # By partial correlations on a vine, each a stretched beta. torch's own LKJ sampler is
        # wrong from three outcomes on.
        below = np.tri(len(start), k=-1, dtype=bool)
        shape = scope.tensor(self.concentration + (len(start) - 2 - np.nonzero(below)[1]) / 2)
        unexplained = np.cumsum(start[:, ::-1] ** 2, 1)[:, ::-1][below]
        first = (1 + start[below] / np.sqrt(unexplained)) / 2
        beta = scope.sample(
            "partial", dist.Beta(shape, shape), shape=shape.shape, start=first, report=False
        )
        partial = place(scope, 2 * beta - 1, below)
        left = (torch.log1p(-(partial**2)) @ scope.tensor(below.T) / 2).exp()
        return sd[:, None] * left * (partial + scope.tensor(np.eye(len(start))))

    def _wishart(self, scope: Scope, start: np.ndarray) -> Tensor:
        """Bartlett's decomposition, run backwards so that the inverse is lower triangular."""
        outcomes, scale = len(start), np.sqrt(self.wishart_scale)
        inverse = np.linalg.inv(start) * scale
        degrees = scope.tensor(self.wishart_df) - scope.tensor(np.arange(outcomes)[::-1])
        squares = scope.sample(
            "chi_square",
            dist.Chi2(degrees),
            ("outcome",),
            start=np.diag(inverse) ** 2,
            report=False,
        )
        root, below = torch.diag(squares.sqrt()), np.tri(outcomes, k=-1, dtype=bool)
        if below.any():
            normal, shape = dist.Normal(scope.tensor(0.0), 1.0), (int(below.sum()),)
            rest = scope.sample("below", normal, shape=shape, start=inverse[below], report=False)
            root = root + place(scope, rest, below)
        identity = scope.tensor(np.eye(outcomes) * scale)
        return torch.linalg.solve_triangular(root, identity, upper=False)
