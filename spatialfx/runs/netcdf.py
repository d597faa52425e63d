"""Writes and reads NetCDF-4, which xarray and ArviZ open."""

import errno
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Final

import h5py
import numpy as np
import xarray as xr

ENGINE: Final = "h5netcdf"
_OVERHEAD = 2**24  # bytes, for labels and the structure of a file
_STORED_AS = {"b": np.int8, "O": h5py.string_dtype(), "U": h5py.string_dtype()}
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."  # the format's own mark
_PATIENCE, _SLOWEST_DISK = 30, 1e7  # seconds, and bytes a second
# Reads a file's structure and text. Arrays of numbers are only copied, and so are safe.
_TRIAL = """
import sys, h5py

def read(name, item):
    dict(item.attrs)
    if isinstance(item, h5py.Dataset):
        item[()] if item.dtype.kind not in "fiu" else [dim.values() for dim in item.dims]

with h5py.File(sys.argv[1]) as file:
    read("/", file)
    file.visititems(read)
"""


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


def read(path: Path) -> xr.Dataset:
    """Read a file without groups."""
    return xr.load_dataset(path, engine=ENGINE)


def safe_name(text: str) -> str:
    """A name that NetCDF accepts: a slash would start a group."""
    return re.sub(r"[/%\x00-\x1f]", lambda found: f"%{ord(found[0]):02X}", text)


def require_readable(path: Path) -> None:
    """Raise ValueError if HDF5 crashes or hangs on a file, by trying it in a process of its own."""
    seconds = _PATIENCE + path.stat().st_size / _SLOWEST_DISK
    try:
        command = [sys.executable, "-P", "-c", _TRIAL, str(path.absolute())]
        status = subprocess.run(command, capture_output=True, timeout=seconds).returncode
    except subprocess.TimeoutExpired:
        raise ValueError("HDF5 does not finish reading it") from None
    if status not in (0, 1):  # 1 is an exception, which the real reading will meet and word
        raise ValueError("HDF5 crashes on it")
