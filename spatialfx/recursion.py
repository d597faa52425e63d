"""Values that follow from their parents' in an acyclic graph, as operators that can be traced.

    x_i = e_i + Σ_k w_ik x_{p_ik},    or    x = (I − A)⁻¹ e,

where row i of A has the weights w_i at the parents p_i. The graph is constant. The weights may
depend on parameters, as they do in a nearest-neighbour Gaussian process.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

_library = torch.library.Library("spatialfx", "FRAGMENT")
_library.define(
    "recursion(Tensor parents, Tensor order, int[] bounds, bool transposed, Tensor weights, "
    "Tensor shocks) -> Tensor"
)
_library.define("parent_products(Tensor parents, Tensor left, Tensor right) -> Tensor")


class SparseRecursion:
    """Solves x = A x + e, in time proportional to the number of parents.

    Weights are (batch, site, parent), and the values (batch, site, column).

    Args:
        parents: Each site's, as (site, parent), padded with −1.
        order: Of the sites, with each after its parents.
    """

    def __init__(
        self, parents: np.ndarray, order: np.ndarray, device: torch.device | str = "cpu"
    ) -> None:
        generation = np.full(len(parents) + 1, -1)  # the last entry is that of an absent parent
        for site in order:
            generation[site] = generation[parents[site]].max() + 1
        own, present = np.arange(len(parents))[:, None], parents >= 0
        self._present = torch.tensor(1.0 * present, device=device)
        self._graph = (
            torch.tensor(np.where(present, parents, own), device=device),
            torch.tensor(generation[:-1].argsort(kind="stable"), device=device),
            [0, *np.bincount(generation[:-1]).cumsum().tolist()],
        )

    def solve(self, weights: Tensor, shocks: Tensor, transposed: bool = False) -> Tensor:
        """(I − A)⁻¹ e, or (I − A')⁻¹ e. It can be differentiated once."""
        return _Solve.apply(self._graph, transposed, weights * self._present, shocks)


class _Solve(torch.autograd.Function):
    """With y = (I − A')⁻¹ g for the gradient g of x, that of e is y, and that of A is y x'."""

    @staticmethod
    def forward(ctx: Any, graph: Any, transposed: bool, weights: Tensor, shocks: Tensor) -> Tensor:
        values = torch.ops.spatialfx.recursion(*graph, transposed, weights, shocks)
        ctx.graph, ctx.transposed = graph, transposed
        ctx.save_for_backward(weights, values)
        return values

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        weights, values = ctx.saved_tensors
        pulled = torch.ops.spatialfx.recursion(*ctx.graph, not ctx.transposed, weights, gradient)
        pair = (values, pulled) if ctx.transposed else (pulled, values)
        return None, None, torch.ops.spatialfx.parent_products(ctx.graph[0], *pair), pulled


def _recursion(
    parents: Tensor,
    order: Tensor,
    bounds: list[int],
    transposed: bool,
    weights: Tensor,
    shocks: Tensor,
) -> Tensor:
    """A generation at a time: its sites, between two `bounds` of `order`, are independent."""
    values = shocks.clone(memory_format=torch.contiguous_format)
    generations = [order[start:stop] for start, stop in pairwise(bounds)][1:]
    for sites in reversed(generations) if transposed else generations:
        own, above = weights[:, sites, :, None], parents[sites]
        if transposed:
            values.index_add_(1, above.flatten(), (own * values[:, sites, None]).flatten(1, 2))
        else:
            values.index_add_(1, sites, (own * values[:, above]).sum(2))
    return values


def _parent_products(parents: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Each site's row of `left` times each of its parents' rows of `right`."""
    return (left[:, :, None] * right[:, parents]).sum(-1)


def _define(name: str, function: Any) -> None:
    def batched(info: Any, axes: tuple[Any, ...], *operands: Any) -> tuple[Tensor, int]:
        """The rule for `torch.vmap`, whose batch joins that of the last two operands."""
        pair = [
            each.expand(info.batch_size, *each.shape) if axis is None else each.movedim(axis, 0)
            for each, axis in zip(operands[-2:], axes[-2:], strict=True)
        ]
        result = getattr(torch.ops.spatialfx, name)(
            *operands[:-2], *(each.flatten(0, 1) for each in pair)
        )
        return result.unflatten(0, pair[0].shape[:2]), 0

    _library.impl(name, function, "CompositeExplicitAutograd")
    torch.library.register_vmap(f"spatialfx::{name}", batched, lib=_library)


_define("recursion", _recursion)
_define("parent_products", _parent_products)
