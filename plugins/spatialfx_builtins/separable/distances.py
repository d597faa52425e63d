"""Distances between all pairs of sites, in units in which near neighbours are about 1 apart."""

from typing import Literal, TypeAlias

import numpy as np

from spatialfx.components import Geography, InputError
from spatialfx_builtins.algebra import point_sets

Distance: TypeAlias = Literal["centres", "borders", "adjacency"]

_APART = 1e6  # stands for infinity, which has no gradient, between sites that no path joins


def distances(name: str, geography: Geography, kind: Distance) -> np.ndarray:
    """The matrix, (site, site), for the spatial prior called `name`."""
    measures = {"centres": _centre_distances, "borders": _border_distances, "adjacency": _steps}
    return measures[kind](name, geography)


def _steps(name: str, geography: Geography) -> np.ndarray:
    """The number of borders on the shortest path."""
    from scipy.sparse.csgraph import shortest_path

    if geography.adjacency is None:
        raise InputError(
            f"The spatial prior {name} needs a neighbour graph for distance=adjacency. Give "
            "data.neighbours, or data.map with polygons."
        )
    return np.minimum(shortest_path(geography.adjacency, directed=False, unweighted=True), _APART)


def _centre_distances(name: str, geography: Geography) -> np.ndarray:
    if geography.coordinates is None:
        raise InputError(
            f"The spatial prior {name} needs coordinates for its kernel. Give data.coordinates "
            "or data.map, or set distance=adjacency."
        )
    points = geography.points()
    return np.linalg.norm(points[:, None] - points, axis=-1) / _spacing(name, points)


def _border_distances(name: str, geography: Geography) -> np.ndarray:
    shapes = geography.geometry
    if shapes is None or not shapes.geom_type.str.endswith("Polygon").all():
        raise InputError(
            f"The spatial prior {name} needs polygons for distance=borders. Give them as "
            "data.map, or set distance=centres."
        )
    if shapes.crs.is_geographic if shapes.crs else geography.lonlat:
        shapes = shapes if shapes.crs else shapes.set_crs(4326)
        west, south, east, north = shapes.total_bounds
        middle = f"+lon_0={(west + east) / 2} +lat_0={(south + north) / 2}"
        shapes = shapes.to_crs(f"+proj=aeqd {middle} +datum=WGS84")
    gaps = np.array([shapes.distance(shape) for shape in shapes])
    distances = 1 + gaps / _spacing(name, shapes.centroid.get_coordinates().to_numpy())
    np.fill_diagonal(distances, 0)
    return distances


def _spacing(name: str, points: np.ndarray) -> float:
    """The median distance between nearest neighbours."""
    points = np.unique(points, axis=0)
    if len(points) < 2:
        raise InputError(f"The spatial prior {name} needs two or more distinct points.")
    return float(np.median(point_sets.nearest_distances(points)))
