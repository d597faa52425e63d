"""The levels of a column in `data.groups`, in their order if they have one."""

from __future__ import annotations

import re

import numpy as np

from spatialfx.data.axes import Axis
from spatialfx.errors import InputError, listing
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.log import Log
from spatialfx.reading.text.bands import band
from spatialfx.reading.text.ids import loose, pasteable

_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")


def read_group(lines: Lines, column: str, log: Log) -> Axis:
    """The axis, with an index for each line. It is -1 in a line that was added as absent."""
    table, (labels, codes) = lines.table, lines.coded(column)
    if "" in labels:
        empty = (codes == labels.index("")) & ~lines.absent.get(column, np.False_)
        if empty.any():
            raise InputError(
                f"{table.where(empty)}: the group {column!r} is empty. Fill it in, or leave those "
                f"rows out: {pasteable('exclude', {column: ['']})}."
            )
    present = [label for label in labels if label]
    order = _order(present, table.orders.get(column), column, log)
    position = {label: k for k, label in enumerate(order or present)} | {"": -1}
    index = np.array([position[label] for label in labels])[codes]
    return Axis(column, tuple(order or present), index, ordered=order is not None)


def _order(
    labels: list[str], declared: tuple[str, ...] | None, column: str, log: Log
) -> list[str] | None:
    """Ordered categories, numbers and bands such as `<1`, `1-4` and `85+` have an order."""
    if declared:
        rank = {loose(label): k for k, label in enumerate(declared)}
        return sorted(labels, key=lambda label: rank.get(loose(label), len(rank)))
    if all(map(_NUMBER.fullmatch, labels)):
        return sorted(labels, key=float)
    bands = {label: found for label in labels if (found := band(label))}
    # Site 1 and Site 2 are names. Most of a set of bands are wider than one.
    if 2 * sum(stop - start != 1 for start, stop in bands.values()) < len(labels):
        return None
    if others := [label for label in labels if label not in bands]:
        log.warn(
            f"The bands of {column!r} have no order while {listing(others)} is among them. To "
            f"leave it out: {pasteable('exclude', {column: others})}."
        )
        return None
    return sorted(labels, key=bands.__getitem__)
