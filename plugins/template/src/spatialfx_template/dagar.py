"""A spatial prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from scipy import sparse
from scipy.sparse.linalg import splu
from torch import Tensor

from spatialfx.components import Geography, Hyperprior, Scope, SparseMatrix, SpatialPrior, Symmetry


@dataclass
class DAGAR(SpatialPrior):
    """Directed acyclic graph autoregression: each site is regressed on its earlier neighbours.

    A site with m of them is normal about ρ / (1 + (m − 1)ρ²) times their sum, with variance
    (1 − ρ²) / (1 + (m − 1)ρ²). Sites are ordered by id, so the table's order has no effect.
    """

    name = "dagar"
    needs = "adjacency"

    rho: Hyperprior = "uniform(0, 1)"

    def prepare(self, geography: Geography, device: torch.device) -> None:
        rank = np.argsort(np.argsort(geography.ids))
        links = sparse.coo_array(geography.adjacency)
        links.data = 1.0 * (rank[links.col] < rank[links.row])
        links.eliminate_zeros()
        self._earlier = SparseMatrix(links, device)
        self._counts = torch.tensor(links.sum(1), device=device)[:, None]

    def symmetry(self) -> Symmetry:
        return "rotation"

    def sample(self, scope: Scope) -> Tensor:
        rho = scope.sample("rho", self.rho, within=(0, 1), start=0.7)
        damping = 1 + (self._counts - 1) * rho**2
        law = _Regressions(
            self._earlier, rho / damping, damping / (1 - rho**2), scope.size("factor")
        )
        return scope.sample("values", law, ("site", "factor"))


class _Regressions(TorchDistribution):
    """Columns x for which x − slope × (earlier @ x) is independent normal noise."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.real, 2)

    def __init__(
        self, earlier: SparseMatrix, slope: Tensor, precision: Tensor, columns: int
    ) -> None:
        self.earlier, self.slope, self.precision = earlier, slope, precision
        super().__init__(event_shape=torch.Size([len(slope), columns]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        """This is compiled, so it keeps to torch. The other methods may use NumPy and SciPy."""
        residual = value - self.slope * (self.earlier @ value)
        terms = (self.precision / (2 * math.pi)).log() - self.precision * residual**2
        return 0.5 * terms.sum((-2, -1))

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        sites, columns = self.event_shape
        white = torch.randn(sites, math.prod(sample_shape) * columns, dtype=torch.float64)
        draws = self.slope.new_tensor(splu(self._root().tocsc()).solve(white.numpy()))
        return draws.reshape(sites, *sample_shape, columns).movedim(0, -2)

    def sparse_precisions(self) -> list[sparse.csr_array]:
        """Optional: with it, NUTS and SVI take the field's correlation into account."""
        root = self._root()
        return [sparse.csr_array(root.T @ root)] * self.event_shape[1]

    def _root(self) -> sparse.csr_array:
        """The matrix that turns a column into standard normal noise."""
        slope, scale = (
            sparse.diags_array(column[:, 0].numpy(force=True))
            for column in (self.slope, self.precision.sqrt())
        )
        return scale - scale @ slope @ self.earlier.scipy
