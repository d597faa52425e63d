"""A table from any of the formats that users bring."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.tables import grids
from spatialfx.reading.tables.table import Table, from_frame
from spatialfx.reading.text.files import admit, read_other_text, read_text
from spatialfx.reading.text.ids import repeated, text

if TYPE_CHECKING:
    pass

PARQUET = (".parquet", ".geoparquet", ".pq")


MAPS = (".shp", ".zip", ".gpkg", ".geojson", ".json", ".fgb", ".dbf")


def read_table(source: Any, key: str, options: Options, log: Log) -> Table:
    """Read a file, a DataFrame or a mapping of columns, given as `data.<key>`."""
    if isinstance(source, Path):
        table = _from_file(source, key, options, log)
    else:
        table = from_frame(source, f"The {key.replace('_', ' ')}")
    if not len(table):
        raise InputError(f"{table.label} has no rows of data.")
    return replace(table, decimal=None if key == "reference_rates" else options.decimal)


def _from_file(path: Path, key: str, options: Options, log: Log) -> Table:
    suffix = path.suffix.lower()
    admit(path, key, log, is_map=suffix in MAPS or key == "map")
    if suffix in PARQUET:
        return from_frame(_read_parquet(path), path.name)
    if suffix in MAPS:
        from spatialfx.reading.maps.files import read_map_file

        return from_frame(read_map_file(path, key, options, log), path.name)
    if key == "map":
        raise InputError(
            f"{path.name} is not a map. data.map takes {listing(MAPS[:-1] + PARQUET[:1])}; for "
            "points in a table use data.coordinates, and for a graph data.neighbours."
        )
    if suffix in (".xls", ".ods", ".sav", ".dta", ".rds", ".rda", ".rdata", ".sas7bdat"):
        raise InputError(f"{path.name}: {suffix} files are not read. Save it as CSV or .xlsx.")
    if suffix in grids.WORKBOOKS:
        rows, delimiter = grids.split_sheet(path, key, options, log), None
    else:
        decode = read_text if key == "table" else read_other_text
        rows, delimiter = grids.split_text(decode(path, options.encoding, log), path.name)
    header, body = grids.find_table(rows, path.name, log)
    grid = np.array([cells for _, cells in body], dtype=object).reshape(len(body), len(header))
    columns = {
        name or f"column {k + 1}": grid[:, k]
        for k, name in enumerate(header)
        if name or any(map(text, grid[:, k]))
    }
    lines = np.array([line for line, _ in body])
    return Table(path.name, columns, lines, delimiter, duplicated=frozenset(repeated(header)))


def _read_parquet(path: Path) -> Any:
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(path)
        if b"geo" in (about.metadata or {}):
            import geopandas

            return geopandas.read_parquet(path)
        check_limit("cells", about.num_rows, path.name)
        return parquet.read_table(path).to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except Exception as error:  # Arrow, GEOS and PROJ each have errors of their own
        reason = " ".join(str(error).split())[:150]
        raise InputError(
            f"{path.name} is not a readable Parquet file ({reason}). Export it again."
        ) from error
