"""Measures a posterior's curvature from differences of its gradient.

Only the fields' prior precisions are declared. What the data add to them is found by probing, so
it holds for any likelihood, loadings or mixture.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spatialfx.inference.density import Density
from spatialfx.inference.gaussian import Gaussian, linear_map

_NUDGE = 1e-5
_ARROW_ENTRIES = 5e7  # past this, the arrow costs more than the gradient that it serves


def latent_gaussian(
    density: Density,
    mean: np.ndarray,
    points: Sequence[np.ndarray],
    generator: np.random.Generator,
) -> Gaussian:
    """A Gaussian whose latent variables have the curvature averaged over `points`."""
    gradients = [density(point)[1] for point in points]
    usable = [pair for pair in zip(points, gradients, strict=True) if np.isfinite(pair[1]).all()]
    usable = usable or [(mean, density(mean)[1])]
    rotation = np.zeros((0, 0))
    precisions: list[sparse.csr_array] = []
    if density.spans["field"].stop > density.spans["field"].start:
        rotation, precisions = _separate(*_field_curvature(density, usable, generator))
    scale = _diagonal_curvature(density, usable, generator) ** -0.5
    root = np.eye(density.spans["hyper"].stop)
    return Gaussian(mean, linear_map(root, rotation, precisions, scale))


def response(density: Density, gaussian: Gaussian) -> np.ndarray:
    """How the latent variables' conditional mode moves with each hyperparameter."""
    hypers, end = density.spans["hyper"].stop, density.spans["latent"].stop
    if not 0 < hypers * (end - hypers) < _ARROW_ENTRIES:
        return np.zeros((hypers, 0), np.float32)
    arrow = np.zeros((hypers, end - hypers), np.float32)
    gradient = density(gaussian.mean)[1]
    for h in range(hypers):
        direction = np.zeros(len(gradient))
        direction[h] = 1.0
        force = -_hessian_times(density, gaussian.mean, gradient, direction)
        arrow[h] = newton_step(density, gaussian, gradient, force, 3)[hypers:end]
    return arrow


def newton_step(
    density: Density, gaussian: Gaussian, gradient: np.ndarray, force: np.ndarray, iterations: int
) -> np.ndarray:
    """H⁻¹ force over the latent variables at the mean, by preconditioned conjugate gradients."""
    hypers = density.spans["hyper"]
    solution, direction, residual = np.zeros(len(force)), np.zeros(len(force)), force.copy()
    previous = first = np.inf
    for _ in range(iterations):
        white = gaussian.pull_back(residual)
        white[hypers] = 0
        size = white @ white
        first = min(first, size) if first == np.inf else first
        if not size > 1e-3 * first:
            break
        direction = gaussian.colour(white) + size / previous * direction
        product = _hessian_times(density, gaussian.mean, gradient, direction)
        curvature = direction @ product
        if not curvature > 0.05 * size:  # flat or concave: the step would be wild
            break
        solution += size / curvature * direction
        residual -= size / curvature * product
        previous = size
    return solution


def _hessian_times(
    density: Density, x: np.ndarray, gradient: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """The negative Hessian times a vector."""
    nudge = _NUDGE / (np.abs(direction).max() or 1.0)
    return (gradient - density(x + nudge * direction)[1]) / nudge


def _field_curvature(
    density: Density, points: list[tuple[np.ndarray, np.ndarray]], generator: np.random.Generator
) -> tuple[list[sparse.csr_array], np.ndarray]:
    """The fields' mean prior precisions, and the data's curvature as (field, field, site)."""
    span = density.spans["field"]
    declared = [density.precisions(x) for x, _ in points]
    priors = [sum(rest, first) / len(points) for first, *rest in zip(*declared, strict=True)]
    fields, sites = len(priors), priors[0].shape[0]
    _, component = connected_components(sum(map(abs, priors[1:]), priors[0]), directed=False)
    sizes = np.bincount(component)
    products, squares = np.zeros((fields, fields, sites)), np.full(sites, 1e-9)
    for (x, gradient), precisions in zip(points, declared, strict=True):
        for _ in range(-(-4 // len(points))):
            # With no level, a probe is not spread over the map by sum-to-zero constraints.
            probe = generator.choice([-1.0, 1.0], sites)
            probe -= np.where(sizes > 1, np.bincount(component, probe) / sizes, 0)[component]
            squares += probe**2
            for a, precision in enumerate(precisions):
                direction = np.zeros(len(x))
                direction[span].reshape(fields, sites)[a] = probe
                product = _hessian_times(density, x, gradient, direction)[span]
                product = np.nan_to_num(product.reshape(fields, sites), posinf=0, neginf=0)
                product[a] -= precision @ probe
                products[a] += product * probe
    return priors, (products + products.swapaxes(0, 1)) / (2 * squares)


def _separate(priors: list[Any], data: np.ndarray) -> tuple[np.ndarray, list[sparse.csr_array]]:
    """Rotate fields with like priors so that the data leave them nearly independent.

    The joint precision then splits into one sparse matrix for each field. That is exact where the
    cells' weights are an area's size times an outcome's rate, as expected counts nearly are.
    """
    unit = np.array([prior.diagonal().mean() for prior in priors]) ** -0.5
    shapes = [prior * u**2 for prior, u in zip(priors, unit, strict=True)]
    groups: dict[int, list[int]] = {}
    for a, shape in enumerate(shapes):
        alike = (b for b in groups if abs(shape - shapes[b]).sum() < 0.1 * abs(shape).sum())
        groups.setdefault(next(alike, a), []).append(a)
    overall, turn = data.mean(-1) * np.outer(unit, unit), np.zeros((len(priors), len(priors)))
    for group in groups.values():
        turn[np.ix_(group, group)] = np.linalg.eigh(overall[np.ix_(group, group)])[1]
    rotation, precisions = unit[:, None] * turn, []
    for weights, direction in zip(turn.T**2, rotation.T, strict=True):
        prior = sum(weight * shape for weight, shape in zip(weights, shapes, strict=True) if weight)
        own = direction @ np.tensordot(direction, data, 1)
        # Probing errors are cut off at zero, and the mean restored, so as not to add curvature.
        positive = np.maximum(own, 0)
        positive *= max(own.mean(), 0) / (positive.mean() + 1e-300)
        precisions.append(sparse.csr_array(prior + sparse.diags_array(positive)))
    return rotation, precisions


def _diagonal_curvature(
    density: Density, points: list[tuple[np.ndarray, np.ndarray]], generator: np.random.Generator
) -> np.ndarray:
    """The diagonal of the Hessian, for the per-area variables that declare no precision."""
    start = density.spans["field"].stop
    curvatures = [np.zeros(0)]
    for site in density.sites:
        if site.role not in ("latent", "decoupled"):
            continue
        length = site.size if site.role == "decoupled" else len(site.start)
        for _ in range(site.size // max(length, 1)):
            span, estimates = slice(start, start + length), []
            for x, gradient in points:
                direction = np.zeros(len(x))
                direction[span] = generator.choice([-1.0, 1.0], length)
                estimates.append(
                    (_hessian_times(density, x, gradient, direction) * direction)[span]
                )
            estimate = np.nan_to_num(np.mean(estimates, 0), nan=1, posinf=1, neginf=1)
            curvatures.append(np.maximum(estimate, 0.5 * min(max(np.median(estimate), 0.1), 1)))
            start += length
    return np.concatenate(curvatures)
