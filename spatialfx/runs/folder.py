"""A run's folder: the names of its files, and the right to write them."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from spatialfx.errors import InputError, listing
from spatialfx.runs.writing import PARTIAL

RECORD, CONFIG, DATA, POSTERIOR = "run.json", "config.yaml", "data.nc", "posterior.nc"
REPORT, MAP, CHECKPOINT, FAILURE = "report.html", "areas.gpkg", "checkpoint.npz", "failure.txt"
TABLES, PREDICTIONS = ("areas", "factors", "summary"), "predictions.csv"
_VIEWS = (REPORT, MAP, PREDICTIONS, *(f"{table}.csv" for table in TABLES))
# In the order of removal: a folder without its record does not pass for a finished run.
_FILES = (RECORD, CHECKPOINT, POSTERIOR, *_VIEWS, CONFIG, DATA)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and be its only writer. The system frees the lock of a killed process."""
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another process is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    try:
        for leftover in folder.glob(f"{PARTIAL}*"):
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        yield
    finally:
        lock.release()


def is_unfinished(folder: Path) -> bool:
    """Whether a fit began here and has saved no result."""
    began = (folder / DATA).exists() and (folder / CONFIG).exists()
    return began and not (folder / RECORD).exists()


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse to replace an earlier run unless asked to, and ever to replace other files."""
    present = [name for name in _FILES if (folder / name).exists()]
    if present and not {DATA, POSTERIOR} & set(present):
        raise InputError(
            f"{folder} is not a run, and a run would replace its {listing(present)}. "
            "Choose another folder."
        )
    if present and not overwrite:
        resume = ", continue it with `spatialfx resume`" * is_unfinished(folder)
        raise InputError(
            f"{folder} already holds a run. Choose another folder{resume}, or set "
            "overwrite=true to replace it."
        )


def clear(folder: Path, keep: tuple[str, ...] = ()) -> None:
    """Remove a run's files, and nothing else that is in its folder."""
    for name in (FAILURE, *_FILES):
        if name not in keep:
            (folder / name).unlink(missing_ok=True)
