"""Matrices that users give, in a config or a file."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spatialfx.components import InputError

_GROUPED = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def read_matrix(path: str) -> tuple[list[list[float]], list[str] | None]:
    """A text file's square of numbers, and its ids if the first row holds them."""
    rows = _rows(path)
    head, width = rows[0][1], len(rows[-1][1])
    for line, cells in rows[1:]:
        if len(cells) != width:
            raise InputError(
                f"The matrix {path} has {len(cells)} cells on line {line} but {width} on its last. "
                "Delete any titles and notes, and fill in both triangles."
            )
    body, ids = rows[1:], None
    if len(rows) == width == len(head) and _number(head[0]) is not None:
        body = rows
    elif len(body) == width == len(head) and _number(body[-1][1][0]) is not None:
        ids = head
    elif len(body) == width - 1 > 0 and len(head) in (width, width - 1):  # R leaves out the corner
        ids, across = [cells[0] for _, cells in body], head[1 - width :]
        body = [(line, cells[1:]) for line, cells in body]
        if across == _numbered("V", len(ids)):
            ids = None if ids == _numbered("", len(ids)) else ids
        elif odd := [(a, b) for a, b in zip(ids, across, strict=True) if _key(a) != _key(b)]:
            raise InputError(
                f"The first row and first column of {path} must hold the same ids, in one order, "
                f"unlike {odd[0][1]!r} and {odd[0][0]!r}."
            )
    else:
        raise InputError(
            f"The matrix {path} is not square: it has {len(rows)} lines of {width} cells. Keep "
            "only the numbers and their ids, without titles or totals."
        )
    return _values(body, path), None if ids == _numbered("V", len(body)) else ids


def _rows(path: str) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that is not empty."""
    try:
        raw = Path(path).expanduser().read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        lines = unicodedata.normalize("NFC", text).splitlines()
        kept = {
            k: line for k, line in enumerate(lines, 1) if not re.fullmatch(r"sep=.|[\s,;]*", line)
        }
        if not kept:
            raise InputError(f"The matrix {path} is empty.")
        last = re.sub(r'"[^"]*"', "", kept[max(kept)])
        mark = next((mark for mark in "\t;," if mark in last), " ")
        rows = []
        for k, line in kept.items():
            line = line.strip() if mark == " " else line.rstrip(f"{mark} ")
            cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            rows.append((k, [cell.strip() for cell in cells]))
    except UnicodeError:
        raise InputError(f"The matrix {path} is not UTF-8 text. Save it as CSV UTF-8.") from None
    except (OSError, csv.Error) as error:
        raise InputError(f"Cannot read the matrix {path}: {error}") from None
    return rows


def _values(rows: list[tuple[int, list[str]]], path: str) -> list[list[float]]:
    marked = [cell for _, cells in rows for cell in cells if "." in cell or "," in cell]
    # A comma is the decimal mark only if there is no point, and it cannot separate thousands.
    points = any("." in cell for cell in marked) or all(map(_GROUPED.fullmatch, marked))
    values = []
    for line, cells in rows:
        row = [None if points and "," in cell else _number(cell) for cell in cells]
        if None in row:
            raise InputError(
                f"The matrix {path}, line {line}: {cells[row.index(None)][:40]!r} is not a plain "
                "number. Write one in every cell, with no thousands separators."
            )
        values.append([value for value in row if value is not None])
    return values


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _numbered(prefix: str, size: int) -> list[str]:
    return [f"{prefix}{k + 1}" for k in range(size)]


def _key(label: str) -> str:
    """An id without what R and spreadsheets do to a heading: an X, full stops, lost zeros."""
    return re.sub(r"^x?0*(?=\d)|[\W_]", "", label.casefold())


def numbers(rows: Any, shape: Sequence[int], what: str) -> np.ndarray:
    """A list of rows as an array, if it has this shape."""
    if [len(row) for row in rows] != [shape[1]] * shape[0] or not np.isfinite(rows).all():
        raise InputError(f"{what} must have {shape[0]} rows of {shape[1]} finite numbers.")
    return np.array(rows, float)


def covariance(matrix: np.ndarray, what: str, remedy: str) -> np.ndarray:
    """A symmetric positive definite matrix, scaled to a mean variance of 1."""
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-6 * np.abs(matrix).max()):
        raise InputError(f"{what} is not symmetric. {remedy}")
    matrix = (matrix + matrix.T) / 2
    spectrum = np.linalg.eigvalsh(matrix)
    if spectrum[0] <= 1e-12 * abs(spectrum[-1]):
        raise InputError(
            f"{what} is not positive definite: its least eigenvalue is {spectrum[0]:.3g}. {remedy}"
        )
    return matrix / spectrum.mean()
