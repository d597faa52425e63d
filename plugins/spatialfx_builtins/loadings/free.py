"""Free loadings, and loadings that are only scales."""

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
    Symmetry,
    is_centred_normal,
    is_symmetric,
)
from spatialfx_builtins.loadings import matrices
from spatialfx_builtins.loadings.shrinkage import Shrinkage


@dataclass
class Free(Loadings):
    """Every loading is drawn from `prior`."""

    name = "free"

    prior: Hyperprior = "normal(0, 1)"

    def symmetry(self) -> Symmetry:
        if is_centred_normal(self.prior):
            return "rotation"
        return "permutation" if is_symmetric(self.prior) else "none"

    def shrinking(self) -> Loadings | None:
        return Shrinkage() if is_symmetric(self.prior) else None

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        factors = scope.size("factor")
        if scope.for_inference and guess.pin == "rotation" and factors > 1:
            return self._without_rotation(scope, guess.loadings)
        loading = scope.sample("loading", self.prior, ("outcome", "factor"), start=guess.loadings)
        if scope.for_inference and guess.pin != "none" and factors == 1:
            along = (loading * scope.tensor(guess.loadings)).sum(0)
            matrices.favour_positive(scope, along, (guess.loadings**2).sum(0))
        return loading

    def _without_rotation(self, scope: Scope, start: np.ndarray) -> Tensor:
        """One member of each orbit of rotations, by Bartlett's decomposition.

        It is triangular in the basis of the data's principal components, where, unlike in the
        basis of the outcomes, the leading diagonal entries stay clear of zero.
        """
        outcomes, factors = start.shape
        basis, strength, _ = np.linalg.svd(start)
        sd = scope.law("loading", str(self.prior)).scale
        degrees = scope.tensor(np.arange(factors, 1, -1))
        root = torch.distributions.transforms.PowerTransform(scope.tensor(0.5))
        chi = dist.TransformedDistribution(dist.Gamma(degrees / 2, 0.5 / sd**2), [root])
        leading = scope.sample(
            "leading", chi, shape=degrees.shape, start=strength[:-1], report=False
        )
        normal = dist.Normal(0 * sd, sd)
        last = scope.sample("last", normal, shape=(1,), start=strength[-1], report=False)
        matrices.favour_positive(scope, last, strength[-1:])
        below = np.tri(outcomes, factors, -1, dtype=bool)
        rest = scope.sample("rest", normal, shape=(int(below.sum()),), report=False)
        diagonal = matrices.place(
            scope, torch.cat([leading, last]), np.eye(outcomes, factors, dtype=bool)
        )
        return scope.tensor(basis) @ (diagonal + matrices.place(scope, rest, below))


@dataclass
class Equal(Loadings):
    """One field, with the same loading `sd` on every outcome."""

    name = "equal"
    summarise = False

    sd: Hyperprior = "half_normal(1)"

    def columns(self, outcomes: int, factors: int) -> int:
        return _only_one(self.name, factors)

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        sd = scope.sample("sd", self.sd, within=POSITIVE, start=guess.sd.mean())
        return sd.expand(scope.size("outcome"), 1)


@dataclass
class Balanced(Loadings):
    """One field, with positive loadings whose product is 1: δ and 1/δ for two outcomes.

    Each log loading is normal with mean 0 and standard deviation `log_sd`.
    """

    name = "balanced"

    log_sd: float = 0.5

    def columns(self, outcomes: int, factors: int) -> int:
        return _only_one(self.name, factors)

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        outcomes = scope.size("outcome")
        if outcomes == 1:
            return scope.tensor([[1.0]])
        prior = f"normal(0, {self.log_sd * np.sqrt(outcomes / (outcomes - 1)):.10g})"
        contrasts = scope.sample("log_contrast", prior, shape=(outcomes - 1,), report=False)
        zero_sum = np.linalg.qr(np.ones((outcomes, 1)), mode="complete")[0][:, 1:]
        return (scope.tensor(zero_sum) @ contrasts).exp()[:, None]


def _only_one(name: str, factors: int) -> int:
    if factors != 1:
        raise InputError(
            f"The loadings {name} give every factor the same pattern over the outcomes, so they "
            f"identify one factor, not {factors}. Set model.factors=1, or use free loadings."
        )
    return 1


@dataclass
class Diagonal(Loadings):
    """Each outcome has a field of its own, times its `sd`."""

    name = "diagonal"
    diagonal = True
    summarise = False

    sd: Hyperprior = "half_normal(1)"

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        dims = ("outcome",)
        return scope.sample("sd", self.sd, dims, within=POSITIVE, start=guess.sd, in_units=True)
