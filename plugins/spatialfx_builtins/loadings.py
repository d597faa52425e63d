"""Loading structures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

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
from spatialfx_builtins.products import sample_through_product


def _place(scope: Scope, entries: Tensor, where: np.ndarray) -> Tensor:
    """A matrix with `entries` at the true cells of `where`, row by row, and zeros elsewhere."""
    cells = torch.tensor(np.flatnonzero(where), device=scope.device)
    return entries.new_zeros(where.size).index_add(0, cells, entries).reshape(where.shape)


def _triangular(loadings: np.ndarray) -> np.ndarray:
    """The rotation of `loadings` that is lower triangular with a positive diagonal."""
    upper = np.linalg.qr(loadings.T).R
    return upper.T * np.where(np.diag(upper) < 0, -1, 1)


def _favour_positive(scope: Scope, value: Tensor, size: np.ndarray) -> None:
    """Keep chains on one side of a sign symmetry, with no wall for them to hit.

    sigmoid(x) + sigmoid(−x) = 1, so whatever does not depend on the sign keeps its law.
    """
    scope.factor("side", logsigmoid(10 * value / scope.tensor(size)).sum())


@dataclass
class Free(Loadings):
    """Every loading is drawn from `prior`."""

    name = "free"

    prior: Hyperprior = "normal(0, 1)"

    def symmetry(self) -> Symmetry:
        if is_centred_normal(self.prior):
            return "rotation"
        return "permutation" if is_symmetric(self.prior) else "none"

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        factors = scope.size("factor")
        if scope.for_inference and guess.pin == "rotation" and factors > 1:
            return self._without_rotation(scope, guess.loadings)
        loading = scope.sample("loading", self.prior, ("outcome", "factor"), start=guess.loadings)
        if scope.for_inference and guess.pin != "none" and factors == 1:
            along = (loading * scope.tensor(guess.loadings)).sum(0)
            _favour_positive(scope, along, (guess.loadings**2).sum(0))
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
        _favour_positive(scope, last, strength[-1:])
        below = np.tri(outcomes, factors, -1, dtype=bool)
        rest = scope.sample("rest", normal, shape=(int(below.sum()),), report=False)
        diagonal = _place(scope, torch.cat([leading, last]), np.eye(outcomes, factors, dtype=bool))
        return scope.tensor(basis) @ (diagonal + _place(scope, rest, below))


@dataclass
class Square(Free):
    """Free loadings on as many fields as outcomes, summarised by the covariance they give."""

    name = "square"
    summarise = False

    def columns(self, outcomes: int, factors: int) -> int:
        return outcomes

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
class LowerTriangular(Loadings):
    """Zero above the diagonal, positive on it (`first`), and drawn from `prior` below it."""

    name = "lower_triangular"

    prior: Hyperprior = "normal(0, 1)"
    first: Hyperprior = "half_normal(1)"

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        (top, rest), start = self._cells(guess.loadings.shape), self._start(guess)
        first: Any = self.first
        shape = (int(top.sum()),)
        if guess.any_sign and str(first).startswith("half_") and is_symmetric(self.prior):
            # A wall at zero would cut the posterior in two wherever a first loading is small.
            first = _EitherSign(scope.law("first", str(first), POSITIVE), shape)
        value = scope.sample(
            "first", first, shape=shape, within=POSITIVE, start=start[top], report=False
        )
        loading = _place(scope, value, top)
        if rest.any():
            shape = (int(rest.sum()),)
            value = scope.sample("others", self.prior, shape=shape, start=start[rest], report=False)
            loading = loading + _place(scope, value, rest)
        return loading

    def signs(self, loading: Tensor) -> Tensor:
        top = torch.tensor(self._cells(loading.shape)[0], device=loading.device)
        return torch.where((loading * top).sum(0) < 0, -1.0, 1.0)

    def _cells(self, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The first free cell of each column, and the other free cells."""
        free = self._free(shape)
        top = free & (free.cumsum(0) == 1)
        return top, free & ~top

    def _free(self, shape: Sequence[int]) -> np.ndarray:
        return np.tril(np.ones(shape, bool))

    def _start(self, guess: Guess) -> np.ndarray:
        return _triangular(guess.loadings)


class _EitherSign(dist.TorchDistribution):
    """A positive variable times a random sign."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.real

    def __init__(self, positive: Any, shape: tuple[int, ...]) -> None:
        self.positive = positive.expand(shape)
        super().__init__(torch.Size(shape), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.positive.log_prob(value.abs()) - math.log(2)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        size = self.positive.sample(sample_shape)
        return torch.where(torch.rand_like(size) < 0.5, -size, size)


@dataclass
class Masked(LowerTriangular):
    """Loadings drawn from `prior` where `mask`, outcomes by factors, is 1, and zero elsewhere.

    A factor's first free loading is drawn from `first`, which fixes its sign.
    """

    name = "masked"

    mask: list[list[int]] | None = None

    def columns(self, outcomes: int, factors: int) -> int:
        rows = self.mask or []
        if len(rows) != outcomes or len({len(row) for row in rows}) != 1:
            raise InputError(
                f"The loadings' mask needs a row for each of the {outcomes} outcomes, with a 0 or "
                "1 for each factor, as in mask=[[1,0],[1,1],[0,1]]."
            )
        if not (np.isin(rows, (0, 1)).all() and np.any(rows, axis=0).all()):
            raise InputError("The loadings' mask takes only 0 and 1, with a 1 in every column.")
        return len(rows[0])

    def _free(self, shape: Sequence[int]) -> np.ndarray:
        return np.array(self.mask, dtype=bool)

    def _start(self, guess: Guess) -> np.ndarray:
        return self._free(guess.loadings.shape) * guess.sd[:, None]


@dataclass
class Anchored(Loadings):
    """`sd` times a `ratio` that is 1 for the first outcome.

    With several factors, factor h is anchored on outcome h and absent from those before it.
    """

    name = "anchored"
    summarise = False

    sd: Hyperprior = "half_normal(1)"
    ratio: Hyperprior = "normal(0, 10)"

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        start = _triangular(guess.loadings)
        start_sd = np.maximum(np.diag(start), 0.02)
        sd = scope.sample("sd", self.sd, ("factor",), within=POSITIVE, start=start_sd)
        below = np.tril(np.ones(start.shape, bool), -1)
        ratio = scope.tensor(np.eye(*start.shape))
        if below.any():
            # Sampling sd times ratio keeps a small sd from trapping a huge ratio.
            scale = sd[np.nonzero(below)[1].tolist()]
            ratios = sample_through_product(
                scope, "ratio", self.ratio, scale, (start / start_sd)[below], start[below]
            )
            ratio = ratio + _place(scope, ratios, below)
        return sd * scope.record("ratio", ratio, ("outcome", "factor"))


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
        start = _triangular(guess.loadings)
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
        partial = _place(scope, 2 * beta - 1, below)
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
            root = root + _place(scope, rest, below)
        identity = scope.tensor(np.eye(outcomes) * scale)
        return torch.linalg.solve_triangular(root, identity, upper=False)
