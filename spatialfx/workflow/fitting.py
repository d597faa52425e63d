"""From data and a choice of model to a fit."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from spatialfx.data import Data
from spatialfx.inference import Assessment, Draws, Engine, Job
from spatialfx.inference.engine import Checkpoint
from spatialfx.machine import return_free_memory
from spatialfx.model import Model, ModelSpec, build_model
from spatialfx.model.description import describe
from spatialfx.model.spec.grammar import plain
from spatialfx.results.convergence.judge import Judge, empty_components
from spatialfx.results.convergence.long_tails import long_tails
from spatialfx.results.criteria import scores as criteria
from spatialfx.results.findings import contributions
from spatialfx.results.fitted_model import FittedModel
from spatialfx.results.posterior import residual_variance
from spatialfx.results.second_opinion.tables import second_opinion
from spatialfx.results.tables import numbers
from spatialfx.runs.checkpoints import FinalState
from spatialfx.runs.provenance import plugins_of
from spatialfx.workflow.arguments import require_arguments
from spatialfx.workflow.choices import choose, device_for
from spatialfx.workflow.fitted import Fit
from spatialfx.workflow.guards import require_draws, require_fittable, require_numbers
from spatialfx.workflow.progress import Progress, progress_bar, silent

UNSCORED = "The run was interrupted before DIC, WAIC and LOO were computed."


def fit(
    data: Data,
    model: str | Path | Mapping[str, Any] | ModelSpec = "shared",
    *,
    likelihood: Any = None,
    inference: str | Mapping[str, Any] | Engine = "nuts",
    seed: int = 1,
    device: str = "cpu",
    overrides: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to the data. Ctrl-C during sampling returns the draws so far.

    Args:
        model: A preset's name, a YAML file, a mapping like one, or a `ModelSpec`.
        likelihood: Replaces the model's likelihood.
        inference: An engine's name, or a mapping of `name` and options.
        overrides: Keys under `model`, `likelihood` and `inference`, as `{"model.factors": 2}`.
        progress: Whether to show a progress bar; by default, only on a terminal.
    """
    require_arguments(data, seed=(seed, 0))
    spec, engine = choose(model, likelihood, inference, overrides, data.outcomes)
    final, device = FinalState(), device_for(device, engine, data)
    with progress_bar(progress) as update:
        result = run(build_model(data, spec, device=device), engine, int(seed), update, final)
    result.state = final.state
    return Fit(result)


def run(
    model: Model,
    engine: Engine,
    seed: int,
    progress: Progress = silent,
    checkpoint: Checkpoint | None = None,
    scored: bool = True,
) -> FittedModel:
    """Run an engine on a model, judge the draws and, if `scored`, add the criteria."""
    began, judge = time.perf_counter(), Judge(model, seed)
    plugins = plugins_of(model.spec, engine)
    require_fittable(model)

    def assess(draws: Draws) -> Assessment:
        require_draws(draws, model, engine)
        return judge.assess(draws)

    draws = engine.run(Job(model, seed, assess, progress, checkpoint, judge.aligned))
    vars(model).pop("plans", None)  # as large as the data several times over, and easily remade
    return_free_memory(model.data.observed.size)
    require_draws(draws, model, engine)
    posterior, verdict = judge.conclude(draws)
    vars(model).pop("integrated", None)  # and its sparse factors
    require_numbers(model, posterior, engine)
    config = configuration(model, engine, seed)
    chosen = numbers.numbers(model, posterior.values)
    description = numbers.as_reported(describe(model), chosen)
    warnings = [*model.data.warnings, *model.notes, *draws.notes, *empty_components(posterior)]
    warnings += long_tails(posterior.values["risk"], model.data)
    warnings += numbers.cautions(description, verdict.approximate)
    figures = {"engine": draws.engine, "seconds": time.perf_counter() - began, **draws.details}
    figures |= {"interrupted": draws.interrupted, "plugins": plugins} | numbers.figures(description)
    result = FittedModel(
        model.data, verdict, config, warnings, posterior, draws.statistics, description, figures
    )
    result.model = model
    result.scores[residual_variance.KEY] = residual_variance.work_out(model, posterior)
    if scored and not draws.interrupted:
        finish(result, progress)
    return result


def finish(result: FittedModel, progress: Progress = silent) -> None:
    """Check and score a fit that has its draws, whether it is fresh or resumed."""
    result.run["interrupted"] = False
    result.warnings = [warning for warning in result.warnings if warning != UNSCORED]
    steps: list[tuple[Callable[[FittedModel], object], str]] = [
        (_score, "DIC, WAIC and LOO could not be computed"),
        (second_opinion, "The fit could not be checked against the raw data"),
        (contributions.collect, "The components' own findings could not be gathered"),
    ]
    try:
        progress("Scoring", 0, 1)
        for step, failure in steps:
            return_free_memory(result.data.observed.size)
            try:
                step(result)
            except Exception as error:  # the draws are worth more than what is made of them
                result.warnings.append(f"{failure} ({type(error).__name__}: {error}).")
    except KeyboardInterrupt:
        result.run["interrupted"] = True
        result.warnings.append(UNSCORED)
    return_free_memory(result.data.observed.size)


def _score(result: FittedModel) -> None:
    scored = criteria.score(result.model, result.posterior, result.config["seed"])
    result.criteria, scores = numbers.keep_occupied(result.description, *scored)
    result.scores |= scores


def configuration(model: Model, engine: Engine, seed: int) -> dict[str, Any]:
    """The keys that repeat a fit."""
    source = model.data.source
    unsaved = dict.fromkeys(source.get("in_memory", ()), "(an object in Python)")
    return {
        "data": source.get("options", {}) | unsaved,
        "model": plain(model.spec),
        "inference": engine.config(),
        "seed": seed,
        "device": str(model.device),
    }
