"""The matrix normal, and the matrix t that an inverse Wishart Φ leaves."""

import math
from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from spatialfx.components import RowLaw
from spatialfx_builtins.algebra.dense import Factorised


class RowMatrix(Factorised):
    """A matrix between sites. A constant one is made once, and keeps its inverse."""

    @cached_property
    def inverse(self) -> Tensor:
        return torch.cholesky_inverse(self.root)

    def scatter(self, columns: Tensor) -> Tensor:
        """X' A⁻¹ X."""
        solved = self.solve(columns) if self.matrix.requires_grad else self.inverse @ columns
        return columns.mT @ solved


class NormalRows(RowLaw):
    """Φ is known."""

    def __init__(self, phi: RowMatrix) -> None:
        self.phi = phi

    def log_prob(self, matrix: Tensor, covariance: Tensor) -> Tensor:
        (rows, columns), between = matrix.shape[-2:], Factorised(covariance)
        energy = between.solve(self.phi.scatter(matrix)).diagonal(0, -2, -1).sum(-1)
        volume = columns * self.phi.log_determinant() + rows * between.log_determinant()
        return -0.5 * (energy + volume + rows * columns * math.log(2 * math.pi))

    def cells(self, matrix: Tensor, covariance: Tensor) -> dict[str, Tensor]:
        between = torch.linalg.inv(covariance)
        precision = _diagonal(self.phi.inverse)[..., None] * _diagonal(between)[..., None, :]
        pull = self.phi.inverse @ matrix @ between
        return {"mean": matrix - pull / precision, "scale": precision.rsqrt()}

    def given(self, columns: Tensor) -> RowLaw:
        return self

    def mean(self) -> Tensor:
        return self.phi.matrix

    def draw_root(self, shape: Sequence[int]) -> Tensor:
        return self.phi.root


class StudentRows(RowLaw):
    """Φ is inverse Wishart(`df`, `scale`), and integrated out."""

    def __init__(self, df: float, scale: RowMatrix) -> None:
        self.df, self.scale = df, scale

    def log_prob(self, matrix: Tensor, covariance: Tensor) -> Tensor:
        rows, columns = matrix.shape[-2:]
        power = (self.df + columns) / 2
        gammas = (
            math.lgamma(power - j / 2) - math.lgamma(power - (rows + j) / 2) for j in range(columns)
        )
        return (
            sum(gammas)
            - columns / 2 * (rows * math.log(math.pi) + self.scale.log_determinant())
            + (power - rows / 2) * Factorised(covariance).log_determinant()
            - power * Factorised(covariance + self.scale.scatter(matrix)).log_determinant()
        )

    def cells(self, matrix: Tensor, covariance: Tensor) -> dict[str, Tensor]:
        # Moving one cell by e multiplies the last determinant above by 1 + 2 slope e + bend e².
        solved = self.scale.inverse @ matrix
        inverse = torch.linalg.inv(covariance + matrix.mT @ solved)
        slope = solved @ inverse
        left = _diagonal(self.scale.inverse) - (slope * solved).sum(-1)
        rest = left[..., None] * _diagonal(inverse)[..., None, :]
        bend, df = slope**2 + rest, matrix.new_tensor(self.df + matrix.shape[-1] - 1)
        return {"mean": matrix - slope / bend, "scale": (rest / df).sqrt() / bend, "df": df}

    def given(self, columns: Tensor) -> RowLaw:
        scale = RowMatrix(self.scale.matrix + columns @ columns.mT)
        return StudentRows(self.df + columns.shape[-1], scale)

    def mean(self) -> Tensor:
        return self.scale.matrix / (self.df - self.scale.matrix.shape[-1] - 1)

    def draw_root(self, shape: Sequence[int]) -> Tensor:
        root = self.scale.root
        degrees = bartlett_degrees(self.df, root).expand(*shape, -1)
        chi = torch.distributions.Chi2(degrees, validate_args=False).sample().sqrt()
        bartlett = root.new_empty(*shape, *root.shape[-2:]).normal_().tril(-1) + chi.diag_embed()
        return torch.linalg.solve_triangular(bartlett, root, upper=False, left=False)


def bartlett_degrees(df: float, root: Tensor) -> Tensor:
    """Of the χ diagonal of a lower triangular A, normal below, if root A⁻¹ is to be the Cholesky
    factor of an inverse Wishart(df, root root')."""
    return df - torch.arange(root.shape[-1] - 1, -1, -1, dtype=root.dtype, device=root.device)


def _diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(0, -2, -1)
