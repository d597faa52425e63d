"""Where chains start: at quick variational fits, which look for modes before any is trusted."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from spatialfx.inference.metric.gaussian import Gaussian
from spatialfx.inference.modes.interface import Search, Starts
from spatialfx.inference.modes.partitions import PartitionStarts
from spatialfx.inference.modes.sign_flips import Signed, mirrors, signed_loadings, to_favoured_side
from spatialfx.inference.target.density import Density
from spatialfx.inference.target.interface import Target
from spatialfx.inference.variational.elbo import Approximation

_ROUNDS = 2  # of the variational fit from each start, and up to twice as many to catch up
_MOST_ROUNDS = 8  # from a start that is far off
_STEEP = 0.05  # nats for each variable, gained in one round, that mark such a start
_WORTH_THREADS = 3000  # variables, below which a fit waits on the interpreter
_JITTER = 0.4  # the sd by which a scattered start moves a free variable
_RANDOM_SDS = (1.0, 1.0, 1.0, 0.3, 0.3, 0.1, 0.01)  # of a random start, tried until one is finite


class RandomStarts:
    """Each chain climbs from a random start of its own, so that R-hat can reveal other modes."""

    def applies(self, target: Target) -> bool:
        return not target.informed

    def metrics(self, search: Search) -> list[Gaussian]:
        return [self._climb(search.density, search.generator) for _ in range(search.chains)]

    def _climb(self, density: Density, generator: np.random.Generator) -> Gaussian:
        hypers = np.arange(len(density.start)) < density.spans["hyper"].stop
        tries = (
            density.start + sd * hypers * generator.normal(size=len(hypers)) for sd in _RANDOM_SDS
        )
        start = next((x for x in tries if density.at(x).finite), density.start)
        fit = Approximation(density, generator, start=start)
        gaussian = fit.gaussian
        for _ in range(3):
            fit.improve(pairs=2, iterations=20)
            if density.at(fit.gaussian.mean).finite:
                gaussian = fit.gaussian
        return gaussian


class InformedStarts:
    """One fit from the target's own start, and others from scattered ones if they can rival it."""

    def applies(self, target: Target) -> bool:
        return True

    def metrics(self, search: Search) -> list[Gaussian]:
        density, generator = search.density, search.generator
        signed = signed_loadings(density)
        others = scattered(density, signed, search.chains - 1, generator)
        images = mirrors(density, signed)
        fits = starting_fits(density, others, images, generator, search.hurried, search.threads)
        best = max(fits, key=lambda fit: fit.elbo)
        fits += [best] * (search.chains - len(fits))
        metrics = {fit: fit.marginal(pairs=1) for fit in dict.fromkeys(fits)}
        return [metrics[fit] for fit in fits]


STARTS: tuple[Starts, ...] = (RandomStarts(), PartitionStarts(), InformedStarts())


def first_metrics(search: Search) -> list[Gaussian]:
    """Each chain's first metric, by the first of the `STARTS` that applies."""
    return next(way for way in STARTS if way.applies(search.density.target)).metrics(search)


def starting_fits(
    density: Density,
    starts: Iterator[np.ndarray],
    mirrors: np.ndarray,
    generator: np.random.Generator,
    hurried: Callable[[], bool],
    threads: int,
) -> list[Approximation]:
    """The fit from the model's own start, then those from `starts` that can rival the best.

    Each has its `elbo` measured on fresh draws. No more are begun once it is `hurried`.
    """
    # Far more than the error of so short a fit: a near miss is for the chains to settle.
    margin = 20 + np.sqrt(len(density.start))
    others = [start for start in starts if density.at(start).finite]

    def begin(start: np.ndarray | None, own: np.random.Generator) -> _Climb | None:
        return (
            None
            if start is not None and hurried()
            else _Climb(density, own, start, mirrors, hurried)
        )

    with ThreadPoolExecutor(threads if len(density.start) > _WORTH_THREADS else 1) as pool:
        begun = pool.map(begin, [None, *others], generator.spawn(1 + len(others)))
        climbs = list(filter(None, begun))
        goal = -np.inf if hurried() else max(climb.fit.elbo for climb in climbs) - margin / 2
        fits = list(pool.map(lambda climb: climb.toward(goal), climbs))
    best = max(fit.elbo for fit in fits)
    return [fits[0], *(fit for fit in fits[1:] if fit.elbo > best - margin)]


def scattered(
    density: Density, signed: list[Signed], count: int, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """Starts whose loadings point in random directions, and whose scales are a little astray.

    There are none for a target with neither signed loadings nor labels. Loadings with spare
    factors need only one: a pattern that the others miss is taken up by a spare one.
    """
    mixture = density.target.labels is not None
    if not mixture and all(each.term.spare for each in signed):
        count = min(count, 1)
    for _ in range(count if signed or mixture else 0):
        start = density.start.copy()
        for site, span in density.places:
            if site.role == "hyper" and (mixture or not site.real):
                start[span] += _JITTER * generator.normal(size=site.size)
        for variables in (each.variables for each in signed):
            direction = generator.normal(size=len(variables))
            length = np.linalg.norm(density.start[variables])
            start[variables] = direction * length / np.linalg.norm(direction)
        yield start


class _Climb:
    """A fit that has had its first rounds."""

    def __init__(
        self,
        density: Density,
        generator: np.random.Generator,
        start: np.ndarray | None,
        mirrors: np.ndarray,
        hurried: Callable[[], bool],
    ) -> None:
        self.fit, self._mirrors = Approximation(density, generator, start=start), mirrors
        for _ in range(_ROUNDS):
            self._improve()
        for _ in range(_MOST_ROUNDS - _ROUNDS):
            if self._gain > 20 + _STEEP * len(density.start) and not hurried():
                self._improve()

    def toward(self, goal: float) -> Approximation:
        """Go on while it is short of an ELBO, and gaining fast enough to reach it."""
        for _ in range(_ROUNDS):
            if 0 < goal - self.fit.elbo < 2 * self._gain:
                self._improve()
        self.fit.elbo = float(np.nan_to_num(self.fit.fresh_elbo(4), nan=-np.inf))
        return self.fit

    def _improve(self) -> None:
        fit, before = self.fit, self.fit.elbo
        fit.improve(pairs=2, iterations=8, rough=True)
        self._gain = fit.elbo - before
        signs = to_favoured_side(fit.density, self._mirrors, fit.gaussian.mean)
        fit.gaussian = fit.gaussian.mirrored(signs)
