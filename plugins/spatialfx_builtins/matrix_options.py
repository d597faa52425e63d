"""Matrices that users give, in a config or a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spatialfx.components import InputError


def read_matrix(path: str) -> tuple[list[list[float]], list[str] | None]:
    """A CSV file's square of numbers, and its ids if the first row and column hold them."""
    import pandas as pd

    try:
        table = pd.read_csv(
            path, header=None, dtype=str, keep_default_na=False, encoding="utf-8-sig"
        )
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the matrix {path}: {error}") from None
    cells, ids = np.char.strip(table.to_numpy(str)), None
    if np.isnan(pd.to_numeric(cells[0, 0], errors="coerce")):
        ids, across, cells = cells[1:, 0].tolist(), cells[0, 1:].tolist(), cells[1:, 1:]
        if ids != across:
            raise InputError(
                f"The first row and first column of {path} must hold the same ids, in one order."
            )
    try:
        return cells.astype(float).tolist(), ids
    except ValueError as error:
        raise InputError(f"The matrix {path} must hold only numbers: {error}.") from None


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
