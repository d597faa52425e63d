"""Adjacency matrices: from pairs, from points, and their components."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError

EARTH_RADIUS = 6371.0088


def adjacency_of(pairs: np.ndarray, size: int) -> csr_array:
    """The symmetric 0/1 matrix with these links (2 by pairs) and an empty diagonal."""
    a, b = pairs[:, pairs[0] != pairs[1]]
    matrix = csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), shape=(size, size))
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix


def nearest_pairs(points: np.ndarray, count: int) -> np.ndarray:
    """Each point with its nearest others, and any that tie, so that row order does not matter."""
    from scipy.spatial import KDTree

    if count >= len(points):
        raise InputError(f"data.nearest is {count}, but there are only {len(points)} sites.")
    check_limit("links", count * len(points), "The graph")
    tree = KDTree(points)
    reach = tree.query(points, [count + 1])[0][:, 0] * (1 + 1e-9)
    sizes = tree.query_ball_point(points, reach, return_length=True)
    check_limit("links", sizes.sum(), "The graph")
    others = np.concatenate(tree.query_ball_point(points, reach))
    return np.array([np.repeat(np.arange(len(points)), sizes), others])


def band_pairs(points: np.ndarray, distance: float, lonlat: bool) -> np.ndarray:
    """The pairs within a distance, which on the globe is the great circle's, in km."""
    from scipy.spatial import KDTree

    if lonlat:
        distance = 2 * EARTH_RADIUS * np.sin(min(distance / (2 * EARTH_RADIUS), np.pi / 2))
    tree, distance = KDTree(points), distance * (1 + 1e-9)
    check_limit("links", (tree.count_neighbors(tree, distance) - len(points)) / 2, "The graph")
    return tree.query_pairs(distance, output_type="ndarray").T


def components(adjacency: csr_array) -> np.ndarray:
    """The connected component of each site."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(adjacency, directed=False)[1]
