"""Undoes the symmetries that the data cannot break: signs, rotations, orders and labels."""

import itertools

import numpy as np

from spatialfx.inference.engine import Arrays
from spatialfx.model import Model
from spatialfx.model.spec import WEIGHTS
from spatialfx.model.term import BoundTerm

_PASSES = 5


def aligned(model: Model, values: Arrays) -> Arrays:
    """Draws, each (chain, draw, ...), brought to a common reference. The input is not changed.

    The per-area variables may be absent, which makes a check of the hyperparameters quick.
    """
    values = dict(values)
    if model.mixture is not None:
        _relabel(model, values)
    for term in model.terms:
        if term.symmetry != "none":
            _align_term(model, term, values)
    return values | model.after_alignment(values)


def varimax(loadings: np.ndarray) -> np.ndarray:
    """The rotation that makes the squared loadings of each factor as unequal as it can."""
    rotation, best = np.eye(loadings.shape[1]), 0.0
    for _ in range(500):
        turned = loadings @ rotation
        left, values, right = np.linalg.svd(loadings.T @ (turned**3 - turned * (turned**2).mean(0)))
        rotation = left @ right
        if values.sum() <= best * (1 + 1e-10):
            break
        best = values.sum()
    return rotation


def _align_term(model: Model, term: BoundTerm, values: Arrays) -> None:
    key = f"{term.name}.loading"
    rotate = term.symmetry == "rotation" and term.factors > 1
    loadings = values[key]
    # Outcomes count alike, whatever their units.
    standard = loadings / term.layout.spread[term.columns, None]
    copies = np.moveaxis(standard, 2, 0) if term.repeated else standard[None]
    turns = [_turns(copy.reshape(-1, *copy.shape[2:]), rotate) for copy in copies]
    turn = np.stack(turns, 1).reshape(*loadings.shape[:-2], term.factors, term.factors)
    if (turn == np.eye(term.factors)).all():
        return
    for name, variable in model.ledger.variables.items():
        if name in values and variable.dims[-1:] == (f"{term.name}.factor",):
            value = values[name]
            if name in (key, f"{term.name}.field"):
                values[name] = value @ turn.astype(value.dtype)
            elif not rotate and value.ndim == turn.ndim - 1:  # each factor's own parameter
                values[name] = (value[..., None, :] @ np.abs(turn))[..., 0, :]


def _turns(loadings: np.ndarray, rotate: bool) -> np.ndarray:
    """For each draw, the orthogonal matrix that takes its loadings nearest to the common ones."""
    if loadings.shape[-1] == 1:
        reference = np.linalg.svd(loadings[..., 0], full_matrices=False)[2][:1].T
    else:
        reference = loadings[-1]
        for _ in range(_PASSES):
            reference = (loadings @ _nearest(loadings, reference, rotate)).mean(0)
        if rotate:
            reference = reference @ varimax(reference)
    reference = reference[:, np.argsort(-(reference**2).sum(0))]
    return _nearest(loadings, reference * np.where(reference.sum(0) < 0, -1, 1), rotate)


def _nearest(loadings: np.ndarray, reference: np.ndarray, rotate: bool) -> np.ndarray:
    overlap = loadings.swapaxes(-1, -2) @ reference
    if rotate:
        left, _, right = np.linalg.svd(overlap)
        return left @ right
    source = _best_orders(np.abs(overlap))
    chosen = source[:, None, :] == np.arange(overlap.shape[-1])[:, None]
    return chosen * np.where(overlap < 0, -1.0, 1.0)


def _best_orders(gain: np.ndarray) -> np.ndarray:
    """For each draw's gains, (source, place), the source that each place takes."""
    size = gain.shape[-1]
    if size <= 4:
        orders = np.array(list(itertools.permutations(range(size))))
        return orders[gain[:, orders, np.arange(size)].sum(-1).argmax(1)]
    from scipy.optimize import linear_sum_assignment

    return np.array([linear_sum_assignment(draw.T, maximize=True)[1] for draw in gain])


def _relabel(model: Model, values: Arrays) -> None:
    """Match each draw's components to the common ones, numbered from the lowest level up."""
    variables = model.ledger.variables
    labelled = [name for name in values if variables[name].dims[:1] == ("component",)]
    chains, draws, components = values["mixture.level"].shape[:3]
    features = []
    for name in labelled:
        if variables[name].summarise and not name.startswith(f"{WEIGHTS}."):
            feature = values[name].reshape(chains * draws, components, -1)
            features.append(feature / (feature.std((0, 1)) + 1e-12))
    traits = np.concatenate(features, -1)
    levels = values["mixture.level"].reshape(chains * draws, components, -1).mean(-1)
    order = levels.argsort(1)
    for _ in range(2 * _PASSES):
        ordered = np.take_along_axis(traits, order[..., None], 1)
        # Each component has its own spread: a nearly empty one wanders, and a full one does not.
        distance = (traits[:, :, None] - ordered.mean(0)) ** 2 / (ordered.var(0) + 1e-3)
        order = _best_orders(-distance.sum(-1))
    order = order[:, np.median(np.take_along_axis(levels, order, 1), 0).argsort()]
    for name in labelled:
        value = values[name]
        index = order.reshape(chains, draws, components, *[1] * (value.ndim - 3))
        values[name] = np.take_along_axis(value, index, 2)
        if name.startswith(f"{WEIGHTS}."):  # log odds against the new first component
            values[name] = values[name] - values[name][:, :, :1]
