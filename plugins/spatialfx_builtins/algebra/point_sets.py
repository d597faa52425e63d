"""Distances and neighbours among points, with nothing n by n."""

import numpy as np
import scipy  # which loads `spatial` on first use


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row at each distinct point, in order, and each row's position among those."""
    _, first, group = np.unique(points, axis=0, return_index=True, return_inverse=True)
    leaders = np.sort(first)
    return leaders, np.searchsorted(leaders, first[group.ravel()])


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From each of some points to each of some others."""
    return scipy.spatial.distance.cdist(first, second)


def nearest_distances(points: np.ndarray) -> np.ndarray:
    """From each of some distinct points to the nearest other."""
    return scipy.spatial.KDTree(points).query(points, 2)[0][:, 1]


def diameter(points: np.ndarray) -> float:
    """The largest distance between two points."""
    radius = np.linalg.norm(points - (points.min(0) + points.max(0)) / 2, axis=1)
    at_least = distances(points[[radius.argmax()]], points).max()
    outer = points[radius + radius.max() >= at_least * (1 - 1e-9)]
    blocks = np.array_split(outer, -(-(len(outer) ** 2) // 2_000_000))
    return float(max(distances(block, outer).max(initial=0) for block in blocks))


def scattered_order(points: np.ndarray) -> np.ndarray:
    """A fixed shuffle of the sorted points, which therefore ignores the order of the rows.

    Early points then span the map, and carry the long-range correlation that an order by
    coordinate would lose.
    """
    golden = np.arange(len(points), dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.lexsort(points.T)[np.argsort(golden)]


def earlier_neighbours(points: np.ndarray, order: np.ndarray, count: int) -> np.ndarray:
    """For each point, the `count` nearest of those before it in `order`, padded with -1."""
    ordered, found = points[order], np.full((len(points), count), -1)
    start = 1
    while start < len(points):  # in each block, half or more of the tree's points are earlier
        stop = min(2 * start, len(points))
        tree = scipy.spatial.KDTree(ordered[:stop])
        waiting, reach = np.arange(start, stop), 3 * count
        while len(waiting):
            near = tree.query(ordered[waiting], min(reach, stop))[1]
            earlier = near < waiting[:, None]
            rank = earlier.cumsum(1)
            row, column = np.nonzero(earlier & (rank <= count))
            found[order[waiting[row]], rank[row, column] - 1] = order[near[row, column]]
            waiting, reach = waiting[rank[:, -1] < np.minimum(count, waiting)], 2 * reach
        start = stop
    return found
