"""Ids and names are text. This is how they are spelt, compared and matched."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from spatialfx.data.formulas import FORMULA
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_WHOLE = re.compile(r"0*(\d+?)[.,]0{1,2}")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+")


def text(value: Any) -> str:
    """A cell as text: no stray spaces, no `.0` on a stored whole number, empty if missing."""
    if not isinstance(value, str):
        if isinstance(value, float | np.floating):
            if value != value:
                return ""
            return str(int(value)) if float(value).is_integer() else str(value)
        if isinstance(value, bytes):  # Parquet from SAS or Impala does not mark its text
            return text(value.decode(errors="replace"))
        if hasattr(value, "to_integral") and value.is_finite() and value == value.to_integral():
            return str(int(value))  # a Decimal, as databases export numbers
        return "" if value is None else str(value)
    if not value.isascii():
        value = unicodedata.normalize("NFC", value).translate(_INVISIBLE)
    elif value.isalnum():
        return value
    value = " ".join(value.split())
    if value.startswith('="') and value.endswith('"'):  # how exports protect leading zeros
        return value[2:-1]
    guarded = value.startswith("'") and (value[1:].isdigit() or FORMULA.match(value[1:]))
    return value[1:] if guarded else value


def loose(label: str) -> str:
    """What is left of a label without letter case, leading zeros and a trailing `.0`."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label).replace("’", "'").replace("–", "-")
    if label.isdigit():
        return label.lstrip("0") or "0"
    whole = _WHOLE.fullmatch(label) if len(label) < 100 else None
    return whole[1] if whole else label.casefold()


def distinct(labels: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """The labels in order of first appearance, and the position of each in that list."""
    seen: dict[str, int] = {}
    codes = [seen.setdefault(label, len(seen)) for label in labels]
    return list(seen), np.array(codes, dtype=np.int64)


def repeated(labels: Iterable[str]) -> list[str]:
    """The labels that occur more than once."""
    return [label for label, count in Counter(labels).items() if count > 1]


def those(ids: Sequence[str], positions: np.ndarray) -> str:
    """The ids at some positions, for a message."""
    return listing(ids[k] for k in positions.tolist())


def match(ids: Sequence[str], targets: Sequence[str], what: str, log: Log) -> np.ndarray:
    """The position of each id among `targets`, or -1. Exact matches win over loose ones."""
    exact = {target: position for position, target in enumerate(targets)}
    found = np.array([exact.get(label, -1) for label in ids], dtype=np.int64)
    if (found >= 0).all():
        return found
    similar: dict[str, list[int]] = {}
    for position, target in enumerate(targets):
        similar.setdefault(loose(target), []).append(position)
    pairs = []
    for row in np.flatnonzero(found < 0).tolist():
        candidates = similar.get(loose(ids[row]), [])
        if len(candidates) > 1:
            raise InputError(
                f"Joining {what}: the id {ids[row]!r} could be any of "
                f"{listing(repr(targets[k]) for k in candidates)}. Spell it the same in both."
            )
        if candidates:
            found[row] = candidates[0]
            pairs.append(f"{ids[row]} = {targets[candidates[0]]}")
    if pairs:
        log.warn(
            f"Joining {what}: ids were matched despite leading zeros, a decimal point or letter "
            f"case: {listing(pairs, 3)}."
        )
    return found


def report_spellings(ids: Sequence[str], where: str, log: Log) -> None:
    """Warn of ids such as 01001 and 1001 in one table, where no map can tell if they differ."""
    first: dict[str, str] = {}
    pairs = [(first.setdefault(loose(label), label), label) for label in ids]
    if twins := [f"{a} and {b}" for a, b in pairs if a != b]:
        log.warn(
            f"{where}: {listing(twins, 3)} were read as different areas. If they are the same, "
            "spell each id one way."
        )


def refuse_rounded(ids: Iterable[str], where: str) -> None:
    """Stop at ids such as 3.6005E+10, whose last digits a spreadsheet has thrown away."""
    if rounded := [label for label in ids if "+" in label and _ROUNDED.fullmatch(label)]:
        raise InputError(
            f"{where} has ids in scientific notation, which loses digits: {listing(rounded, 3)}. "
            "Export the id column again, as text."
        )
