"""`spatialfx predict`."""

import argparse
from pathlib import Path
from typing import Any

from spatialfx.cli.terminal import say
from spatialfx.errors import InputError, unknown

_HELP = """keys:
  data.table=FILE  new rows, with their covariates and coordinates; by default, the fitted cells
  horizon=N        forecast N periods; data.table may give their populations and covariates
  data.*           how that table differs from the fitted one
  out=FILE         a CSV file, or a folder for predictions.csv; by default the run's own folder
  overwrite=false  whether to replace the file that `out` names"""
_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, help="the folder of a saved run")
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.epilog = _HELP


def run(arguments: argparse.Namespace) -> int:
    from spatialfx.cli.overrides import parse, single_values
    from spatialfx.cli.settings import require_valid, set_data_key
    from spatialfx.runs.folder import PREDICTIONS
    from spatialfx.runs.writing import destination, write_csv
    from spatialfx.workflow.fitted import load

    values = single_values(map(parse, arguments.overrides))
    require_valid("out", out := values.pop("out", None))
    require_valid("overwrite", overwrite := values.pop("overwrite", False))
    keys: dict[str, Any] = {"horizon": values.pop("horizon", None)}
    for key, value in values.items():
        if not key.startswith("data."):
            raise unknown("key", key, ["data.table", "data.map", "horizon", "out", "overwrite"])
        set_data_key(keys, key.removeprefix("data."), value)
    path = Path(out or arguments.run).expanduser()
    if path.suffix.lower() != ".csv" or path.is_dir():
        path /= PREDICTIONS
    if out and path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another `out`, or set overwrite=true.")
    fit = load(arguments.run)
    table, replaced = fit.predict(**keys), path.exists()
    with destination(path) as partial:
        write_csv(table, partial)
    say(table.head(_SHOWN).to_string(index=False, float_format="{:.4g}".format, na_rep=""))
    say(f"\nAll {len(table):,} rows: {path}{' (in place of the earlier ones)' * replaced}")
    say(fit.verdict.headline)
    return 0
