"""Writes files whole or not at all, in forms in which users' text stays text."""

import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialfx.data.formulas import defused
from spatialfx.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

PARTIAL = ".partial-"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A name to write to. The file takes the place of `path` once it is all on the disk."""
    partial = path.with_name(f"{PARTIAL}{os.getpid()}-{path.name}")
    try:
        yield partial
        sync(partial)
        partial.replace(path)
    finally:
        discard(partial)


def sync(path: Path) -> None:
    """Wait until a file is on the disk, where it outlasts a power cut."""
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def discard(path: Path) -> None:
    """Remove a file or folder that nothing needs, if that can be done."""
    with suppress(OSError):
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()


@contextmanager
def destination(path: str | Path) -> Iterator[Path]:
    """Like `atomic`, for a file that the user named: makes its folder, and words a failure."""
    path = Path(path).expanduser()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as partial:
            yield partial
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_csv(table: "DataFrame", path: Path) -> None:
    """Write a table without its index, safe to open in a spreadsheet."""
    text = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{name: column.map(defused) for name, column in text.items()})
    safe.rename(columns=defused).to_csv(path, index=False, lineterminator="\n")


def builtin(value: Any) -> Any:
    """A value as the mappings, lists and scalars that JSON and YAML hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [builtin(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def write_json(record: Mapping[str, Any], path: Path) -> None:
    """Write JSON that any parser reads: what is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    path.write_text(json.dumps(strict(builtin(record)), indent=2) + "\n", "utf-8")
