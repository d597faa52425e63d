"""A Gaussian that knows the map: the metric of NUTS and the guide of SVI."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spatialfx.cholesky import SparseCholesky
from spatialfx.inference import native
from spatialfx.inference.engine import Arrays
from spatialfx.inference.native import LANES, LinearMap


@dataclass(frozen=True)
class Gaussian:
    """x = mean + T z for a standard normal z, where T is `map`."""

    mean: np.ndarray
    map: LinearMap

    @cached_property
    def _scratch(self) -> np.ndarray:
        return self.map.scratch()

    def colour(self, z: np.ndarray) -> np.ndarray:
        """T z."""
        return self._apply(z, False)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """T' gradient: the gradient with respect to z."""
        return self._apply(gradient, True)

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """The z that gives `x`."""
        t, offset = self.map, x - self.mean
        hypers, fields, sites = len(t.root), len(t.rotation), len(t.order)
        latent = offset[hypers:].copy()
        latent[: t.arrow.shape[1]] -= offset[t.leaders] @ t.arrow
        columns = np.linalg.solve(t.rotation, latent[: fields * sites].reshape(fields, sites))
        for k, upper in enumerate(self._uppers):
            z = upper @ columns[k, t.order]
            along = np.bincount(t.component, t.level[k] * z) * t.stretch[k] / (1 + t.stretch[k])
            columns[k] = z - along[t.component] * t.level[k]
        rest = latent[fields * sites :] / t.scale
        return np.concatenate([np.linalg.solve(t.root, offset[:hypers]), columns.ravel(), rest])

    def log_determinant(self) -> float:
        """log |T|: the entropy, up to a constant."""
        t = self.map
        parts = [np.linalg.slogdet(t.root)[1], len(t.order) * np.linalg.slogdet(t.rotation)[1]]
        parts += [np.log(t.factor[:, t.pointers[:-1]], dtype=float).sum(), np.log(t.scale).sum()]
        return float(sum(parts) + np.log1p(t.stretch).sum())

    def changed(self, **parts: np.ndarray) -> Gaussian:
        """The same, with some parts of the map replaced."""
        parts = {name: np.ascontiguousarray(part) for name, part in parts.items()}
        return Gaussian(self.mean, self.map._replace(**parts))

    def arrays(self) -> Arrays:
        """All that defines it, for a checkpoint."""
        return {"mean": self.mean, **self.map._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Gaussian:
        """The inverse of `arrays`."""
        return cls(arrays["mean"], LinearMap(*(arrays[name] for name in LinearMap._fields)))

    @cached_property
    def _uppers(self) -> list[sparse.csr_array]:
        t, uppers = self.map, []
        for k in range(len(t.rotation)):
            entries = t.factor[k // LANES, :, k % LANES].astype(float)
            entries[t.pointers[:-1]] **= -1
            uppers.append(sparse.csr_array((entries, t.rows.astype(int), t.pointers.astype(int))))
        return uppers

    def _apply(self, vector: np.ndarray, back: bool) -> np.ndarray:
        out = np.empty(len(self.mean))
        native.apply(self.map, np.ascontiguousarray(vector, float), out, self._scratch, back)
        return out


def linear_map(
    root: np.ndarray,
    rotation: np.ndarray,
    precisions: Sequence[sparse.csr_array],
    scale: np.ndarray,
) -> LinearMap:
    """The map in which the rotated fields have these precisions, and hyperparameters lead none."""
    sites = precisions[0].shape[0] if precisions else 0
    order, pattern, lowers = np.arange(0), sparse.csc_array((0, 0)), []
    for precision in precisions:
        cholesky = SparseCholesky(precision, _ordering(precisions) if not lowers else order)
        order = cholesky.order
        lowers.append(cholesky.lower().astype(np.float32))
    if lowers:
        pattern = sum(map(abs, lowers[1:]), abs(lowers[0]))
        pattern.sort_indices()
    count, component = connected_components(pattern, directed=False) if lowers else (0, order)
    factor = np.zeros((-(-len(lowers) // LANES), pattern.nnz, LANES), np.float32)
    factor[:, pattern.indptr[:-1]] = 1  # lanes that hold no field
    level = np.zeros((len(lowers), sites))
    for k, lower in enumerate(lowers):
        entries = factor[k // LANES, :, k % LANES]
        entries[:] = lower.data if lower.nnz == pattern.nnz else _on(pattern, lower)
        entries[pattern.indptr[:-1]] **= -1
        level[k] = lower.T @ np.ones(sites)
        level[k] /= np.sqrt(np.bincount(component, level[k] ** 2))[component]
    indices = (part.astype(np.uint32) for part in (order, pattern.indptr, pattern.indices))
    return LinearMap(
        np.ascontiguousarray(root),
        np.zeros(0, np.int64),
        np.zeros((0, 0), np.float32),
        np.ascontiguousarray(rotation),
        *indices,  # type: ignore[call-arg]
        factor,
        component.astype(np.uint32),
        level,
        np.zeros((len(lowers), count)),
        scale,
    )


def _ordering(precisions: Sequence[sparse.csr_array]) -> np.ndarray | None:
    """One order of the sites for all fields; None if the first's own will do."""
    if all(precision.nnz <= precisions[0].nnz for precision in precisions):
        return None
    return SparseCholesky(sum(precisions[1:], precisions[0])).order


def _on(pattern: sparse.csc_array, lower: sparse.csc_array) -> np.ndarray:
    """The entries of `lower` at the places of a larger pattern."""
    columns = np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))
    return lower[pattern.indices, columns]
