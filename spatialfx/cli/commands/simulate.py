"""`spatialfx simulate`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialfx.cli.arguments import add_config_arguments
from spatialfx.cli.terminal import quoted, say
from spatialfx.errors import InputError

if TYPE_CHECKING:
    from spatialfx.workflow.study import Study

_EXAMPLES = """\
spatialfx simulate data=st_louis parameters.intercept=0 parameters.noise.sd=0.1 out=simulated
spatialfx simulate data=st_louis parameters.intercept=0 replicates=200 fitted=[shared,bym2]"""
_HELP = """

keys of simulate, given on the command line:
  parameters.NAME          a true value; the others are drawn from their priors
  replicates               simulate and refit this many times, and report how well the fits do
  fitted                   the models to fit; by default, the one that simulates
  same_truth=false         draw the fields once, so that only the observations vary
  workers=1                the number of processes"""
_OF_STUDY = ("replicates", "fitted", "same_truth", "workers")
_TABLES = ("fits", "parameters", "risks", "calibration", "estimates")


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, _EXAMPLES)
    parser.epilog = f"{parser.epilog}{_HELP}"


def run(arguments: argparse.Namespace) -> int:
    from spatialfx.cli.composition import Composer
    from spatialfx.cli.folders import output_folder
    from spatialfx.cli.overrides import single_values
    from spatialfx.reading.examples import LIKELIHOODS
    from spatialfx.workflow.replication import simulation_study
    from spatialfx.workflow.simulation import require_new, simulate

    own = _take_own_keys(arguments)
    options = {key: own.pop(key) for key in _OF_STUDY if key in own}
    if options and "replicates" not in options:
        raise InputError(f"{next(iter(options))} is for a study. Give replicates too.")
    parameters = own.pop("parameters", None) or {}
    if not isinstance(parameters, dict):
        raise InputError("Give each parameter by name, as in parameters.noise.sd=0.1.")
    parameters |= {key.removeprefix("parameters."): value for key, value in own.items()}
    composer = Composer(arguments)
    settings = composer.settings(single_values(composer.overrides))
    data = settings.read_data()
    spec, engine = settings.choose(data.outcomes)
    if not options:
        simulation = simulate(data, spec, parameters=parameters, seed=settings.seed)
        folder = output_folder(settings.out)
        simulation.save(folder)
        rows = "rows" if data.nested else "areas"
        say(f"Simulated {len(data.ids):,} {rows} from {spec.name}, with the truth, in {folder}.")
        say(f"To fit them: spatialfx fit {quoted(folder / 'fit.yaml')}")
        return 0
    folder = output_folder(settings.out)
    require_new(folder, tuple(f"{name}.csv" for name in _TABLES))
    if settings.likelihood is not None or settings.data.get("example") in LIKELIHOODS:
        options["likelihood"] = spec.likelihood
    options |= {"parameters": parameters, "inference": engine, "seed": settings.seed}
    _conclude(simulation_study(data, spec, **options), folder)
    return 0


def _take_own_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    from spatialfx.cli.overrides import parse, single_values

    def own(word: str) -> bool:
        key = word.lstrip("+").partition("=")[0]
        return key in _OF_STUDY or key.partition(".")[0] == "parameters"

    words = arguments.overrides
    arguments.overrides = [word for word in words if not own(word)]
    return single_values(map(parse, filter(own, words)))


def _conclude(study: Study, folder: Path) -> None:
    from spatialfx.runs.writing import write_csv

    for name in _TABLES:
        if name != "calibration" or study._calibrated:
            table = getattr(study, name)()
            write_csv(table, folder / f"{name}.csv")
            if name != "estimates":
                brief = table[[column for column in table if not column.endswith("_se")]]
                say(brief.to_string(index=False, float_format="{:.3g}".format) + "\n")
    say(f"These tables, with Monte Carlo errors, are in {folder}.")
