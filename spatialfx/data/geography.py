"""The sites that carry a spatial field."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from spatialfx.data.named_columns import NamedColumns

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Geography:
    """The sites that carry a spatial field, and how they relate.

    Attributes:
        ids: One per site.
        adjacency: Symmetric 0/1 float matrix with an empty diagonal.
        coordinates: Sites by 2. Degrees of longitude and latitude if `lonlat`, else planar.
        geometry: Polygons or points for drawing, in the order of `ids`.
        weights: Positive and symmetric, on the links of `adjacency`, if they were kept.
        positions: If the sites lie in order along a line, as periods do, their places on it.
        columns: The user's columns that have one value for each site.
        edge_columns: Those of an edge list, each a sparse matrix on the links of `adjacency`.
    """

    ids: tuple[str, ...]
    adjacency: csr_array | None = None
    coordinates: np.ndarray | None = None
    lonlat: bool = False
    geometry: GeoSeries | None = None
    weights: csr_array | None = None
    positions: np.ndarray | None = None
    columns: NamedColumns = field(default_factory=lambda: NamedColumns(per="site"))
    edge_columns: NamedColumns = field(default_factory=lambda: NamedColumns(per="edge"))

    def graph(self) -> csr_array:
        """W: the links' weights if they were kept, and otherwise the adjacency."""
        return self.adjacency if self.weights is None else self.weights

    def points(self) -> np.ndarray:
        """Coordinates between which Euclidean distance is the distance that kernels use.

        Longitude and latitude become 3-D points in km. Chords keep every Matérn kernel
        positive definite, and are within 0.1% of great-circle distance up to 900 km.
        """
        assert self.coordinates is not None
        if not self.lonlat:
            return self.coordinates
        lon, lat = np.radians(self.coordinates).T
        unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return 6371.0088 * np.column_stack(unit)
