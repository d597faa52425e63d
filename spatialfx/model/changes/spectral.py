"""Anchors fields to the data pattern by pattern, where every site is measured alike.

A stationary kernel's correlation matrices have nearly the same eigenvectors whatever the decay.
With normal errors of one variance, the posterior then splits over those patterns. For pattern m,
with prior sds d_m, data r_m and weights W_m, the fields' coefficients have the precision and mean

    H_m = diag(d_m⁻²) + Λ' W_m Λ,    H_m⁻¹ Λ' W_m r_m,

and are sampled by their distance from that mean, in conditional sds. That is nearly as good as
integrating the fields out, at a fraction of the cost. It needs `Roughness.spectrum`.
"""

import math
from typing import Any, ClassVar

import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor

Spectrum = tuple[Tensor, Tensor]  # the patterns, and the prior's sds along them


class ByPattern(TorchDistribution):
    """The law of z when `field(z)` has the law `prior`.

    The first row of z is the fields' mean, which passes unchanged as the intercept offsets it.

    Args:
        loading: Λ, or its diagonal, times the prior's gain.
        weight: W, as (pattern or 1, outcome).
        residual: r before it is taken to the patterns, as (site, outcome).
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.real, 2)

    def __init__(
        self, prior: Any, spectrum: Spectrum, loading: Tensor, weight: Tensor, residual: Tensor
    ) -> None:
        self.prior, self.patterns = prior, spectrum[0]
        pull, factors = weight * (self.patterns.T @ residual), loading.shape[-1]
        sd = spectrum[1].expand(len(pull), factors)
        if loading.ndim == 1 or factors == 1:
            onto_fields = torch.mul if loading.ndim == 1 else torch.matmul
            self.lower = torch.sqrt(sd**-2 + onto_fields(weight, loading**2))
            force = onto_fields(pull, loading)
        else:
            products = (loading[:, :, None] * loading[:, None]).flatten(1)
            of_data = (weight @ products).unflatten(1, (factors, factors))
            self.lower = torch.linalg.cholesky(of_data + torch.diag_embed(sd**-2))
            force = pull @ loading
        self.shift = self._solve(force, transposed=False)
        self._last: tuple[Tensor, Tensor] | None = None
        super().__init__(event_shape=prior.event_shape, validate_args=False)

    def field(self, value: Tensor) -> Tensor:
        if self._last is None or self._last[0] is not value:  # the density asks for it too
            coefficients = self._solve(self.shift + value[1:], transposed=True)
            self._last = value, value[:1] + self.patterns @ coefficients
        return self._last[1]

    def log_prob(self, value: Tensor) -> Tensor:
        sites, factors = self.event_shape
        diagonal = self.lower if self.lower.ndim == 2 else self.lower.diagonal(dim1=-2, dim2=-1)
        jacobian = factors * math.log(sites) / 2 - diagonal.log().sum()
        return self.prior.log_prob(self.field(value)) + jacobian

    def sample(self, sample_shape: Any = ()) -> Tensor:
        field = self.prior.sample(sample_shape)
        lower = self.lower if self.lower.ndim == 3 else torch.diag_embed(self.lower)
        white = ((self.patterns.T @ field)[..., None, :] @ lower)[..., 0, :] - self.shift
        return torch.cat([field.mean(-2, keepdim=True), white], -2)

    def _solve(self, rows: Tensor, transposed: bool) -> Tensor:
        if self.lower.ndim == 2:
            return rows / self.lower
        matrix = self.lower.mT if transposed else self.lower
        return torch.linalg.solve_triangular(matrix, rows[..., None], upper=transposed)[..., 0]
