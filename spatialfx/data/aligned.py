"""Aligned data: what every reader produces and every model consumes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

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
    """

    ids: tuple[str, ...]
    adjacency: csr_array | None = None
    coordinates: np.ndarray | None = None
    lonlat: bool = False
    geometry: GeoSeries | None = None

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


@dataclass(frozen=True, eq=False)
class Data:
    """A table of areas by outcomes, joined to its geography. Make one with `read_data`.

    Cell arrays are float64, rows by outcomes. Rows keep the user's order; areas that are on
    the map but not in the table follow, with every cell missing.

    Attributes:
        ids: One per row, as the user spelt them.
        observed: NaN where a cell is missing or suppressed.
        site: For each row, the position of its site in `geography`.
        expected: Expected counts, the Poisson offset. NaN only where nothing was observed.
        trials: Binomial denominators. NaN only where nothing was observed.
        lower, upper: Inclusive, finite bounds of suppressed cells, and NaN elsewhere.
        covariates: Rows by `covariate_names`, with categories coded as indicators.
        names: Display names of the rows.
        warnings: What looks wrong, and whatever was reinterpreted on reading.
        source: JSON-ready provenance: `options` (the `data.*` keys), `hashes` of the
            files, and how each column was understood.
    """

    ids: tuple[str, ...]
    outcomes: tuple[str, ...]
    observed: np.ndarray
    geography: Geography
    site: np.ndarray
    expected: np.ndarray | None = None
    trials: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    covariates: np.ndarray | None = None
    covariate_names: tuple[str, ...] = ()
    names: tuple[str, ...] | None = None
    warnings: tuple[str, ...] = ()
    source: dict[str, Any] = field(default_factory=dict)

    @property
    def suppressed(self) -> np.ndarray:
        """Which cells are known only to lie between `lower` and `upper`."""
        if self.lower is None:
            return np.zeros(self.observed.shape, bool)
        return ~np.isnan(self.lower)
