"""Islands and separate components: reporting them, and linking them to the rest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from spatialfx.data.graphs import adjacency_of, components
from spatialfx.errors import listing
from spatialfx.reading.log import Log
from spatialfx.reading.text.ids import those


def connect(adjacency: csr_array, points: np.ndarray, ids: Sequence[str], log: Log) -> csr_array:
    """Link each component but the largest to the nearest site outside it, until one is left."""
    from scipy.spatial import KDTree

    tree, added = KDTree(points), set[tuple[int, int]]()
    while (component := components(adjacency)).any():
        groups = np.split(np.argsort(component), np.cumsum(np.bincount(component))[:-1])
        for members in sorted(groups, key=len)[:-1]:
            own = component[members[0]]
            if len(members) < 300:
                gaps, others = tree.query(points[members], len(members) + 1)
                gaps[component[others] == own] = np.inf
            else:
                outside = np.flatnonzero(component != own)
                gaps, others = KDTree(points[outside]).query(points[members], [1])
                others = outside[others]
            row, column = np.unravel_index(gaps.argmin(), gaps.shape)
            a, b = sorted([members[row], others[row, column]])
            added.add((a, b))
        pairs = np.hstack([adjacency.nonzero(), np.array(list(added)).T])
        adjacency = adjacency_of(pairs, len(ids))
    if added:
        links = (f"{ids[a]} with {ids[b]}" for a, b in sorted(added))
        log.warn(f"Islands and components were linked to their nearest area: {listing(links)}.")
    return adjacency


def report_gaps(adjacency: csr_array, ids: Sequence[str], log: Log) -> None:
    """Warn of islands, and of a graph in several parts."""
    remedy = "data.link_islands=true joins each to its nearest area."
    if len(islands := np.flatnonzero(np.diff(adjacency.indptr) == 0)):
        names = those(ids, islands)
        log.warn(f"{len(islands):,} island(s) have no neighbours: {names}. {remedy}")
    sizes = np.bincount(components(adjacency))
    if len(parts := np.sort(sizes[sizes > 1])[::-1]) > 1:
        log.warn(f"The graph has {len(parts):,} components, of {listing(parts)} areas. {remedy}")
