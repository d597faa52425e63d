"""What has to be done to a table before its areas can be looked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialfx.reading.cells.codes import combine, levels
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.periods.wide import time_patterns
from spatialfx.reading.tables.table import Table

ONE_AREA = "all"


def with_ids(table: Table, chart: Table | None, options: Options, log: Log) -> Table:
    """Give ids to a table whose rows repeat places that have none: points, or a single series."""
    timed = bool(options.time or time_patterns(options))
    repeats = options.time or options.groups or options.individuals or options.cases
    if options.id or options.neighbours is not None or table.find("id") or options.join:
        return table
    if chart is None and not options.coordinates:
        if not timed:
            return table
        log.notes.append("With no id and no map, the table is one series, of one area.")
        ids = np.full(len(table), ONE_AREA, object)
    elif repeats and (chart is None or chart is table):
        places, columns = table, [table.column(c, "coordinates") for c in options.coordinates or ()]
        if table.geometry is not None and not columns:
            shapes = table.geometry.to_wkb(hex=True).to_numpy(object)
            places, columns = replace(table, columns={"shape": shapes}), ["shape"]
        ids = combine(*(levels(places, column)[1] for column in columns))[1] + 1
        log.warn(f"{table.label} has no 'id' column, so places are numbered from 1. See data.id.")
    else:
        return table
    return replace(table, columns={"id": ids, **table.columns})
