"""The first step of a reading: opening the table and the map, and finding the areas."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from spatialfx.errors import InputError
from spatialfx.reading.cells import rows as table_rows
from spatialfx.reading.id_columns import choose_id, numbered, without_copies
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.sources import name_of, read_links
from spatialfx.reading.options import Options
from spatialfx.reading.sources import read_table
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import match

if TYPE_CHECKING:
    from spatialfx.reading.maps.shapes import Shapes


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
        table = numbered(table, options, log)
    where = name_of(options.neighbours)
    if chart is not None and not own:
        columns = [chart.column(options.map_id, "map_id")] if options.map_id else chart.columns
        places, where = {column: chart.text(column) for column in columns}, chart.label
        if not places:
            raise InputError(f"{chart.label} has no column of ids. Add one that the table shares.")
    elif options.neighbours is not None and not (options.id or table.find("id")):
        links = read_links(options, set(), Log())
        places = {} if links.positional else {"the ids": links.labels}
    id_column, map_id = choose_id(table, options, places, where, log)
    table = table_rows.area_rows(table, id_column, options, places.get(map_id or "", ()), log)
    if chart is None:
        return table, id_column, None, None
    from spatialfx.reading.maps.shapes import read_shapes

    chart, map_id = (table, id_column) if own else (chart, str(map_id))
    shapes = read_shapes(chart, map_id, None if options.coordinates else options.lonlat, log)
    return without_copies(table, id_column) if own else table, id_column, chart, shapes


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
