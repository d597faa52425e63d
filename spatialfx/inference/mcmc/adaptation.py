"""Tunes the step size and the metric of NUTS during warm-up."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from spatialfx.inference.mcmc.base_chain import BaseChain
from spatialfx.inference.metric.curvature import latent_gaussian, regression
from spatialfx.inference.metric.gaussian import Gaussian

SMALL = 3000  # variables, below which an iteration costs next to nothing
_USUAL_WARMUP = 1000  # as in Stan, without a start and a metric that know the model
_ENOUGH_ESS = 25  # of a window: it gives each sd to about 15%
_SLUGGISH = 0.6  # an autocorrelation from which longer moves give as much ESS a step, or more
_LONGEST_WINDOW = 450  # a posterior that has not mixed by then is slow under any such metric
_WINDOW_DRAWS, _WINDOW_NUMBERS = 100, 10**7  # the most to keep of each chain, and in all
_RECENT = 10  # draws of each chain by which to tell a mode from a copy of another
_WORTH_REGRESSING = 0.7  # the share of its gradient's variance that a regressor must come down to
_MOST_REGRESSORS = 48  # past these, the regression costs more than the rest of a step
_LONGEST_STEP = 1.0  # radians: a Gaussian would accept any, but a U-turn must not be stepped over


class StepSize:
    """Nesterov's dual averaging of the log step size, toward a mean acceptance probability."""

    def __init__(self, start: float, target: float) -> None:
        self.target, self.current = target, start
        self._centre = self._average = math.log(start)
        self._count, self._error = 0, 0.0

    def update(self, acceptance: float) -> None:
        """Take account of one transition."""
        self._count += 1
        self._error += (self.target - acceptance - self._error) / (self._count + 10)
        log_step = self._centre - self._error * math.sqrt(self._count) / 0.15
        log_step = min(log_step, math.log(_LONGEST_STEP))
        self._average += (log_step - self._average) * self._count**-0.75
        self.current = math.exp(log_step)

    @property
    def settled(self) -> float:
        """The step size to go on with."""
        return math.exp(self._average)


def first_plan(size: int, warmup: int | None, informed: bool = True) -> list[int]:
    """The lengths of the stages of warm-up. The metric is renewed after all but the last.

    With no `warmup` given, it is the least that an easy posterior of `size` variables needs. A
    large one needs less, as its first Gaussian is better and its curvature is nearly constant.
    That holds only for an `informed` target.
    """
    if warmup is None and informed:
        return [40, 80, 40] if size < SMALL else [12, 28, 15]
    warmup = warmup or _USUAL_WARMUP
    if warmup < 50:
        return [warmup]
    shares = (0.25, 0.75, 1.0) if warmup < 150 else (0.1, 0.3, 0.8, 1.0)
    return np.diff([0, *(round(warmup * share) for share in shares)]).tolist()


class Window:
    """Evenly spaced draws from a stage of warm-up, with their gradients.

    Args:
        settling: Whether the chains are still finding their way, so that a third is left out.
    """

    def __init__(self, chains: Sequence[BaseChain], length: int, settling: bool) -> None:
        self.chains, self.can_double = chains, 2 * length <= _LONGEST_WINDOW
        size = len(chains[0].position)
        most = int(np.clip(_WINDOW_NUMBERS // (len(chains) * size), 12, _WINDOW_DRAWS))
        kept = np.unique(np.linspace(length // 3 * settling, length - 1, most).astype(int))
        self._slots = {int(iteration): slot for slot, iteration in enumerate(kept) if length}
        self._counts, shape = [0] * len(chains), (len(chains), len(self._slots))
        self.positions, self.gradients = np.empty((2, *shape, size), np.float32)
        self._recent: list[deque[np.ndarray]] = [deque(maxlen=_RECENT) for _ in chains]

    def keep(self, c: int) -> None:
        """Take note of a chain's latest iteration."""
        chain = self.chains[c]
        if (slot := self._slots.get(self._counts[c])) is not None:
            self.positions[c, slot] = chain.position
            self.gradients[c, slot] = chain.at(chain.position)[1]
            self._recent[c].append((chain.position * chain.signs).astype(np.float32))
        self._counts[c] += 1

    def mirror(self, c: int, signs: np.ndarray) -> None:
        """Take a chain's draws to their mirror image."""
        self.positions[c] *= signs
        self.gradients[c] *= signs
        for x in self._recent[c]:
            x *= signs

    def latest(self) -> list[np.ndarray]:
        """Each chain's last few x, with its reflections applied."""
        return [np.array(own, float) for own in self._recent]

    def of(self, group: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Copies of some chains' positions and gradients."""
        return self.positions[group], self.gradients[group]


def have_mixed(draws: np.ndarray) -> bool:
    """Whether (chain, draw, quantity) show enough of each quantity that varies to set a metric by.

    ESS is taken from the lag-1 autocorrelation ρ, as n (1 − ρ) / (1 + ρ).
    """
    rho = _highest_autocorrelation(draws)
    return bool(np.prod(draws.shape[:2]) * (1 - rho) / (1 + rho) >= _ENOUGH_ESS)


def mix_briskly(draws: np.ndarray, iterations: int) -> bool:
    """Whether short moves are enough, by draws that are spread over so many iterations."""
    return _highest_autocorrelation(draws) < _SLUGGISH ** (iterations / draws.shape[1])


def _highest_autocorrelation(draws: np.ndarray) -> float:
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 0].astype(float)
    rho = 1 - (np.diff(draws, axis=1) ** 2).mean((0, 1)) / (2 * draws.var((0, 1)))
    return float(rho.max(initial=0))


def renewed_metric(
    chain: BaseChain, positions: np.ndarray, gradients: np.ndarray, generator: np.random.Generator
) -> Gaussian:
    """The metric that follows a chain's own, from a window's draws and their gradients.

    Both are (chain, draw, variable), and are overwritten. The fields' part comes from the
    curvature. The rest matches the spread of the draws to that of the gradients, which is right
    for a Gaussian even before the chains have mixed.
    """
    density, size = chain.density.reflected(chain.signs), positions.shape[-1]
    hypers = density.spans["hyper"].stop
    offsets, flat_gradients = positions.reshape(-1, size), gradients.reshape(-1, size)
    points = offsets[np.linspace(0, len(offsets) - 1, 6).astype(int)].astype(float)
    gaussian = latent_gaussian(density, offsets.mean(0, dtype=float), list(points), generator)
    mean_gradient = flat_gradients.mean(0, dtype=float)
    positions -= positions.mean(1, keepdims=True)
    gradients -= gradients.mean(1, keepdims=True)

    # Keep as much of each hyperparameter's regression as steadies its gradient.
    regressors, slopes = regression(density, gaussian)
    latent = slice(hypers, hypers + slopes.shape[1])
    hyper_gradients = flat_gradients[:, :hypers].astype(float)
    own, added = hyper_gradients[:, regressors], flat_gradients[:, latent] @ slopes.T
    share = np.clip(-(own * added).sum(0) / ((added**2).sum(0) + 1e-30), 0, 1)
    remaining = ((own + share * added) ** 2).sum(0) / ((own**2).sum(0) + 1e-300)
    kept = np.argsort(remaining)[: min((remaining < _WORTH_REGRESSING).sum(), _MOST_REGRESSORS)]
    regressors, slopes = regressors[kept], share[kept, None].astype(np.float32) * slopes[kept]
    hyper_gradients[:, regressors] += (share * added)[:, kept]
    offsets[:, latent] -= offsets[:, regressors] @ slopes

    rest = density.spans["field"].stop
    gaussian = gaussian.changed(
        hyper_root=_hyper_root(chain.metric.map.hyper_root, offsets[:, :hypers], hyper_gradients),
        regressors=regressors,
        slopes=slopes,
        scale=_balance(offsets[:, rest:], flat_gradients[:, rest:], gaussian.map.scale),
        stretch=(1 + gaussian.map.stretch) * _level_stretch(gaussian, offsets, flat_gradients) - 1,
    )
    # The gradient has mean zero, so it is a control variate for the latent variables' mean.
    shift = gaussian.transposed_times(mean_gradient)
    shift[:hypers] = 0
    return Gaussian(gaussian.mean + gaussian.times(shift), gaussian.map)


def _balance(offsets: np.ndarray, gradients: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """The scale at which draws and gradients have equal spread, shrunk a little to `prior`."""
    spread = np.einsum("i...,i...->...", offsets, offsets) + 3 * prior**2
    return (spread / (np.einsum("i...,i...->...", gradients, gradients) + 3 / prior**2)) ** 0.25


def _level_stretch(gaussian: Gaussian, offsets: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """How much wider each field's level is than its curvature says: an intercept can absorb it."""
    t = gaussian.map
    if not t.stretch.size:
        return t.stretch
    span = slice(len(t.hyper_root), len(t.hyper_root) + t.level.size)

    def along(white: np.ndarray) -> np.ndarray:
        return t.component_sums(t.level * white[span].reshape(t.level.shape))

    chosen = slice(None, None, -(-len(offsets) // 60))
    spread = [along(gaussian.whiten(gaussian.mean + offset)) for offset in offsets[chosen]]
    slopes = [along(gaussian.transposed_times(each)) for each in gradients[chosen]]
    return _balance(np.array(spread), np.array(slopes), 1.0)


def _hyper_root(last: np.ndarray, offsets: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A root of a matrix between the draws' covariance and the gradients' inverse covariance.

    It leans to the first, as it is the hyperparameters' slow directions that hold a fit back.
    With few draws, both shrink to their diagonals in the variables that the `last` root whitens.
    """
    draws, size = offsets.shape
    if draws < size:  # too few to find an error in one variable's scale once it has been rotated
        of_draws, of_gradients = (np.linalg.norm(m, axis=1) for m in (last, np.linalg.inv(last).T))
        last = last * _balance(offsets / of_draws, gradients / of_gradients, 1.0)[:, None]
    offsets, gradients = np.linalg.solve(last, offsets.T).T, gradients @ last
    shrink = size / (size + draws)

    def covariance(rows: np.ndarray) -> np.ndarray:
        full = rows.T @ rows / draws
        return (1 - shrink) * full + np.diag(shrink * np.diag(full) + 1e-20)

    lower = np.linalg.cholesky(covariance(offsets))
    stiffness, vectors = np.linalg.eigh(lower.T @ covariance(gradients) @ lower)
    stiffness = np.maximum(stiffness, 1e-4)
    shrinkage = np.where(stiffness > 1, stiffness**0.25, np.sqrt(stiffness))
    return last @ lower @ vectors / np.sqrt(np.maximum(shrinkage, np.sqrt(stiffness) / 3))
