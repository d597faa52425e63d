"""Quick variational fits from several starts, to look for modes before any is trusted."""

from collections.abc import Callable, Iterator

import numpy as np

from spatialfx.inference.density import Density
from spatialfx.inference.reflections import Signed
from spatialfx.inference.variational import Approximation

_ROUNDS = 2  # of the variational fit from each start, and up to twice as many to catch up
_JITTER = 0.4  # the sd by which a scattered start moves a free variable


def starting_fits(
    density: Density,
    starts: Iterator[np.ndarray],
    generator: np.random.Generator,
    hurried: Callable[[], bool],
) -> list[Approximation]:
    """The fit from the model's own start, then those from `starts` that can rival the best.

    Each has its `elbo` measured on fresh draws. No more are begun once it is `hurried`.
    """
    # Far more than the error of so short a fit: a near miss is for the chains to settle.
    margin = 20 + np.sqrt(len(density.start))
    fits = [_climb(Approximation(density, generator), -np.inf)]
    for start in starts:
        if not hurried() and density.at(start).finite:
            best = max(fit.elbo for fit in fits)
            fits.append(_climb(Approximation(density, generator, start=start), best - margin / 2))
    best = max(fit.elbo for fit in fits)
    return [fits[0], *(fit for fit in fits[1:] if fit.elbo > best - margin)]


def scattered(
    density: Density, signed: list[Signed], count: int, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """Starts whose loadings point in random directions, and whose scales are a little astray.

    There are none for a model with neither signed loadings nor a mixture.
    """
    mixture = density.model.mixture is not None
    for _ in range(count if signed or mixture else 0):
        start = density.start.copy()
        for site, span in density.places:
            if site.role == "hyper" and (mixture or not site.real):
                start[span] += _JITTER * generator.normal(size=site.size)
        for _, variables in signed:
            direction = generator.normal(size=len(variables))
            length = np.linalg.norm(density.start[variables])
            start[variables] = direction * length / np.linalg.norm(direction)
        yield start


def _climb(fit: Approximation, goal: float) -> Approximation:
    """Improve a fit, and go on while it is short of `goal` and gaining fast enough to reach it."""
    last = -np.inf
    for done in range(1, 2 * _ROUNDS + 1):
        fit.improve(pairs=2, iterations=8)
        if done >= _ROUNDS and not 0 < goal - fit.elbo < 2 * (fit.elbo - last):
            break
        last = fit.elbo
    fit.elbo = float(np.nan_to_num(fit.fresh_elbo(4), nan=-np.inf))
    return fit
