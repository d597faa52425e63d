"""One valid shape for each area; its centroid; which shapes touch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from geopandas import GeoSeries

from spatialfx.data.graphs import adjacency_of, components
from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.maps.selection import attributes, check_namesakes
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import distinct

KM_PER_DEGREE = 111.195
_NARROW = 0.1  # of the largest piece's width


@dataclass(frozen=True, eq=False)
class Shapes:
    """A map with one shape per id. `rows` gives each id's first row in the map's table.

    `columns` are the map's attributes, each with a value for each id.
    """

    label: str
    ids: list[str]
    geometry: GeoSeries
    rows: np.ndarray
    lonlat: bool
    polygons: bool
    columns: dict[str, np.ndarray]


def read_shapes(
    table: Table, id_column: str, lonlat: bool | None, log: Log, *, sure: bool = False
) -> Shapes:
    """Repair and merge the shapes of a map. `sure` says that the user named its id column."""
    assert table.geometry is not None
    labels = np.array(table.text(id_column), dtype=object)
    shapes = shapely.force_2d(table.geometry.to_numpy())
    shapeless = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if len(rows := np.flatnonzero(shapeless | (labels == ""))):
        log.warn(f"{table.where(rows)}: left off the map, having no shape or no id.")
    kept = np.flatnonzero(~shapeless & (labels != ""))
    labels, shapes = labels[kept], shapes[kept]
    if not len(kept) or not np.isfinite(shapely.bounds(shapes)).all():
        raise InputError(f"{table.label} has no usable shapes. Export the map again.")
    dimensions = shapely.get_dimensions(shapes)
    if (odd := dimensions != (2 if dimensions.max() == 2 else 0)).any():
        raise InputError(
            f"{table.label} must be all polygons or all points, unlike {listing(labels[odd])}."
        )
    if (invalid := ~shapely.is_valid(shapes)).any():
        shapes[invalid] = [_repair(shape) for shape in shapes[invalid]]
        if (lost := shapely.is_empty(shapes)).any():
            raise InputError(
                f"{table.label}: the polygons of {listing(labels[lost])} have no area. Redraw them."
            )
        log.warn(f"{table.label}: repaired the invalid polygons of {listing(labels[invalid])}.")

    ids, area = distinct(labels)
    check_limit("areas", len(ids), table.label)
    order, counts = np.argsort(area, kind="stable"), np.bincount(area)
    starts = np.cumsum(counts) - counts
    merged, pieced, apart = shapes[order[starts]], [], {}
    for k in np.flatnonzero(counts > 1):
        pieces = order[starts[k] : starts[k] + counts[k]]
        parts = shapes[pieces]
        if not shapely.equals_exact(parts, parts[0]).all():
            merged[k] = shapely.union_all(parts)
            pieced.append(ids[k])
            if _lie_apart(parts):
                apart[ids[k]] = kept[pieces]
    if apart:
        check_namesakes(table, id_column, apart, len(ids), sure, log)
    if pieced:
        log.warn(f"{table.label}: merged the several shapes of {listing(pieced)}.")
    geometry, lonlat = _reference(merged, table, lonlat, log)
    polygons, columns = dimensions.max() == 2, attributes(table, kept, area)
    return Shapes(table.label, ids, geometry, kept[order[starts]], lonlat, polygons, columns)


def _lie_apart(parts: np.ndarray) -> bool:
    """Whether some pieces are parted from the rest by more than a river or a sliver."""
    reach = _NARROW * np.sqrt(shapely.area(parts).max())
    near = shapely.STRtree(parts).query(parts, "dwithin", reach)
    return bool(components(adjacency_of(near, len(parts))).any())


def _repair(shape: shapely.Geometry) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.make_valid(shape))
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])


def _reference(
    shapes: np.ndarray, table: Table, lonlat: bool | None, log: Log
) -> tuple[GeoSeries, bool]:
    """Settle whether the map is in degrees. GeoJSON says so even when it is not."""
    assert table.geometry is not None
    crs = table.geometry.crs
    west, south, east, north = shapely.total_bounds(shapes)
    possible = west >= -360 and east <= 360 and south >= -90.001 and north <= 90.001
    declared = crs is not None and crs.is_geographic
    if lonlat and not possible:
        raise InputError(
            f"data.lonlat is true, but {table.label} goes beyond longitude and latitude."
        )
    if lonlat is None:
        lonlat = bool(declared and possible)
        if declared and not possible:
            log.warn(f"{table.label} goes beyond longitude and latitude, so it was read as planar.")
        elif crs is None and possible:
            log.warn(
                f"{table.label} has no coordinate reference system and was read as planar. Set "
                "data.lonlat to say whether it is in degrees."
            )
    if lonlat != declared:
        crs = "EPSG:4326" if lonlat else None
    return GeoSeries(shapes, crs=crs), lonlat


def centroids(geometry: GeoSeries, lonlat: bool) -> np.ndarray:
    """Sites by 2. Shapes that the date line cuts are put together first."""
    shapes = geometry.to_numpy().copy()
    if lonlat:
        bounds = shapely.bounds(shapes)
        cut = (bounds[:, 0] < -170) & (bounds[:, 2] > 170)
        shapes[cut] = shapely.transform(shapes[cut], lambda xy: xy + (xy[:, :1] < 0) * [360, 0])
    return shapely.get_coordinates(shapely.centroid(shapes))


def contacts(
    geometry: GeoSeries, lonlat: bool, rule: str = "queen", tolerance: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs that touch, and pairs that all but touch and may be parted by a sliver. 2 by pairs."""
    shapes = geometry.to_numpy()
    sliver = 1e-3 * np.sqrt(np.median(shapely.area(shapes)))
    bounds = shapely.bounds(shapes)
    reach = np.full((len(shapes), 2), tolerance or sliver)
    if lonlat and tolerance:
        reach /= KM_PER_DEGREE
        reach[:, 0] /= np.cos(np.radians(np.abs(bounds[:, 1::2]).max(1))).clip(0.01)
    boxes = shapely.box(*(bounds + np.hstack([-reach, reach])).T)
    tree, found, count = shapely.STRtree(shapes), [], 0
    for start in range(0, len(boxes), 500):  # in blocks, to refuse a huge tolerance in time
        block = tree.query(boxes[start : start + 500]) + np.array([[start], [0]])
        found.append(block[:, block[0] < block[1]])
        count += found[-1].shape[1]
        check_limit("links", count, "The map, with this data.tolerance,")
    pairs = np.hstack(found)
    a, b = shapes[pairs[0]], shapes[pairs[1]]
    meet = shapely.intersects(a, b)
    touch, near = meet.copy(), np.zeros(len(meet), bool)
    if rule == "rook":
        touch[meet] = shapely.length(shapely.intersection(a[meet], b[meet])) > 0
    if tolerance:
        rest = np.flatnonzero(~touch)
        touch[rest] = _within(a[rest], b[rest], lonlat, rule, tolerance)
    else:
        near[~meet] = shapely.dwithin(a[~meet], b[~meet], sliver)
    return pairs[:, touch], pairs[:, near]


def _within(a: np.ndarray, b: np.ndarray, lonlat: bool, rule: str, tolerance: float) -> np.ndarray:
    if lonlat and len(a):  # each pair in km, on a plane at the latitude where the two meet
        south = np.maximum(shapely.bounds(a)[:, 1], shapely.bounds(b)[:, 1])
        north = np.minimum(shapely.bounds(a)[:, 3], shapely.bounds(b)[:, 3])
        width = np.cos(np.radians((south + north) / 2))
        scale = KM_PER_DEGREE * np.column_stack([width, np.ones(len(a))])
        a, b = _stretch(a, scale), _stretch(b, scale)
    close = shapely.dwithin(a, b, tolerance)
    if rule == "rook":  # a square corner puts twice the tolerance of border within reach
        border = shapely.intersection(
            shapely.boundary(a[close]), shapely.buffer(b[close], tolerance)
        )
        close[close] = shapely.length(border) > 4 * tolerance
    return close


def _stretch(shapes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    return shapely.set_coordinates(shapes.copy(), points * scale[owner])
