"""The first and last steps of a reading: finding the areas, and putting the result together."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialfx.data import rows as table_rows
from spatialfx.data.aligned import Data, Geography
from spatialfx.data.cells import Cells
from spatialfx.data.ids import match
from spatialfx.data.neighbours import name_of, read_links
from spatialfx.data.options import Log, Options
from spatialfx.data.tables import Table, read_table
from spatialfx.errors import InputError

if TYPE_CHECKING:
    from spatialfx.data.shapes import Shapes


def open_tables(options: Options, log: Log) -> tuple[Table, Table | None]:
    """The table and the map, which may be one and the same."""
    same = options.table is options.map or (
        isinstance(options.table, Path)
        and isinstance(options.map, Path)
        and options.table == options.map
    )
    if options.table is None or same:
        table = chart = read_table(options.map, "map", options, log)
    else:
        table = read_table(options.table, "table", options, log)
        if options.map is None:
            return table, None if table.geometry is None else table
        chart = read_table(options.map, "map", options, log)
    if chart.geometry is None:
        raise InputError(f"{chart.label} has no shapes, so it cannot be data.map.")
    return table, chart


def find_areas(
    table: Table, chart: Table | None, options: Options, log: Log
) -> tuple[Table, str, Table | None, Shapes | None]:
    """The table's rows of areas and its id column, with the map's table and shapes."""
    own, places = chart is table, {}
    if options.neighbours is None and (own or (chart is None and options.coordinates)):
        table = table_rows.numbered(table, options, log)
    where = name_of(options.neighbours)
    if chart is not None and not own:
        columns = [chart.column(options.map_id, "map_id")] if options.map_id else chart.columns
        places, where = {column: chart.text(column) for column in columns}, chart.label
        if not places:
            raise InputError(f"{chart.label} has no column of ids. Add one that the table shares.")
    elif options.neighbours is not None and not (options.id or table.find("id")):
        links = read_links(options, set(), Log())
        places = {} if links.positional else {"the ids": links.labels}
    id_column, map_id = table_rows.choose_id(table, options, places, where, log)
    table = table_rows.area_rows(table, id_column, options, places.get(map_id or "", ()), log)
    if chart is None:
        return table, id_column, None, None
    from spatialfx.data.shapes import read_shapes

    chart, map_id = (table, id_column) if own else (chart, str(map_id))
    shapes = read_shapes(chart, map_id, None if options.coordinates else options.lonlat, log)
    return table_rows.without_copies(table, id_column) if own else table, id_column, chart, shapes


def display_names(
    table: Table,
    id_column: str,
    chart: Table | None,
    shapes: Shapes | None,
    ids: list[str],
    options: Options,
) -> tuple[tuple[str, ...] | None, str | None]:
    """Names from the table, else the map, else the id; and the column that gave them."""
    wanted, names, column = options.name or "name", {}, None
    if chart is not None and shapes is not None and (column := chart.find(wanted)):
        labels = chart.take(shapes.rows).text(column)
        found = match(ids, shapes.ids, "names", Log())
        names = {label: labels[row] for label, row in zip(ids, found, strict=True)}
    if own := table.find(wanted):
        pairs = zip(table.text(id_column), table.text(own), strict=True)
        names |= {label: name for label, name in pairs if name}
    elif options.name and not column:
        table.column(options.name, "name")
    if not (own or column):
        return None, None
    return tuple(names.get(label) or label for label in ids), own


def assemble(
    ids: list[str],
    outcomes: Sequence[str],
    cells: Cells,
    coded: dict[str, np.ndarray],
    geography: Geography,
    site: np.ndarray,
    names: tuple[str, ...] | None,
    log: Log,
    source: dict[str, Any],
) -> Data:
    """Put the parts together, with missing cells for the areas that have no row."""

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values, ((0, len(ids) - len(values)), (0, 0)), constant_values=np.nan)

    layers = {
        layer: padded(values)
        for layer, values in cells.items()
        if layer == "observed" or not np.isnan(values).all()
    }
    return Data(
        ids=tuple(ids),
        outcomes=tuple(outcomes),
        geography=geography,
        site=site,
        observed=layers["observed"],
        expected=layers.get("expected"),
        trials=layers.get("trials"),
        lower=layers.get("lower"),
        upper=layers.get("upper"),
        covariates=padded(np.column_stack(list(coded.values()))) if coded else None,
        covariate_names=tuple(coded),
        names=names,
        warnings=tuple(log.warnings),
        source=source,
    )
