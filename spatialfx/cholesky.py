"""Cholesky factors of sparse positive definite matrices."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class SparseCholesky:
    """A[order][:, order] = L L', with a fill-reducing `order` unless one is given."""

    def __init__(self, matrix: Any, order: np.ndarray | None = None) -> None:
        matrix = sparse.csc_array(matrix, dtype=np.float64)
        # With no pivoting, SuperLU's LU of a symmetric matrix is its LDL'.
        self._lu = splu(
            matrix if order is None else matrix[order][:, order],
            permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        self._given = np.arange(matrix.shape[0]) if order is None else order
        self.order = self._given[np.argsort(self._lu.perm_c)]
        self.pivots = self._lu.U.diagonal()
        if not (self.pivots > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")

    def lower(self) -> sparse.csc_array:
        """L, with sorted rows, so that each column starts at its diagonal."""
        factor = sparse.csc_array(self._lu.L, copy=True)  # SuperLU hands out one and the same
        factor.sort_indices()
        factor.data *= np.repeat(np.sqrt(self.pivots), np.diff(factor.indptr))
        return factor

    def log_determinant(self) -> float:
        """log |A|."""
        return float(np.log(self.pivots).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """A⁻¹ right."""
        solution = np.empty(right.shape)
        solution[self._given] = self._lu.solve(right[self._given])
        return solution

    def colour(self, white: np.ndarray) -> np.ndarray:
        """Turn standard normal columns into draws of N(0, A⁻¹)."""
        right = np.empty(white.shape)
        right[self.order] = self.lower() @ white
        return self.solve(right)
