"""`read_data`: a table, a map and a neighbour file in; aligned data out."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spatialfx.data.aligned import Data
from spatialfx.data.geography import Geography
from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing, unknown
from spatialfx.reading.areas import display_names, find_areas, open_tables
from spatialfx.reading.assembly import assemble
from spatialfx.reading.cells import rows as table_rows
from spatialfx.reading.cells.arrays import Cells, read_cells
from spatialfx.reading.cells.columns import assign_roles
from spatialfx.reading.cells.covariates import check_design, choose_coding, code_covariates
from spatialfx.reading.cells.screening import blank, continuous, look_over, screen, take_logs
from spatialfx.reading.cells.standardisation import Rates, reference_rates
from spatialfx.reading.examples import EXAMPLES, example_keys
from spatialfx.reading.geography import build_geography, read_coordinates
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.lists import Links
from spatialfx.reading.neighbours.sources import read_links
from spatialfx.reading.options import ROLES, Options, checked, provenance
from spatialfx.reading.text.ids import distinct, loose, report_spellings

Columns = str | Sequence[str | None] | Mapping[str, str] | None


def read_data(
    table: Any = None,
    *,
    map: Any = None,
    neighbours: Any = None,
    example: str | None = None,
    id: str | None = None,
    map_id: str | None = None,
    name: str | None = None,
    rows: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    map_rows: Mapping[str, Any] | None = None,
    unmatched: str = "error",
    absent: str | None = None,
    join: Any = None,
    cases: bool = False,
    time: str | Sequence[str] | None = None,
    time_format: str | None = None,
    period: str | None = None,
    interpolate: bool = False,
    groups: Sequence[str] | None = None,
    individuals: bool = False,
    observed: Columns = None,
    expected: Columns = None,
    population: Columns = None,
    trials: Columns = None,
    standard_errors: Columns = None,
    margins: Columns = None,
    intervals: Sequence[Columns] | Mapping[str, Sequence[str]] | None = None,
    confidence: float | None = None,
    outcomes: Sequence[str] | None = None,
    outcome_column: str | None = None,
    strata: Sequence[str] | None = None,
    reference_rates: Any = None,
    min_expected: float | None = None,
    suppressed: Sequence[int] | Mapping[str, Sequence[int]] | None = None,
    suppressed_empty: bool | None = None,
    marks: Mapping[Any, Any] | None = None,
    transform: str | None = None,
    covariates: Sequence[str] | None = None,
    baseline: Mapping[str, Any] | None = None,
    coordinates: Sequence[str] | None = None,
    lonlat: bool | None = None,
    contiguity: str = "queen",
    tolerance: float = 0.0,
    nearest: int | None = None,
    distance_band: float | None = None,
    link_islands: bool = False,
    weights: bool = False,
    neighbour_ids: str | None = None,
    header: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
) -> Data:
    """Read a table of areas and join it, by id, to its geography. These are the `data.*` keys.

    Whatever was reinterpreted or looks wrong is in the result's `warnings`; whatever is
    ambiguous or impossible raises `InputError`.

    Args:
        table: A CSV, TSV, xlsx, Parquet or map file, a DataFrame, or the name of an example.
        map: Polygons or points, as a file or a GeoDataFrame.
        neighbours: A neighbour file, a matrix, or a networkx or libpysal graph.
        example: One of `EXAMPLES`. Other arguments override its own.
        id, map_id: The id columns. By default `id`, or the columns that match.
        name: A column of display names, in the table or the map.
        rows: Keep only the rows with these values, as in `{"year": 2020}`.
        exclude, map_rows: Likewise, the rows to leave out and the map's shapes to keep.
        unmatched: Rows with no place on the map: `error` or `drop`.
        absent: What a row that is not in the table means: `missing`, `zero` or `hidden`.
        join: Further tables, joined on the id and on the periods, strata, groups and outcomes.
        cases: Each row is one case, to be counted.
        time: The column of periods. In a wide table, `{time}` stands for them in columns' names.
        time_format: How periods are spelt, where that is not evident: `%d/%m/%Y`, or `span`.
        period: Count cases by `year`, `quarter`, `month`, `week` or `day`.
        interpolate: Fill in the populations of periods that have none.
        groups: Category columns that are kept, where `strata` are summed away.
        individuals: Rows are people, so an area may have many.
        observed: A pattern with one `*` (by default `*_obs`), columns, or `{outcome: column}`.
        expected: Likewise (`*_exp`): the Poisson offset.
        population: Likewise: expected counts are computed from it.
        trials: Likewise: binomial denominators.
        standard_errors, margins: Likewise: each estimate's known sd, or its margin of error.
        intervals: Two of the like: the lower and upper ends of each estimate's interval.
        confidence: The level of those margins or intervals. By default 0.95.
        outcomes: Which outcomes to use, in order.
        outcome_column: In a long table, the column that names the outcome.
        strata: Columns, such as age and sex, over which to sum and standardise.
        reference_rates: A table of rates per person by stratum. By default the data's own.
        min_expected: Raise smaller expected counts to this.
        suppressed: Inclusive bounds of a hidden count, for all outcomes or by outcome.
        suppressed_empty: Whether empty cells are hidden. By default, if no cell is marked so.
        marks: What marks in cells mean, as in `{"-": 0, "x": "missing", "c": "hidden"}`.
        transform: `log`, for the logarithm of continuous outcomes.
        covariates: Columns. Text becomes indicators.
        baseline: Categories' reference levels, as in `{"poverty": "low"}`.
        coordinates: Two columns, x then y. By default the map's centroids.
        lonlat: Whether coordinates are degrees. By default the map or the columns' names tell.
        contiguity: `queen` or `rook`.
        tolerance: Polygons this close touch. In km for degrees, else in the map's units.
        nearest, distance_band: Link each site to this many nearest, or to all this close.
        link_islands: Join islands and separate components to their nearest area.
        weights: Keep the weights of the neighbour file's links.
        neighbour_ids: Whether a neighbour file's numbers are `ids` or `positions`.
        header: Names for the columns of a file that has none.
        encoding, decimal, sheet, layer: How to open the files, where that is not evident.
    """
    keys = checked(locals())
    if isinstance(table, str) and re.fullmatch(r"\w{1,50}", table) and not keys["table"].is_file():
        if table not in EXAMPLES:
            raise unknown("file or example", table, EXAMPLES)
        del keys["table"]
        keys["example"] = table
    return _read(_with_example(keys), provenance(keys), Log())


def _with_example(keys: dict[str, Any]) -> Options:
    preset = example_keys(keys["example"]) if "example" in keys else {}
    if preset and "table" in keys:
        preset.setdefault("map", preset["table"])
    if "observed" in keys:  # the example's denominators belong to its own outcomes
        preset = {key: value for key, value in preset.items() if key not in ROLES}
    for given, displaced in (
        ("expected", "population"),
        ("population", "expected"),
        ("coordinates", "lonlat"),
        ("map", "lonlat"),
        ("map", "map_id"),
        ("id", "map_id"),
    ):
        if given in keys:
            preset.pop(displaced, None)
    options = Options(**preset | keys)
    if options.table is None and options.map is None:
        raise InputError(f"Give data.table, or choose an example: data={listing(EXAMPLES)}.")
    graphs = [key for key in ("neighbours", "nearest", "distance_band") if key in keys]
    if len(graphs) > 1:
        raise InputError(f"data.{graphs[0]} and data.{graphs[1]} each give a graph. Keep one.")
    if options.reference_rates is not None and options.population is None:
        raise InputError("data.reference_rates needs data.population, to which the rates apply.")
    return options


def _read(options: Options, source: dict[str, Any], log: Log) -> Data:
    table, id_column, chart, shapes = find_areas(*open_tables(options, log), options, log)
    table_ids = list(dict.fromkeys(table.text(id_column)))
    table = table_rows.filter_rows(table, options, log)
    ids, area = distinct(table.text(id_column))
    check_limit("areas", len(ids), table.label)
    if shapes is None:
        report_spellings(ids, table.label, log)

    uses = {id_column: "id"}
    for key in ("outcome_column", "strata", "coordinates", "covariates", "rows"):
        value = getattr(options, key) or ()
        uses |= {table.column(c, key): key for c in ([value] if isinstance(value, str) else value)}
    roles = assign_roles(table, options, {*uses, table.find(options.name or "name") or ""}, log)
    outcomes = list(roles["observed"])
    rates = _given_rates(list(roles["population"]), options, log)
    cells = read_cells(table, ids, area, outcomes, roles, rates, options, log)
    screen(cells, ids, outcomes, options, log)
    coding = choose_coding(table, options.covariates or (), log)
    coded = code_covariates(table, coding, ids, area, log)
    if coded:
        check_design(coded, log)
        _set_aside_incomplete(cells, coded, ids, log)
    look_over(cells, ids, outcomes, log)
    logged = _transform(cells, ids, outcomes, options, log)

    own = Geography(tuple(ids))
    if options.coordinates:
        own = read_coordinates(table, ids, area, options, log)
    links: Links | None = None
    if options.neighbours is not None:
        links = read_links(
            options, set(map(loose, table_ids + (shapes.ids if shapes else []))), log
        )
    all_ids, geography, site = build_geography(own, table_ids, shapes, links, options, log)
    if coded and len(all_ids) > len(ids):
        log.warn(
            "Areas with no row have no covariates; they are predicted at the covariates' means."
        )
    names, name_column = display_names(table, id_column, chart, shapes, all_ids, options)

    source |= {
        "hashes": log.hashes,
        "table": table.label,
        "notes": log.notes,
        "id": id_column,
        "columns": dict.fromkeys(table.columns)
        | ({name_column: "name"} if name_column in table.columns else {})
        | uses,
        "roles": roles,
        "coding": coding,
        "rates": rates,
        "transform": options.transform,
        "transformed": logged,
    }
    return assemble(all_ids, outcomes, cells, coded, geography, site, names, log, source)


def _given_rates(outcomes: list[str], options: Options, log: Log) -> Rates:
    given = options.reference_rates is not None
    if outcomes:
        by = f" by {listing(options.strata)}" if options.strata else ""
        whose = "the reference rates" if given else "each outcome's overall rate in the table"
        log.notes.append(f"Expected counts are the population times {whose}{by}.")
    return reference_rates(options, outcomes, log) if given else {}


def _set_aside_incomplete(
    cells: Cells, coded: dict[str, np.ndarray], ids: list[str], log: Log
) -> None:
    gaps = np.isnan(np.column_stack(list(coded.values())))
    if (incomplete := gaps.any(1)).any():
        lacking = dict.fromkeys(name.split("=")[0] for name in np.array(list(coded))[gaps.any(0)])
        if incomplete.all():
            raise InputError(f"No row has all the covariates: see {listing(lacking)}.")
        blank(cells, incomplete)
        log.warn(
            f"{incomplete.sum():,} area(s) lack a value of {listing(lacking)}, so their outcomes "
            f"are left out of the fit and predicted at that covariate's mean: "
            f"{listing(np.array(ids)[incomplete])}."
        )


def _transform(
    cells: Cells, ids: list[str], outcomes: list[str], options: Options, log: Log
) -> list[str]:
    if not options.transform:
        return []
    if not (which := continuous(cells)).any():
        raise InputError("data.transform is for continuous outcomes, but all of these are counts.")
    take_logs(cells, which, ids, outcomes)
    logged = np.array(outcomes)[which].tolist()
    log.notes.append(f"Values and estimates are natural logarithms for {listing(logged)}.")
    return logged
