"""Aligned data: what every reader produces and every model consumes."""

from __future__ import annotations

import hashlib
import html
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialfx.errors import listing

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from pandas import DataFrame
    from scipy.sparse import csr_array
    from xarray import Dataset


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

    def __repr__(self) -> str:
        parts = [f"{len(self.ids):,} areas", f"outcomes {listing(self.outcomes, 6)}"]
        if self.geography.adjacency is not None:
            parts.append(f"{self.geography.adjacency.nnz // 2:,} links")
        if self.covariate_names:
            parts.append(f"covariates {listing(self.covariate_names, 6)}")
        if self.warnings:
            parts.append(f"{len(self.warnings)} warning(s)")
        return f"<Data: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        from spatialfx.data.description import describe

        return f"<pre>{html.escape(describe(self))}</pre>"

    def write_neighbours(self, path: str | Path) -> None:
        """Write the graph for editing: GAL if the name ends in .gal, else an edge list."""
        from spatialfx.data.neighbour_tables import write_neighbours

        write_neighbours(self.geography, Path(path))

    def fingerprint(self) -> str:
        """A hash of the cells that a likelihood sees, whatever the order of rows and outcomes.

        Rows with nothing observed are left out, so the map that was used makes no difference.
        """
        blank = np.full(self.observed.shape, np.nan)
        layers = self.observed, self.lower, self.upper
        cells = np.stack([blank if layer is None else layer for layer in layers], axis=-1)
        seen = np.flatnonzero(~np.isnan(cells).all(axis=(1, 2)))
        rows = sorted(seen, key=self.ids.__getitem__)
        columns = sorted(range(len(self.outcomes)), key=self.outcomes.__getitem__)
        labels = [self.ids[row] for row in rows], sorted(self.outcomes)
        # NaN and zero each have several bit patterns.
        values = np.nan_to_num(cells[rows][:, columns], nan=np.inf) + 0.0
        content = json.dumps(labels).encode() + values.astype("<f8").tobytes()
        return hashlib.sha256(content).hexdigest()

    def frame(self) -> DataFrame:
        """The data as a tidy table, with a row per area and outcome."""
        from pandas import DataFrame

        repeats = len(self.outcomes)
        columns: dict[str, Any] = {"id": np.repeat(self.ids, repeats)}
        if self.names is not None:
            columns["name"] = np.repeat(self.names, repeats)
        columns["outcome"] = np.tile(self.outcomes, len(self.ids))
        for name in ("observed", "expected", "trials", "lower", "upper"):
            if (cells := getattr(self, name)) is not None:
                columns[name] = cells.ravel()
        if self.covariates is not None:
            for name, values in zip(self.covariate_names, self.covariates.T, strict=True):
                label = f"{name} (covariate)" if name in columns else name
                columns[label] = np.repeat(values, repeats)
        return DataFrame(columns)

    def to_dataset(self) -> Dataset:
        """Everything here, as a Dataset that can be written to NetCDF."""
        from spatialfx.data.storage import to_dataset

        return to_dataset(self)

    @staticmethod
    def from_dataset(dataset: Dataset) -> Data:
        """The inverse of `to_dataset`."""
        from spatialfx.data.storage import from_dataset

        return from_dataset(dataset)
