"""Chooses the folder that a command writes to."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from spatialfx.cli.terminal import resume_hint
from spatialfx.errors import InputError
from spatialfx.runs import folder as names


def output_folder(out: str | None) -> Path:
    """The folder that `out` names, or else a new dated one under `runs`."""
    if out is not None:
        return Path(out).expanduser()
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    for number in itertools.count(1):
        folder = Path("runs", stamp if number == 1 else f"{stamp}_{number}")
        try:
            folder.mkdir(parents=True)
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"Cannot make {folder}: {error.strerror}. Set out=FOLDER.") from None
    return folder


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Hold a run's lock. After Ctrl-C, say how to go on."""
    with names.locked(folder):
        try:
            yield
        except KeyboardInterrupt as stop:
            if names.is_unfinished(folder / names.NEXT):
                stop.add_note("The earlier run is kept until this one has finished.")
                stop.add_note(resume_hint(folder))
            elif (folder / names.DATA).exists() and not hasattr(stop, "__notes__"):
                stop.add_note(resume_hint(folder))
            raise
