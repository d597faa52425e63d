"""The estimates on the map, for QGIS."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spatialfx.errors import InputError
from spatialfx.report.factors import factors
from spatialfx.results.result import Result


def write_geopackage(result: Result, path: str | Path) -> None:
    """Write the layer `areas`: a feature for each area, with columns such as `lung_mean`."""
    import geopandas

    data, geography, path = result.data, result.data.geography, Path(path)
    if geography.geometry is not None:
        shapes = geography.geometry.array[data.site]
    elif geography.coordinates is not None:
        x, y = geography.coordinates[data.site].T
        shapes = geopandas.points_from_xy(x, y, crs="EPSG:4326" if geography.lonlat else None)
    else:
        raise InputError(f"{path.name} needs a map. Give data.map or data.coordinates.")
    columns: dict[str, Any] = {}
    taken: set[str] = set()
    for name, values in _columns(result):
        while name.lower() in taken:  # SQLite does not tell `Lung` from `lung`
            name += "_"
        taken.add(name.lower())
        columns[name] = values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # a planar map has none
        geopandas.GeoDataFrame(columns, geometry=shapes).to_file(
            path,
            driver="GPKG",
            layer="areas",
            engine="pyogrio",
            layer_options={"DESCRIPTION": result.verdict.headline},
            dataset_options={"VERSION": "1.2"},  # older QGIS warns of later versions
        )


def _columns(result: Result) -> Iterator[tuple[str, Any]]:
    data, table = result.data, result.areas().drop(columns=["id", "outcome"])
    yield "id", list(data.ids)
    if data.names is not None:
        yield "name", list(data.names)
    for j, outcome in enumerate(data.outcomes):
        for column in table:
            values: np.ndarray = table[column].to_numpy()[j :: len(data.outcomes)]
            yield f"{outcome}_{column.replace('.', '_')}", values
    for factor in factors(result):
        if not factor.specific and factor.field is not None:
            stem = factor.title.replace(", ", "_").replace(" ", "_")
            yield from ((f"{stem}_field_{name}", factor.by_area[name]) for name in ("mean", "sd"))
