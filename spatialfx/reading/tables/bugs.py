"""The data lists of WinBUGS and OpenBUGS, and the dumps of JAGS and R, read without running."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.tables.table import Table

GRAPH = ("adj", "num", "weights")
_START = re.compile(r"""\s*(?:list\s*\(|["`]?[\w.]+["`]?\s*<-)""")
_ITEM = re.compile(
    r"""(?<![\w.])([A-Za-z][\w.]*+)["`]?\s*(?:=|<-)\s*"""
    r"(structure\s*\(\s*(\.Data\s*=\s*)?)?(?:c\s*\(([^()]*)\)|(\d+:\d+))"
    r"(?(2)\s*,\s*(?:\.Dim|dim)\s*=\s*(?:c\s*\(([^()]*)\)|(\d+:\d+)))"
)
_LONGEST_RANGE = 1_000_000


def is_data_list(content: str) -> bool:
    """Whether text is such a list."""
    return bool(_START.match(_bare(content[:20_000])))


def vectors(content: str, label: str) -> dict[str, np.ndarray]:
    """The vectors and arrays by name, as text."""
    found, size = {}, 0
    for name, structure, by_rows, *parts in _ITEM.findall(_bare(content)):
        values = np.array(_words(parts[0] or parts[1]), dtype=object)
        check_limit("cells", size := size + len(values), label)  # a range is short to write
        if structure:
            try:
                shape = [int(float(word)) for word in _words(parts[2] or parts[3])]
                # BUGS fills an array along its rows, and R, which omits `.Data`, down its columns.
                values = values.reshape(shape, order="C" if by_rows else "F")
            except (ValueError, OverflowError) as error:
                raise InputError(f"{label}: {name} does not fit its .Dim ({error}).") from error
        found[name] = values
    return found


def read_data_list(content: str, label: str, log: Log) -> Table:
    """The vectors and matrices that have a row for each area. Areas are numbered from 1."""
    arrays = vectors(content, label)
    data = {name: values for name, values in arrays.items() if name not in GRAPH}
    if not data:
        raise InputError(f"{label} is a BUGS list with no vectors of data, as in O = c(5, 9).")
    lengths = Counter(len(values) for values in data.values())
    size = len(arrays["num"]) if "num" in arrays else max(lengths, key=lambda n: (lengths[n], n))
    columns = {"id": np.arange(1, size + 1)}
    others = [name for name, values in data.items() if len(values) != size or values.ndim > 2]
    for name, values in data.items():
        if name in others:
            continue
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{k}": column for k, column in enumerate(values.T, 1)}
    if others:
        log.warn(f"{label}: left out {listing(others)}, not having a row for each of {size} areas.")
    log.notes.append(f"{label} is a BUGS data list; its areas are numbered from 1.")
    return Table(label, columns, np.arange(1, size + 1), decimal=".")


def _bare(content: str) -> str:
    return re.sub(r"#.*", "", content)


def _words(items: str) -> list[str]:
    span = re.fullmatch(r"(\d{1,9}):(\d{1,9})", items)
    if span and abs(int(span[2]) - int(span[1])) < _LONGEST_RANGE:
        first, last = int(span[1]), int(span[2])
        step = 1 if last >= first else -1
        return list(map(str, range(first, last + step, step)))
    words = re.findall(r"""["']([^"']*)["']|([^\s,]+)""", items)
    return [quoted or re.sub(r"(?<=\d)L$", "", bare) for quoted, bare in words]
