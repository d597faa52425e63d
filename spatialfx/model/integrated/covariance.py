"""The covariance K of an `IntrinsicField`, through sparse factors of its precision Q alone.

On the *contrasts*, which sum to zero on each set, K has the eigenvalues 1 / q, for those q of Q.
All that a model with normal errors needs of it are the functions

    (a K + b I)⁻¹ = Q (a I + b Q)⁻¹    and    log |a K + b I|,    for any a, b ≥ 0.

They vary smoothly with the log of the condition number of a I + b Q, which is bounded. So a few
dozen factors of s I + Q, on an even grid of that number, serve for every a and b.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from spatialfx.cholesky import SparseCholesky
from spatialfx.components import IntrinsicField

_STEP = 0.25  # of the grid. An iteration of `solve` multiplies its error by tanh(step / 4)
_ITERATIONS = 6  # which leave under 1e-7
_FEWEST_SHIFTS = 16
_SITES_KEPT = 500_000  # summed over the factors that are kept for reuse: about 400 MB


class Quadrature(NamedTuple):
    """A few nodes that stand for all the eigenvalues of K. For f(κ) = 1 / (a κ + b),

        R' f(K) R = Σ_m f(nodes_m) grams_m,    log |f(K)| = Σ_m counts_m log f(nodes_m),

    to seven digits or more. The weights may be negative.
    """

    nodes: np.ndarray
    counts: np.ndarray
    grams: np.ndarray


class Covariance:
    """K. Arrays are (site, column)."""

    def __init__(self, field: IntrinsicField) -> None:
        self.precision, self.level_sds = sparse.csr_array(field.precision), field.level_sds
        members, shape = np.flatnonzero(field.sets >= 0), (len(field.sets), len(field.level_sds))
        self._sets = sparse.csr_array(
            (np.ones(len(members)), (members, field.sets[members])), shape
        )
        self._sizes = self._sets.sum(0)
        self._of_levels = self.level_sds**2 * self._sizes  # K's other eigenvalues
        # To tie one site of each set to zero makes Q definite, and leaves the contrasts alone.
        tied = np.zeros(shape[0])
        tied[members[np.unique(field.sets[members], return_index=True)[1]]] = 1.0
        self._tied = SparseCholesky(self.precision + sparse.diags_array(tied))

        inverse = LinearOperator(self.precision.shape, self._of_contrasts, dtype=float)
        start = np.random.default_rng(0).normal(size=(shape[0], 1))
        largest = eigsh(inverse, 1, v0=start[:, 0], tol=0.01, return_eigenvectors=False)[0]
        self._range = low, high = 0.8 / largest, abs(self.precision).sum(1).max()  # of the q
        count = max(math.ceil(math.log(high / low) / _STEP), _FEWEST_SHIFTS)
        conditions = (high / low) ** ((np.arange(count) + 0.5) / count)
        self._shifts = (high - conditions * low) / (conditions - 1)
        self._shifted = lru_cache(max(_SITES_KEPT // shape[0], 2))(self._factorise)

    @property
    def constrained(self) -> np.ndarray:
        """1 at the sites of the sets that sum to zero, and 0 elsewhere."""
        return self._sets @ (self.level_sds == 0)

    def times(self, x: np.ndarray) -> np.ndarray:
        """K x."""
        return self._of_contrasts(x) + self._sets @ (self._of_levels[:, None] * self._means(x))

    def colour(self, white: np.ndarray, of_sets: np.ndarray) -> np.ndarray:
        """Draws of N(0, K), from standard normals for each site and for each set."""
        levels = self._sets @ (self.level_sds[:, None] * of_sets)
        return self._contrasts(self._tied.colour(white)) + levels

    def solve(self, a: np.ndarray, b: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(a K + b I)⁻¹ right, with an a and a b for each column.

        It is Richardson's iteration for (a I + b Q) x = Q right, by the nearest factor on the grid.
        """
        (low, high), count = self._range, len(self._shifts)
        place = np.log((a + b * high) / (a + b * low)) / math.log(high / low)
        nearest = np.clip(place * count, 0, count - 1).astype(int)
        solution = self._sets @ (self._means(right) / (a * self._of_levels[:, None] + b))
        for k in np.unique(nearest).tolist():
            own, factor = nearest == k, self._shifted(k)
            gain = 2 / sum((a[own] + b[own] * q) / (self._shifts[k] + q) for q in self._range)
            residual = self.precision @ right[:, own]
            total = np.zeros(residual.shape)
            for _ in range(_ITERATIONS):
                step = gain * factor.solve(residual)
                total += step
                residual -= a[own] * step + b[own] * (self.precision @ step)
            solution[:, own] += self._contrasts(total)
        return solution

    def quadrature(self, columns: np.ndarray) -> Quadrature:
        """For R = `columns`. The weights are fitted to exact values at the grid's shifts."""
        contrasts, shifts = self._contrasts(columns), self._shifts[:, None]
        rough, (sites, sets) = self.precision @ contrasts, self._sets.shape
        log_volume = self._tied.log_determinant() + np.log(self._sizes).sum()  # Σ log q
        forms, determinants = [contrasts.T @ contrasts], [sites - sets, log_volume]
        for k, shift in enumerate(self._shifts):
            factor = self._shifted(k)
            forms.append((shift + self._range[1]) * rough.T @ factor.solve(contrasts))
            determinants.append(factor.log_determinant() - sets * math.log(shift))

        places = np.polynomial.chebyshev.chebpts1(len(shifts))
        q = np.exp(np.interp(places, (-1, 1), np.log(self._range)))
        of_forms = np.vstack([np.ones(len(q)), (shifts + self._range[1]) * q / (shifts + q)])
        of_determinants = np.vstack([np.ones(len(q)), np.log(q), np.log(shifts + q)])
        grams = np.linalg.lstsq(of_forms, np.reshape(forms, (len(forms), -1)), rcond=1e-13)[0]
        grams = grams.reshape(len(q), *forms[0].shape)
        counts = np.linalg.lstsq(of_determinants, determinants, rcond=1e-13)[0]

        levels, which, copies = np.unique(self._of_levels, return_inverse=True, return_counts=True)
        along = self._sets.T @ columns / np.sqrt(self._sizes)[:, None]
        of_levels = [along[which == k].T @ along[which == k] for k in range(len(levels))]
        symmetric = np.array([*(grams + grams.swapaxes(1, 2)) / 2, *of_levels])
        return Quadrature(np.r_[1 / q, levels], np.r_[counts, copies], symmetric)

    def _factorise(self, k: int) -> SparseCholesky:
        shifted = self.precision + self._shifts[k] * sparse.eye_array(self.precision.shape[0])
        return SparseCholesky(shifted)

    def _means(self, x: np.ndarray) -> np.ndarray:
        return sparse.diags_array(1 / self._sizes) @ (self._sets.T @ x)

    def _contrasts(self, x: np.ndarray) -> np.ndarray:
        return x - self._sets @ self._means(x)

    def _of_contrasts(self, x: np.ndarray) -> np.ndarray:
        """Q⁺ x."""
        return self._contrasts(self._tied.solve(self._contrasts(x)))
