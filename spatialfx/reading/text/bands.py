"""Bands of a number, such as the ages `<1`, `1-4` and `85 and over`, however they are spelt."""

from __future__ import annotations

import re
from math import inf
from typing import NamedTuple

_NUMBER = r"(\d+(?:\.\d+)?)"
_BELOW = r"<(?!=)|under|less|below|younger|menor|menos|moins|unter|lt"
_AT_MOST = r"<=|≤|up to|até|hasta|(?<![a-z])le$"
_ABOVE = r"[>≥+]|over|older|above|plus|more|mais|m[aá]s|mehr|älter|inf\b|(?<![a-z])g[et]$|^ab$"
_RANGE = re.compile(
    rf"\D*{_NUMBER}[^\d\W]* ?(?:[-–—_,~]|to|a|à|bis) ?(?P<short>(?:{_BELOW}) ?)?{_NUMBER}(\D*)",
    re.IGNORECASE,
)
_ONE_END = re.compile(rf"(\D*){_NUMBER}(\D*)")
_PER_YEAR = {"day|dia|día|jour|tage": 365, "week|semana": 52, "month|mes|mois|monat": 12}


class Band(NamedTuple):
    """The numbers from `start` up to but not including `stop`: ages 1-4 are 1 to 5."""

    start: float
    stop: float

    def holds(self, other: Band) -> bool:
        return self.start <= other.start and other.stop <= self.stop

    def overlaps(self, other: Band) -> bool:
        return self.start < other.stop and other.start < self.stop


def band(label: str) -> Band | None:
    """The band that a label names, in years if it is in days or months. `7` is a band of one."""
    if len(label) > 60 or not (found := _ends(label)):
        return None
    units = (n for words, n in _PER_YEAR.items() if re.search(rf"\b({words})", label, re.I))
    per_year = next(units, 1)
    return Band(found.start / per_year, found.stop / per_year)


def _ends(label: str) -> Band | None:
    if both := _RANGE.fullmatch(label):
        short_of = both["short"] or (label[0] == "[" and label[-1] == ")")
        start, end = float(both[1]), float(both[3])
        return Band(start, end + (not short_of)) if start <= end else None
    if not (one := _ONE_END.fullmatch(label)):
        return None
    before, number, after = one[1].strip(), float(one[2]), one[3].strip()

    def says(words: str, *parts: str) -> bool:
        return any(re.search(words, part, re.IGNORECASE) for part in parts)

    if says(_AT_MOST, before) or (says(_BELOW, after) and not says(_ABOVE, after)):
        return Band(0, number + 1)  # up to 4, and 4 or less
    if says(_BELOW, before):
        return Band(0, number)
    if says(_ABOVE, before, after):
        return Band(number + says(r">$|gt$|over$|above$", before), inf)
    return Band(number, number + 1) if number % 1 == 0 else None
