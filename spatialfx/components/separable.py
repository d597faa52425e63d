"""The interfaces of a separable model, whose factors and noise share one spatial correlation Φ.

    X ~ MN(mean + F Λ', Φ, σ² Ψ)        F ~ MN(0, Φ, I)

F then integrates out, and leaves X with the covariance Λ Λ' + σ² Ψ between its columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from scipy import sparse
from torch import Tensor

from spatialfx.components.likelihood import Likelihood
from spatialfx.components.loadings import Guess, Loadings
from spatialfx.components.scope import Scope
from spatialfx.components.spatial_prior import SpatialPrior, Symmetry
from spatialfx.errors import InputError


class RowLaw(ABC):
    """The law of a centred matrix that is MN(0, Φ, `covariance`) given Φ, which may be random.

    Matrices are sites by columns. Any argument may have leading axes for draws.
    """

    @abstractmethod
    def log_prob(self, matrix: Tensor, covariance: Tensor) -> Tensor:
        """The density of the whole matrix."""

    @abstractmethod
    def cells(self, matrix: Tensor, covariance: Tensor) -> dict[str, Tensor]:
        """Each cell's law given all the others: `mean`, `scale` and, for a Student t, `df`."""

    @abstractmethod
    def given(self, columns: Tensor) -> "RowLaw":
        """The law of further columns, having seen these, whose `covariance` is the identity."""

    @abstractmethod
    def mean(self) -> Tensor:
        """The mean of Φ."""

    @abstractmethod
    def draw_root(self, shape: Sequence[int]) -> Tensor:
        """R such that R R' is a draw of Φ, with leading axes that broadcast to `shape`."""


@dataclass
class SeparablePrior(SpatialPrior):
    """A spatial prior that can give the law of a whole table, as a `JointLikelihood` needs."""

    def sample_parameters(self, scope: Scope) -> dict[str, Tensor]:
        """Draw and report the hyperparameters of Φ, and return them under the same names."""
        return {}

    @abstractmethod
    def row_law(self, parameters: Mapping[str, Tensor]) -> RowLaw:
        """The law that these hyperparameters give. They may have leading axes."""

    def sample(self, scope: Scope) -> Tensor:
        rows = self.row_law(self.sample_parameters(scope))
        law = _Columns(rows, scope.size("site"), scope.tensor(np.eye(scope.size("factor"))))
        return scope.sample("values", law, ("site", "factor"))

    def symmetry(self) -> Symmetry:
        return "rotation"


@dataclass
class JointLikelihood(Likelihood):
    """The law of the whole table, which takes over a model's single term.

    `distribution` receives what `RowLaw.cells` returns, and so gives each cell's law given all
    the others.
    """

    dispersed = True

    @abstractmethod
    def sample_noise(self, scope: Scope) -> tuple[Tensor, Tensor]:
        """Draw σ² and Ψ, on the standardised scale. The model reports them."""

    def sample_uncorrelated_noise(self, scope: Scope) -> tuple[Tensor, Tensor]:
        """The same with a diagonal Ψ, for a model that chooses its number of factors."""
        variance, psi = self.sample_noise(scope)
        return variance, psi.diagonal().diag()


@dataclass
class JointLoadings(Loadings):
    """Loadings whose law depends on the Ψ of a `JointLikelihood`."""

    def prepare(self, table: np.ndarray, factors: int) -> list[str] | None:
        """Look once at the standardised table: its rows sorted by id, and NaN where missing.

        Returns any warnings for the user.
        """
        return None

    @abstractmethod
    def sample_given(self, scope: Scope, guess: Guess, root: Tensor) -> Tensor:
        """Draw Λ, given the Cholesky factor of Ψ."""

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        raise InputError(
            f"The loadings {self.name} share a covariance with a joint likelihood, and this "
            "model's likelihood treats each cell alone. Change the likelihood or the loadings."
        )


class _Columns(TorchDistribution):
    """The fields of an ordinary term."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.real, 2)

    def __init__(self, rows: RowLaw, sites: int, identity: Tensor) -> None:
        self.rows, self.identity = rows, identity
        super().__init__(event_shape=torch.Size([sites, len(identity)]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.rows.log_prob(value, self.identity)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        white = self.identity.new_empty(*sample_shape, *self.event_shape).normal_()
        return self.rows.draw_root(sample_shape) @ white

    def sparse_precisions(self) -> list[sparse.csr_array]:
        precision = np.linalg.inv(self.rows.mean().numpy(force=True))
        return [sparse.csr_array((precision + precision.T) / 2)] * len(self.identity)
