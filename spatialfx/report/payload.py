"""The numbers that the page's scripts draw, packed small."""

import base64
from typing import Any

import numpy as np

from spatialfx.data import Data
from spatialfx.report.layers import Layer
from spatialfx.report.matrix import Matrix
from spatialfx.report.outcomes import Outcome
from spatialfx.report.outlines import Outlines
from spatialfx.report.scales import Scale

_GRID = 65_534  # positions are 16-bit, and the last value means nowhere


class Payload:
    """Gathers what the template asks to be drawn. An array is stored once, and cited by number."""

    def __init__(self, data: Data, outcomes: list[Outcome], outlines: Outlines | None) -> None:
        self._arrays: dict[tuple[str, bytes], int] = {}
        self._layers: list[dict[str, Any]] = []
        self.outlines = None if outlines is None else self._outlines(outlines)
        self._fixed = {
            "ids": data.ids,
            "names": data.names,
            "outcomes": [self._outcome(outcome, data) for outcome in outcomes],
            "outlines": self.outlines,
        }

    def array(self, values: np.ndarray | None, kind: str = "f4") -> dict[str, int] | None:
        """A reference that the page turns into a typed array."""
        if values is None:
            return None
        with np.errstate(over="ignore"):
            content = kind, np.asarray(values).astype(f"<{kind}").tobytes()
        return {"array": self._arrays.setdefault(content, len(self._arrays))}

    def layer(self, layer: Layer, across: np.ndarray | None = None) -> int:
        """Add a map, or a scatter plot against `across`, and return its number."""
        low, high = layer.interval or (None, None)
        return self._add(
            layer.values,
            layer.scale,
            label=None if layer.repeats else layer.label,
            outcome=layer.outcome.column if layer.outcome else None,
            low=self.array(low),
            high=self.array(high),
            across=self.array(across),
        )

    def matrix(self, matrix: Matrix) -> int:
        """Add a matrix of areas by areas, and return its number."""
        return self._add(matrix.values, matrix.scale, rows=self.array(matrix.rows, "u4"))

    def contents(self) -> dict[str, Any]:
        """All that was gathered, ready for JSON."""
        arrays = [(kind, base64.b64encode(content).decode()) for kind, content in self._arrays]
        return {"arrays": arrays, "layers": self._layers, **self._fixed}

    def _add(self, values: np.ndarray, scale: Scale, **layer: Any) -> int:
        layer["breaks"] = np.array(scale.breaks, np.float32).tolist()  # rounded as the values are
        layer |= {"colours": scale.colours, "decimals": max(2, scale.decimals)}
        self._layers.append({"values": self.array(values), **layer})
        return len(self._layers) - 1

    def _outcome(self, outcome: Outcome, data: Data) -> dict[str, Any]:
        words = "name", "measure", "label", "reference", "decimals"
        estimates = "mean", "low", "high", "exceed"
        packed = {name: getattr(outcome, name) for name in words}
        packed |= {name: self.array(getattr(outcome, name)) for name in estimates}
        packed["baseline"] = outcome.baseline if np.isfinite(outcome.baseline) else None
        given = {"observed": outcome.observed, "size": outcome.size}
        if outcome.suppressed.any():
            assert data.lower is not None and data.upper is not None
            given |= {
                "lower": data.lower[:, outcome.column],
                "upper": data.upper[:, outcome.column],
            }
        for name, values in given.items():
            # Single precision would change the last digits of a large count.
            large = values is not None and (np.abs(values) > 2**24).any()
            packed[name] = self.array(values, "f8" if large else "f4")
        return packed

    def _outlines(self, outlines: Outlines) -> dict[str, Any]:
        xy = outlines.xy * [1, -1]  # a screen's y runs down
        xy = xy - np.nanmin(xy, 0)
        xy = xy * _GRID / (np.nanmax(xy) or 1)
        width, height = np.nanmax(xy, 0).tolist()
        return {
            "width": width,
            "height": height,
            "aspect": float(np.clip((width + 1) / (height + 1), 0.7, 2.5)),
            "spacing": _GRID * outlines.spacing if outlines.rings is None else None,
            "xy": self.array(np.nan_to_num(xy, nan=_GRID + 1).round(), "u2"),
            "rings": self.array(outlines.rings, "u4"),
            "rows": self.array(outlines.rows, "u4"),
        }
