"""Joining the table's areas to the map, the coordinates and the graph."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spatialfx.data import graphs
from spatialfx.data.geography import Geography
from spatialfx.data.limits import check_limit
from spatialfx.data.named_columns import NamedColumns
from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.numerals import numbers
from spatialfx.reading.cells.rows import per_area
from spatialfx.reading.log import Log
from spatialfx.reading.maps.selection import region_hint
from spatialfx.reading.neighbours import islands
from spatialfx.reading.neighbours.links import Links
from spatialfx.reading.neighbours.placing import Areas, place, share_of_links
from spatialfx.reading.neighbours.sources import has_own_graph, name_of, read_links, report_links
from spatialfx.reading.neighbours.weights import with_link_values
from spatialfx.reading.options import Options
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import code_and_name, loose, match, those

if TYPE_CHECKING:
    from spatialfx.reading.maps.shapes import Shapes

_LONGITUDE = re.compile(r"(.*[ _])?(lon|lng|long|longitude?)([ _].*)?", re.IGNORECASE)
_LATITUDE = re.compile(r"(.*[ _])?(lat|latitude)([ _].*)?", re.IGNORECASE)


def read_coordinates(
    table: Table, ids: list[str], area: np.ndarray, options: Options, log: Log
) -> Geography:
    """The areas at the points that `data.coordinates` gives."""
    x, y = (table.column(name, "coordinates") for name in options.coordinates or ())
    if _LATITUDE.fullmatch(x) and _LONGITUDE.fullmatch(y):
        x, y = y, x
        log.warn(f"data.coordinates puts latitude first; it was read as [{x},{y}].")
    lonlat = options.lonlat
    if lonlat is None:
        lonlat = bool(_LONGITUDE.fullmatch(x) and _LATITUDE.fullmatch(y))
    points = np.column_stack(
        [per_area(table, c, numbers(table, c, log), ids, area) for c in (x, y)]
    )
    if len(lost := np.flatnonzero(np.isnan(points).any(1))):
        raise InputError(
            f"{table.label} has no coordinates for {those(ids, lost)}. Fill in "
            f"{x!r} and {y!r}, or delete those rows."
        )
    if lonlat and len(wrong := np.flatnonzero((np.abs(points) > [360, 90]).any(1))):
        raise InputError(
            f"{x!r} and {y!r} are not a longitude and a latitude for "
            f"{those(ids, wrong)}. Give longitude first, or set data.lonlat=false."
        )
    return Geography(tuple(ids), coordinates=points, lonlat=lonlat)


def no_place(
    ids: list[str], lost: np.ndarray, rows: np.ndarray, places: list[str], where: str
) -> InputError:
    """The refusal of the `lost` ids. `rows` has each id's position among the map's `places`."""
    spare = np.setdiff1d(np.arange(len(places)), rows)
    matched = (rows >= 0).sum()
    return InputError(
        f"{len(lost):,} id(s) have no place on {where}: {those(ids, lost)}."
        + f" Its areas with no row: {those(places, spare)}." * bool(len(spare))
        + f" {matched:,} of the table's {len(ids):,} ids match, covering "
        f"{len(places) - len(spare):,} of its {len(places):,} areas. Check data.id and data.map_id."
        + " If those rows are totals or lie elsewhere, set data.unmatched=drop."
        * bool(matched)
    )


def join_map(ids: list[str], needed: np.ndarray, shapes: Shapes, log: Log) -> np.ndarray:
    """Each id's row in the map. Those that are `needed` must have one of their own."""
    rows = match(ids, shapes.ids, f"the table to {shapes.label}", log)
    if len(lost := np.flatnonzero(needed & (rows < 0))):
        raise no_place(ids, lost, rows, shapes.ids, shapes.label)
    claims = np.bincount(rows[rows >= 0], minlength=len(shapes.ids))
    if len(twice := np.flatnonzero((rows >= 0) & (claims[rows] > 1))):
        raise InputError(
            f"Duplicate ids: {those(ids, twice)} are different spellings of areas on "
            f"{shapes.label}. Spell each id one way."
        )
    return rows


def build_geography(
    own: Geography,
    table_ids: list[str],
    shapes: Shapes | None,
    links: Links | None,
    options: Options,
    log: Log,
) -> tuple[list[str], Geography, np.ndarray]:
    """The ids of all rows, their sites, and the site of each row.

    Args:
        own: The areas that the table keeps, with its coordinates if it has any.
        table_ids: Every area in the table, in its order, with those that `data.rows` leaves out.
    """
    ids, shape = list(table_ids), np.zeros(0, int)
    position = {label: k for k, label in enumerate(ids)}
    kept = np.array([position[label] for label in own.ids])
    if shapes is not None:
        shape = join_map(ids, np.isin(np.arange(len(ids)), kept), shapes, log)
        spare = np.setdiff1d(np.arange(len(shapes.ids)), shape)
        ids += [shapes.ids[k] for k in spare]
        shape = np.r_[shape, spare]
    derived = options.nearest or options.distance_band or shapes is not None
    if links is None and not derived and has_own_graph(options.table):
        options = replace(options, neighbours=options.table)
        links = read_links(options, set(), log)

    def located() -> tuple[np.ndarray, Geography]:
        sites = np.r_[kept, len(table_ids) : len(ids)].astype(int)
        geography = Geography(tuple(ids[k] for k in sites))
        if shapes is not None:
            geography = _on_map(geography.ids, shapes, shape[sites])
        if own.coordinates is not None and len(sites) == len(kept):
            geography = replace(geography, coordinates=own.coordinates, lonlat=own.lonlat)
        return sites, geography

    sites, geography = located()
    polygons = shapes if shapes is not None and shapes.polygons else None
    name, pairs = name_of(options.neighbours), None
    if links is not None:
        map_order = None if shapes is None else np.argsort(shape)[(shape < 0).sum() :]
        areas = Areas(
            ids, len(table_ids), map_order, _agreement(geography, polygons, sites, len(ids))
        )
        where = place(links, name, areas, options.neighbour_ids, log)
        if strangers := _graph_only(links, where, name, ids, sites, shapes, options, log):
            where[where < 0] = len(ids) + np.arange(len(strangers))
            ids += strangers
            sites, geography = located()
        site_of = np.full(len(ids) + 1, -1)  # the last is for the labels that stay at -1
        site_of[sites] = np.arange(len(sites))
        pairs = site_of[where[links.pairs]]
        report_links(links, name, bool(options.weights), log)
        log.notes.append(f"The graph is from {name} ({links.form}).")
    elif options.weights:
        raise InputError("data.weights needs data.neighbours, with a weight for each link.")

    rows = list(geography.ids)
    check_limit("areas", len(rows), "The map")
    if extra := rows[len(kept) :]:
        hint = " data.unmatched=drop leaves them out."
        if shapes is not None:
            hint = region_hint(shapes, shape[kept]) if len(extra) >= len(kept) else ""
        if own.coordinates is not None:
            raise InputError(
                f"{listing(extra)} have no row in the table, and so no coordinates. Add rows for "
                f"them, or leave out data.coordinates to use the map's centroids.{hint}"
            )
        log.warn(
            f"{len(extra):,} area(s) have no row in the table; they stay in the graph and are "
            f"predicted: {listing(extra)}.{hint}"
        )
    geography, site = share_sites(geography, pairs is None and not polygons, log)
    if links is None or pairs is None:
        pairs = _derived_pairs(geography, polygons, options, log)
        return rows, _with_graph(geography, pairs, options, log), site
    geography = _with_graph(geography, pairs[:, (pairs >= 0).all(0)], options, log)
    return rows, with_link_values(geography, links, pairs, name, options, log), site


def _on_map(ids: tuple[str, ...], shapes: Shapes, rows: np.ndarray) -> Geography:
    """The sites at these rows of the map. A label or a short code gives way to the map's code."""
    from spatialfx.reading.maps.shapes import centroids

    codes = [shapes.ids[row] for row in rows.tolist()]
    ids = tuple(
        code if _stands_for(label, code) else label for label, code in zip(ids, codes, strict=True)
    )
    geometry = shapes.geometry.iloc[rows].reset_index(drop=True)
    columns = NamedColumns(shapes.columns, "site").take(rows)
    points = centroids(geometry, shapes.lonlat)
    return Geography(ids, None, points, shapes.lonlat, geometry, columns=columns)


def _stands_for(label: str, code: str) -> bool:
    own = (code_and_name(label) or [label])[0]
    checked = own.isdecimal() and code.isdecimal() and len(code) > len(loose(own))
    return loose(code) != loose(label) and (checked or loose(own) == loose(code))


def _agreement(
    geography: Geography, polygons: Shapes | None, sites: np.ndarray, size: int
) -> Callable[[np.ndarray], float] | None:
    """A measure of how well links follow the map's contacts, or else each site's nearest."""
    if geography.coordinates is None or len(sites) < 3:
        return None
    pairs = np.zeros((2, 0), int)
    if polygons is not None:
        from spatialfx.reading.maps.shapes import contacts

        pairs = np.hstack(contacts(geography.geometry, polygons.lonlat))
    if 2 * pairs.shape[1] < len(sites):
        pairs = graphs.nearest_pairs(geography.points(), min(6, len(sites) // 2))
    reference, located = graphs.adjacency_of(sites[pairs], size), np.isin(np.arange(size), sites)
    return lambda links: share_of_links(links, reference, located)


def _graph_only(
    links: Links,
    where: np.ndarray,
    name: str,
    ids: list[str],
    sites: np.ndarray,
    shapes: Shapes | None,
    options: Options,
    log: Log,
) -> list[str]:
    """The labels that match no area, once it is clear that they are areas and not mistakes."""
    strangers = [links.labels[k] for k in np.flatnonzero(where < 0)]
    absent = [ids[k] for k in np.setdiff1d(sites, where)]
    if strangers and not absent and (shapes is not None or options.unmatched == "drop"):
        own = "the table" if shapes is None else shapes.label
        log.warn(
            f"{name} covers more than {own}: {len(strangers):,} of its areas were left "
            f"out, with their links: {listing(strangers, 3)}."
        )
        return []
    if strangers and shapes is not None:
        raise InputError(
            f"{name} has ids with no place on {shapes.label}: {listing(strangers)}. Correct them, "
            "or leave out data.neighbours to use the map's contiguity."
        )
    if absent and links.complete:
        raise InputError(
            f"{name} has no entry for {listing(absent)}. Correct the ids, or add those areas."
            + f" Its ids with no row: {listing(strangers)}." * bool(strangers)
            + " data.unmatched=drop leaves out the rows that it lacks."
        )
    if absent and strangers:
        log.warn(
            f"{name} does not mention {listing(absent)}, and the table lacks {listing(strangers)}. "
            "If these are the same areas, spell their ids alike."
        )
    return strangers


def share_sites(geography: Geography, merge: bool, log: Log) -> tuple[Geography, np.ndarray]:
    """Rows at one point share a site, which keeps kernels positive definite."""
    site = np.arange(len(geography.ids))
    if geography.coordinates is None:
        return geography, site
    _, first, group = np.unique(
        geography.coordinates, axis=0, return_index=True, return_inverse=True
    )
    leader = first[group.ravel()]
    if len(first) == len(site):
        return geography, site
    names = listing(
        f"{geography.ids[k]} with {geography.ids[leader[k]]}" for k in site[leader != site]
    )
    if not merge:
        log.warn(f"Some areas have the same coordinates: {names}.")
        return geography, site
    log.warn(f"Rows at the same point share one site, and so one value of each field: {names}.")
    first.sort()
    geometry = geography.geometry
    return replace(
        geography,
        ids=tuple(geography.ids[k] for k in first),
        coordinates=geography.coordinates[first],
        columns=geography.columns.take(first),
        geometry=None if geometry is None else geometry.iloc[first].reset_index(drop=True),
    ), np.searchsorted(first, leader)


def _points(geography: Geography, key: str) -> np.ndarray:
    if geography.coordinates is None:
        raise InputError(f"data.{key} needs locations. Give data.map or data.coordinates.")
    return geography.points()


def _derived_pairs(
    geography: Geography, polygons: Shapes | None, options: Options, log: Log
) -> np.ndarray | None:
    if options.nearest:
        log.notes.append(f"The graph links each site to its {options.nearest} nearest, mutually.")
        return graphs.nearest_pairs(_points(geography, "nearest"), options.nearest)
    if band := options.distance_band:
        log.notes.append(f"The graph links sites within {band:g}{' km' * geography.lonlat}.")
        return graphs.band_pairs(_points(geography, "distance_band"), band, geography.lonlat)
    if polygons is None:
        return None
    from spatialfx.reading.maps.shapes import contacts

    rule = options.contiguity
    pairs, near = contacts(geography.geometry, polygons.lonlat, rule, options.tolerance)
    log.notes.append(f"The graph is the {rule} contiguity of {polygons.label}.")
    if near.size:
        names = listing((f"{geography.ids[a]} and {geography.ids[b]}" for a, b in near.T), 3)
        log.warn(
            f"{near.shape[1]:,} pair(s) of polygons all but touch but are not linked: {names}. "
            "If the gaps are slivers, set data.tolerance."
        )
    return pairs


def _with_graph(
    geography: Geography, pairs: np.ndarray | None, options: Options, log: Log
) -> Geography:
    if pairs is None:
        if options.link_islands:
            raise InputError(
                "data.link_islands needs a graph: polygons, data.neighbours or data.nearest."
            )
        return geography
    adjacency = graphs.adjacency_of(pairs, len(geography.ids))
    if options.link_islands:
        adjacency = islands.connect(
            adjacency, _points(geography, "link_islands"), geography.ids, log
        )
    if options.neighbours is not None and not adjacency.nnz:
        raise InputError(f"{name_of(options.neighbours)} links no two of the areas.")
    islands.report_gaps(adjacency, geography.ids, log)
    return replace(geography, adjacency=adjacency)
