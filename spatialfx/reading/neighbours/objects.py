"""Graphs that Python's and R's libraries hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.links import Links, as_pairs, from_lists, numbering
from spatialfx.reading.neighbours.matrices import from_matrix, parse_rows
from spatialfx.reading.tables.grids import Row, is_number
from spatialfx.reading.tables.r_data import Classed, read_objects
from spatialfx.reading.tables.table import Table, from_frame
from spatialfx.reading.text.ids import repeated, text


def rows_of(table: Table) -> list[Row]:
    """A table as rows of text, beneath its columns' names."""
    body = zip(*map(table.text, table.columns), strict=True)
    return list(enumerate(map(list, [table.columns, *body])))


def from_object(source: Any, name: str, known: set[str], log: Log) -> Links:
    """A DataFrame, a networkx or libpysal graph, a dict of lists, or a matrix."""
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        table = from_frame(source, name)
        if source.shape[0] == source.shape[1] and set(source.index) == set(source.columns):
            labels = list(from_frame(source[source.index].reset_index(drop=True), name).columns)
            return from_matrix(source[source.index].to_numpy(), name, labels)
        return parse_rows(rows_of(table)[all(map(is_number, table.columns)) :], name, known, log)
    if hasattr(source, "is_directed"):
        edges = [about for others in source.adj.values() for about in others.values()]
        columns = _attributes(edges)
        links = from_lists("networkx graph", source.adj, columns=columns)
        return replace(links, weights=columns.get("weight"))
    if isinstance(lists := getattr(source, "neighbors", None), Mapping):
        by_label = source.weights
        weights = np.array([weight for label in lists for weight in by_label[label]], float)
        return from_lists("libpysal graph", lists, weights=weights)
    if isinstance(source, Mapping):
        if any(isinstance(v, str) or not hasattr(v, "__iter__") for v in source.values()):
            raise InputError(f"{name} must give a list of neighbours for each id.")
        links = from_lists("dict", source)
        if all(isinstance(others, Mapping) for others in source.values()):
            values = [{"weight": w} for others in source.values() for w in others.values()]
            return replace(links, weights=_attributes(values).get("weight"))
        return links
    return from_matrix(source, name)


def _attributes(edges: Sequence[Mapping[Any, Any]]) -> dict[str, np.ndarray]:
    """The edges' attributes that are numbers."""
    names = dict.fromkeys(key for edge in edges for key in edge if isinstance(key, str))
    columns = {key: [edge.get(key, np.nan) for edge in edges] for key in names}
    return {
        key: np.array(values, float)
        for key, values in columns.items()
        if all(isinstance(value, Real) for value in values)
    }


def from_r(path: Path, known: set[str], log: Log) -> Links:
    """spdep's `nb` or `listw`; or else a file's one square matrix, or one table."""
    objects, name = read_objects(path, None, log), path.name
    found = {
        k: v for k, v in objects.items() if isinstance(v, Classed) and v.kind in ("nb", "listw")
    }
    found = found or {k: v for k, v in objects.items() if _is_square(v)}
    found = found or {k: v for k, v in objects.items() if hasattr(v, "iloc")}
    if len(found) != 1:
        raise InputError(
            f"{name} must hold one neighbour list, matrix or edge list, and has "
            f"{listing(found) or 'none'}. In R, save one with saveRDS."
        )
    [graph] = found.values()
    if isinstance(graph, Classed):
        try:
            return _spdep(graph, name)
        except (TypeError, LookupError, AttributeError) as error:
            raise InputError(f"{name} holds a damaged neighbour list ({error}).") from error
    if hasattr(graph, "iloc"):
        return from_object(graph, name, known, log)
    sides = [list(map(text, side.values)) for side in getattr(graph, "coords", {}).values()]
    if len(sides) == 2 and sides[0] != sides[1] and set(sides[0]) == set(sides[1]):
        return from_object(graph.to_pandas(), name, known, log)
    return from_matrix(np.asarray(graph), name, sides[0] if sides else None)


def _is_square(value: Any) -> bool:
    shape: tuple[int, ...] = getattr(value, "shape", ())
    return not hasattr(value, "iloc") and len(shape) == 2 and shape[0] == shape[1] > 2


def _spdep(graph: Classed, name: str) -> Links:
    """Each area's neighbours as positions from 1, with a lone 0 for none."""
    nb = graph.value["neighbours"] if graph.kind == "listw" else graph
    lists = list(nb.value.values() if isinstance(nb.value, dict) else nb.value)
    labels = [text(label) for label in nb.attributes.get("region.id", numbering(len(lists)))]
    pairs = as_pairs((k, int(j) - 1) for k, others in enumerate(lists) for j in others if j)
    if len(labels) != len(lists) or repeated(labels) or ((pairs < 0) | (pairs >= len(lists))).any():
        raise InputError(f"{name}: the neighbours do not fit the list's region.id. Save it again.")
    weights = None
    if graph.kind == "listw":
        weights = np.array([w for row in graph.value["weights"] if row is not None for w in row])
    return Links("spdep list", labels, pairs, unsure=True, weights=weights)
