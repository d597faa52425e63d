"""Builds loading matrices from their free entries."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from spatialfx.components import Scope


def place(scope: Scope, entries: Tensor, where: np.ndarray) -> Tensor:
    """A matrix with `entries` at the true cells of `where`, row by row, and zeros elsewhere."""
    cells = torch.tensor(np.flatnonzero(where), device=scope.device)
    return entries.new_zeros(where.size).index_add(0, cells, entries).reshape(where.shape)


def triangular(loadings: np.ndarray) -> np.ndarray:
    """The rotation of `loadings` that is lower triangular with a positive diagonal."""
    upper = np.linalg.qr(loadings.T).R
    return upper.T * np.where(np.diag(upper) < 0, -1, 1)


def favour_positive(scope: Scope, value: Tensor, size: np.ndarray) -> None:
    """Keep chains on one side of a sign symmetry, with no wall for them to hit.

    sigmoid(x) + sigmoid(−x) = 1, so whatever does not depend on the sign keeps its law.
    """
    scope.factor("side", logsigmoid(10 * value / scope.tensor(size)).sum())
