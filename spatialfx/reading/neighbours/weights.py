"""The numbers that a graph's source gives its links, as matrices over the sites."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from spatialfx.data.geography import Geography
from spatialfx.data.named_columns import NamedColumns
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.links import Links
from spatialfx.reading.options import Options
from spatialfx.reading.tables.table import fold

_LIKE_DISTANCES = 0.9  # a correlation with the links' lengths that no measure of closeness reaches


def with_link_values(
    geography: Geography, links: Links, pairs: np.ndarray, name: str, options: Options, log: Log
) -> Geography:
    """Add the edges' columns, and their weights if `data.weights` asks for them.

    Args:
        pairs: The two sites of each of `links`, 2 by links; -1 for an area that was left out.
    """
    kept = (pairs >= 0).all(0) & (pairs[0] != pairs[1])
    columns = {
        column: _matrix(geography, _on_links(geography, pairs[:, kept], values[kept]))
        for column, values in links.columns.items()
    }
    geography = replace(geography, edge_columns=NamedColumns(columns, "edge"))
    if not options.weights:
        if links.weighted:
            log.warn(
                f"{name} has weights, which were not used: two areas are neighbours or are not. "
                "data.weights=true keeps them."
            )
        return geography
    given = _chosen(links, name, options.weights)[kept]
    pairs = pairs[:, kept]

    def those(wrong: np.ndarray) -> str:
        ids = geography.ids
        return listing((f"{ids[a]} to {ids[b]}" for a, b in pairs[:, wrong].T), 3)

    if (wrong := ~(np.isfinite(given) & (given > 0))).any():
        raise InputError(f"{name}: data.weights needs a positive weight for {those(wrong)}.")
    weights = _on_links(geography, np.sort(pairs, axis=0), given)
    matrix = _matrix(geography, weights)
    if (wrong := ~np.isclose(matrix[pairs[0], pairs[1]], given, rtol=1e-4, atol=0)).any():
        raise InputError(
            f"{name} gives a link two weights, as for {those(wrong)}. A graph prior needs the same "
            "weight both ways, and divides by the rows' sums itself: give the weights before they "
            "were standardised, or leave out data.weights."
        )
    if (added := np.isnan(weights)).any():
        weights[added] = np.median(given)
        log.warn(
            f"The links that data.link_islands added have the median weight, {np.median(given):g}."
        )
    if _grow_with_distance(geography, pairs, given):
        log.warn(
            f"The weights in {name} grow with distance, so the farthest neighbours will be made "
            "the most alike. If they are distances, give their inverses."
        )
    log.notes.append(f"Links have the weights in {name}, from {given.min():g} to {given.max():g}.")
    return replace(geography, weights=_matrix(geography, weights))


def _chosen(links: Links, name: str, wanted: bool | str) -> np.ndarray:
    named = [
        values for column, values in links.columns.items() if fold(column) == fold(str(wanted))
    ]
    values = links.weights if wanted is True else next(iter(named), None)
    if values is None:
        lacking = "no weights" if wanted is True else f"no column of numbers named {wanted!r}"
        remedy = "Give an edge list with a column `weight`, or leave out data.weights."
        if links.columns:
            remedy = f"Set data.weights to one of its columns: {listing(links.columns)}."
        raise InputError(f"{name} has {lacking}. {remedy}")
    return values


def _on_links(geography: Geography, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A value for each stored entry of the adjacency. One given from one end serves both."""
    adjacency, size = geography.adjacency, len(geography.ids)
    assert adjacency is not None
    codes = np.repeat(np.arange(size), np.diff(adjacency.indptr)) * size + adjacency.indices
    result = np.full(len(codes), np.nan)
    for a, b in (pairs[::-1], pairs):
        result[np.searchsorted(codes, a * size + b)] = values
    return result


def _matrix(geography: Geography, values: np.ndarray) -> csr_array:
    adjacency = geography.adjacency
    assert adjacency is not None
    return csr_array((values, adjacency.indices.copy(), adjacency.indptr.copy()), adjacency.shape)


def _grow_with_distance(geography: Geography, pairs: np.ndarray, weights: np.ndarray) -> bool:
    if geography.coordinates is None or len(weights) < 6 or not np.ptp(weights):
        return False
    points = geography.points()
    lengths = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
    return bool(np.ptp(lengths) and np.corrcoef(lengths, weights)[0, 1] > _LIKE_DISTANCES)
