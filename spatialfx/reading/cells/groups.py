"""The levels of a column in `data.groups`, in their order if they have one."""

from __future__ import annotations

import re

import numpy as np

from spatialfx.data.axes import Axis
from spatialfx.errors import InputError, listing
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.log import Log
from spatialfx.reading.text.ids import loose, pasteable

_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")
_FIRST_NUMBER = re.compile(r"(\D*)(\d+(?:\.\d+)?)(.*)")
_BELOW = re.compile(r"[<≤]|under|less|below|younger|menor|menos|moins|unter|lt$|le$", re.IGNORECASE)
_ABOVE = re.compile(r"[>≥+]|over|older|above|plus|more|mais|más|ge$", re.IGNORECASE)
_RANGE = re.compile(r" ?(?:[-–—_,]|to|a|à|bis) ?\d", re.IGNORECASE)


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
    parts = {label: found for label in labels if (found := _FIRST_NUMBER.fullmatch(label))}
    sides = {label: _side(part) for label, part in parts.items()}
    if 2 * sum(side is not None for side in sides.values()) < len(labels):
        return None
    if others := [label for label in labels if label not in parts]:
        log.warn(
            f"The bands of {column!r} have no order while {listing(others)} is among them. To "
            f"leave it out: {pasteable('exclude', {column: others})}."
        )
        return None
    return sorted(labels, key=lambda label: (float(parts[label][2]), sides[label] or 0))


def _side(part: re.Match[str]) -> int | None:
    """Whether a band is below its first number (-1), from it (0) or open above (1), if a band."""
    before, after = part[1].strip(), part[3]
    if _RANGE.match(after):
        return 0
    if _BELOW.search(before) or _BELOW.search(after):
        return -1
    return 1 if _ABOVE.search(before) or _ABOVE.search(after) else None
