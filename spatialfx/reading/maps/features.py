"""What the readers of maps in text share: features as a frame, and rings as a polygon."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries

from spatialfx.data.limits import check_limit

DEGREES = "EPSG:4326"


def frame_of_features(
    records: Sequence[Mapping[str, Any]], shapes: Sequence[Any], crs: Any, label: str
) -> GeoDataFrame:
    """A row for each feature, with the attributes that any of them has."""
    names = dict.fromkeys(name for record in records for name in record)
    check_limit("cells in one file", len(records) * len(names), label)
    columns = {name: _column([record.get(name) for record in records]) for name in names}
    columns.pop("geometry", None)
    return GeoDataFrame(columns, geometry=GeoSeries(list(shapes), crs=crs))


def _column(values: list[Any]) -> pd.Series:
    """Codes stay whole numbers where some are missing."""
    kinds = set(map(type, values))
    if kinds & {list, dict}:
        values = [value if value is None else str(value) for value in values]
    return pd.Series(values, dtype=None if kinds <= {int, float} else object)


def plane(points: Any) -> np.ndarray:
    """Points by 2, without their heights."""
    try:
        return np.array(points, float)[:, :2]
    except (ValueError, IndexError):  # only some have a height, or there are none
        return np.array([point[:2] for point in points], float).reshape(-1, 2)


def polygon(rings: Iterable[Any]) -> shapely.Polygon:
    """An outline and its holes. Simplifying can leave a ring too short to enclose anything."""
    outline, *holes = [plane(ring) for ring in rings] or [np.zeros((0, 2))]
    if len(outline) < 3:
        return shapely.Polygon()
    return shapely.Polygon(outline, [hole for hole in holes if len(hole) > 2])


def enclosed(rings: Iterable[Any]) -> shapely.Geometry:
    """What lies within an odd number of rings, for formats that do not say which are holes."""
    discs = [shapely.make_valid(polygon([ring]), method="structure") for ring in rings]
    while len(discs) > 2:  # in pairs, as one growing shape would take quadratic time
        discs = [
            reduce(shapely.symmetric_difference, discs[k : k + 2]) for k in range(0, len(discs), 2)
        ]
    return reduce(shapely.symmetric_difference, discs) if discs else shapely.Polygon()


def collected(parts: Iterable[Any]) -> shapely.Geometry | None:
    """Several shapes as one. A label's point beside polygons is not part of the area."""
    pieces = shapely.get_parts(np.array([part for part in parts if part is not None], object))
    pieces = pieces[~shapely.is_empty(pieces)]
    if not len(pieces):
        return None
    dimensions = shapely.get_dimensions(pieces)
    pieces = pieces[dimensions == dimensions.max()]
    gather = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)
    return pieces[0] if len(pieces) == 1 else gather[dimensions.max()](pieces)
