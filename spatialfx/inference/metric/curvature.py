"""Measures a posterior's curvature H, the negative Hessian of its log density, by probing."""

import heapq
from collections.abc import Sequence
from functools import partial

import numpy as np

from spatialfx.inference.metric.field_curvature import add_fields
from spatialfx.inference.metric.gaussian import Gaussian, diagonal_map
from spatialfx.inference.target.density import Density, Point
from spatialfx.inference.threads import in_threads

_MOST_SLOPES = 3e7  # past this many, the regression costs more than the gradient that it serves
_SOLVING = 200  # gradients for all the regressions; under a good metric each ends in two or three
_MOST_PROBED = 16  # columns of a site that are probed one at a time


def latent_gaussian(
    density: Density,
    mean: np.ndarray,
    positions: Sequence[np.ndarray],
    generator: np.random.Generator,
) -> Gaussian:
    """A Gaussian whose latent variables have the curvature averaged over `positions`."""
    points = [point for point in map(density.at, positions) if point.finite] or [density.at(mean)]
    scale = _diagonal_curvature(density, points, generator) ** -0.5
    gaussian = Gaussian(mean, diagonal_map(density.spans["hyper"].stop, scale))
    if not density.field_shape[0]:
        return gaussian
    gaussian = Gaussian(mean, add_fields(gaussian.map, density, points, generator))
    levels = _level_curvature(density, gaussian, points, generator)
    return gaussian.changed(stretch=levels**-0.5 - 1)


def regression(density: Density, gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray]:
    """How the latent variables' conditional mode moves with the hyperparameters: −H_uu⁻¹ H_uθ.

    Returns the hyperparameters and their slopes, as (hyperparameter, latent variable). If there
    is no room for all, it keeps those whose curvature the latent variables take up most of.
    """
    hypers = density.spans["hyper"].stop
    latent = slice(hypers, density.spans["latent"].stop)
    size = latent.stop - hypers
    room = int(_MOST_SLOPES // size) if size else 0
    centre = density.at(gaussian.mean)
    iterations = max(_SOLVING // max(hypers, 1), 3)

    def regress(h: int) -> tuple[float, int, np.ndarray]:
        gradient = -density.curvature_times(centre, np.eye(1, len(centre.x), h)[0])
        slopes = newton_step(density, gaussian, centre, gradient, iterations)[latent]
        taken_up = np.nan_to_num(slopes @ gradient[latent] / (abs(gradient[h]) + 1e-300))
        return taken_up, h, slopes.astype(np.float32)

    best: list[tuple[float, int, np.ndarray]] = []
    for entry in in_threads(regress, range(hypers if room else 0), len(centre.x)):
        heapq.heappush(best, entry)
        if len(best) > room:
            heapq.heappop(best)
    best.sort(key=lambda entry: entry[1])
    slopes = np.array([entry[2] for entry in best], np.float32).reshape(len(best), size)
    return np.array([entry[1] for entry in best], np.int64), slopes


def newton_step(
    density: Density, gaussian: Gaussian, point: Point, gradient: np.ndarray, iterations: int
) -> np.ndarray:
    """H_uu⁻¹ gradient, by conjugate gradients with `gaussian` as the preconditioner."""
    hypers = density.spans["hyper"]
    solution, direction, residual = (
        np.zeros(len(gradient)),
        np.zeros(len(gradient)),
        gradient.copy(),
    )
    previous = first = np.inf
    for _ in range(iterations):
        white = gaussian.transposed_times(residual)
        white[hypers] = 0
        size = white @ white
        first = size if first == np.inf else first
        if not size > 1e-3 * first:
            break
        direction = gaussian.times(white) + size / previous * direction
        product = density.curvature_times(point, direction)
        curvature = direction @ product
        if not curvature > 0.05 * size:  # flat or concave: the step would be wild
            break
        solution += size / curvature * direction
        residual -= size / curvature * product
        previous = size
    return solution


def _level_curvature(
    density: Density, gaussian: Gaussian, points: Sequence[Point], generator: np.random.Generator
) -> np.ndarray:
    """The curvature in z along each field's level on each component, as (field, component).

    It is far below 1 where a zero sum or an intercept hides the level from the data. Levels are
    probed many at a time, with random signs, so the highest estimate is the safe one.
    """
    t, span = gaussian.map, density.spans["field"]
    sizes, highest = np.diff(t.bounds), np.zeros(t.stretch.shape)
    largest = np.arange(len(sizes)) == sizes.argmax()  # which may be hidden while the rest are not
    for point in (points[0], points[len(points) // 2], points[-1]):
        for probed in filter(np.any, (largest, ~largest)):
            signs = probed * generator.choice([-1.0, 1.0], t.stretch.shape)
            raised = np.zeros(len(gaussian.mean))
            raised[span] = (np.repeat(signs, sizes, 1) * t.level).ravel()
            gradient = gaussian.transposed_times(
                density.curvature_times(point, gaussian.times(raised))
            )
            along = t.component_sums(t.level * gradient[span].reshape(t.level.shape))
            highest = np.fmax(highest, signs * along)
    return np.where(highest > 0, np.clip(highest, 1e-6, 4), 1)


def _diagonal_curvature(
    density: Density, points: Sequence[Point], generator: np.random.Generator
) -> np.ndarray:
    """H's diagonal, for the latent variables that declare no precision, by Hutchinson's method."""
    start, curvatures = density.spans["field"].stop, [np.zeros(0)]
    for site in density.sites:
        if site.role not in ("latent", "decoupled") or not site.size:
            continue
        # Columns are probed apart, as the data tie those of one row together.
        rows = site.size if site.role == "decoupled" else len(site.start)
        span, columns = slice(start, start + site.size), site.size // rows
        estimate = np.zeros((columns, rows))
        for first in range(min(columns, _MOST_PROBED)):
            batch = slice(first, None, _MOST_PROBED)
            for point in points:
                direction = np.zeros(len(point.x))
                signs = direction[span].reshape(columns, rows)[batch]
                signs[:] = 2 * generator.integers(2, size=signs.shape) - 1
                product = density.curvature_times(point, direction)[span].reshape(columns, rows)
                estimate[batch] += product[batch] * signs / len(points)
        estimate = np.nan_to_num(estimate, nan=1, posinf=1, neginf=1)
        floor = 0.5 * np.clip(np.median(estimate, 1, keepdims=True), 0.1, 1)
        curvatures.append(np.maximum(estimate, floor).ravel())
        start += site.size
    return np.concatenate(curvatures)


def hyper_curvature(
    density: Density, gaussian: Gaussian, whites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The hyperparameters' curvature in z, and the part of it that their marginal lacks.

    The first is by secants across one sd, with the latent variables following, at mean ± T z for
    each of `whites`. It holds the latent variables' spread fixed, though a scale changes it. By
    Louis's identity the marginal has less curvature, by the variance of the gradient over the
    latent variables. That is tr(A_a A_b) / 2, where A_a is the derivative of their curvature by
    hyperparameter a, and the same secants give A_a z. Both are NaN if every point fails.
    """
    hypers, size = density.spans["hyper"].stop, len(gaussian.mean)
    affordable = hypers * size <= 4 * _MOST_SLOPES

    def secants(points: list[np.ndarray], h: int) -> list[np.ndarray]:
        step = gaussian.times(np.eye(1, size, h)[0])
        return [
            gaussian.transposed_times(density(x - step)[1] - density(x + step)[1]) / 2
            for x in points
        ]

    found = []
    for z in whites:
        curvature = np.zeros((hypers, hypers))
        derivatives = np.zeros((hypers, (size - hypers) * affordable), np.float32)
        offset = gaussian.times(z)
        points = [gaussian.mean + offset, gaussian.mean - offset]
        each = in_threads(partial(secants, points), range(hypers), size)
        for h, (up, down) in enumerate(each):
            curvature[h] = (up[:hypers] + down[:hypers]) / 2
            if affordable:
                derivatives[h] = (up[hypers:] - down[hypers:]) / 2
        with np.errstate(over="ignore", invalid="ignore"):  # such a point is left out
            both = np.array([curvature + curvature.T, derivatives @ derivatives.T]) / 2
        found += [both] if np.isfinite(both).all() else []
    held, missing = np.mean(found, 0) if found else np.full((2, hypers, hypers), np.nan)
    return held, missing
