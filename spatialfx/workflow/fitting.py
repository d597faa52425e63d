"""From data and a choice of model to a fit."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from spatialfx.components.registry import create
from spatialfx.data import Data
from spatialfx.errors import unknown
from spatialfx.inference import Engine, Job
from spatialfx.inference.engine import Checkpoint
from spatialfx.model import Model, ModelSpec, build_model
from spatialfx.model.description import describe
from spatialfx.model.presets import assign
from spatialfx.model.spec import plain
from spatialfx.results.verdict import Judge, empty_components
from spatialfx.workflow.fit import Fit


def fit(
    data: Data,
    model: str | Path | Mapping[str, Any] | ModelSpec = "shared",
    *,
    likelihood: Any = None,
    inference: str | Mapping[str, Any] | Engine = "nuts",
    seed: int = 1,
    device: str = "cpu",
    overrides: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a model to the data.

    Args:
        model: A preset's name, a YAML file, a mapping like one, or a `ModelSpec`.
        likelihood: Replaces the model's likelihood.
        inference: An engine's name, or a mapping of `name` and options.
        overrides: Keys under `model` and `inference`, such as `{"model.factors": 2}`.
    """
    choice, of_model = {"inference": plain(inference)}, {}
    for key, value in (overrides or {}).items():
        group = key.partition(".")[0]
        if group == "inference":
            assign(choice, key, value)
        elif group == "model":
            of_model[key] = value
        else:
            raise unknown("group of overrides", group, ["model", "inference"])
    engine = create(Engine, choice["inference"], "inference")  # type: ignore[type-abstract]
    built = build_model(data, model, likelihood=likelihood, overrides=of_model, device=device)
    return run(built, engine, seed)


def run(
    model: Model,
    engine: Engine,
    seed: int,
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None,
    checkpoint: Checkpoint | None = None,
) -> Fit:
    """Run an engine on a model, and judge the draws."""
    began, judge = time.perf_counter(), Judge(model, seed)
    draws = engine.run(Job(model, seed, judge.assess, progress, checkpoint))
    posterior, verdict = judge.conclude(draws)
    config = {
        "data": model.data.source.get("options", {}),
        "model": plain(model.spec),
        "inference": engine.config(),
        "seed": seed,
        "device": str(model.device),
    }
    warnings = [*model.data.warnings, *model.notes, *draws.notes, *empty_components(posterior)]
    figures = {"engine": draws.engine, "seconds": time.perf_counter() - began, **draws.details}
    figures["interrupted"] = draws.interrupted
    result = Fit(
        model.data, verdict, config, warnings, posterior, draws.statistics, describe(model), figures
    )
    result.model = model
    return result
