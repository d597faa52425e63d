"""Spatial autocorrelation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def morans_i(values: np.ndarray, adjacency: csr_array) -> np.ndarray:
    """Moran's I along the last axis, which runs over sites, with the weights as given.

    Sites that are NaN leave the graph. The result is NaN where no link or no variance is left.
    """
    values = np.asarray(values, float)
    fields = values.reshape(-1, values.shape[-1]).T
    seen = np.isfinite(fields)
    count = seen.sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred = np.where(seen, fields - fields.sum(0, where=seen) / count, 0)
        weight = (seen * (adjacency @ seen.astype(float))).sum(0)
        moran = count / weight * (centred * (adjacency @ centred)).sum(0) / (centred**2).sum(0)
    varies = fields.max(0, where=seen, initial=-np.inf) > fields.min(0, where=seen, initial=np.inf)
    return np.where(varies, moran, np.nan).reshape(values.shape[:-1])
