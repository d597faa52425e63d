"""Weights of finite mixtures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import InputError, Mixture, Scope

_TOTAL_SHAPE = 25.0  # holds the weights' arbitrary sum as tightly as data hold one weight
_TYPICAL = -1.5  # the log weight of an occupied component, about which sinh is nearly linear


@dataclass
class _Sparse(Mixture):
    """
    Attributes:
        sparsity: Under `auto`, the weights are Dirichlet with this small concentration, which
            empties the components that the data do not need: a sparse finite mixture.
    """

    can_choose = True

    sparsity: float = field(default=0.01, kw_only=True)

    def _sparse_log_weights(self, scope: Scope) -> Tensor:
        if not self.sparsity > 0:
            raise InputError("model.mixture.sparsity must be positive.")
        law = _SparseWeights(scope.tensor(self.sparsity), self.components)
        even = math.asinh(-math.log(self.components) - _TYPICAL)
        drawn = scope.sample("squeezed", law, ("component",), start=even, report=False)
        return law.log_weights(drawn).log_softmax(0)


@dataclass
class Dirichlet(_Sparse):
    """Weights ~ Dirichlet(`concentration`), common to all areas or drawn for each (`per_area`)."""

    name = "dirichlet"

    concentration: float = 1.0
    per_area: bool = False

    def sample(self, scope: Scope) -> Tensor:
        if self.concentration <= 0:
            raise InputError("model.mixture.concentration must be positive.")
        if self.chooses_number and self.per_area:
            raise InputError(
                "Weights that each area draws for itself cannot empty a component. With "
                "model.mixture.components=auto, set model.mixture.per_area=false."
            )
        if self.chooses_number:
            return self._sparse_log_weights(scope)
        law = dist.Dirichlet(scope.tensor(np.full(self.components, self.concentration)))
        dims = ("area", "component") if self.per_area else ("component",)
        return scope.sample("simplex", law, dims, report=False).log().movedim(-1, 0)


@dataclass
class Softmax(_Sparse):
    """Weights are the softmax of the `weights` predictor, which is 0 for the first component."""

    name = "softmax"
    regression = True

    membership: Literal["area", "cell"] = "cell"

    def sample(self, scope: Scope) -> Tensor:
        if self.chooses_number:
            return self._sparse_log_weights(scope)
        return scope.tensor(np.zeros(self.components))


class _SparseWeights(dist.TorchDistribution):
    """The law of x when w = exp(sinh(x) − 1.5) is a Dirichlet vector times a gamma of mean 1.

    An empty component's log weight ranges over hundreds, and ends at a wall of width 1 where the
    data begin to mind. sinh brings the range and the wall to one scale.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.real_vector

    def __init__(self, concentration: Tensor, components: int) -> None:
        self.concentration = concentration
        self.total = dist.Gamma(concentration.new_tensor(_TOTAL_SHAPE), _TOTAL_SHAPE)
        super().__init__(event_shape=torch.Size([components]), validate_args=False)

    def log_weights(self, value: Tensor) -> Tensor:
        return _TYPICAL + (value.exp() - (-value).exp()) / 2

    def log_prob(self, value: Tensor) -> Tensor:
        alpha, size = self.concentration, self.event_shape[0]
        logs = self.log_weights(value)
        log_total = logs.logsumexp(-1)
        # Both densities are of logarithms, and so have one more power than usual.
        shares = alpha * (logs.sum(-1) - size * log_total)
        shares = shares + (size * alpha).lgamma() - size * alpha.lgamma()
        total = self.total.log_prob(log_total.exp()) + log_total
        return shares + total + ((value.exp() + (-value).exp()) / 2).log().sum(-1)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        # A gamma of small shape underflows. It is one of shape + 1, times U^(1 / shape).
        larger = dist.Gamma(self.concentration + 1, 1.0).sample((*sample_shape, *self.event_shape))
        logs = larger.log() + torch.rand_like(larger).log() / self.concentration
        log_total = self.total.sample((*sample_shape, 1)).log()
        return torch.asinh(logs.log_softmax(-1) + log_total - _TYPICAL)
