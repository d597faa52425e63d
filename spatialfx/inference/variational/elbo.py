"""Fits the structured Gaussian to a posterior by maximising the evidence lower bound.

At the optimum, the precision is the expected Hessian and the expected gradient is zero. Each round
sets the first from draws of the last round's Gaussian. It then solves the second for the mean,
holding fresh antithetic draws fixed, so that a quasi-Newton method with a line search applies.
"""

import numpy as np

from spatialfx.errors import InputError
from spatialfx.inference.metric.curvature import (
    hyper_curvature,
    latent_gaussian,
    newton_step,
    regression,
)
from spatialfx.inference.metric.gaussian import Gaussian
from spatialfx.inference.target.density import Density, Point
from spatialfx.inference.variational.ascent import ascend

# A hyperparameter's sd before its curvature is measured, and the most that one measure may make it.
_FIRST, _WIDEST = 0.01, 1.0
_LARGE, _MANY, _VERY_MANY = 20_000, 40, 200  # variables, and hyperparameters
_LEAP_PAIRS, _LONGEST_LEAP = 12, 20.0  # of draws; and sds, over which curvature is trusted
_MOST_MISSING = 0.9  # past this share, the curvature that remains is within the estimate's error


class Approximation:
    """A Gaussian that improves with each call of `improve`.

    Args:
        jitter: The sd of a random shift of the hyperparameters' starting values.
        start: In place of the density's own.

    Attributes:
        missing: The largest share of the hyperparameters' curvature that their marginal lacks.
    """

    def __init__(
        self,
        density: Density,
        generator: np.random.Generator,
        jitter: float = 0.0,
        start: np.ndarray | None = None,
    ) -> None:
        self.density, self.generator = density, generator
        self.hypers = density.spans["hyper"].stop
        mean = (density.start if start is None else start).copy()
        value, gradient = density(mean)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise InputError(
                "The model gives the data no probability at its starting values. Check that the "
                "likelihood suits the outcomes, and that no scale is fixed at zero."
            )
        mean[: self.hypers] += jitter * generator.normal(size=self.hypers)
        self.gaussian = self._conditional_mode(mean).changed(
            hyper_root=_FIRST * np.eye(self.hypers)
        )
        self._measured, self._rounds, self._widening = False, 0, np.eye(self.hypers)
        self.elbo, self.missing = -np.inf, 0.0

    def draw(self) -> np.ndarray:
        """A draw's offset from the mean."""
        return self.gaussian.times(self.generator.standard_normal(len(self.gaussian.mean)))

    def improve(self, pairs: int, iterations: int, rough: bool = False) -> None:
        """Update the covariance, then the mean, each from `pairs` antithetic pairs of draws.

        A `rough` fit, as for a start, measures the curvature of very many hyperparameters twice.
        """
        self._rounds += 1
        large, very_many = len(self.gaussian.mean) > _LARGE, self.hypers > _VERY_MANY
        whole = not (large or very_many) or self._rounds <= 3 or self._rounds % 3 == 0
        self.refresh(max(pairs // 4, 2), self._rounds in (1, 3) if rough and very_many else whole)
        gaussian = self.gaussian
        whites = self.generator.standard_normal((pairs, len(gaussian.mean)))
        offsets = [gaussian.times(z) for z in whites]
        # A draw where the density fails says nothing of where to go.
        for white, offset in zip(whites, offsets, strict=True):
            for _ in range(20):
                if all(np.isfinite(self.density(gaussian.mean + s * offset)[0]) for s in (1, -1)):
                    break
                white /= 2
                offset /= 2
        surprise = np.mean([gaussian.surprise(z) for z in whites])

        @np.errstate(invalid="ignore")  # a trial step may overflow, and is then shortened
        def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
            mean, value, gradient = gaussian.mean + gaussian.times(z), 0.0, np.zeros(len(z))
            for offset in offsets:
                for sign in (1, -1):
                    one_value, one_gradient = self.density(mean + sign * offset)
                    value += one_value
                    gradient += one_gradient
            return value / (2 * pairs), gaussian.transposed_times(gradient / (2 * pairs))

        z, value = ascend(objective, len(gaussian.mean), iterations)
        self.gaussian = Gaussian(gaussian.mean + gaussian.times(z), gaussian.map)
        self.elbo = value + float(surprise)
        if large and self._rounds >= 3:
            self._leap(z[: self.hypers])

    def hyper_sds(self) -> np.ndarray:
        """The scale on which the hyperparameters' means move from round to round."""
        return np.linalg.norm(self.gaussian.map.hyper_root @ self._widening, axis=1)

    def fresh_elbo(self, pairs: int) -> float:
        """The ELBO on draws to which the mean was not fitted."""
        gaussian, values = self.gaussian, []
        for _ in range(pairs):
            z = self.generator.standard_normal(len(gaussian.mean))
            offset, surprise = gaussian.times(z), gaussian.surprise(z)
            values += [self.density(gaussian.mean + s * offset)[0] + surprise for s in (1, -1)]
        return float(np.mean(values))

    def refresh(self, pairs: int, whole: bool = True) -> None:
        """Set the covariance, or only its latent part, from the Hessian at antithetic draws."""
        mean, old = self.gaussian.mean, self.gaussian.map
        whites = self.generator.standard_normal((pairs, len(mean)))
        points = [mean + sign * x for x in map(self.gaussian.times, whites) for sign in (1, -1)]
        gaussian = latent_gaussian(self.density, mean, points, self.generator)
        regressors, slopes = (
            regression(self.density, gaussian) if whole else (old.regressors, old.slopes)
        )
        gaussian = gaussian.changed(hyper_root=old.hyper_root, regressors=regressors, slopes=slopes)
        self.gaussian = gaussian
        if not whole:
            return
        # Secants take most of the gradients, and one pair is enough if each averages over much.
        many = len(mean) > _LARGE or self.hypers > _MANY
        held, lacking = hyper_curvature(self.density, gaussian, whites[: 1 if many else pairs])
        root = self._hyper_root(old.hyper_root, held)
        self.gaussian = gaussian.changed(hyper_root=root)
        if len(mean) > _LARGE:
            change = np.linalg.solve(old.hyper_root, root)
            self._widening = _widening(change.T @ held @ change, change.T @ lacking @ change)[0]

    def marginal(self, pairs: int) -> Gaussian:
        """The Gaussian with its hyperparameters as wide as their marginal: see `hyper_curvature`.

        At the ELBO's optimum they are narrower. Sets `missing`.
        """
        gaussian, size = self.gaussian, len(self.density.start)
        whites = self.generator.standard_normal((pairs, size))
        whites[:, : self.hypers] = 0
        wider, self.missing = _widening(*hyper_curvature(self.density, gaussian, whites))
        return gaussian.changed(hyper_root=gaussian.map.hyper_root @ wider)

    def _leap(self, step: np.ndarray) -> None:
        """Turn the hyperparameters' last step, in z, into Newton's for their marginal.

        Rounds converge as EM does, by the share of the curvature that is not missing, and on a
        large map there is far to go. A longer step magnifies noise, so it takes more draws.
        """
        gaussian, gradient = self.gaussian, np.zeros(len(self.density.start))
        for _ in range(_LEAP_PAIRS):
            offset = self.draw()
            gradient += sum(self.density(gaussian.mean + s * offset)[1] for s in (1, -1))
        remaining = gaussian.transposed_times(gradient / (2 * _LEAP_PAIRS))[: self.hypers]
        further = self._widening @ self._widening.T @ (step + remaining) - step
        further *= min(1, _LONGEST_LEAP / (np.linalg.norm(further) + 1e-300))
        mean = gaussian.mean + gaussian.times(np.pad(further, (0, len(gradient) - self.hypers)))
        if np.isfinite(further).all() and self.density.at(mean).finite:
            self.gaussian = Gaussian(mean, gaussian.map)

    def _hyper_root(self, root: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """The root that follows one in whose variables this curvature was measured."""
        if not np.isfinite(curvature).all():
            return root / 4
        values, vectors = np.linalg.eigh(curvature)
        if self._measured:  # move half way, as one round's estimate is noisy
            return root @ vectors / np.clip(np.abs(values), 0.01, 1e4) ** 0.25
        self._measured = True
        return root @ vectors / np.sqrt(np.maximum(np.abs(values), (_FIRST / _WIDEST) ** 2))

    def _conditional_mode(self, mean: np.ndarray) -> Gaussian:
        """Newton's method on the latent variables, with the hyperparameters at their start."""
        density = self.density
        gaussian = latent_gaussian(density, mean, [mean], self.generator)
        value, gradient = density(mean)
        for _ in range(4):
            step = newton_step(
                density, gaussian, Point(gaussian.mean, value, gradient), gradient, 5
            )
            for length in 0.5 ** np.arange(12):
                trial = gaussian.mean + length * step
                trial_value, trial_gradient = density(trial)
                if trial_value >= value:
                    gaussian = Gaussian(trial, gaussian.map)
                    value, gradient = trial_value, trial_gradient
                    break
        return gaussian


def _widening(held: np.ndarray, lacking: np.ndarray) -> tuple[np.ndarray, float]:
    """A root of (held − lacking)⁻¹ in z, and the largest share of `held` that is lacking."""
    if not (len(held) and np.isfinite(held).all()):
        return np.eye(len(held)), 0.0
    # The guide's curvature is 1. Away from the mean it may be higher, as beside a wall.
    values, vectors = np.linalg.eigh(held)
    unit = vectors / np.sqrt(np.maximum(values, 1))
    shares, turn = np.linalg.eigh(unit.T @ lacking @ unit)
    # Far past 1, a share says only that the fit is still poor.
    trusted = np.where(shares < 1.2, np.minimum(shares, _MOST_MISSING), 0.5)
    return unit @ turn / np.sqrt(1 - trusted), float(shares.max())
