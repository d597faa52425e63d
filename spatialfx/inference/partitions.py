"""Starts for a mixture that chooses its number of components.

Chains empty a needless component readily, but seldom fill an empty one, which would have to land
on a cluster by chance. So they start with every component fitted to a k-means cluster of the rows.
An optimiser empties few, and so starts once from each number of clusters.
"""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from spatialfx.compiler import Unsupported, compile_function
from spatialfx.inference.density import Density
from spatialfx.inference.variational import Approximation
from spatialfx.model import Model
from spatialfx.model.law import COMPONENT_AXIS
from spatialfx.model.spec import MEAN

_RESTARTS = 5  # of k-means
_ROUNDS = 10  # of the variational fit, which has far to go from components that are all alike


def partition_starts(density: Density) -> Callable[[int, np.random.Generator], Approximation]:
    """Makes, for a number of clusters, an approximation that was fitted with their labels held."""
    mixture, rows = density.model.mixture, _standardised_rows(density.model)
    assert mixture is not None
    views = [rows] if mixture.membership == "area" else [column[:, None] for column in rows.T]
    with_labels = _given_labels(density, (mixture.components, len(rows), len(views)))
    components = np.arange(mixture.components)[:, None, None]

    def start(clusters: int, generator: np.random.Generator) -> Approximation:
        labels = np.stack([_k_means(view, clusters, generator) for view in views], 1)
        fit = Approximation(with_labels(labels == components), generator)
        for _ in range(_ROUNDS):
            fit.improve(pairs=4, iterations=15)
        fit.density = density
        return fit

    return start


def _standardised_rows(model: Model) -> np.ndarray:
    """The working response about each outcome's level, shrunk to it where a cell tells little."""
    layout = model.layouts[MEAN]
    residual = (layout.estimate - layout.pooled()) / layout.spread
    information = layout.precision * layout.spread**2 * residual.var(0)
    return residual * np.where(layout.dispersed, information > 0, information / (1 + information))


def _k_means(rows: np.ndarray, number: int, generator: np.random.Generator) -> np.ndarray:
    """Each row's cluster, numbered from the lowest mean up."""
    from scipy.cluster.vq import kmeans2

    number = min(number, len(np.unique(rows, axis=0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty cluster is only an empty component
        runs = [kmeans2(rows, number, minit="++", seed=generator) for _ in range(_RESTARTS)]
    centres, labels = min(runs, key=lambda run: ((rows - run[0][run[1]]) ** 2).sum())
    return centres.mean(1).argsort().argsort()[labels]


def _given_labels(density: Density, shape: tuple[int, ...]) -> Callable[[np.ndarray], Density]:
    """Makes the joint density of the parameters and given labels, (component, row, outcome or 1).

    The labels are inputs of one compiled function, which so serves every partition.
    """
    size, model = len(density.start), density.model

    def with_gradient(inputs: Tensor) -> list[Tensor]:
        x, chosen = inputs[:size].detach().requires_grad_(), inputs[size:].reshape(shape)
        with torch.enable_grad(), density._at(x) as run:
            law = model.run(for_inference=True)[1]
            joint = law._joint(law.by_component(model.observed))
            # Not a product: a component that a row does not belong to may give it no probability.
            own = torch.where(chosen > 0, joint, 0.0).sum(COMPONENT_AXIS)
            value = sum(run.terms, own.sum())
            return [value.detach(), *torch.autograd.grad(value, x)]

    def kernel(inputs: np.ndarray) -> list[np.ndarray]:
        return [each.numpy(force=True) for each in with_gradient(density.tensor(inputs))]

    if model.device.type == "cpu":
        with suppress(Unsupported):
            example = density.tensor(np.append(density.start, np.ones(shape)))
            kernel = compile_function(with_gradient, example)  # type: ignore[assignment]

    def given(chosen: np.ndarray) -> Density:
        class Labelled(Density):
            def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
                value, gradient = kernel(np.append(x, chosen))
                return float(value), gradient

        labelled = copy.copy(density)
        labelled.__class__ = Labelled
        return labelled

    return given
