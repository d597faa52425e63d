"""Saves a fit as a folder."""

import platform
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from spatialfx.data import Data
from spatialfx.errors import InputError
from spatialfx.results.result import Result
from spatialfx.runs import folder as names
from spatialfx.runs import netcdf
from spatialfx.runs.checkpoints import write_state
from spatialfx.runs.loading import FORMAT_VERSION
from spatialfx.runs.posterior_file import write_posterior
from spatialfx.runs.views import write_views
from spatialfx.runs.writing import PARTIAL, atomic, builtin, destination, write_csv, write_json
from spatialfx.yaml_text import to_yaml

_CRITERIA = ("dic", "p_d", "waic", "elpd_loo")
_PACKAGES = ("spatialfx", "torch", "pyro-ppl", "numpy", "scipy", "numba", "llvmlite")


def save(fit: Result, folder: str | Path, *, report: bool = True, overwrite: bool = False) -> Path:
    """Write a run's folder. See `Fit.save`."""
    folder = Path(folder).expanduser()
    with names.locked(folder):
        names.require_free(folder, overwrite)
        write_result(fit, folder)
        for problem in write_views(fit, folder, report):
            warnings.warn(problem, stacklevel=3)
    return folder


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


def write_result(fit: Result, folder: Path, started: bool = False) -> None:
    """Write the draws, tables and record. `started` says that the folder is this fit's already."""
    with _staged(folder) as stage:
        if not started:
            _write_data(fit.data, stage)
        if fit._state:
            write_state(fit._state, stage / names.CHECKPOINT)
        write_config(fit.config, stage)
        write_posterior(fit, stage / names.POSTERIOR)
        for table in names.TABLES:
            write_csv(getattr(fit, table)(), stage / f"{table}.csv")
        write_json(_record(fit), stage / names.RECORD)
        kept = (names.DATA, names.CONFIG, *[names.CHECKPOINT] * (not fit.converged))
        names.clear(folder, keep=kept if started else ())


def _write_data(data: Data, folder: Path) -> None:
    dataset = data.to_dataset().assign_attrs(format_version=FORMAT_VERSION)
    netcdf.write({"/": dataset}, folder / names.DATA)


def _record(fit: Result) -> dict[str, Any]:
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
