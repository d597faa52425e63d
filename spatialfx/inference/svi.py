"""Stochastic variational inference, from optimisation to draws."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from spatialfx.inference import store as storage
from spatialfx.inference.compiled import compiled_or_reason
from spatialfx.inference.density import Density
from spatialfx.inference.engine import Draws, Job
from spatialfx.inference.gaussian import Gaussian
from spatialfx.inference.partitions import partition_starts
from spatialfx.inference.variational import Approximation

_BLOCK, _MOST_ROUNDS, _DRAWS = 3, 60, 1000


@dataclass
class Guide:
    """A fitted guide: a source of draws, and how its optimisation ended."""

    draw: Callable[[], np.ndarray]
    elbo: float
    rounds: int
    settled: bool


def approximate(
    job: Job, guide: str, draws: int | None, starts: int | None, max_minutes: float
) -> Draws:
    """Fit a guide from each start, and draw from the one with the highest ELBO."""
    model, notes = job.model, []
    draws = draws or int(np.clip(storage.BUDGET // storage.draw_bytes(model), 200, _DRAWS))
    storage.require_memory(model, draws, "Lower inference.draws.")
    starts = starts or (4 if model.mixture else 1)
    deadline = job.began + 60 * max_minutes
    if guide == "spatial":
        job.progress("Compiling", 0, 1)
        compiled = compiled_or_reason(model)
        if isinstance(compiled, str):
            notes.append(f"The density was evaluated by torch: {compiled}.")
        density = Density(model) if isinstance(compiled, str) else compiled
        with threadpool_limits(1, "blas"):
            fitted = [
                _spatial(first, job, deadline) for first in _beginnings(density, job.seed, starts)
            ]
    else:
        from spatialfx.inference.autoguides import fit_autoguide

        density = Density(model)
        fitted = [Guide(*fit_autoguide(density, guide, job, s, deadline)) for s in range(starts)]
    if model.mixture is not None and model.mixture.chooses_number:
        notes.append(
            "An approximation stays in one mode, so the number of components is that of the best "
            "start, and its probability is overstated. Confirm it with inference=nuts."
        )
    best = max(fitted, key=lambda fit: np.nan_to_num(fit.elbo, nan=-np.inf))
    if not best.settled and time.monotonic() > deadline:
        notes.append(f"Optimising stopped at inference.max_minutes={max_minutes:g}.")
    store = storage.Store(model, 1, draws)
    for done in range(draws):
        store.put(0, done, density.values(best.draw()[None]), {})
        job.progress("Drawing", done + 1, draws)
    details: dict[str, object] = {"guide": guide, "rounds": best.rounds, "elbo": best.elbo}
    details["elbo_of_starts"] = [fit.elbo for fit in fitted]
    return Draws(store.values, "svi", settled=best.settled, notes=notes, details=details)


def _beginnings(density: Density, seed: int, starts: int) -> Iterator[Approximation]:
    """The first approximations, each with its own random numbers."""
    ways: list[Callable[[np.random.Generator], Approximation]] = [
        partial(Approximation, density, jitter=0.3 if k else 0.0) for k in range(starts)
    ]
    if (mixture := density.model.mixture) is not None and mixture.chooses_number:
        from_clusters = partition_starts(density)
        ways = [partial(from_clusters, k + 1) for k in range(mixture.components)]
    return (way(np.random.default_rng([seed, k])) for k, way in enumerate(ways))


def _spatial(approximation: Approximation, job: Job, deadline: float) -> Guide:
    """Improve the structured Gaussian until two blocks of rounds agree, then average the last."""
    density = approximation.density
    # On a large map, one draw already averages over many areas.
    pairs = int(np.clip(200_000 // len(density.start), 2, 16))
    hypers, settled = density.spans["hyper"], False
    means: list[np.ndarray] = []
    elbos: list[float] = []
    while not settled and len(elbos) < _MOST_ROUNDS:
        if len(elbos) >= _BLOCK and time.monotonic() > deadline:  # the first rounds can be wild
            break
        job.progress("Optimising", len(elbos), max(len(elbos) + _BLOCK, 3 * _BLOCK))
        approximation.improve(pairs, iterations=12)
        means = [*means[1 - 2 * _BLOCK :], approximation.gaussian.mean]
        elbos.append(approximation.elbo)
        if len(elbos) > 2 * _BLOCK:
            sd = np.linalg.norm(approximation.gaussian.map.hyper_root, axis=1)
            at_rest = _at_rest(np.array([mean[hypers] for mean in means]) / sd)
            settled = at_rest and _near_best(elbos[-_BLOCK:], elbos, len(density.start))
    mean = np.mean(means if settled else means[-1:], axis=0)
    approximation.gaussian = Gaussian(mean, approximation.gaussian.map)
    approximation.refresh(min(pairs, 8))
    settled = settled and _near_best([approximation.fresh_elbo(pairs)], elbos, len(mean))
    last: list[np.ndarray] = []

    def draw() -> np.ndarray:  # in antithetic pairs, which sharpens the means
        if last:
            return mean - last.pop()
        last.append(approximation.draw())
        return mean + last[0]

    return Guide(draw, float(np.mean(elbos[-_BLOCK:])), len(elbos), settled)


def _near_best(latest: list[float], elbos: list[float], variables: int) -> bool:
    """Whether ELBOs are within noise of the best. Under a guide that is too wide, they plunge."""
    return bool(np.min(latest) > np.nanmax(elbos) - 20 - 5 * np.sqrt(variables))


def _at_rest(hypers: np.ndarray) -> bool:
    """Whether between two blocks each hyperparameter moved by under half its sd, or only by noise.

    They come in units of that sd. A steady drift is 3 times the spread within a block, and fails.
    """
    before, after = blocks = hypers.reshape(2, _BLOCK, hypers.shape[1])
    spread = np.sqrt(blocks.var(1, ddof=1).mean(0))
    return bool((np.abs(after.mean(0) - before.mean(0)) < np.clip(2 * spread, 0.5, 3)).all())
