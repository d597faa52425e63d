"""A result as ArviZ's groups, and `posterior.nc`, which holds them with the rest of the result."""

import errno
import json
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any, Final

import h5py
import numpy as np
import xarray as xr

from spatialfx.data import Data
from spatialfx.inference.engine import Arrays
from spatialfx.results.posterior import Posterior
from spatialfx.results.result import Result
from spatialfx.results.verdict import Verdict
from spatialfx.workflow.files import builtin

ENGINE: Final = "h5netcdf"
_OVERHEAD = 2**24  # bytes, for labels and the structure of a file
_STORED_AS = {"b": np.int8, "O": h5py.string_dtype(), "U": h5py.string_dtype()}
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."  # the format's own mark
_OURS, _SAMPLE = "spatialfx", ("chain", "draw")


def to_idata(result: Result) -> Any:
    """What the installed ArviZ works with: InferenceData before 1.0, and otherwise a DataTree."""
    groups: dict[str, Any] = _groups(result)
    if any(found.version.startswith("0.") for found in metadata.distributions(name="arviz")):
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def write_posterior(result: Result, path: Path) -> None:
    """Write all of a result but its data."""
    posterior = result._posterior
    record = {
        "fingerprint": result.data.fingerprint(),
        "config": result.config,
        "verdict": asdict(result.verdict),
        "warnings": result.warnings,
        "criteria": result.criteria,
        "description": result._description,
        "run": result._run,
        "dims": posterior.dims,
        "labels": posterior.labels,
        "summarised": posterior.summarised,
        "statistics": list(result._statistics),
        "scores": list(result._scores),
    }
    scores = {  # sharing dimensions, as each one takes milliseconds to write
        _name(name): ([f"axis_{k}_of_{size}" for k, size in enumerate(np.shape(value))], value)
        for name, value in result._scores.items()
    }
    ours = xr.Dataset(scores, attrs={"record": json.dumps(builtin(record))})
    write({**_groups(result), _OURS: ours}, path)


def write(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    """Write NetCDF-4, uncompressed: draws hardly shrink, and compressing them is slow.

    The format is HDF5 with dimension scales. Through xarray, writing it is much slower.
    """
    # HDF5 crashes the process after a write to a full disk, so first prove that there is room.
    size = int(1.01 * sum(group.nbytes for group in groups.values())) + _OVERHEAD
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if hasattr(os, "posix_fallocate"):  # which also meets a quota
        with path.open("wb") as probe:
            os.posix_fallocate(probe.fileno(), 0, size)
    with h5py.File(path, "w", track_order=True) as file:
        for name, dataset in groups.items():
            _write_group(file if name == "/" else file.create_group(name, True), dataset)


def _write_group(group: h5py.Group, dataset: xr.Dataset) -> None:
    group.attrs.update(dataset.attrs)
    stored = {}
    for name, variable in dataset.variables.items():
        kind = variable.dtype.kind
        values = np.asarray(variable, _STORED_AS.get(kind))
        stored[name] = group.create_dataset(name, data=values)
        stored[name].attrs.update(variable.attrs | ({"dtype": "bool"} if kind == "b" else {}))
    for dim, size in dataset.sizes.items():
        if dim in stored:
            stored[dim].make_scale(dim)
        else:
            stored[dim] = group.create_dataset(dim, (size,), np.float32)
            stored[dim].make_scale(f"{_UNLABELLED}{size:10}")
    for name, array in dataset.data_vars.items():
        for axis, dim in enumerate(array.dims):
            stored[name].dims[axis].attach_scale(stored[dim])


def read_posterior(path: Path, data: Data) -> dict[str, Any]:
    """The fields of the result that `write_posterior` wrote."""
    with xr.open_datatree(path, engine=ENGINE, decode_times=False) as tree:
        record = json.loads(tree[_OURS].attrs["record"])

        def arrays(group: str, names: list[str]) -> Arrays:
            return {name: tree[group][_name(name)].to_numpy() for name in names}

        values = arrays("posterior", record["dims"])
        statistics = arrays("sample_stats", record["statistics"])
        scores = arrays(_OURS, record["scores"])
    if record["fingerprint"] != data.fingerprint():
        raise ValueError("it is a fit to other data")
    dims = {name: tuple(each) for name, each in record["dims"].items()}
    return {
        "data": data,
        "verdict": Verdict(**record["verdict"]),
        "config": record["config"],
        "warnings": record["warnings"],
        "criteria": record["criteria"],
        "_posterior": Posterior(values, dims, record["labels"], tuple(record["summarised"])),
        "_statistics": statistics,
        "_description": record["description"],
        "_run": record["run"],
        "_scores": scores,
    }


def read(path: Path) -> xr.Dataset:
    """Read a file without groups."""
    return xr.load_dataset(path, engine=ENGINE)


def _groups(result: Result) -> dict[str, xr.Dataset]:
    posterior, data = result._posterior, result.data
    sample = {dim: np.arange(size) for dim, size in zip(_SAMPLE, posterior.shape, strict=True)}
    taken = {*_SAMPLE, *map(_name, posterior.values)}
    variables, labels = {}, {}
    for name, value in posterior.values.items():
        axes: list[str] = []
        for dim in posterior.dims[name]:
            axis = _name(dim)
            while axis in taken or axis in axes:  # a square matrix needs a name for each axis
                axis += "_2"
            axes.append(axis)
            labels[axis] = np.array(posterior.labels[dim])
        variables[_name(name)] = (*_SAMPLE, *axes), value
    cells = {"observed": (("area", "outcome"), data.observed)}
    attrs = {"inference_library": "spatialfx"}
    groups = {
        "posterior": xr.Dataset(variables, sample | labels, attrs),
        "observed_data": xr.Dataset(cells, {"area": [*data.ids], "outcome": [*data.outcomes]}),
    }
    if result._statistics:
        statistics = {_name(name): (_SAMPLE, value) for name, value in result._statistics.items()}
        groups["sample_stats"] = xr.Dataset(statistics, sample, attrs)
    return groups


def _name(text: str) -> str:
    """A name that NetCDF accepts: a slash would start a group."""
    return re.sub(r"[/%\x00-\x1f]", lambda found: f"%{ord(found[0]):02X}", text)
