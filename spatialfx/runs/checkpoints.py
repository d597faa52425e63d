"""Keeps an engine's state, so that a fit can go on after it has stopped."""

import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from spatialfx.errors import InputError
from spatialfx.inference.engine import Arrays
from spatialfx.runs.writing import atomic

_REST = 10  # times as long as a save took, so that saving takes under a tenth of a fit


class FileCheckpoint:
    """A checkpoint on disk, renewed every so many seconds.

    Attributes:
        problem: Why the last attempt to save failed, if it did.
    """

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self.seconds = path, seconds
        self.problem: str | None = None
        self._due = time.monotonic() + seconds

    def load(self) -> Arrays | None:
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(
                f"The checkpoint {self.path} is damaged. Delete it, and `spatialfx resume` "
                "starts from the beginning and reaches the same draws."
            ) from None

    def save(self, state: Callable[[], Arrays], force: bool = False) -> None:
        began = time.monotonic()
        if began < self._due and not force:
            return
        try:
            with atomic(self.path) as partial:
                write_state(state(), partial)
            self.problem = None
        except OSError as error:
            self.problem = f"A checkpoint could not be saved: {error.strerror or error}."
        ended = time.monotonic()
        self._due = ended + max(self.seconds, _REST * (ended - began))


class FinalState:
    """Holds the state in which an unfinished fit stopped, for `Fit.save` to write."""

    state: Arrays | None = None

    def load(self) -> Arrays | None:
        return None

    def save(self, state: Callable[[], Arrays], force: bool = False) -> None:
        if force:
            self.state = state()


def write_state(state: Arrays, path: Path) -> None:
    """Write arrays as an npz file, which checksums each of them."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in state.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
