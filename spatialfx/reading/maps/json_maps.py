"""GeoJSON, TopoJSON and Esri's JSON.

GDAL picks a driver by a file's content, and some JSON has it read other files or fetch an
address. So it is never shown any: these are parsed as plain data.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError
from spatialfx.reading.log import Log
from spatialfx.reading.maps.features import (
    DEGREES,
    collected,
    enclosed,
    frame_of_features,
    plane,
    polygon,
)
from spatialfx.reading.options import Options

_SHAPES: dict[str, Callable[[Any], Any]] = {
    "Point": lambda point: shapely.Point(point[:2]),
    "MultiPoint": lambda points: shapely.MultiPoint(plane(points)),
    "LineString": lambda points: shapely.LineString(plane(points)),
    "MultiLineString": lambda lines: shapely.MultiLineString([plane(line) for line in lines]),
    "Polygon": polygon,
    "MultiPolygon": lambda polygons: collected(map(polygon, polygons)),
}
_CODE = re.compile(r"(EPSG|ESRI)(?:[:/][\d.]*)?[:/](\d+)\]?$", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s\x1e]*")


def read_json_map(
    content: str, label: str, choose: Callable[[list[str]], str], options: Options, log: Log
) -> Any:
    """A GeoDataFrame. `choose` picks one of several layers by name."""
    try:
        document = _parsed(content)
        kind = document.get("type") if isinstance(document, dict) else None
        if kind == "Topology":
            features = _topology(
                document, document["objects"][choose([*document["objects"]])], label
            )
        elif kind == "Feature":
            features = [document]
        elif kind in ("FeatureCollection", None) and "features" in document:
            features = document["features"]
        elif kind == "gdal_streamed_alg":
            raise InputError(
                f"{label} is a GDAL pipeline, which reads other files, and is not a map. Name the "
                "map itself."
            )
        else:
            raise InputError(
                f"{label} is JSON, but has no features as GeoJSON and TopoJSON do. Save a map as "
                "GeoJSON, or a table as CSV."
            )
        if document.get("exceededTransferLimit"):
            log.warn(f"{label} says that its server sent only some of the features.")
        shapes = [_shape(feature.get("geometry")) for feature in features]
        frame = frame_of_features(_records(features), shapes, _crs(document, label, options), label)
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        reason = f"{type(error).__name__}: {str(error)[:100]}"
        raise InputError(f"{label} is not valid GeoJSON ({reason}). Export it again.") from error
    return frame if any(shape is not None for shape in shapes) else frame.drop(columns="geometry")


def _parsed(content: str) -> Any:
    """One document, or a sequence of features. Shapes are built at once, to save memory."""

    def built(item: dict[str, Any]) -> Any:
        if isinstance(points := item.get("coordinates"), list) and "properties" not in item:
            item["coordinates"] = _from_coordinates(item.get("type"), points)
        return item

    decoder, documents, at = json.JSONDecoder(object_hook=built, strict=False), [], 0
    while (gap := _SEPARATORS.match(content, at)) and gap.end() < len(content):
        document, at = decoder.raw_decode(content, gap.end())
        documents.append(document)
    return documents[0] if len(documents) == 1 else {"features": documents}


def _from_coordinates(kind: Any, points: Any) -> Any:
    return _SHAPES[kind](points) if isinstance(kind, str) and kind in _SHAPES else points


def _shape(geometry: Any) -> shapely.Geometry | None:
    if not geometry or isinstance(geometry, shapely.Geometry):
        return geometry or None
    if "geometries" in geometry:
        return collected(map(_shape, geometry["geometries"]))
    if "rings" in geometry:
        return enclosed(geometry["rings"])
    if "x" in geometry:
        return None if geometry["x"] is None else shapely.Point(geometry["x"], geometry["y"])
    points = geometry["coordinates"]
    return _SHAPES[geometry["type"]](points) if isinstance(points, list) else points


def _records(features: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each feature's properties, and its own id unless that is a count from 0."""
    records = [item.get("properties") or item.get("attributes") or {} for item in features]
    ids = [feature.get("id") for feature in features]
    counted = all(label is None or str(label) == str(k) for k, label in enumerate(ids))
    if counted or any("id" in record for record in records):
        return records
    return [{"id": label} | record for label, record in zip(ids, records, strict=True)]


def _crs(document: dict[str, Any], label: str, options: Options) -> CRS | str | None:
    """Only a code is taken from the file: PROJ would follow a path in a definition."""
    stated = document.get("crs") or document.get("coordRefSys") or document.get("spatialReference")
    if not stated:
        # TopoJSON is as often projected for drawing, and its range then tells.
        return DEGREES
    about = stated.get("properties", stated) if isinstance(stated, dict) else {"name": stated}
    if "href" in about or "url" in about:
        if options.lonlat is None:
            raise InputError(
                f"{label} gives its reference system as a link, which is not followed. Set "
                "data.lonlat=true if it is in degrees, and otherwise data.lonlat=false."
            )
        return None
    number = about.get("latestWkid") or about.get("wkid") or about.get("code")
    name = str(about.get("name") or about.get("urn") or f"EPSG:{number}")
    if re.search(r"CRS:?8[34]|WGS ?84$", name, re.IGNORECASE):
        return DEGREES
    code = _CODE.search(name)
    for authority in ("EPSG", "ESRI") if code else ():
        try:
            return CRS.from_authority(authority, code[2] if code else "")
        except CRSError:
            continue
    return None


def _topology(document: dict[str, Any], layer: dict[str, Any], label: str) -> list[dict[str, Any]]:
    """TopoJSON stores each border once, as an arc of steps on a grid; ~k is arc k reversed."""
    grid = document.get("transform")
    scale, origin = (grid["scale"][:2], grid["translate"][:2]) if grid else ([1, 1], [0, 0])
    arcs = [plane(arc).cumsum(0) if grid else plane(arc) for arc in document.get("arcs", ())]
    size = 0

    def line(numbers: list[Any]) -> Any:
        nonlocal size
        if not numbers or not isinstance(numbers[0], int):
            return [line(inner) for inner in numbers]
        # An arc may be used any number of times, so the file's size is no bound.
        check_limit(
            "cells in one file", size := size + sum(len(arcs[max(k, ~k)]) for k in numbers), label
        )
        parts = [arcs[k] if k >= 0 else arcs[~k][::-1] for k in numbers]
        return np.vstack([parts[0], *(part[1:] for part in parts[1:])]) * scale + origin

    def shape(item: dict[str, Any]) -> Any:
        if "geometries" in item:
            return collected(map(shape, item["geometries"]))
        if "arcs" in item:
            return _SHAPES[item["type"]](line(item["arcs"]))
        points = _shape(item) if item.get("type") else None
        return points and shapely.transform(points, lambda xy: xy * scale + origin)

    return [item | {"geometry": shape(item)} for item in layer.get("geometries", [layer])]
