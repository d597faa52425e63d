"""A progress bar for terminals and notebooks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int], None]
_WIDTH = 30


def silent(stage: str, done: int, total: int) -> None:
    """Show nothing."""


@contextmanager
def progress_bar(show: bool | None = None) -> Iterator[Progress]:
    """A bar that vanishes at the end. By default it shows only on a terminal."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if show is None else show):
        yield silent
    else:
        with (_rich_bar if on_terminal else _plain_bar)() as update:
            yield update


@contextmanager
def _rich_bar() -> Iterator[Progress]:
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(_WIDTH),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
    )
    screen = console.Console(stderr=True)
    with progress.Progress(*columns, console=screen, transient=True, refresh_per_second=5) as bar:
        task = bar.add_task("Starting", total=None, count="")

        def update(stage: str, done: int, total: int) -> None:
            count = f"{done:,}/{total:,}" if total > 1 else ""
            # Never quite full: rich stops the clock of a finished task.
            bar.update(task, description=stage, completed=done, total=total + 1e-6, count=count)

        yield update


@contextmanager
def _plain_bar() -> Iterator[Progress]:
    """One line that overwrites itself, which notebooks show without widgets."""
    last = ("", 0.0)

    def update(stage: str, done: int, total: int) -> None:
        nonlocal last
        if stage != last[0] or time.monotonic() > last[1] + 0.2:
            last = stage, time.monotonic()
            bar = ("#" * (_WIDTH * done // max(total, 1))).ljust(_WIDTH, ".")
            print(f"\r{stage:<11}{bar} {done:,}/{total:,}".ljust(64), end="", flush=True)

    try:
        yield update
    finally:
        print("\r" + " " * 64, end="\r", flush=True)
