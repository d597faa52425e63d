"""Tunes the step size and the metric of NUTS during warm-up."""

import math

import numpy as np

from spatialfx.inference.curvature import latent_gaussian, regression
from spatialfx.inference.density import Density
from spatialfx.inference.gaussian import Gaussian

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


def windows(warmup: int) -> list[int]:
    """The lengths of the stages of warm-up. The metric is renewed after all but the last."""
    if warmup < 50:
        return [warmup]
    ends = [round(warmup * share) for share in (0.1, 0.3, 0.8, 1.0)]
    return np.diff([0, *ends]).tolist()


def renewed_metric(
    density: Density, positions: np.ndarray, gradients: np.ndarray, generator: np.random.Generator
) -> Gaussian:
    """A metric from a window's draws and their gradients, each (chain, draw, variable).

    The fields' part comes from the curvature. The rest matches the spread of the draws to that of
    the gradients, which is right for a Gaussian even before the chains have mixed.
    """
    hypers, size = density.spans["hyper"].stop, positions.shape[-1]
    flat = positions.reshape(-1, size)
    points = flat[np.linspace(0, len(flat) - 1, 6).astype(int)].astype(float)
    gaussian = latent_gaussian(density, flat.mean(0, dtype=float), list(points), generator)
    offsets = (positions - positions.mean(1, keepdims=True)).reshape(-1, size)
    forces = (gradients - gradients.mean(1, keepdims=True)).reshape(-1, size)

    # Keep as much of each hyperparameter's regression as steadies its gradient.
    regressors, slopes = regression(density, gaussian)
    latent = slice(hypers, hypers + slopes.shape[1])
    hyper_forces = forces[:, :hypers].astype(float)
    own, added = hyper_forces[:, regressors], forces[:, latent] @ slopes.T
    share = np.clip(-(own * added).sum(0) / ((added**2).sum(0) + 1e-30), 0, 1)
    remaining = ((own + share * added) ** 2).sum(0) / ((own**2).sum(0) + 1e-300)
    kept = np.argsort(remaining)[: min((remaining < _WORTH_REGRESSING).sum(), _MOST_REGRESSORS)]
    regressors, slopes = regressors[kept], share[kept, None].astype(np.float32) * slopes[kept]
    hyper_forces[:, regressors] += (share * added)[:, kept]
    offsets[:, latent] -= offsets[:, regressors] @ slopes

    rest = density.spans["field"].stop
    gaussian = gaussian.changed(
        hyper_root=_hyper_root(offsets[:, :hypers].astype(float), hyper_forces),
        regressors=regressors,
        slopes=slopes,
        scale=_balance(offsets[:, rest:], forces[:, rest:], gaussian.map.scale),
        stretch=(1 + gaussian.map.stretch) * _level_stretch(gaussian, offsets, forces) - 1,
    )
    # The gradient has mean zero, so it is a control variate for the latent variables' mean.
    pull = gaussian.transposed_times(gradients.mean((0, 1), dtype=float))
    pull[:hypers] = 0
    return Gaussian(gaussian.mean + gaussian.times(pull), gaussian.map)


def _balance(offsets: np.ndarray, forces: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """The scale at which draws and gradients have equal spread, shrunk a little to `prior`."""
    spread = np.einsum("i...,i...->...", offsets, offsets) + 3 * prior**2
    return (spread / (np.einsum("i...,i...->...", forces, forces) + 3 / prior**2)) ** 0.25


def _level_stretch(gaussian: Gaussian, offsets: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """How much wider each field's level is than its curvature says: an intercept can absorb it."""
    t = gaussian.map
    if not t.stretch.size:
        return t.stretch
    span = slice(len(t.hyper_root), len(t.hyper_root) + t.level.size)

    def along(white: np.ndarray) -> np.ndarray:
        return t.component_sums(t.level * white[span].reshape(t.level.shape))

    chosen = slice(None, None, -(-len(offsets) // 60))
    spread = [along(gaussian.whiten(gaussian.mean + offset)) for offset in offsets[chosen]]
    pull = [along(gaussian.transposed_times(force)) for force in forces[chosen]]
    return _balance(np.array(spread), np.array(pull), 1.0)


def _hyper_root(offsets: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """A root of a matrix between the draws' covariance and the gradients' inverse covariance.

    It leans to the first, as it is the hyperparameters' slow directions that hold a fit back.
    """
    draws, size = offsets.shape
    shrink = size / (size + draws)

    def covariance(rows: np.ndarray) -> np.ndarray:
        full = rows.T @ rows / draws
        return (1 - shrink) * full + np.diag(shrink * np.diag(full) + 1e-20)

    lower = np.linalg.cholesky(covariance(offsets))
    stiffness, vectors = np.linalg.eigh(lower.T @ covariance(forces) @ lower)
    stiffness = np.maximum(stiffness, 1e-4)
    shrinkage = np.where(stiffness > 1, stiffness**0.25, np.sqrt(stiffness))
    return lower @ vectors / np.sqrt(np.maximum(shrinkage, np.sqrt(stiffness) / 3))
