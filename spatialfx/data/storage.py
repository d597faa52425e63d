"""Aligned data as an xarray Dataset that NetCDF can hold, and back."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spatialfx.data.aligned import Data, Geography

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from scipy.sparse import csr_array

CELLS = ("observed", "expected", "trials", "lower", "upper")


def to_dataset(data: Data) -> xr.Dataset:
    """Users' text goes in values alone, as NetCDF restricts the names of variables."""
    geography = data.geography
    variables: dict[str, Any] = {"site_of_row": ("row", data.site)}
    labels = {"row": data.ids, "outcome": data.outcomes, "site": geography.ids}
    attrs: dict[str, Any] = {
        "lonlat": int(geography.lonlat),
        "warnings": json.dumps(data.warnings),
        "source": json.dumps(data.source),
    }
    for name in CELLS:
        if (cells := getattr(data, name)) is not None:
            variables[name] = ("row", "outcome"), cells
    if data.covariates is not None:
        variables["covariates"] = ("row", "covariate"), data.covariates
        labels["covariate"] = data.covariate_names
    if data.names is not None:
        variables["name"] = "row", _text(data.names)
    if geography.coordinates is not None:
        variables["coordinates"] = ("site", "axis"), geography.coordinates
    if geography.adjacency is not None:
        variables["neighbour_count"] = "site", np.diff(geography.adjacency.indptr)
        variables["neighbour"] = "link", geography.adjacency.indices
    if geography.geometry is not None:
        shapes = [shape or b"" for shape in geography.geometry.to_wkb().to_numpy(na_value=None)]
        variables["wkb_length"] = "site", np.array([len(shape) for shape in shapes])
        variables["wkb"] = "wkb_byte", np.frombuffer(b"".join(shapes), np.uint8)
        attrs["crs"] = geography.geometry.crs.to_wkt() if geography.geometry.crs else "none"
    return xr.Dataset(variables, {dim: _text(text) for dim, text in labels.items()}, attrs)


def from_dataset(dataset: xr.Dataset) -> Data:
    """The inverse of `to_dataset`."""

    def array(name: str) -> Any:
        return dataset[name].to_numpy() if name in dataset.variables else None

    def text(name: str) -> tuple[str, ...]:
        return tuple(array(name).tolist()) if name in dataset.variables else ()

    geography = Geography(
        ids=text("site"),
        adjacency=_adjacency(dataset) if "neighbour_count" in dataset else None,
        coordinates=array("coordinates"),
        lonlat=bool(dataset.attrs["lonlat"]),
        geometry=_geometry(dataset) if "wkb" in dataset else None,
    )
    return Data(
        ids=text("row"),
        outcomes=text("outcome"),
        geography=geography,
        site=array("site_of_row"),
        covariates=array("covariates"),
        covariate_names=text("covariate"),
        names=text("name") or None,
        warnings=tuple(json.loads(dataset.attrs["warnings"])),
        source=json.loads(dataset.attrs["source"]),
        **{name: array(name) for name in CELLS},
    )


def _text(values: Sequence[str]) -> np.ndarray:
    return np.array(values, dtype=object if values else str)


def _adjacency(dataset: xr.Dataset) -> csr_array:
    from scipy.sparse import csr_array

    counts, neighbours = dataset["neighbour_count"].to_numpy(), dataset["neighbour"].to_numpy()
    pointers = np.concatenate([[0], np.cumsum(counts)])
    return csr_array((np.ones(len(neighbours)), neighbours, pointers), shape=(len(counts),) * 2)


def _geometry(dataset: xr.Dataset) -> GeoSeries:
    from geopandas import GeoSeries

    stream, lengths = dataset["wkb"].to_numpy().tobytes(), dataset["wkb_length"].to_numpy()
    ends = np.cumsum(lengths)
    shapes = [stream[start:end] or None for start, end in zip(ends - lengths, ends, strict=True)]
    crs = dataset.attrs["crs"]
    return GeoSeries.from_wkb(shapes, crs=None if crs == "none" else crs)
