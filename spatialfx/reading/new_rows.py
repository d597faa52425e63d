"""Rows at which to predict, read as the fitted data were."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialfx.data.aligned import Data
from spatialfx.data.geography import Geography
from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.areas import display_names, find_areas, open_tables
from spatialfx.reading.assembly import assemble
from spatialfx.reading.cells.arrays import read_cells
from spatialfx.reading.cells.columns import Roles, long_column, outcome_key, pair
from spatialfx.reading.cells.covariates import code_covariates
from spatialfx.reading.cells.rows import filter_rows
from spatialfx.reading.cells.screening import screen, take_logs
from spatialfx.reading.geography import join_map, read_coordinates, share_sites
from spatialfx.reading.log import Log
from spatialfx.reading.options import ROLES, Options, checked, provenance
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import distinct, match, those

if TYPE_CHECKING:
    from spatialfx.reading.maps.shapes import Shapes

_FIXED = ("example", "neighbours", "outcomes", "covariates", "transform", "reference_rates")
_OF_GRAPH = ("contiguity", "tolerance", "nearest", "distance_band", "link_islands")


def read_new_rows(data: Data, table: Any, **keys: Any) -> Data:
    """Read rows to predict at, with the outcomes, columns, categories and rates of `data`.

    Covariates are required; counts, expected counts and trials are NaN where absent. Rows with
    coordinates or shapes get a geography of their own, in the coordinates of `data`. Rows with
    neither must be areas of `data`, and then the result's geography is `data.geography` itself.
    `keys` are those of `read_data`, and say how the new table differs from the fitted one.
    """
    keys, fitted, log = checked({"table": table, **keys}), data.source, Log()
    before = fitted.get("options", {})
    for key in (*_FIXED, *_OF_GRAPH):
        if key in keys and provenance(keys)["options"][key] != before.get(key):
            raise InputError(f"data.{key} is fixed by the fit, and cannot change for new rows.")
    if "table" not in keys and "map" not in keys:
        raise InputError("Give the rows to predict at as data.table.")
    new, chart = open_tables(Options(**keys), log)
    options = Options(**_inherited(data, new) | keys | {"neighbours": None})
    own_columns = new.columns
    new, id_column, chart, shapes = find_areas(new, chart, options, log)
    new = filter_rows(new, options, log)
    ids, area = distinct(new.text(id_column))
    check_limit("areas", len(ids), new.label)

    roles = _roles(data, new, options, log)
    rates = dict(fitted.get("rates", {}))
    if lacking := [outcome for outcome in roles["population"] if outcome not in rates]:
        raise InputError(
            f"The fit has no rates for {listing(lacking)}. Give data.expected instead."
        )
    if roles["population"] and before.get("strata") and not options.strata:
        raise InputError(f"{new.label} needs the fit's strata: {listing(before['strata'])}.")
    cells = read_cells(new, ids, area, data.outcomes, roles, rates, options, log)
    screen(cells, ids, data.outcomes, options, log)
    take_logs(cells, np.isin(data.outcomes, fitted.get("transformed", [])), ids, data.outcomes)
    coding = fitted.get("coding", dict.fromkeys(data.covariate_names))
    coded = code_covariates(new, coding, ids, area, log)
    if gaps := [ids[k] for k in np.flatnonzero(np.isnan(sum(coded.values(), np.zeros(len(ids)))))]:
        log.warn(f"{listing(gaps)} lack a covariate, and are predicted at its mean.")

    geography, site = _locate(data, new, ids, area, shapes, options, log)
    if geography is not data.geography:
        _report_far_sites(data.geography, geography, log)
    elif coordinates := before.get("coordinates"):
        lacks = f"{new.label} lacks the fit's coordinates, {listing(coordinates)}"
        if id_column not in own_columns:  # then its numbers are no ids of fitted areas
            raise InputError(f"{lacks}, and has no ids. Add them, or set data.coordinates.")
        if "1" in data.ids:  # new sites that are merely numbered would match these by chance
            log.warn(f"{lacks}, so its rows are taken to be the fitted areas with those ids.")
    names, _ = display_names(new, id_column, chart, shapes, ids, options)
    source = fitted | provenance(keys)
    source |= {"hashes": log.hashes, "table": new.label, "notes": log.notes, "id": id_column}
    source |= {"roles": roles, "columns": {}}
    return assemble(ids, data.outcomes, cells, coded, geography, site, names, log, source)


def _inherited(data: Data, table: Table) -> dict[str, Any]:
    """The fit's keys, as far as the new table has the columns that they name."""
    before = data.source.get("options", {}) | {"id": data.source.get("id")}
    keys = {key: before[key] for key in ("min_expected", "suppressed") if key in before}
    keys["suppressed_empty"] = False  # an empty cell here is one to predict
    for key in ("id", "name", "outcome_column", "strata", "coordinates"):
        value = before.get(key)
        if value and all(map(table.find, [value] if isinstance(value, str) else value)):
            keys[key] = value
    return keys


def _roles(data: Data, table: Table, options: Options, log: Log) -> Roles:
    outcomes, roles = list(data.outcomes), {}
    was_long = "outcome_column" in data.source.get("options", {})
    for role in ROLES:
        if (spec := getattr(options, role)) is None:
            before = data.source.get("roles", {}).get(role, {})
            if was_long and not options.outcome_column and role == "observed":
                before = {}
            roles[role] = {k: found for k, c in before.items() if (found := table.find(c))}
        elif options.outcome_column:
            roles[role] = dict.fromkeys(outcomes, str(long_column(table, role, spec)))
        else:
            roles[role] = pair(table, role, spec, outcomes, outcomes)
    if options.expected is not None:
        roles["population"] = {}

    def usual(role: str) -> dict[str, str]:
        if not options.outcome_column:
            return pair(table, role, None, outcomes, outcomes)
        column = long_column(table, role, None)
        return dict.fromkeys(outcomes, column) if column else {}

    if not roles["observed"] and was_long != bool(options.outcome_column):
        roles["observed"] = usual("observed")
    if data.expected is not None and not (roles["expected"] or roles["population"]):
        roles["expected"] = usual("expected")
    given = {name for role in ROLES[1:] for name in roles[role]}
    needed = {name for role in ROLES[1:] for name in data.source.get("roles", {}).get(role, ())}
    if given and (bare := [name for name in outcomes if name in needed - given]):
        log.warn(f"{table.label} has no expected counts, population or trials for {listing(bare)}.")
    if options.outcome_column:
        labels = dict.fromkeys(table.text(table.column(options.outcome_column, "outcome_column")))
        keys = set(map(outcome_key, outcomes))
        if strangers := [label for label in labels if outcome_key(label) not in keys]:
            log.warn(
                f"{table.label}: the values for {listing(strangers)} were not used, as the fit's "
                f"outcomes are {listing(outcomes)}."
            )
    return roles


def _report_far_sites(fitted: Geography, new: Geography, log: Log) -> None:
    known, points = fitted.points(), new.points()
    low, high = known.min(0), known.max(0)
    gaps = np.linalg.norm(points - points.clip(low, high), axis=1)
    if len(far := np.flatnonzero(gaps > np.linalg.norm(high - low))):
        log.warn(
            f"Some sites lie far outside the fitted region: {those(new.ids, far)}. Check the "
            "units and order of their coordinates."
        )


def _locate(
    data: Data,
    table: Table,
    ids: list[str],
    area: np.ndarray,
    shapes: Shapes | None,
    options: Options,
    log: Log,
) -> tuple[Geography, np.ndarray]:
    fitted = data.geography
    from_columns = "coordinates" in data.source.get("options", {})
    if fitted.coordinates is not None and options.coordinates:
        if from_columns and options.coordinates == data.source["options"]["coordinates"]:
            options = replace(options, lonlat=fitted.lonlat)
        geography = read_coordinates(table, ids, area, options, log)
    elif fitted.coordinates is not None and shapes is not None and not from_columns:
        from spatialfx.reading.maps.shapes import centroids

        rows = join_map(ids, np.ones(len(ids), bool), shapes, log)
        geometry, lonlat = shapes.geometry.iloc[rows].reset_index(drop=True), shapes.lonlat
        if geometry.crs and fitted.geometry is not None and fitted.geometry.crs:
            geometry, lonlat = geometry.to_crs(fitted.geometry.crs), fitted.lonlat
        geography = Geography(tuple(ids), None, centroids(geometry, lonlat), lonlat, geometry)
    else:
        rows = match(ids, data.ids, f"{table.label} to the fitted areas", log)
        if len(strangers := np.flatnonzero(rows < 0)):
            remedy = "The fit has no coordinates, so it predicts only at its own areas."
            if fitted.coordinates is not None:
                remedy = "Give their locations with data.coordinates" + (
                    "." if from_columns else " or data.map."
                )
            raise InputError(
                f"{table.label} has areas that were not fitted: {those(ids, strangers)}. {remedy}"
            )
        return fitted, data.site[rows]
    if geography.lonlat != fitted.lonlat:
        kind = "longitude and latitude" if fitted.lonlat else "planar"
        raise InputError(
            f"The fit's coordinates are {kind}, and those of {table.label} are not. Give them in "
            "the same system, and set data.lonlat if it was mistaken."
        )
    return share_sites(geography, True, log)
