"""`read_data`: a table, a map and a neighbour file in; aligned data out."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from spatialfx.data.aligned import Data
from spatialfx.errors import InputError, listing, unknown
from spatialfx.reading.examples import EXAMPLES, example_keys
from spatialfx.reading.log import Log
from spatialfx.reading.options import ROLES, Options, checked, provenance, refuse_conflicts
from spatialfx.reading.steps import read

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
    return read(_with_example(keys), provenance(keys), Log())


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
    refuse_conflicts(options)
    return options
