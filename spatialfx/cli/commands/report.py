"""`spatialfx report`."""

import argparse
from pathlib import Path

from spatialfx.cli.terminal import say, section


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, help="the folder of a saved run")


def run(arguments: argparse.Namespace) -> int:
    from spatialfx.runs import folder as names
    from spatialfx.runs import loading, views
    from spatialfx.workflow.fitted import load

    folder = arguments.run.expanduser()
    loading.read_record(folder)  # before the lock, which would make a missing folder
    with names.locked(folder):
        fit = load(folder)
        problems = views.write_views(fit, folder)
    section("Problems", problems)
    if (folder / names.REPORT).exists():
        say(f"Report: {folder / names.REPORT}")
    say(fit.verdict.headline)
    return 1 if problems else 0
