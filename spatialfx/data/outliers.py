"""Values that are far out of line with the rest, as a slip of the keyboard or a code would be."""

from __future__ import annotations

import re

import numpy as np

_GAP = 10  # a stray value lies this many ranges of the rest away from them
_MOST_STRAYS = 3  # distinct values at either end
_CODE = re.compile(r"-?(\d)\1{2,}")  # 999 or -666666666, for which one range is enough


def far_values(values: np.ndarray) -> np.ndarray:
    """Which values are cut off from the rest by a wide gap. A long tail has no such gap."""
    distinct = np.unique(values[~np.isnan(values)])
    far = np.zeros(values.shape, bool)
    ends = [(a, b) for a in range(_MOST_STRAYS + 1) for b in range(_MOST_STRAYS + 1) if a or b]
    for below, above in ends:
        rest = distinct[below : max(len(distinct) - above, 0)]
        if len(rest) < 4:
            continue
        strays = np.r_[distinct[:below], distinct[len(distinct) - above :]]
        gaps = np.maximum(rest[0] - strays, strays - rest[-1]) / (rest[-1] - rest[0])
        needed = [1 if _CODE.fullmatch(f"{stray:.15g}") else _GAP for stray in strays]
        if (gaps > needed).all():
            far |= np.isin(values, strays)
    return far
