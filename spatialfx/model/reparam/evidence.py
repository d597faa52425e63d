"""What the data say, roughly, about a term's value at each of its sites.

Each row has a working response r, with a variance made of its sampling variance, any normal error,
and any noise that has not been drawn yet. A site's evidence is a weighted mean of its rows,

    m_i = Σ_r a_ir r_r,    var(m_i) = Σ_r a_ir² (sampling_r + error²) + Σ_noise c_i sd²,

where c_i sums the squared weights that fall on each site of that noise. The weights a are fixed,
so only the variances move with the parameters, and they do so site by site, not row by row.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from spatialfx.model.layout import TYPICAL_NOISE, Layout
from spatialfx.model.terms.axes import SPACE
from spatialfx.model.terms.term import BoundTerm
from spatialfx.sparse import SparseMatrix

ERRORS = ""  # in a mapping of variances by term, the key of the normal errors


class Evidence:
    """The evidence about one term. Arrays are (site, outcome), or (1, outcome) if sites are alike.

    Args:
        response: Holds each cell's working response.
        normal: The outcomes whose only variance is that of a normal error.
        noises: The terms whose noise may be drawn after this one.
        trusted: The outcomes or cells that count.
    """

    def __init__(
        self,
        term: BoundTerm,
        response: Layout,
        normal: np.ndarray,
        noises: list[BoundTerm],
        device: Any,
        trusted: np.ndarray | bool = True,
    ) -> None:
        self.response, self.device, design = response, device, term.design
        precision, typical = response.precision * trusted, np.array(TYPICAL_NOISE**2)
        if response.pilot is not None and any(noise.design.one_to_one for noise in noises):
            typical = response.pilot.noise
        gather = sparse.csr_array(design.matrix().T)
        z = 1.0 if design.multiplier is None else design.multiplier[:, None]
        weight = np.where(normal, precision, precision / (1 + typical * precision))
        if design.multiplier is not None and term.over == (SPACE,):
            # An area's own level belongs to other terms, so only contrasts within it count.
            z = z - gather.T @ (gather @ (weight * z) / (gather @ weight + 1e-300))
            z = np.where(np.abs(z) > 1e-9 * np.abs(design.multiplier).max(), z, 0.0)
        information = gather @ (weight * z**2)
        seen = information > 0
        inverse = seen / np.where(seen, information, 1.0)
        with np.errstate(divide="ignore"):
            sampling = np.where(normal | (precision == 0), 0.0, 1 / precision)

        by_row = gather @ (weight * z) ** 2 * inverse**2
        shares = {ERRORS: by_row}
        for noise in noises:
            if noise.design.one_to_one:
                shares[noise.name] = by_row
            elif (nesting := _nesting(noise, term)) is not None:
                on_noise = noise.design.matrix().T @ (weight * z)
                shares[noise.name] = nesting @ on_noise**2 * inverse**2
        variance = gather @ ((weight * z) ** 2 * sampling) * inverse**2

        self.precision = gather @ (precision * z**2)
        shares_of_rows = response.level_shares() * z**2
        self.level_shares = gather @ shares_of_rows / (shares_of_rows.sum(0) + 1e-300)
        self.seen, self._variance = self._tensor(seen), self._tensor(np.where(seen, variance, 1.0))
        self._shares = {
            name: self._tensor(np.where(seen, share, 1.0)) for name, share in shares.items()
        }
        self._order = self._gather = None
        if not design.one_to_one:
            tiles, tile, run = design.on_grid or (1, design, 1)
            self._gather, self._grid = (
                SparseMatrix(tile.matrix().T, device),
                (tiles, tile.rows, run),
            )
            # A site with no evidence takes the plain mean of its rows.
            weight = weight + (gather.T @ seen.astype(float) == 0)
            information = gather @ (weight * z**2)
            self._weight = self._tensor(weight * z)
            self._inverse = self._tensor((information > 0) / (information + 1e-300))
        elif not design.in_order:
            self._order = torch.tensor(design.index[0].argsort(), device=device)

    def means(self, residual: Tensor) -> Tensor:
        """m, from residuals that are (row, outcome)."""
        if self._gather is not None:
            weighted = (self._weight * residual).unflatten(0, self._grid).sum((0, 2))
            return self._gather @ weighted * self._inverse
        return residual if self._order is None else residual.index_select(0, self._order)

    def weights(self, variances: Mapping[str, Tensor], own: Tensor | float = 0.0) -> Tensor:
        """1 / var(m), given each outcome's variances by term, and that of the term's own noise."""
        parts = [self._shares[k] * v for k, v in variances.items() if k in self._shares]
        return self.seen / sum(parts, self._variance + own)

    def of_sums(self, coefficients: np.ndarray, least: np.ndarray) -> "Evidence":
        """Evidence whose `weights` are those of sums of the sites' m, given as (sum, site).

        A site counts as having at least the precision `least`, or one gap would blank every sum.
        """
        squares, shape = coefficients**2, self.precision.shape
        sums = copy.copy(self)

        def whole(tensor: Tensor) -> np.ndarray:
            return np.broadcast_to(tensor.numpy(force=True), shape)

        ceiling = 1 / (least + 1e-300)
        sampling = np.where(whole(self.seen), np.minimum(whole(self._variance), ceiling), ceiling)
        sums.seen, sums._variance = self._tensor(np.ones(shape)), self._tensor(squares @ sampling)
        sums._shares = {k: self._tensor(squares @ whole(v)) for k, v in self._shares.items()}
        return sums

    def typical_variance(self, variances: Mapping[str, Tensor]) -> Tensor | int:
        """For each outcome, what those variances add at an average site."""
        return sum(self._shares[k].mean(0) * v for k, v in variances.items() if k in self._shares)

    def _tensor(self, array: np.ndarray) -> Tensor:
        """One row stands for all if they are alike, so that one factorisation serves every site."""
        # Rounding errors would hide a 1 from the compiler, and new data would need new code.
        array = np.where(np.abs(array - 1.0) < 1e-12, 1.0, array)
        alike = np.allclose(array, array[0], rtol=1e-12, atol=0)
        return torch.tensor(array[:1] if alike else array, device=self.device)


def _nesting(inner: BoundTerm, outer: BoundTerm) -> sparse.csr_array | None:
    """If each site of `inner` lies within one of `outer`, the 0/1 matrix (outer, inner) of that."""
    if not (inner.design.unweighted and outer.design.unweighted):
        return None
    meetings = sparse.csr_array(outer.design.matrix().T @ inner.design.matrix()) > 0
    return meetings.astype(float) if meetings.sum(0).max() <= 1 else None
