"""Deciding which area each of a graph's labels means: an id, or a position in some order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from spatialfx.data.graphs import adjacency_of
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.links import Links
from spatialfx.reading.text.ids import loose, match, those

AGREES = 0.5  # a shuffled graph shares a few percent of its links with the map; a true one, most
_BY_NUMBER = "the order of the ids, which are numbers"
_BY_ROW = "the order of the table's rows"


@dataclass(frozen=True, eq=False)
class Areas:
    """The areas to which a graph is joined.

    Attributes:
        ids: The table's `in_table` ids in its order, then those that only the map has.
        map_order: The positions in `ids` of the map's rows.
        agreement: How well links between positions in `ids` agree with the locations, 0 to 1.
    """

    ids: Sequence[str]
    in_table: int
    map_order: np.ndarray | None
    agreement: Callable[[np.ndarray], float] | None


def place(links: Links, name: str, areas: Areas, meaning: str | None, log: Log) -> np.ndarray:
    """Each label's position in the ids, or -1. `meaning` is `data.neighbour_ids`."""
    quiet = Log()
    by_id = match(links.labels, areas.ids, f"{name} to the areas", quiet)
    found = np.isin(np.arange(areas.in_table), by_id)
    orders = {} if meaning == "ids" else _orders(links, areas)
    if meaning == "positions":
        orders.pop(_BY_NUMBER, None)
        fits = False
    elif links.positional and meaning is None:
        # A graph numbered from 0 says nothing of ids that may start from 1.
        zero = [k for k, label in enumerate(links.labels) if label == "0"]
        fits = bool(found.all() and (by_id[zero] >= 0).all())
    else:
        fits = bool((by_id >= 0).all() or (found.mean() >= 0.5 and _BY_NUMBER not in orders))
    if not fits and not orders:
        raise _misfit(links, name, areas, found, meaning)
    if fits and (not orders or _ids_will_do(links, name, areas, by_id, orders, log)):
        log.warnings += quiet.warnings
        if areas.agreement and (score := areas.agreement(by_id[links.pairs])) < AGREES:
            log.warn(f"Only {score:.0%} of the links in {name} agree with the areas' locations.")
        return by_id
    return _by_position(links, name, areas, orders, meaning == "positions", log)


def _ids_will_do(
    links: Links,
    name: str,
    areas: Areas,
    by_id: np.ndarray,
    orders: dict[str, np.ndarray],
    log: Log,
) -> bool:
    """Whether to take numbers as ids, where they could as well be positions."""
    numbers = _numbers(links.labels)
    assert numbers is not None
    if numbers.min() > 1:
        return True
    rivals = {rule: order[numbers - numbers.min()] for rule, order in orders.items()}
    if areas.agreement:
        score = areas.agreement(by_id[links.pairs])
        others = (sites for sites in rivals.values() if not np.array_equal(sites, by_id))
        best = max((areas.agreement(sites[links.pairs]) for sites in others), default=0)
        if max(score, best) < AGREES:
            return not links.positional
        if score != best:
            return score > best or (score >= AGREES and not (links.positional or links.unsure))
    by_row = rivals.get(_BY_ROW)
    if by_row is None or (by_id < 0).any():
        return True
    graphs = [adjacency_of(sites[links.pairs], len(areas.ids)) for sites in (by_id, by_row)]
    if not (graphs[0] != graphs[1]).nnz or (
        links.unsure and (np.diff(numbers) < 0).any() and links.complete
    ):
        return True  # it makes no difference, or the file is not in the order of row numbers
    doubt = (
        f"{name} numbers its areas from {numbers.min()}, and so do the table's ids, in another "
        f"order ({listing(areas.ids, 4)})"
    )
    if links.unsure:
        raise InputError(
            f"{doubt}. Set data.neighbour_ids=ids if its numbers are those ids, or "
            "data.neighbour_ids=positions if they count the table's rows, as spdep's do by default."
        )
    log.warn(
        f"{doubt}. Its numbers were taken to be those ids; if they count the table's rows, set "
        "data.neighbour_ids=positions."
    )
    return True


def _by_position(
    links: Links, name: str, areas: Areas, orders: dict[str, np.ndarray], told: bool, log: Log
) -> np.ndarray:
    numbers = _numbers(links.labels)
    assert numbers is not None
    sites = {rule: at[numbers - _first(numbers, len(at), name)] for rule, at in orders.items()}
    if areas.agreement is None:
        rule = next(iter(sites))
        (log.notes.append if told else log.warn)(
            f"{name} numbers areas by position, which was taken to be {rule}. There is no map to "
            "check this against."
        )
        return sites[rule]
    scores = {rule: areas.agreement(at[links.pairs]) for rule, at in sites.items()}
    rule = max(scores, key=scores.__getitem__)
    if scores[rule] < AGREES:
        tried = listing(f"{rule}: {share:.0%}" for rule, share in scores.items())
        raise InputError(
            f"{name} numbers areas by position, but few of its links agree with the areas' "
            f"locations ({tried}). Put the table in the order from which the graph was made, or "
            "give an edge list of ids."
        )
    log.warn(
        f"{name} numbers areas by position, which was taken to be {rule}; then "
        f"{scores[rule]:.0%} of links agree with the areas' locations."
    )
    return sites[rule]


def _misfit(
    links: Links, name: str, areas: Areas, found: np.ndarray, meaning: str | None
) -> InputError:
    if meaning == "positions" and _numbers(links.labels) is None:
        return InputError(
            f"data.neighbour_ids is positions, but {name} has ids: {listing(links.labels, 3)}."
        )
    if meaning == "positions" or (links.positional and meaning is None):
        return InputError(
            f"{name} numbers {len(links.labels):,} areas by position, but the table has "
            f"{areas.in_table:,}. Give every area a row, even an empty one, or use a file with ids."
        )
    return InputError(
        f"The ids in {name} ({listing(links.labels, 3)}) are not the table's: it lacks "
        f"{those(areas.ids, np.flatnonzero(~found))}. Check data.id."
    )


def _orders(links: Links, areas: Areas) -> dict[str, np.ndarray]:
    """The orders of areas that a graph's numbers could follow, the presumed one first."""
    if (numbers := _numbers(links.labels)) is None:
        return {}
    ours = _numbers(areas.ids)
    by_id = np.argsort(np.array(areas.ids) if ours is None else ours, kind="stable")
    orders = {}
    if ours is not None and ours.min() <= 1 and np.ptp(ours) == len(ours) - 1:
        orders[_BY_NUMBER] = by_id
    orders[_BY_ROW] = np.arange(areas.in_table)
    if areas.map_order is not None:
        orders["the order of the map's rows"] = areas.map_order
    orders["the order of the sorted ids"] = by_id
    return {
        rule: order
        for rule, order in orders.items()
        if numbers.max() - (numbers.min() > 0) < len(order)
        and (len(numbers) == len(order) if links.complete else 2 * len(numbers) > len(order))
    }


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


def share_of_links(pairs: np.ndarray, reference: csr_array, located: np.ndarray) -> float:
    """The links that two graphs share among `located` sites, over those of the sparser one."""
    pairs = pairs[:, (pairs >= 0).all(0)]
    graph = adjacency_of(pairs[:, located[pairs].all(0)], len(located))
    fewer = min(graph.nnz, reference.nnz)
    return graph.multiply(reference).nnz / fewer if fewer else 1.0
