"""Samples a GMCAR's bridges through the loadings that they imply.

Along a pattern with the eigenvalue e, the fields are (I − B(e))⁻¹ times their innovations, where
B(e) = own + e × neighbours is strictly lower triangular. The data see only the loadings

    C(e) = (I − B(e))⁻¹ diag(s(e)),    s(e) being the innovations' sds along that pattern.

When one field nearly repeats another, or is small, the bridges lie on curved ridges and C does not.
C at a rough and at a smooth e determines B. The map is triangular, and its Jacobian is that of s.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor

NODES = np.array([-0.3, 0.75])  # the rough e and the smooth one


class ImpliedLoadings(TorchDistribution):
    """The law of C's entries below the diagonal, as (node, pair), when each bridge has `prior`.

    Args:
        sds: s, as (node, field).
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.real, 2)

    def __init__(self, prior: Any, sds: Tensor) -> None:
        fields = sds.shape[1]
        later, earlier = np.tril_indices(fields, -1)
        self.prior, self.scales = prior, sds[:, earlier.tolist()]
        self._places = sds.new_tensor(np.eye(fields**2)[fields * later + earlier])
        self._identity = sds.new_tensor(np.eye(fields))
        self._at_nodes = np.column_stack([np.ones(2), NODES])
        super().__init__(event_shape=self.scales.shape, validate_args=False)

    def bridges(self, value: Tensor) -> Tensor:
        """Rows of `own` and `neighbours`."""
        at_nodes = -self._inverse(value / self.scales)
        return value.new_tensor(np.linalg.inv(self._at_nodes)) @ at_nodes

    def log_prob(self, value: Tensor) -> Tensor:
        stretch = self.scales.log().sum() + value.shape[-1] * np.log(NODES[1] - NODES[0])
        return self.prior.log_prob(self.bridges(value)).sum((-2, -1)) - stretch

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        bridges = self.prior.sample((*sample_shape, *self.event_shape)).to(self.scales)
        return self._inverse(-bridges.new_tensor(self._at_nodes) @ bridges) * self.scales

    def _inverse(self, below: Tensor) -> Tensor:
        """From the entries of one triangular matrix with a unit diagonal to its inverse's."""
        matrix = self._identity + (below @ self._places).unflatten(-1, self._identity.shape)
        inverse = torch.linalg.solve_triangular(matrix, self._identity, upper=False)
        return inverse.flatten(-2) @ self._places.T
