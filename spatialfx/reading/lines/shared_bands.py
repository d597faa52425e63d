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
_NOT_KNOWN = ("999", "9999")  # codes, and no ages in the last band


def with_bands_of(lines: Lines, other: Lines, options: Options, log: Log) -> tuple[Lines, Lines]:
    """Both tables with one label for each band. A list's ages are counted in the other's bands."""
    for column in (*other.keys.strata, *other.keys.groups):
        own, bands = lines.table.find(column), _bands(other, column)
        mere_numbers = all(stop - start == 1 for start, stop in bands.values())
        if own is None or mere_numbers or len(bands) > _MOST_BANDS:
            continue
        other = _spelt_alike(other, column, lines, own, log)
        theirs = _bands(other, column)
        if options.cases:
            lines = _counted_in(theirs, lines, own, log)
        ours = _unshared(lines, own, other, column)
        if cut := [label for label in ours if any(map(ours[label].overlaps, theirs.values()))]:
            raise InputError(
                f"{lines.table.label} has {own} {listing(cut)}, but {other.table.label} has other "
                f"bands: {listing(theirs, 20)}. Sum both tables to the same bands."
            )
    return lines, other


def _spelt_alike(other: Lines, column: str, lines: Lines, own: str, log: Log) -> Lines:
    """The joined table, with the main one's label for each band that both have."""
    label_of = {found: label for label, found in _unshared(lines, own, other, column).items()}
    theirs = _unshared(other, column, lines, own)
    if not (
        same := {label: label_of[found] for label, found in theirs.items() if found in label_of}
    ):
        return other
    pairs = listing(map(" = ".join, same.items()), 3)
    log.notes.append(f"The bands of {column!r} in {other.table.label} match: {pairs}.")
    return _relabelled(other, column, same)


def _counted_in(bands: dict[str, Band], lines: Lines, column: str, log: Log) -> Lines:
    """The lines, with each age or narrower band replaced by the one band that holds it."""
    within = {}
    for label, own in _bands(lines, column).items():
        holders = [name for name, wider in bands.items() if wider.holds(own)]
        if len(holders) == 1 and label not in bands:
            within[label] = holders[0]
    if within:
        log.notes.append(f"Cases were counted in the bands of {column!r}: {listing(bands)}.")
    return _relabelled(lines, column, within)


def _bands(lines: Lines, column: str) -> dict[str, Band]:
    labels = (label for label in lines.coded(column)[0] if label not in _NOT_KNOWN)
    return {label: found for label in labels if (found := band(label))}


def _unshared(lines: Lines, column: str, other: Lines, theirs: str) -> dict[str, Band]:
    """The bands whose labels the other table does not have."""
    known = set(map(loose, other.coded(theirs)[0]))
    return {k: v for k, v in _bands(lines, column).items() if loose(k) not in known}


def _relabelled(lines: Lines, column: str, new: dict[str, str]) -> Lines:
    labels, codes = lines.coded(column)
    return lines.with_columns({column: spread((new.get(k, k) for k in labels), codes)})
