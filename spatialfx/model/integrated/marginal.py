"""The normal density of a table whose covariance is K ⊗ A + I ⊗ B.

K is between the sites, and A and B are between the outcomes. Along an eigenvector of K with the
eigenvalue κ, the residuals r are N(0, κ A + B). So minus twice the log density is

    Σ_κ log |κ A + B| + r_κ' (κ A + B)⁻¹ r_κ,

up to a constant. The residuals always lie in the span of the outcomes and the covariates, so one
`Quadrature` for a basis of that span turns the sum into a few dozen small matrices.

A missing cell is first given any value. The density is quadratic in the shifts δ of those values,
as −g'δ − δ'H δ / 2, and they are integrated out too.
"""

import math
from typing import Any

import numpy as np
import torch
from scipy.linalg import orth
from torch import Tensor

from spatialfx.model.integrated.covariance import Covariance


class Marginal:
    """Residuals are (site, outcome), and A and B are (outcome, outcome).

    Args:
        spanned: Columns whose combinations give every mean that the table can have.

    Attributes:
        table: With the gaps filled.
        gaps: The sites and the outcomes of the missing cells.
    """

    def __init__(
        self, covariance: Covariance, table: np.ndarray, spanned: np.ndarray, device: Any
    ) -> None:
        self.gaps = sites, outcomes = np.nonzero(np.isnan(table))
        filled = np.where(
            np.isnan(table), np.nan_to_num(np.ma.masked_invalid(table).mean(0)), table
        )
        basis = _basis(covariance.constrained, np.column_stack([filled, spanned]))
        with_gaps, self._rows = np.unique(sites, return_inverse=True)
        indicators = np.arange(len(table))[:, None] == with_gaps
        nodes, counts, grams = covariance.quadrature(np.column_stack([basis, indicators]))

        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(array, device=device)

        size, own = basis.shape[1], basis.shape[1] + self._rows
        self.table, self._basis, self._outcomes = tensor(filled), tensor(basis), tensor(outcomes)
        self._nodes, self._counts = tensor(nodes[:, None, None]), tensor(counts)
        self._grams, self._across = tensor(grams[:, :size, :size]), tensor(grams[:, own, :size])
        self._among = tensor(grams[:, own][:, :, own])

    def log_density(self, residual: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """Of the cells that are not missing."""
        root, coordinates = torch.linalg.cholesky(self._nodes * a + b), self._basis.T @ residual
        precision = torch.cholesky_inverse(root)
        total = 2 * self._counts @ root.diagonal(0, -2, -1).log().sum(-1)
        total = total + (self._grams * (coordinates @ precision @ coordinates.T)).sum()
        if len(self._outcomes):
            lower, white = self._of_gaps(coordinates, precision)
            total = total + 2 * lower.diagonal().log().sum() - (white**2).sum()
        return -(total + (residual.numel() - len(self._outcomes)) * math.log(2 * math.pi)) / 2

    def imputed(self, residual: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """The residuals, with those of the missing cells drawn given the others."""
        if not len(self._outcomes):
            return residual
        precision = torch.cholesky_inverse(torch.linalg.cholesky(self._nodes * a + b))
        lower, white = self._of_gaps(self._basis.T @ residual, precision)
        shifts = torch.linalg.solve_triangular(lower.T, torch.randn_like(white) - white, upper=True)
        residual = residual.clone()
        residual[self.gaps] += shifts[:, 0]
        return residual

    def _of_gaps(self, coordinates: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
        """L for H = L L', and L⁻¹ g."""
        by_gap = precision.index_select(1, self._outcomes)  # (node, gap, outcome)
        lower = torch.linalg.cholesky((self._among * by_gap.index_select(2, self._outcomes)).sum(0))
        gradient = (self._across @ coordinates * by_gap).sum((0, 2))
        return lower, torch.linalg.solve_triangular(lower, gradient[:, None], upper=False)


def _basis(first: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Orthonormal, and led by `first`: the zero sum, along which rounding errors weigh most."""
    first = first[:, None] / (np.linalg.norm(first) or 1.0)
    others = others / (np.linalg.norm(others, axis=0) + 1e-300)
    for _ in range(2):  # the second pass removes what rounding left
        others = others - first @ (first.T @ others)
    return np.column_stack([first, orth(others, rcond=1e-12)])
