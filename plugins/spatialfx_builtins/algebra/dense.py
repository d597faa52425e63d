"""Positive definite matrices whose gradients are written out.

Autograd through a Cholesky factorisation takes about 5n³ flops. These take n³.
"""

from typing import Any

import torch
from torch import Tensor

from spatialfx.components import InputError

MOST_SITES = 2000  # here a gradient takes a good part of a second


def require_small(name: str, sites: int, remedy: str) -> None:
    """Refuse a map on which dense algebra would take days."""
    if sites > MOST_SITES:
        raise InputError(
            f"The spatial prior {name} works with a dense matrix, which is too slow for "
            f"{sites:,} sites (the limit is {MOST_SITES:,}). {remedy}"
        )


class Factorised:
    """A batch of positive definite matrices, to be differentiated once."""

    def __init__(self, matrix: Tensor) -> None:
        self.matrix, self.root = matrix, torch.linalg.cholesky(matrix.detach())

    def log_determinant(self) -> Tensor:
        """log |A|."""
        return _LogDeterminant.apply(self.matrix, self.root)

    def solve(self, right: Tensor) -> Tensor:
        """A⁻¹ right, where `right` has the same batch."""
        return _Solve.apply(self.matrix, self.root, right)


class _LogDeterminant(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrix: Tensor, root: Tensor) -> Tensor:
        ctx.save_for_backward(root)
        return 2 * root.diagonal(0, -2, -1).log().sum(-1)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:
        _refuse_second_derivative()
        return gradient[..., None, None] * torch.cholesky_inverse(*ctx.saved_tensors), None


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrix: Tensor, root: Tensor, right: Tensor) -> Tensor:
        solution = torch.cholesky_solve(right, root)
        ctx.save_for_backward(root, solution)
        return solution

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:
        _refuse_second_derivative()
        root, solution = ctx.saved_tensors
        pulled = torch.cholesky_solve(gradient, root)
        return -pulled @ solution.mT if ctx.needs_input_grad[0] else None, None, pulled


def _refuse_second_derivative() -> None:
    if torch.is_grad_enabled():
        raise NotImplementedError("The dense spatial priors have first derivatives only.")
