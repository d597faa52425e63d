"""Means, standard deviations and intervals of draws."""

import numpy as np

_CHUNK = 1_000_000  # numbers at a time, so that no second copy of the draws is made


def summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`mean`, `sd`, `q2.5` and `q97.5` of draws shaped (chain, draw, ...)."""
    chains, length, *shape = draws.shape
    total, size = chains * length, int(np.prod(shape))
    flat, figures = draws.reshape(chains, length, size), np.empty((4, size))
    width = max(1, _CHUNK // total)
    for start in range(0, size, width):
        span = slice(start, start + width)
        ordered = flat[..., span].reshape(total, -1).T.copy()
        ordered.sort(1)
        figures[0, span] = mean = ordered.mean(1, dtype=float)
        figures[1, span] = (ordered - mean[:, None].astype(ordered.dtype)).std(1, ddof=1)
        for row, share in ((2, 0.025), (3, 0.975)):
            below, part = divmod(share * (total - 1), 1)
            figures[row, span] = ordered[:, int(below) : int(below) + 2] @ [1 - part, part]
    return dict(zip(("mean", "sd", "q2.5", "q97.5"), figures.reshape(4, *shape), strict=True))
