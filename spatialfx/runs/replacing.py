"""Replaces one run's files by another's, so that at every moment the folder holds one whole run.

No file system swaps several files at once, so this is a write-ahead log:

1. The new files are written to `.incoming-N`, with a list of the old ones that must go.
2. An empty file marks that folder as whole. From then on readers prefer it (`folder.find`).
3. `settle` removes the old files and moves the new ones up. It can stop anywhere and be run again.

A failure before step 2 leaves the old run, and one after it the new.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spatialfx.runs import folder as names
from spatialfx.runs.writing import discard, sync

Problems = dict[str, str]  # by file, what the user should know
_STALE = "stale"


@contextmanager
def staged(folder: Path, stale: Iterable[str]) -> Iterator[Callable[[str], Path]]:
    """Gives the path to write each new file to. They count from the end of the block, or never.

    Args:
        stale: The names of files that belong to the old run alone.
    """
    earlier = [path.name.removeprefix(names.INCOMING) for path in folder.glob(f"{names.INCOMING}*")]
    number = 1 + max((int(text) for text in earlier if text.isdecimal()), default=0)
    stage = folder / f"{names.INCOMING}{number}"
    stage.mkdir()  # not mkdtemp: on Windows its files stay the owner's alone when they move
    try:
        yield lambda name: stage / f"{names.NEW}{name}"
        (stage / _STALE).write_text("\n".join(stale), "utf-8")
        for path in stage.iterdir():
            sync(path)
        _sync_folder(stage)
        (stage / names.WHOLE).touch()
    finally:
        if not (stage / names.WHOLE).exists():
            discard(stage)
    _sync_folder(stage)
    _sync_folder(folder)


def settle(folder: Path) -> Problems:
    """Put the latest save's files in place, as far as other programs let go of the old ones."""
    whole = names.arrivals(folder)
    problems: Problems = {}
    try:
        for superseded in whole[:-1]:
            (superseded / names.WHOLE).unlink()
        for stage in folder.glob(f"{names.INCOMING}*"):
            if stage not in whole[-1:]:
                discard(stage)
        if whole:
            problems |= _remove_stale(whole[-1], folder)
            problems |= _move_up(whole[-1], folder)
    except OSError as error:
        problems[names.RECORD] = (
            f"The fit is saved in {whole[-1]}, where spatialfx finds it, but the files in {folder} "
            f"could not be replaced ({error}). `spatialfx report` tries again."
        )
    return problems


def _remove_stale(stage: Path, folder: Path) -> Problems:
    problems: Problems = {}
    if not (stage / _STALE).exists():  # done before: these names are the new run's by now
        return problems
    # These two could be resumed from, so nothing moves up until they have gone.
    (folder / names.NEXT / names.CONFIG).unlink(missing_ok=True)
    (folder / names.CHECKPOINT).unlink(missing_ok=True)
    discard(folder / names.NEXT)
    stale = (stage / _STALE).read_text("utf-8").splitlines()
    for path in [path for path in folder.iterdir() if path.name in stale]:
        try:
            path.unlink()
        except OSError as error:
            problems[path.name] = (
                f"{path} is not of this fit, and could not be removed ({error.strerror or error}). "
                "Close any program that has it open, and delete it."
            )
    (stage / _STALE).unlink()
    return problems


def _move_up(stage: Path, folder: Path) -> Problems:
    problems: Problems = {}
    waiting = {path.name.removeprefix(names.NEW): path for path in stage.glob(f"{names.NEW}*")}
    # The record goes last, for scripts that wait for it.
    for name in sorted(waiting, key=lambda name: (name == names.RECORD, name)):
        try:
            waiting[name].replace(folder / name)
        except OSError as error:
            problems[name] = (
                f"The fit is saved, but {folder / name} could not be replaced "
                f"({error.strerror or error}) and is not of this fit. Close any program that has "
                f"it open, and run `spatialfx report`. Until then the new one is {waiting[name]}."
            )
    if not problems:
        _sync_folder(folder)
        discard(stage)
    return problems


def _sync_folder(folder: Path) -> None:
    """Wait for a folder's list of names to reach the disk, on systems that offer it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
