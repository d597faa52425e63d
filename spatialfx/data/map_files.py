"""Map files, read through GDAL."""

from __future__ import annotations

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio

from spatialfx.data.files import admit, read_text
from spatialfx.data.limits import check_limit
from spatialfx.data.options import Log, Options
from spatialfx.errors import InputError, listing, unknown

# GDAL goes by content, and some of its formats point to other files or to the network.
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3", ".fgb": b"fgb"}


def read_map_file(path: Path, key: str, options: Options, log: Log) -> Any:
    """A GeoDataFrame, or a DataFrame if the file has no shapes."""
    suffix = path.suffix.lower()
    source: Any = str(path)
    encoding = options.encoding if key == "table" and suffix in (".shp", ".dbf", ".zip") else None
    try:
        if suffix in (".geojson", ".json"):
            source = read_text(path, None, log).lstrip().encode()
            if not source.startswith(b"{"):
                raise InputError(f"{path.name} is not GeoJSON.")
        elif suffix == ".zip":
            source = f"/vsizip/{path}/{_member(path, options.layer)}"
        else:
            with path.open("rb") as file:
                _check_signature(path.name, file.read(16))
            if suffix == ".shp":
                _admit_companions(path, key, log)
        layer = _layer(source, path.name, options.layer) if suffix == ".gpkg" else None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = pyogrio.read_dataframe(
                io.BytesIO(source) if isinstance(source, bytes) else source,
                layer=layer,
                encoding=encoding,
                force_2d=True,
                fid_as_index=True,
                on_invalid="fix",
            )
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, zipfile.BadZipFile) as error:
        reason = str(error).split("; It might help")[0]
        if isinstance(source, bytes) and "/vsimem" in reason:
            reason = "it is not valid GeoJSON"
        raise InputError(f"Cannot read {path.name} as a map: {reason}") from error
    for warning in caught[:3]:
        if warning.category is RuntimeWarning:
            log.warn(f"{path.name}: {warning.message}")
    check_limit("cells", len(frame), path.name)
    # GDAL turns whole-number ids of GeoJSON features into its own row labels.
    labels = frame.index.to_numpy()
    frame = frame.reset_index(drop=True)
    if "id" not in frame and not np.array_equal(
        labels, np.arange(len(frame)) + (suffix == ".gpkg")
    ):
        frame.insert(0, "id" if isinstance(source, bytes) else "feature id", labels)
    return frame


def _check_signature(name: str, start: bytes) -> None:
    suffix = Path(name).suffix.lower()
    if not start.startswith(_SIGNATURES.get(suffix, b"")) or start.lstrip().startswith(b"<"):
        raise InputError(f"{name} is not a {suffix} file, or it is damaged. Export it again.")


def _admit_companions(path: Path, key: str, log: Log) -> None:
    for suffix in (".shx", ".dbf", ".prj", ".cpg"):
        spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        if companion := next((file for file in spellings if file.exists()), None):
            admit(companion, key + suffix, log, is_map=True)
        elif suffix in (".shx", ".dbf"):
            raise InputError(
                f"{path.name} needs {spellings[0].name} beside it: a shapefile is several files."
            )


def _member(path: Path, layer: str | None) -> str:
    with zipfile.ZipFile(path) as archive:
        shapefiles = {
            name[:-4]: name
            for name in archive.namelist()
            if name.lower().endswith(".shp") and not Path(name).name.startswith("._")
        }
        if not shapefiles:
            raise InputError(f"{path.name} holds no shapefile. Unpack it and name the file inside.")
        by_stem = {Path(name).name: member for name, member in shapefiles.items()}
        members = by_stem if len(by_stem) == len(shapefiles) else shapefiles
        member = members[_one_of(list(members), path.name, layer)]
        with archive.open(member) as file:
            _check_signature(member, file.read(16))
    return member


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
