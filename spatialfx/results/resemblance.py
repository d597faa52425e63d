"""Whether two patterns resemble each other by more than smooth patterns do by chance.

Both tests correlate the differences between neighbours, u′Lv for the graph's Laplacian L. These
are nearly free of autocorrelation, whether a pattern is as rough as noise or as smooth as an ICAR.
"""

from typing import Any

import numpy as np
from scipy import sparse

from spatialfx.data import Data
from spatialfx.model.spec import MEAN
from spatialfx.results.result import Result
from spatialfx.results.terms import SPACE, TIME

_NEAREST = 5  # neighbours of a point, where there is no graph
_DRAWS, _NUMBERS = 200, 10_000_000  # the most draws of a field, and the most numbers in them
_LEAST_INFORMATION = 0.2  # below this share, Louis's formula is mostly Monte Carlo error


def observed_resemblance(data: Data) -> np.ndarray:
    """For each pair of outcomes, a z score from their observed values alone, less covariates."""
    values = data.observed - np.nanmean(data.observed, 0)
    if data.covariates is not None:
        design = np.nan_to_num(data.covariates - np.nanmean(data.covariates, 0))
        values = values - design @ np.linalg.lstsq(design, np.nan_to_num(values))[0]
    links = _differences(data)
    steps = np.nan_to_num(links @ values[np.argsort(data.site)])
    ends, scores = abs(links), np.zeros((len(data.outcomes),) * 2)
    least = _null_variance(links) * np.outer(*[(steps**2).sum(0)] * 2)
    for j, own in enumerate(steps.T):
        products = own[:, None] * steps
        centred = products - products.mean(0)
        # Small areas are noisy in every outcome, so links that meet at a site are a cluster.
        clustered = ((ends.T @ centred) ** 2).sum(0) - (ends.sum(1) - 1) @ centred**2
        scores[j] = products.sum(0) / np.sqrt(np.maximum(clustered, least[j]) + 1e-300)
    return scores


def own_resemblance(result: Result, over: tuple[str, ...]) -> np.ndarray | None:
    """For each pair of outcomes, a z score for the correlation of their own fields on some axes.

    The model takes these fields to be independent. If z is their standardised correlation in one
    draw, the score for a correlation is E z, and its information 1 − Var z (Louis's formula).
    """
    data = result.data
    terms = [
        term
        for term in result._terms
        if (term.over, term.times, term.about["predictor"]) == (over, None, MEAN)
        and not (term.shared or term.about["per_component"] or term.field is None)
    ]
    if not terms:
        return None
    links = _differences(data)
    if TIME in over:
        periods = len(terms[0].levels(over.index(TIME)))
        chain = sparse.csr_array(np.diff(np.eye(periods), axis=0))
        links = sparse.kron(*[links if axis == SPACE else chain for axis in over], format="csr")
    most = int(np.clip(_NUMBERS // (links.shape[0] * len(data.outcomes) + 1), 30, _DRAWS))
    effects: Any = 0.0
    for term in terms:
        columns = [data.outcomes.index(outcome) for outcome in term.about["outcomes"]]
        placement = np.eye(len(data.outcomes), dtype=np.float32)[columns]
        effects = effects + term.carried(*term.thinned(most)) @ placement
    draws = []
    for effect in effects:
        steps = links @ (effect - effect.mean(0))
        steps /= np.sqrt((steps**2).sum(0)) + 1e-300
        draws.append(steps.T @ steps)
    z = np.array(draws) / np.sqrt(_null_variance(links))
    # Chains that disagree may each have given the factor to another group of outcomes.
    z = z.reshape(1 if result.converged else result._posterior.shape[0], -1, *z.shape[1:])
    scores = z.mean(1) / np.sqrt(np.maximum(1 - z.var(1), _LEAST_INFORMATION))
    return np.take_along_axis(scores, np.abs(scores).argmax(0)[None], 0)[0]


def _null_variance(links: Any) -> float:
    """Of the correlation of two unrelated patterns' differences: tr L² / (tr L)², at most."""
    laplacian = links.T @ links
    return float(laplacian.multiply(laplacian).sum() / max(laplacian.trace(), 1) ** 2) or 1.0


def _differences(data: Data) -> Any:
    """The matrix, links by sites, that takes differences; with no map, the identity."""
    graph, sites = data.geography.adjacency, len(data.geography.ids)
    if (graph is None or not graph.nnz) and data.geography.coordinates is not None and sites > 1:
        from scipy.spatial import KDTree

        points, count = data.geography.points(), min(_NEAREST + 1, sites)
        nearest = KDTree(points).query(points, count)[1].ravel()
        where = np.repeat(np.arange(sites), count), nearest
        graph = sparse.csr_array((np.ones(len(nearest)), where), (sites, sites))
    if graph is None or not graph.nnz:
        return sparse.eye_array(sites, format="csr")
    first, second = sparse.triu(graph + graph.T, 1).nonzero()
    identity = sparse.eye_array(sites, format="csr")
    return identity[first] - identity[second]
