"""Map files, read through GDAL."""

from __future__ import annotations

import io
import warnings
import zipfile
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyogrio

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing, unknown
from spatialfx.reading.log import Log
from spatialfx.reading.maps import shapefiles
from spatialfx.reading.options import Options
from spatialfx.reading.tables.table import fold
from spatialfx.reading.text.files import read_text

# GDAL goes by content, and some of its formats point to other files or to the network.
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3", ".fgb": b"fgb"}


def read_map_file(path: Path, key: str, options: Options, log: Log) -> Any:
    """A GeoDataFrame, or a DataFrame if the file has no shapes."""
    try:
        if path.suffix.lower() != ".zip":
            if path.suffix.lower() == ".shp":
                _check_signature(path, path.name)
                shapefiles.admit_parts(path, key, log)
            return _read(path, path.name, key, options, log)
        with zipfile.ZipFile(path) as archive, TemporaryDirectory() as folder:
            if not (members := shapefiles.members(archive)):
                raise InputError(
                    f"{path.name} holds no shapefile. Unpack it and name the file inside."
                )
            member = members[_one_of(list(members), path.name, options.layer)]
            unpacked = shapefiles.unpack(archive, member, Path(folder), path.name)
            return _read(unpacked, path.name, key, options, log)
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        reason = str(error).split("; It might help")[0].rstrip(".")
        if "/vsimem" in reason:
            reason = "it is not valid GeoJSON"
        raise InputError(f"Cannot read {path.name} as a map: {reason}. Export it again.") from error


def _read(path: Path, label: str, key: str, options: Options, log: Log) -> Any:
    suffix = path.suffix.lower()
    source: Any = str(path)
    if suffix in (".geojson", ".json"):
        if not (content := read_text(path, None, log).lstrip()).startswith("{"):
            raise InputError(f"{label} is not GeoJSON.")
        source = io.BytesIO(content.encode())
    elif "!" in source:  # pyogrio takes it for the end of an archive's name
        raise InputError(f"A map's path cannot have a '!' in it. Rename or move {path}.")
    else:
        _check_signature(path, label)
    layer = _layer(source, label, options.layer) if suffix == ".gpkg" else None
    encoding = None
    if suffix == ".shp":
        shapefiles.check_parts(path, label)
    if suffix in (".shp", ".dbf"):
        own = key == "table" or options.table is None or str(options.table) == str(options.map)
        encoding = shapefiles.encoding_of(path, label, options.encoding, own, log)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = pyogrio.read_dataframe(
            source,
            layer=layer,
            encoding="ISO-8859-1" if encoding else None,
            force_2d=True,
            fid_as_index=True,
            on_invalid="fix",
        )
        primary = pyogrio.read_info(source, layer=layer)["fid_column"] if layer else ""
    for warning in caught[:3]:
        if warning.category is RuntimeWarning:
            log.warn(f"{label}: {warning.message}")
    check_limit("cells", len(frame), label)
    # GDAL turns a GeoPackage's key, and whole-number ids of GeoJSON features, into row labels.
    labels = frame.index.to_numpy()
    frame = frame.reset_index(drop=True)
    asked = [fold(name) for name in (options.id, options.map_id) if name]
    if primary and primary not in frame and (fold(primary) != "fid" or "fid" in asked):
        frame.insert(0, primary, labels)
    elif "id" not in frame and not np.array_equal(labels, np.arange(len(frame)) + bool(layer)):
        frame.insert(0, "feature id" if isinstance(source, str) else "id", labels)
    return shapefiles.decoded(frame, encoding) if encoding else frame


def _check_signature(path: Path, label: str) -> None:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(16)
    if not start.startswith(_SIGNATURES.get(suffix, b"")) or start.lstrip().startswith(b"<"):
        raise InputError(f"{label} is not a {suffix} file, or it is damaged. Export it again.")


def _layer(source: str, label: str, layer: str | None) -> str:
    layers = pyogrio.list_layers(source)
    shaped = [name for name, kind in layers if kind or layer]
    return _one_of(shaped or [name for name, _ in layers], label, layer)


def _one_of(layers: list[str], label: str, layer: str | None) -> str:
    if layer in layers:
        return str(layer)
    if len(layers) == 1:
        return layers[0]
    if layer is not None:
        raise unknown(f"layer of {label} (data.layer)", layer, layers)
    raise InputError(f"{label} has the layers {listing(layers)}. Choose one with data.layer.")
