"""`spatialfx compare`."""

import argparse
from pathlib import Path
from typing import Any

from spatialfx.cli.terminal import say, section
from spatialfx.errors import InputError, unknown

_HELP = """keys:
  out=FOLDER     where to write comparison.csv and comparison.png; by default a sweep's own folder
  folds=N        cross-validate as well, which refits each model N times
  by=cell        hide cells at random; or by=block, compact groups of areas"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs="+", metavar="RUN", help="runs or a sweep; then key=value")
    parser.epilog = _HELP


def run(arguments: argparse.Namespace) -> int:
    from spatialfx.cli.overrides import parse, single_values
    from spatialfx.cli.settings import require_valid
    from spatialfx.runs.folder import RECORD

    # A sweep's jobs have names like `model=mcar`.
    keyed = [w for w in arguments.words if _is_key(w) and not Path(w).is_dir()]
    folders = [Path(word).expanduser() for word in arguments.words if word not in keyed]
    keys = single_values(map(parse, keyed))
    for key in keys.keys() - {"out", "folds", "by"}:
        raise unknown("key", key, ["out", "folds", "by"])
    require_valid("out", out := keys.pop("out", None))
    if out is None and len(folders) == 1 and not (folders[0] / RECORD).exists():
        out = folders[0]
    out = None if out is None else Path(out).expanduser()
    show_comparison(folders, out)
    if keys:
        _cross_validate(folders, out, keys)
    return 0


def show_comparison(runs: Any, out: Path | None) -> None:
    """Print the ranking of runs, and write it and its plot to the folder `out`."""
    from spatialfx.runs.writing import destination, write_csv
    from spatialfx.workflow.comparison import compare, format_comparison

    table = compare(runs)
    say(format_comparison(table))
    if out is None:
        return
    from matplotlib.figure import Figure

    from spatialfx.report.plots import plot_comparison

    figure = Figure((8, 1.2 + 0.4 * len(table)), layout="constrained")
    plot_comparison(table, figure.subplots())
    try:
        with destination(out / "comparison.csv") as path:
            write_csv(table, path)
        with destination(out / "comparison.png") as path:
            figure.savefig(path, dpi=150, bbox_inches="tight")
        say(f"Comparison: {out / 'comparison.csv'} and comparison.png")
    except InputError as error:  # a sweep may well be in a folder that can only be read
        section("Warnings", [str(error)])


def _is_key(word: str) -> bool:
    key, equals, _ = word.partition("=")
    return bool(equals) and key.isidentifier()


def _cross_validate(folders: list[Path], out: Path | None, keys: dict[str, Any]) -> None:
    import pandas as pd

    from spatialfx.runs.writing import destination, write_csv
    from spatialfx.workflow.comparison import named_fits
    from spatialfx.workflow.cross_validation import cross_validate

    tables, first = [], None
    say()
    for name, fit in named_fits(folders):
        say(f"Cross-validating {name}")
        config, first = fit.config, first or fit.data
        if (fit.data.ids, fit.data.outcomes) != (first.ids, first.outcomes):
            say("  Its rows or outcomes are ordered otherwise, so its folds may differ.")
        # One seed for all, so that every model is tried on the same folds.
        table = cross_validate(fit.data, config["model"], inference=config["inference"], **keys)
        table.insert(0, "model", name)
        tables.append(table)
    scores = pd.concat(tables, ignore_index=True)
    overall = pd.concat([table.tail(1) for table in tables]).drop(columns="outcome")
    ranked = overall.sort_values("log_score", ascending=False)
    say("\n" + ranked.to_string(index=False, float_format="{:.3f}".format))
    if out is not None:
        with destination(out / "cross_validation.csv") as path:
            write_csv(scores, path)
        say(f"By outcome: {out / 'cross_validation.csv'}")
