"""The graph as a file that users can edit and read back."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spatialfx.data.formulas import defused
from spatialfx.data.geography import Geography
from spatialfx.errors import InputError


def write_neighbours(geography: Geography, path: Path) -> None:
    """Write GAL if the name ends in .gal, else an edge list in which an island stands alone."""
    adjacency, ids = geography.adjacency, geography.ids
    if adjacency is None:
        raise InputError("There is no graph to write. Give data.map or data.neighbours.")
    lists: Sequence[np.ndarray] = np.split(adjacency.indices, adjacency.indptr[1:-1])
    suffix = path.suffix.lower()
    if suffix not in (".gal", ".csv", ".tsv", ".txt"):
        raise InputError(f"Cannot write {path.name}: end its name in .csv, .tsv, .txt or .gal.")
    if suffix == ".gal" and (unfit := [label for label in ids if re.search(r"\s|^#", label)]):
        raise InputError(f"GAL cannot hold ids such as {unfit[0]!r}. Write a .csv edge list.")
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            if suffix == ".gal":
                file.write(f"0 {len(ids)} areas id\n")
                for label, others in zip(ids, lists, strict=True):
                    file.write(f"{label} {len(others)}\n{' '.join(ids[k] for k in others)}\n")
                return
            writer = csv.writer(file, delimiter="\t" if suffix == ".tsv" else ",")
            writer.writerow(["from", "to"])
            for site, others in enumerate(lists):
                partners = [defused(ids[k]) for k in others if k > site] if len(others) else [""]
                writer.writerows([defused(ids[site]), partner] for partner in partners)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
