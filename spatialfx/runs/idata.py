"""A result as ArviZ's groups."""

from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from spatialfx.results.result import Result
from spatialfx.runs.netcdf import safe_name

_SAMPLE = ("chain", "draw")


def to_idata(result: Result) -> Any:
    """What the installed ArviZ works with: InferenceData before 1.0, and otherwise a DataTree."""
    groups: dict[str, Any] = stored_groups(result)
    if any(found.version.startswith("0.") for found in metadata.distributions(name="arviz")):
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def stored_groups(result: Result) -> dict[str, xr.Dataset]:
    posterior, data = result._posterior, result.data
    sample = {dim: np.arange(size) for dim, size in zip(_SAMPLE, posterior.shape, strict=True)}
    taken = {*_SAMPLE, *map(safe_name, posterior.values)}
    variables, labels = {}, {}
    for name, value in posterior.values.items():
        axes: list[str] = []
        for dim in posterior.dims[name]:
            axis = safe_name(dim)
            while axis in taken or axis in axes:  # a square matrix needs a name for each axis
                axis += "_2"
            axes.append(axis)
            labels[axis] = np.array(posterior.labels[dim])
        variables[safe_name(name)] = (*_SAMPLE, *axes), value
    cells = {"observed": (("area", "outcome"), data.observed)}
    attrs = {"inference_library": "spatialfx"}
    groups = {
        "posterior": xr.Dataset(variables, sample | labels, attrs),
        "observed_data": xr.Dataset(cells, {"area": [*data.ids], "outcome": [*data.outcomes]}),
    }
    if result._statistics:
        statistics = {
            safe_name(name): (_SAMPLE, value) for name, value in result._statistics.items()
        }
        groups["sample_stats"] = xr.Dataset(statistics, sample, attrs)
    return groups
