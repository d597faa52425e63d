"""The placemarks of a KML file. Its links, styles and overlays are not followed."""

from __future__ import annotations

import html
import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import shapely

from spatialfx.errors import InputError
from spatialfx.reading.maps.features import DEGREES, collected, frame_of_features, polygon

_ROW = re.compile(r"<t[dh]\b[^<>]*>([^<>]*)</t[dh]>\s*<td\b[^<>]*>([^<>]*)</td>", re.IGNORECASE)


def read_kml(content: str, label: str, choose: Callable[[list[str]], str] | None) -> Any:
    """A GeoDataFrame of all the placemarks, or of those in the folder that `choose` picks."""
    if "<!ENTITY" in content:
        raise InputError(f"{label} defines XML entities, which KML does not use. Export it again.")
    try:
        root = ElementTree.fromstring(content.lstrip())
        folders = {_name(folder): folder for folder in root.iterfind(".//{*}Folder")}
        if choose and folders:
            root = folders[choose(list(folders))]
        marks = root.findall(".//{*}Placemark")
        shapes = [_shape(mark) for mark in marks]
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{label} is not valid KML ({error}). Export it again.") from error
    if not marks:
        raise InputError(f"{label} has no placemarks of its own; links to others are not followed.")
    return frame_of_features([_record(mark) for mark in marks], shapes, DEGREES, label)


def _name(element: ElementTree.Element) -> str:
    return (element.findtext("{*}name") or "").strip()


def _record(mark: ElementTree.Element) -> dict[str, str]:
    """Attributes are in ExtendedData or, from ArcGIS, in a table within the description."""
    record = {
        item.get("name", ""): item.findtext("{*}value") or item.text or ""
        for tag in ("SimpleData", "Data")
        for item in mark.iterfind(f".//{{*}}{tag}")
    }
    description = mark.findtext("{*}description") or ""
    record = record or {html.unescape(k): html.unescape(v) for k, v in _ROW.findall(description)}
    if description and not record:
        record["description"] = description
    if (name := re.sub(r"<[^<>]*>", "", _name(mark))) and "name" not in map(str.lower, record):
        record = {"name": name} | record
    return record


def _shape(mark: ElementTree.Element) -> shapely.Geometry | None:
    def rings(element: ElementTree.Element, path: str) -> list[list[list[float]]]:
        texts = (found.text or "" for found in element.iterfind(f"{path}//{{*}}coordinates"))
        points = (re.sub(r",\s+", ",", words).split() for words in texts)
        return [[[float(x) for x in point.split(",")[:2]] for point in ring] for ring in points]

    polygons = [
        polygon(rings(part, "{*}outerBoundaryIs") + rings(part, "{*}innerBoundaryIs"))
        for part in mark.iterfind(".//{*}Polygon")
    ]
    lines = [shapely.LineString(points) for points in rings(mark, ".//{*}LineString")]
    points = [shapely.Point(points[0]) for points in rings(mark, ".//{*}Point") if points]
    return collected([*polygons, *lines, *points])
