"""Age bands that the table and a joined one spell, or cut, in different ways."""

from __future__ import annotations

from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.codes import spread
from spatialfx.reading.lines.keys import Lines
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options
from spatialfx.reading.text.bands import Band, band
from spatialfx.reading.text.ids import loose

_MOST_BANDS = 200


def with_bands_of(lines: Lines, other: Lines, options: Options, log: Log) -> tuple[Lines, Lines]:
    """Both tables with one label for each band. A list's ages are counted in the other's bands."""
    for column in (*other.keys.strata, *other.keys.groups):
        if (own := lines.table.find(column)) is None:
            continue
        if not 0 < len(bands := _bands(other, column)) <= _MOST_BANDS or all(
            stop - start == 1 for start, stop in bands.values()
        ):
            continue  # numbers, or names such as Site 1
        ours, theirs = _unshared(lines, own, other, column), _unshared(other, column, lines, own)
        label_of = {found: label for label, found in ours.items()}
        if same := {b: label_of[found] for b, found in theirs.items() if found in label_of}:
            pairs = listing((f"{b} = {a}" for b, a in same.items()), 3)
            log.notes.append(f"The bands of {column!r} in {other.table.label} match: {pairs}.")
            other = _relabelled(other, column, same)
        ours, theirs = _unshared(lines, own, other, column), _bands(other, column)
        holders = {a: [b for b in theirs if theirs[b].holds(ours[a])] for a in ours}
        if options.cases and (within := {a: b[0] for a, b in holders.items() if len(b) == 1}):
            log.notes.append(
                f"Cases were counted in the bands of {column!r} in {other.table.label}."
            )
            lines = _relabelled(lines, own, within)
        ours = _unshared(lines, own, other, column)
        if cut := [a for a in ours if any(map(ours[a].overlaps, theirs.values()))]:
            raise InputError(
                f"{lines.table.label} has {own} {listing(cut)}, but {other.table.label} has other "
                f"bands: {listing(theirs, 20)}. Sum both tables to the same bands."
            )
    return lines, other


def _bands(lines: Lines, column: str) -> dict[str, Band]:
    return {label: found for label in lines.coded(column)[0] if (found := band(label))}


def _unshared(lines: Lines, column: str, other: Lines, theirs: str) -> dict[str, Band]:
    """The bands whose labels the other table does not have."""
    known = set(map(loose, other.coded(theirs)[0]))
    return {k: v for k, v in _bands(lines, column).items() if loose(k) not in known}


def _relabelled(lines: Lines, column: str, new: dict[str, str]) -> Lines:
    labels, codes = lines.coded(column)
    return lines.with_columns({column: spread((new.get(k, k) for k in labels), codes)})
