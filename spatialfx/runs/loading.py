"""Reads a run's folder. Nothing in its files is executed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spatialfx.data import Data
from spatialfx.errors import InputError
from spatialfx.runs import folder as names
from spatialfx.runs import netcdf
from spatialfx.runs.posterior_file import read_posterior

FORMAT_VERSION = 1


def read_result(folder: str | Path) -> dict[str, Any]:
    """The fields of the `Result` that a finished run holds."""
    folder = Path(folder).expanduser()
    read_record(folder)
    data = read_data(folder)
    with _reading(folder / names.POSTERIOR) as path:
        return read_posterior(path, data)


def read_record(folder: Path) -> dict[str, Any]:
    """The content of `run.json`, if the folder holds a run in a format that is known."""
    if names.is_unfinished(folder):
        raise InputError(
            f"The run in {folder} has not finished. If it is no longer running, "
            "`spatialfx resume` continues it."
        )
    if not (folder / names.RECORD).exists():
        reason = f"it has no {names.RECORD}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a saved run: {reason}.")
    with _reading(folder / names.RECORD) as path:
        record = json.loads(path.read_bytes())
        version = int(record["format_version"])
    _require_known(version, folder)
    return record


def read_data(folder: Path) -> Data:
    """The data of a run, finished or not."""
    with _reading(folder / names.DATA) as path:
        dataset = netcdf.read(path)
        version = int(dataset.attrs["format_version"])
    _require_known(version, folder)
    with _reading(path):
        return Data.from_dataset(dataset)


def _require_known(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"The run in {folder} has format version {version}, which is newer than the "
            f"version {FORMAT_VERSION} that this spatialfx reads. Upgrade spatialfx."
        )


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except MemoryError:
        raise
    except Exception as error:  # damage surfaces as almost any error of the readers
        reason = f"cannot be read ({error})" if path.exists() else "is missing"
        raise InputError(
            f"The run in {path.parent} is damaged: {path.name} {reason}. Restore it from a copy, "
            f"or fit again from its {names.CONFIG}."
        ) from error
