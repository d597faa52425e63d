"""Keeps an engine's state, so that a fit can go on after it has stopped."""

import hashlib
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from spatialfx.errors import InputError
from spatialfx.inference.engine import Arrays
from spatialfx.runs.writing import atomic

_REST = 10  # times as long as a save took, so that saving takes under a tenth of a fit
_CHECKSUM, _CODE = "sha256", "code"


class FileCheckpoint:
    """A checkpoint on disk, renewed every so many seconds.

    Attributes:
        code: Identifies the plugins' source. A state that other code reached is not loaded.
        outdated: Whether that has happened.
        problem: Why the last attempt to save failed, if it did.
    """

    def __init__(self, path: Path, seconds: float, code: str = "") -> None:
        self.path, self.seconds, self.code = path, seconds, code
        self.problem: str | None = None
        self.outdated = False
        self._due = time.monotonic() + seconds

    def load(self) -> Arrays | None:
        if not self.path.exists():
            return None
        try:
            state = read_state(self.path)
        except Exception:  # damage surfaces as almost any error of the readers
            raise InputError(
                f"The checkpoint {self.path} is damaged. Delete it, and `spatialfx resume` "
                "starts from the beginning and reaches the same draws."
            ) from None
        self.outdated = str(state.pop(_CODE, self.code)) != self.code
        return None if self.outdated else state

    def save(self, state: Callable[[], Arrays], force: bool = False) -> None:
        began = time.monotonic()
        if began < self._due and not force:
            return
        try:
            with atomic(self.path) as partial:
                write_state(state(), partial, self.code)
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


def write_state(state: Arrays, path: Path, code: str = "") -> None:
    """Write arrays as an npz file, after their checksum."""
    state = {name: np.asarray(array) for name, array in state.items()} | {_CODE: np.array(code)}
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in {_CHECKSUM: np.array(_checksum(state)), **state}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_state(path: Path) -> Arrays:
    """The arrays that `write_state` wrote. Those of format 1 have only the archive's own CRCs."""
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
        if saved.zip.testzip():  # before a damaged header can ask for any amount of memory
            raise ValueError("a CRC differs")
        state = dict(saved)
    if _CHECKSUM in state and str(state.pop(_CHECKSUM)) != _checksum(state):
        raise ValueError("its checksum differs")
    return state


def _checksum(state: Arrays) -> str:
    """Unlike the CRCs of single members, this notices one that has gone."""
    digest = hashlib.sha256()
    for name, array in state.items():
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        for part in np.atleast_2d(array):  # a chain at a time, to copy little
            digest.update(part.tobytes())
    return digest.hexdigest()
