"""Reading a graph from any source, and deciding which area each of its labels means."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from spatialfx.data.graphs import adjacency_of
from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.lists import Links, from_lists, parse_lists
from spatialfx.reading.neighbours.tables import from_matrix, parse_rows
from spatialfx.reading.options import Options
from spatialfx.reading.sources import PARQUET, read_table
from spatialfx.reading.tables import grids
from spatialfx.reading.tables.table import Table, from_frame
from spatialfx.reading.text.files import admit, read_other_text
from spatialfx.reading.text.ids import loose, match, refuse_rounded, those

AGREES = 0.5  # a shuffled graph shares a few percent of its links with the map; a true one, most


def name_of(source: Any) -> str:
    return source.name if isinstance(source, Path) else "data.neighbours"


def read_links(options: Options, known: set[str], log: Log) -> Links:
    """Parse `data.neighbours`. `known` has the loose ids of areas, as far as they are known."""
    source, name = options.neighbours, name_of(options.neighbours)
    if not isinstance(source, Path):
        links = _from_object(source, name, known, log)
    elif source.suffix.lower() in PARQUET:
        links = parse_rows(_rows(read_table(source, "neighbours", options, log)), name, known, log)
    else:
        admit(source, "neighbours", log)
        if source.suffix.lower() in grids.WORKBOOKS:
            links = parse_rows(
                grids.split_sheet(source, "neighbours", options, log), name, known, log
            )
        else:
            content = read_other_text(source, options.encoding, log)
            links = parse_lists(content, name) or parse_rows(
                grids.split_text(content, name)[0], name, known, log
            )
    check_limit("areas", len(links.labels), name)
    check_limit("links", links.pairs.shape[1] / 2, name)
    refuse_rounded(links.labels, name)
    if not links.labels:
        raise InputError(f"{name} names no areas.")
    return links


def _rows(table: Table) -> list[grids.Row]:
    body = zip(*map(table.text, table.columns), strict=True)
    return list(enumerate(map(list, [table.columns, *body])))


def _from_object(source: Any, name: str, known: set[str], log: Log) -> Links:
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        table = from_frame(source, name)
        if source.shape[0] == source.shape[1] and set(source.index) == set(source.columns):
            labels = list(from_frame(source[source.index].reset_index(drop=True), name).columns)
            return from_matrix(source[source.index].to_numpy(), name, labels)
        rows = _rows(table)
        return parse_rows(rows[all(map(grids.is_number, table.columns)) :], name, known, log)
    if hasattr(source, "is_directed"):
        return from_lists("networkx graph", source.adj)
    if isinstance(getattr(source, "neighbors", None), Mapping):
        return from_lists("libpysal graph", source.neighbors)
    if isinstance(source, Mapping):
        if any(isinstance(v, str) or not hasattr(v, "__iter__") for v in source.values()):
            raise InputError(f"{name} must give a list of neighbours for each id.")
        return from_lists("dict", source)
    return from_matrix(source, name)


def place(
    links: Links,
    name: str,
    ids: Sequence[str],
    in_table: int,
    map_order: np.ndarray | None,
    agreement: Callable[[np.ndarray], float] | None,
    log: Log,
) -> np.ndarray:
    """Each label's position in `ids`, or -1 for an area that only the graph has.

    Args:
        ids: The table's `in_table` ids in its order, then those that only the map has.
        map_order: The positions in `ids` of the map's rows.
        agreement: How well links between positions in `ids` agree with the locations, 0 to 1.
    """
    quiet = Log()
    by_id = match(links.labels, ids, f"{name} to the areas", quiet)
    found = np.isin(np.arange(in_table), by_id)
    numbers = _numbers(links.labels)
    orders = {} if numbers is None else _orders(links, numbers, ids, in_table, map_order)
    if links.positional:  # a graph numbered from 0 says nothing of ids that may start from 1
        fits = found.all() and ("0" not in links.labels or by_id[links.labels.index("0")] >= 0)
    else:
        shifted = "the order of the ids, which are numbers" in orders
        fits = bool((by_id >= 0).all() or (found.mean() >= 0.5 and not shifted))
    score = agreement(by_id[links.pairs]) if fits and agreement else 1.0
    if fits and score >= AGREES:
        log.warnings += quiet.warnings
        return by_id

    if numbers is not None and orders:
        options = {
            rule: order[numbers - _first(numbers, len(order), name)]
            for rule, order in orders.items()
        }
        if agreement is None:
            rule = next(iter(options))
            log.warn(
                f"{name} numbers areas by position, which was taken to be {rule}. There is no map "
                "to check this against."
            )
            return options[rule]
        scores = {rule: agreement(sites[links.pairs]) for rule, sites in options.items()}
        rule = max(scores, key=scores.__getitem__)
        if scores[rule] >= AGREES:
            log.warn(
                f"{name} numbers areas by position, which was taken to be {rule}; then "
                f"{scores[rule]:.0%} of links agree with the areas' locations."
            )
            return options[rule]
        if links.positional or not fits:
            tried = listing(f"{rule}: {share:.0%}" for rule, share in scores.items())
            raise InputError(
                f"{name} numbers areas by position, but few of its links agree with the areas' "
                f"locations ({tried}). Put the table in the order from which the graph was made, "
                "or give an edge list of ids."
            )
    if fits:
        log.warnings += quiet.warnings
        log.warn(f"Only {score:.0%} of the links in {name} agree with the areas' locations.")
        return by_id
    if links.positional:
        raise InputError(
            f"{name} numbers {len(links.labels):,} areas by position, but the table has "
            f"{in_table:,}. Give every area a row, even an empty one, or use a file with ids."
        )
    raise InputError(
        f"The ids in {name} ({listing(links.labels, 3)}) are not the table's: it lacks "
        f"{those(ids, np.flatnonzero(~found))}. Check data.id."
    )


def _numbers(labels: Sequence[str]) -> np.ndarray | None:
    keys = [loose(label) for label in labels]
    if len(set(keys)) == len(keys) and all(key.isdecimal() and len(key) < 10 for key in keys):
        return np.array([int(key) for key in keys])
    return None


def _first(numbers: np.ndarray, size: int, name: str) -> int:
    if numbers.min() > 0 and numbers.max() < size:
        raise InputError(
            f"{name} does not use the table's ids. If it numbers the areas, it lacks both "
            f"0 and {size}, so its start is unclear. List each island on its own line."
        )
    return int(numbers.min() > 0)


def _orders(
    links: Links,
    numbers: np.ndarray,
    ids: Sequence[str],
    in_table: int,
    map_order: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """The orders of areas that a graph's numbers could follow, the presumed one first."""
    ours = _numbers(ids)
    by_id = np.argsort(np.array(ids) if ours is None else ours, kind="stable")
    orders = {}
    if ours is not None and ours.min() <= 1 and np.ptp(ours) == len(ours) - 1:
        orders["the order of the ids, which are numbers"] = by_id
    orders["the order of the table's rows"] = np.arange(in_table)
    if map_order is not None:
        orders["the order of the map's rows"] = map_order
    orders["the order of the sorted ids"] = by_id
    return {
        rule: order
        for rule, order in orders.items()
        if numbers.max() - (numbers.min() > 0) < len(order)
        and (len(numbers) == len(order) if links.complete else 2 * len(numbers) > len(order))
    }


def share_of_links(pairs: np.ndarray, reference: csr_array, located: np.ndarray) -> float:
    """The links that two graphs share among `located` sites, over those of the sparser one."""
    pairs = pairs[:, (pairs >= 0).all(0)]
    graph = adjacency_of(pairs[:, located[pairs].all(0)], len(located))
    fewer = min(graph.nnz, reference.nnz)
    return graph.multiply(reference).nnz / fewer if fewer else 1.0


def report_links(links: Links, name: str, log: Log) -> None:
    """Say what making a graph symmetric and binary changes."""
    size = len(links.labels)
    a, b = links.pairs
    if (loops := a == b).any():
        names = listing(dict.fromkeys(links.labels[k] for k in a[loops]))
        log.warn(f"{name}: left out the links from {names} to themselves.")
    codes = np.unique((a * size + b)[~loops])
    if links.weighted and size > 4 and len(codes) == size * (size - 1):
        raise InputError(
            f"{name} links every area to every other, as a table of distances would. Weights are "
            "not used: give 1 for neighbours and 0 otherwise, or use data.distance_band."
        )
    lone = codes[~np.isin(codes % size * size + codes // size, codes)]
    # An edge list may give each link once, and so may one triangle of a matrix.
    if len(lone) and (links.directed or len(lone) < len(codes)):
        if links.directed or 2 * len(lone) < len(codes):
            shown = [f"{links.labels[k // size]} to {links.labels[k % size]}" for k in lone[:3]]
            log.warn(
                f"{name}: {len(lone):,} one-way link(s) were made mutual, such as {listing(shown)}."
            )
        else:
            log.warn(f"{name} gives some links from both ends and some from one; all are mutual.")
    if links.weighted:
        log.warn(f"{name} has weights, which were not used: two areas are neighbours or are not.")
