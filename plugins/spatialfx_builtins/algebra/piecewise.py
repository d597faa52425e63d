"""A smooth function from one number to a large array, as polynomials on short pieces."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

_TERMS = 12  # on each piece, which is at most 1 wide
_CONVERGED = 1e-8  # the size of the last term
_MOST_NUMBERS = 2 * 10**7


def chebyshev(position: Tensor, count: int) -> list[Tensor]:
    """The first Chebyshev polynomials, at positions from −1 to 1."""
    values = [torch.ones_like(position), position]
    while len(values) < count:
        values.append(2 * position * values[-1] - values[-2])
    return values


class Piecewise:
    """Chebyshev series that meet at the ends of their pieces. A call reads only one piece.

    Args:
        coefficients: As (piece, term, …).
    """

    def __init__(self, coefficients: Tensor, span: tuple[float, float]) -> None:
        self.coefficients, self.span = coefficients, span

    @classmethod
    def of(
        cls, function: Callable[[float], np.ndarray], span: tuple[float, float], like: Tensor
    ) -> "Piecewise | None":
        """None if the table would be too large, or its series do not converge."""
        (low, high), pieces = span, math.ceil(span[1] - span[0])
        if pieces * _TERMS * function(low).size > _MOST_NUMBERS:
            return None
        nodes = np.polynomial.chebyshev.chebpts2(_TERMS)
        from_values = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _TERMS - 1))
        series = []
        for piece in range(pieces):
            places = low + (high - low) * (piece + (nodes + 1) / 2) / pieces
            series.append(np.tensordot(from_values, [function(x) for x in places], 1))
            if not np.abs(series[-1][-1]).max() < _CONVERGED:
                return None
        return cls(like.new_tensor(np.array(series)), span)

    def __call__(self, x: Tensor) -> Tensor:
        """The arrays at a vector of numbers within the span, along a leading axis."""
        (low, high), pieces = self.span, len(self.coefficients)
        place = pieces * (x - low) / (high - low)
        piece = place.detach().nan_to_num().floor().clamp(0, pieces - 1)
        own = self.coefficients.index_select(0, piece.long())
        position = (2 * (place - piece) - 1).reshape(-1, *[1] * (own.ndim - 2))
        terms = [weight * own[:, k] for k, weight in enumerate(chebyshev(position, _TERMS))]
        return sum(terms[1:], terms[0])
