"""The last step of a reading: putting the result together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spatialfx.data.aligned import Data
from spatialfx.data.geography import Geography
from spatialfx.reading.cells.arrays import Cells
from spatialfx.reading.log import Log


def assemble(
    ids: list[str],
    outcomes: Sequence[str],
    cells: Cells,
    coded: dict[str, np.ndarray],
    geography: Geography,
    site: np.ndarray,
    names: tuple[str, ...] | None,
    log: Log,
    source: dict[str, Any],
) -> Data:
    """Put the parts together, with missing cells for the areas that have no row."""

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values, ((0, len(ids) - len(values)), (0, 0)), constant_values=np.nan)

    layers = {
        layer: padded(values)
        for layer, values in cells.items()
        if layer == "observed" or not np.isnan(values).all()
    }
    return Data(
        ids=tuple(ids),
        outcomes=tuple(outcomes),
        geography=geography,
        site=site,
        observed=layers["observed"],
        expected=layers.get("expected"),
        trials=layers.get("trials"),
        lower=layers.get("lower"),
        upper=layers.get("upper"),
        covariates=padded(np.column_stack(list(coded.values()))) if coded else None,
        covariate_names=tuple(coded),
        names=names,
        warnings=tuple(log.warnings),
        source=source,
    )
