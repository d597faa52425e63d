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
            along = t.totals(t.level[k] * z) * t.stretch[k] / (1 + t.stretch[k])
            columns[k] = z - np.repeat(along, np.diff(t.bounds)) * t.level[k]
        rest = latent[fields * sites :] / t.scale
        return np.concatenate([np.linalg.solve(t.root, offset[:hypers]), columns.ravel(), rest])

    def log_determinant(self) -> float:
        """log |T|."""
        t = self.map
        parts = [np.linalg.slogdet(t.root)[1], len(t.order) * np.linalg.slogdet(t.rotation)[1]]
        parts += [np.log(t.factor[:, t.pointers[:-1]], dtype=float).sum(), np.log(t.scale).sum()]
        return float(sum(parts) + np.log1p(t.stretch).sum())

    def entropy(self) -> float:
        """In nats."""
        return self.log_determinant() + len(self.mean) * float(np.log(2 * np.pi * np.e)) / 2

    def changed(self, **parts: np.ndarray) -> Gaussian:
        """The same, with some parts of the map replaced."""
        parts = {name: np.ascontiguousarray(part) for name, part in parts.items()}
        return Gaussian(self.mean, self.map._replace(**parts))

    def arrays(self) -> Arrays:
        """All that defines it, for a checkpoint."""
        return {"mean": self.mean, **self.map._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, size: int) -> Gaussian:
        """The inverse of `arrays`. Raises ValueError unless they suit `size` variables."""
        mean, t = arrays["mean"], LinearMap(*(arrays[name] for name in LinearMap._fields))
        if mean.shape != (size,) or mean.dtype != float:
            raise ValueError("the metric's mean has the wrong shape or type")
        t.require_sound(size)
        return cls(mean, t)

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
    order, bounds, lowers = _factorise(precisions)
    pattern = sparse.csc_array((0, 0))
    if lowers:
        pattern = sum(map(abs, lowers[1:]), abs(lowers[0]))
        pattern.sort_indices()
    factor = np.zeros((-(-len(lowers) // LANES), pattern.nnz, LANES), np.float32)
    factor[:, pattern.indptr[:-1]] = 1  # lanes that hold no field
    level = np.zeros((len(lowers), len(order)))
    for k, lower in enumerate(lowers):
        entries = factor[k // LANES, :, k % LANES]
        entries[:] = lower.data if lower.nnz == pattern.nnz else _on(pattern, lower)
        entries[pattern.indptr[:-1]] **= -1
        level[k] = lower.T @ np.ones(len(order))
        level[k] /= np.repeat(np.add.reduceat(level[k] ** 2, bounds[:-1]), np.diff(bounds)) ** 0.5
    return LinearMap(
        root=np.ascontiguousarray(root),
        leaders=np.zeros(0, np.int64),
        arrow=np.zeros((0, 0), np.float32),
        rotation=np.ascontiguousarray(rotation),
        order=order.astype(np.uint32),
        pointers=pattern.indptr.astype(np.uint32),
        rows=pattern.indices.astype(np.uint32),
        factor=factor,
        bounds=bounds,
        level=level,
        stretch=np.zeros((len(lowers), len(bounds) - 1)),
        scale=scale,
    )


def _factorise(
    precisions: Sequence[sparse.csr_array],
) -> tuple[np.ndarray, np.ndarray, list[sparse.csc_array]]:
    """One order of the sites, where each connected component starts in it, and the factors."""
    if not precisions:
        return np.arange(0), np.zeros(1, np.int64), []
    overall = sum(precisions[1:], precisions[0])
    _, component = connected_components(overall, directed=False)
    order = SparseCholesky(overall).order
    order = order[component[order].argsort(kind="stable")]
    lowers = [SparseCholesky(each, order).lower().astype(np.float32) for each in precisions]
    return order, np.cumsum([0, *np.bincount(component)]), lowers


def _on(pattern: sparse.csc_array, lower: sparse.csc_array) -> np.ndarray:
    """The entries of `lower` at the places of a larger pattern."""
    columns = np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))
    return lower[pattern.indices, columns]
