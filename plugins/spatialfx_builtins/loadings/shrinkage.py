"""Loadings whose later columns shrink to almost nothing, so that the data choose their number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import Guess, InputError, Loadings, Scope, Symmetry
from spatialfx_builtins.loadings import matrices

# The sd of a column's log scale about the spike or the slab. Narrower, and chains cross between
# the two too seldom; wider, and a column that is called a factor may be too small to see.
_LOG_SD = 0.5
_SIGN_SIZE = 5.0  # about a factor's widened diagonal entry, at which it keeps one sign


@dataclass
class Shrinkage(Loadings):
    """A cumulative shrinkage prior: the first k columns are factors, and the rest are negligible.

        Λ = S B Z diag(τ)        Z lower triangular, with N(0, 1) entries
        log τ_h ~ N(log slab, 0.5) if h ≤ k, else N(log spike, 0.5)        P(k) ∝ odds^k

    k runs from 0 to the number of columns, and is summed out: given τ it has a closed form, whose
    mean over the draws is its posterior. S is diagonal, with each outcome's rough sd. B is the
    orthogonal matrix of the guess's directions. It picks one rotation of Λ, whose diagonal stays
    clear of zero. Z has no mean, so the first column may point anywhere.

    Attributes:
        slab, spike: The typical loading on a factor and on an unused column, in outcomes' sds.
        odds: The prior odds of one more factor.
    """

    name = "shrinkage"
    chooses_number = True

    slab: float = 0.5
    spike: float = 0.05
    odds: float = 0.4

    def __post_init__(self) -> None:
        if not (0 < self.spike < self.slab < math.inf and 0 < self.odds < math.inf):
            raise InputError(
                f"The loadings {self.name} need a spike above 0 and below their slab, and "
                "positive odds."
            )

    def symmetry(self) -> Symmetry:
        return "sign"

    def shrinking(self) -> Loadings:
        return self

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        outcomes, columns = guess.loadings.shape
        spread = 2 * guess.sd  # the guess is half of each outcome's sd
        basis, strength, _ = np.linalg.svd(guess.loadings / spread[:, None])
        start = np.maximum(strength / math.sqrt(outcomes), self.spike)
        scale = self._sample_scales(scope, start)

        # The data hold a factor's loadings, and leave an unused column's Z to its prior. So draw
        # Z times a width that is 1 for small scales, and in proportion to large ones.
        knee = math.sqrt(self.spike * self.slab)
        width = torch.sqrt(1 + (scale / knee) ** 2)
        free = np.tri(outcomes, columns, dtype=bool)
        first = np.eye(outcomes, columns) * strength * np.sqrt(start**-2 + knee**-2)
        law = dist.Normal(scope.tensor(0.0), width[np.nonzero(free)[1].tolist()])
        widened = scope.sample("widened", law, shape=law.shape(), start=first[free], report=False)
        triangle = matrices.place(scope, widened, free)
        if scope.for_inference and guess.pin != "none":
            matrices.favour_positive(scope, triangle.diagonal(), np.full(columns, _SIGN_SIZE))
        return scope.tensor(spread[:, None] * basis) @ (triangle * (scale / width))

    def _sample_scales(self, scope: Scope, start: np.ndarray) -> Tensor:
        """Draw τ, and record the law of k given τ."""
        numbers = np.arange(len(start) + 1)
        is_factor = np.arange(len(start)) < numbers[:, None]  # (k, column)
        centres = np.log(np.where(is_factor, self.slab, self.spike))
        log_prior = scope.tensor(numbers * math.log(self.odds)).log_softmax(0)
        law = _NormalMixture(log_prior, scope.tensor(centres))
        log_scale = scope.sample(
            "log_scale", law, shape=start.shape, start=np.log(start), report=False
        )
        counted = scope.child(scope.prefix, number=(scope.key("number"), numbers.tolist()))
        probability = law.joint(log_scale).log_softmax(0).exp()
        counted.record("number_probability", probability, ("number",), summarise=False)
        scope.record("factors", (probability * scope.tensor(numbers)).sum())
        return log_scale.exp()


class _NormalMixture(dist.TorchDistribution):
    """A vector that is normal about one of the rows of `centres`."""

    arg_constraints: dict = {}  # noqa: RUF012
    support = dist.constraints.real_vector

    def __init__(self, log_weights: Tensor, centres: Tensor) -> None:
        self.log_weights, self.centres = log_weights, centres
        super().__init__(event_shape=centres.shape[1:], validate_args=False)

    def joint(self, value: Tensor) -> Tensor:
        """The log density of the vector and each row."""
        normal = dist.Normal(self.centres, _LOG_SD, validate_args=False)
        return self.log_weights + normal.log_prob(value[..., None, :]).sum(-1)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.joint(value).logsumexp(-1)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        centre = self.centres[dist.Categorical(logits=self.log_weights).sample(sample_shape)]
        return centre + _LOG_SD * torch.randn_like(centre)
