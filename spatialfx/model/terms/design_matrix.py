"""A term's design matrix Z, rows by sites, which has a few entries in each row."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

_LEAST_ROWS = 1000  # from which the way that they read their sites shows in a gradient's cost


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """Row r reads multiplier[r] × Σ_q weight[q, r] × field[index[q, r]].

    Attributes:
        index: (entry, row). A row at a site has one entry, and one between knots two.
        weight: Likewise, or None for ones.
        multiplier: For each row, the covariate of a varying coefficient, or None for ones.
    """

    index: np.ndarray
    weight: np.ndarray | None
    sites: int
    multiplier: np.ndarray | None = None
    _tensors: dict[torch.device, tuple[Tensor, Tensor | None]] = field(default_factory=dict)

    @classmethod
    def to_sites(cls, index: np.ndarray, sites: int) -> DesignMatrix:
        """Each row at one site."""
        return cls(np.asarray(index, np.int64)[None], None, sites)

    @property
    def rows(self) -> int:
        return self.index.shape[1]

    @property
    def unweighted(self) -> bool:
        """Whether each row just takes the value at one site."""
        return self.weight is None and self.multiplier is None

    @cached_property
    def one_to_one(self) -> bool:
        """Whether, besides, each site has just one row."""
        return self.unweighted and np.array_equal(np.sort(self.index[0]), np.arange(self.sites))

    @cached_property
    def in_order(self) -> bool:
        """Whether, besides, the rows are in the order of the sites."""
        return self.unweighted and np.array_equal(self.index[0], np.arange(self.sites))

    @cached_property
    def on_grid(self) -> tuple[int, DesignMatrix, int] | None:
        """If the rows repeat those of a shorter Z, as on a grid of areas and periods: how many
        times that is tiled, that matrix, and how many times each of its rows is repeated in a run.

        To broadcast and to sum is several times as fast as to gather and to scatter.
        """
        if not self.unweighted or self.rows < _LEAST_ROWS:
            return None
        run = int(np.gcd.reduce(np.r_[np.flatnonzero(np.diff(self.index[0])) + 1, self.rows]))
        index = self.index[0, ::run]
        returns = (np.flatnonzero(index[1:] == index[0]) + 1).tolist()
        divisors = (length for length in returns if len(index) % length == 0)
        tile = next((k for k in divisors if np.array_equal(index[k:], index[:-k])), len(index))
        if tile == self.rows:
            return None
        return len(index) // tile, DesignMatrix.to_sites(index[:tile], self.sites), run

    def times(self, values: np.ndarray) -> DesignMatrix:
        """The same, with each row multiplied by a value."""
        multiplier = values if self.multiplier is None else values * self.multiplier
        return DesignMatrix(self.index, self.weight, self.sites, multiplier)

    def crossed(self, other: DesignMatrix) -> DesignMatrix:
        """To the pairs of sites of two axes, those of `other` running fastest."""
        index = (self.index[:, None] * other.sites + other.index).reshape(-1, self.rows)
        weight = None
        if self.weight is not None or other.weight is not None:
            weight = (self._weights()[:, None] * other._weights()).reshape(-1, self.rows)
        crossed = DesignMatrix(index, weight, self.sites * other.sites, self.multiplier)
        return crossed if other.multiplier is None else crossed.times(other.multiplier)

    def matrix(self) -> sparse.csr_array:
        """Z, without the multiplier."""
        rows = np.tile(np.arange(self.rows), len(self.index))
        entries = self._weights().ravel(), (rows, self.index.ravel())
        return sparse.csr_array(entries, shape=(self.rows, self.sites))

    def __call__(self, values: Tensor) -> Tensor:
        """From (..., site, column) to (..., row, column)."""
        if self.in_order:
            return values
        if self.on_grid:
            tiles, tile, run = self.on_grid
            own = tile(values)[..., None, :, None, :]
            return own.expand(*own.shape[:-4], tiles, -1, run, -1).flatten(-4, -2)
        index, weight = self._on(values.device)
        parts = [values.index_select(-2, each) for each in index]
        if weight is not None:
            parts = [part * each[:, None] for part, each in zip(parts, weight, strict=True)]
        return sum(parts[1:], parts[0])

    def _weights(self) -> np.ndarray:
        return np.ones(self.index.shape) if self.weight is None else self.weight

    def _on(self, device: torch.device) -> tuple[Tensor, Tensor | None]:
        if device not in self._tensors:
            weight = self._weights() * (1.0 if self.multiplier is None else self.multiplier)
            self._tensors[device] = (
                torch.tensor(self.index, device=device),
                None if self.unweighted else torch.tensor(weight, device=device),
            )
        return self._tensors[device]
