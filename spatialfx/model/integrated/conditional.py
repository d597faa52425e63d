"""Draws the fields of Y = M + U G' + W N' + E given the parameters, by Matheron's rule.

Draw U, W and E from their priors, and let R be what they leave of Y − M. Solve K α A + α B = R.
Then U + K α G and W + α N are draws from the posterior.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spatialfx.model.integrated.covariance import Covariance


class NormalTable(NamedTuple):
    """The table given the parameters. Each array may have a leading axis of draws.

    Attributes:
        residual: Y − M, as (site, outcome).
        smooth, noise: G and N, as (outcome, field).
        error_sd: For each outcome.
    """

    residual: Tensor
    smooth: Tensor
    noise: Tensor
    error_sd: Tensor

    @classmethod
    def stacked(cls, draws: Sequence["NormalTable"]) -> "NormalTable":
        """Several draws as one, on the CPU."""
        return cls(*(torch.stack(each).cpu() for each in zip(*draws, strict=True)))

    def covariances(self) -> tuple[Tensor, Tensor]:
        """A = G G' and B = N N' + diag(sd²)."""
        of_errors = torch.diag_embed(self.error_sd**2)
        return self.smooth @ self.smooth.mT, self.noise @ self.noise.mT + of_errors


def posterior_fields(covariance: Covariance, tables: NormalTable) -> tuple[Tensor, Tensor]:
    """U and W, as (draw, site, field)."""
    (draws, sites, outcomes), fields = tables.residual.shape, tables.smooth.shape[-1]

    def white(rows: int, columns: int) -> Tensor:
        return torch.randn(draws, rows, columns, dtype=torch.float64)

    of_sets = white(len(covariance.level_sds), fields)
    smooth = _by_column(covariance.colour, white(sites, fields), of_sets)
    noise, errors = white(sites, tables.noise.shape[-1]), white(sites, outcomes)
    left = tables.residual - smooth @ tables.smooth.mT - noise @ tables.noise.mT
    alpha = _solve(covariance, tables, left - errors * tables.error_sd[:, None])
    moved = _by_column(covariance.times, alpha) @ tables.smooth
    return smooth + moved, noise + alpha @ tables.noise


def _solve(covariance: Covariance, tables: NormalTable, right: Tensor) -> Tensor:
    """α. If both T' A T and T' B T are diagonal, the columns of R T can be solved apart."""
    a, b = tables.covariances()
    inverse = torch.linalg.inv(torch.linalg.cholesky(a + b))
    turn = inverse.mT @ torch.linalg.eigh(inverse @ b @ inverse.mT)[1]
    # As sums of squares, the two diagonals keep their digits when they are tiny.
    roots = tables.smooth, torch.cat([tables.noise, torch.diag_embed(tables.error_sd)], -1)
    of_smooth, of_noise = (((root.mT @ turn) ** 2).sum(1).flatten().numpy() for root in roots)
    return (
        _by_column(lambda own: covariance.solve(of_smooth, of_noise, own), right @ turn) @ turn.mT
    )


def _by_column(function: Callable[..., np.ndarray], *arrays: Tensor) -> Tensor:
    """Apply a function of (row, column) arrays to all the columns of (draw, row, column) ones."""
    result = function(*(each.transpose(0, 1).flatten(1).numpy() for each in arrays))
    return torch.from_numpy(result).unflatten(1, (len(arrays[0]), -1)).transpose(0, 1)
