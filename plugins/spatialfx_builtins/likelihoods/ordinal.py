"""Ordered categories, by the cumulative logit (proportional odds) model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, pad

from spatialfx.components import POSITIVE, Cells, Hyperprior, InputError, Likelihood, Scope

_MOST_CATEGORIES = 30  # beyond which the values are more likely counts or scores


@dataclass
class Ordinal(Likelihood):
    """P(y ≤ k) = logit⁻¹(cutpoint[k] − η), for ordered categories coded as whole numbers.

    An outcome's cutpoints sum to zero, so that its intercept is their common shift.

    Attributes:
        gaps: The prior of the distance from one cutpoint to the next.
        lowest, highest: The first and last category; by default, those that were observed.
    """

    name = "ordinal"
    discrete = True
    categorical = True

    gaps: Hyperprior = "half_normal(2.5)"
    lowest: int | None = None
    highest: int | None = None

    def suited_to(self, cells: Cells) -> tuple[Likelihood, str]:
        if self.lowest is not None and self.highest is not None:
            return self, ""
        self._require_whole(cells)
        codes, outcome = np.unique(cells.observed[~np.isnan(cells.observed)]), cells.outcomes[0]
        remedy = "set likelihood.lowest and likelihood.highest."
        if len(codes) < 2:
            raise InputError(f"The outcome {outcome} shows fewer than two categories: {remedy}")
        if len(codes) > _MOST_CATEGORIES:
            raise InputError(
                f"The outcome {outcome} has {len(codes)} values, which do not look like "
                f"categories. Choose another likelihood or, if they are, {remedy}"
            )
        for below in np.flatnonzero(np.diff(codes) > 2):
            raise InputError(
                f"The categories of {outcome} jump from {codes[below]:g} to {codes[below + 1]:g}. "
                "If a code stands for no answer, make it missing with data.marks. If those "
                f"between are categories too, {remedy}"
            )
        lowest = int(codes[0]) if self.lowest is None else self.lowest
        highest = int(codes[-1]) if self.highest is None else self.highest
        return replace(self, lowest=lowest, highest=highest), ""

    def exposure(self, cells: Cells) -> np.ndarray:
        self._require_whole(cells)
        assert self.lowest is not None and self.highest is not None
        if self.highest <= self.lowest:
            raise InputError("likelihood.highest must be above likelihood.lowest.")
        cells.refuse(
            (cells.observed < self.lowest) | (cells.observed > self.highest),
            f"The categories run from {self.lowest} to {self.highest}, unlike",
            "Set likelihood.lowest and likelihood.highest, or empty these cells.",
        )
        return np.ones_like(cells.observed)

    def sample_parameters(self, scope: Scope) -> dict[str, Tensor]:
        assert self.lowest is not None and self.highest is not None
        # A cutpoint is labelled by the category below it.
        cuts = range(self.lowest, self.highest)
        scope = scope.child(scope.prefix, cut=(scope.key("cut"), cuts))
        positions = scope.tensor(np.zeros((scope.size("outcome"), 1)))
        if len(cuts) > 1:
            shape, start = (scope.size("outcome"), len(cuts) - 1), min(1.0, 5 / len(cuts))
            gaps = scope.sample(
                "gaps", self.gaps, shape=shape, within=POSITIVE, start=start, report=False
            )
            positions = pad(gaps.cumsum(-1), (1, 0))
        centred = positions - positions.mean(-1, keepdim=True)
        return {"cutpoint": scope.record("cutpoint", centred, ("outcome", "cut"))}

    def distribution(self, parameters: Mapping[str, Tensor], exposure: Tensor) -> Any:
        assert self.lowest is not None
        return CumulativeLogitLaw(parameters["mean"], parameters["cutpoint"], self.lowest)

    def _require_whole(self, cells: Cells) -> None:
        cells.refuse(
            np.nan_to_num(cells.observed) % 1 != 0,
            f"The likelihood {self.name} needs categories coded as whole numbers, unlike",
            "Number them in order, or use likelihood=gaussian for measurements.",
        )


class CumulativeLogitLaw(dist.TorchDistribution):
    """`lowest` plus the number of cutpoints below η + a logistic error.

    Args:
        cutpoints: Increasing along a last axis, before which they broadcast against `predictor`.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.dependent(is_discrete=True)

    def __init__(self, predictor: Tensor, cutpoints: Tensor, lowest: int) -> None:
        super().__init__(validate_args=False)
        self.predictor, self.cutpoints, self.lowest = predictor, cutpoints, lowest
        self.steps = torch.arange(cutpoints.shape[-1], device=cutpoints.device)

    @property
    def mean(self) -> Tensor:
        return self.lowest + self._beyond().sum(-1)

    @property
    def variance(self) -> Tensor:
        # For a count N, E N = Σ P(N > k) and E N² = Σ (2k + 1) P(N > k).
        beyond = self._beyond()
        return ((2 * self.steps + 1) * beyond).sum(-1) - beyond.sum(-1) ** 2

    def log_prob(self, value: Tensor) -> Tensor:
        # With F for the logistic function, F(a) - F(b) = F(a) F(-b) (1 - exp(b - a)). The first
        # category has no lower cutpoint b, and the last no upper one a.
        rank = (value - self.lowest).unsqueeze(-1)
        is_upper, is_lower = rank == self.steps, rank == self.steps + 1
        upper, lower = ((self.cutpoints * chosen).sum(-1) for chosen in (is_upper, is_lower))
        has_upper, has_lower = is_upper.any(-1), is_lower.any(-1)
        gap = torch.where(has_upper & has_lower, upper - lower, torch.inf)
        log_mass = (
            has_upper * logsigmoid(upper - self.predictor)
            + has_lower * logsigmoid(self.predictor - lower)
            + torch.log(-torch.expm1(-gap))
        )
        return torch.where(has_upper | has_lower, log_mass, -torch.inf)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        beyond = self._beyond()
        uniform = beyond.new_empty(*sample_shape, *beyond.shape[:-1], 1).uniform_()
        return self.lowest + (uniform < beyond).sum(-1, dtype=beyond.dtype)

    def _beyond(self) -> Tensor:
        """The probability of lying above each cutpoint."""
        return torch.sigmoid(self.predictor.unsqueeze(-1) - self.cutpoints)
