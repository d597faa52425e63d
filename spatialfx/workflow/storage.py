"""Saves a fit as a folder, and loads it again without its input files or plugins."""

import json
import platform
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from spatialfx.data import Data
from spatialfx.errors import InputError
from spatialfx.workflow import folder as names
from spatialfx.workflow import netcdf
from spatialfx.workflow.checkpoints import write_state
from spatialfx.workflow.files import PARTIAL, atomic, builtin, destination, write_csv, write_json
from spatialfx.workflow.fit import Fit
from spatialfx.yaml_text import to_yaml

FORMAT_VERSION = 1
_CRITERIA = ("dic", "p_d", "waic", "elpd_loo")
_PACKAGES = ("spatialfx", "torch", "pyro-ppl", "numpy", "scipy", "numba", "llvmlite")


def save(fit: Fit, folder: str | Path, *, report: bool = True, overwrite: bool = False) -> Path:
    """Write a run's folder. See `Fit.save`."""
    folder = Path(folder).expanduser()
    with names.locked(folder):
        names.require_free(folder, overwrite)
        write_result(fit, folder)
        for problem in write_views(fit, folder, report):
            warnings.warn(problem, stacklevel=3)
    return folder


def load(folder: str | Path) -> Fit:
    """Load a saved run. Nothing in its files is executed."""
    folder = Path(folder).expanduser()
    read_record(folder)
    data = read_data(folder)
    with _reading(folder / names.POSTERIOR) as path:
        return Fit(**netcdf.read_posterior(path, data))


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


def write_config(config: Mapping[str, Any], folder: Path) -> None:
    """Write the configuration from which the run can be repeated or resumed."""
    with destination(folder / names.CONFIG) as path:
        path.write_text(to_yaml(builtin(config)), "utf-8")


def write_start(data: Data, config: Mapping[str, Any], folder: Path) -> None:
    """Write all that a fit needs to begin again, in place of any earlier run."""
    with _staged(folder) as stage:
        _write_data(data, stage)
        write_config(config, stage)
        names.clear(folder)


def write_result(fit: Fit, folder: Path, started: bool = False) -> None:
    """Write the draws, tables and record. `started` says that the folder is this fit's already."""
    with _staged(folder) as stage:
        if not started:
            _write_data(fit.data, stage)
        if fit._state:
            write_state(fit._state, stage / names.CHECKPOINT)
        write_config(fit.config, stage)
        netcdf.write_posterior(fit, stage / names.POSTERIOR)
        for table in names.TABLES:
            write_csv(getattr(fit, table)(), stage / f"{table}.csv")
        write_json(_record(fit), stage / names.RECORD)
        kept = (names.DATA, names.CONFIG, *[names.CHECKPOINT] * (not fit.converged))
        names.clear(folder, keep=kept if started else ())


def write_views(fit: Fit, folder: Path, report: bool = True) -> list[str]:
    """Write the report and the GeoPackage. A failure is returned, and never costs the fit."""
    writers: dict[str, Callable[[Path], object]] = {}
    if report:
        writers[names.REPORT] = fit.report
    if fit.data.geography.geometry is not None:
        writers[names.MAP] = lambda path: _write_map(fit, path)
    problems = []
    for name, write in writers.items():
        try:
            with atomic(folder / name) as partial:
                write(partial)
        except Exception as error:
            problems.append(
                f"The fit is saved, but {name} could not be written ({type(error).__name__}: "
                f"{error}). `spatialfx report` tries again."
            )
    return problems


def _write_map(fit: Fit, path: Path) -> None:
    from spatialfx.report.geopackage import write_geopackage

    write_geopackage(fit, path)


def _write_data(data: Data, folder: Path) -> None:
    dataset = data.to_dataset().assign_attrs(format_version=FORMAT_VERSION)
    netcdf.write({"/": dataset}, folder / names.DATA)


def _require_known(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"The run in {folder} has format version {version}, which is newer than the "
            f"version {FORMAT_VERSION} that this spatialfx reads. Upgrade spatialfx."
        )


def _record(fit: Fit) -> dict[str, Any]:
    versions = {package: metadata.version(package) for package in _PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "model": fit._description["name"],
        **asdict(fit.verdict),
        **dict(zip(("chains", "draws"), fit._posterior.shape, strict=True)),
        **fit._run,
        **dict.fromkeys(_CRITERIA),
        **{"scored_draws" if key == "draws" else key: value for key, value in fit.criteria.items()},
        "warnings": fit.warnings,
        "versions": {"python": platform.python_version(), **versions},
        "input_hashes": fit.data.source.get("hashes", {}),
        "data_fingerprint": fit.data.fingerprint(),
    }


@contextmanager
def _staged(folder: Path) -> Iterator[Path]:
    """A folder to write in. Its files move up once all are written, with the record last."""
    try:
        stage = Path(tempfile.mkdtemp(prefix=PARTIAL, dir=folder))
        try:
            yield stage
            order = {names.DATA: -1, names.RECORD: 1}
            for path in sorted(stage.iterdir(), key=lambda path: order.get(path.name, 0)):
                with atomic(folder / path.name) as partial:
                    path.replace(partial)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(f"Cannot write the run to {folder}: {error.strerror or error}.") from None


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
