"""Fits that live in a folder from their first second, and so can be resumed."""

import copy
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spatialfx.errors import InputError
from spatialfx.inference import Engine
from spatialfx.inference.mcmc import MCMC
from spatialfx.model import Model, build_model
from spatialfx.results import criteria
from spatialfx.runs import folder as names
from spatialfx.runs import loading, saving, views
from spatialfx.runs.checkpoints import FileCheckpoint
from spatialfx.runs.writing import builtin
from spatialfx.workflow.choices import choose
from spatialfx.workflow.fitted import Fit, load
from spatialfx.workflow.fitting import UNSCORED, configuration, run
from spatialfx.workflow.progress import Progress, silent
from spatialfx.yaml_text import read_yaml

_FREE = ("max_minutes", "cores")  # options of an engine that change no draw


@dataclass
class Run:
    """A folder to fit in. The caller holds its lock.

    Attributes:
        cores: The most chains to run at once, unless the engine says so itself.
    """

    folder: Path
    report: bool = True
    checkpoint_seconds: float = 60.0
    progress: Progress = silent
    cores: int | None = None

    def start(self, model: Model, engine: Engine, seed: int) -> Fit:
        """Fit from the beginning, in place of whatever run the folder holds."""
        saving.write_start(model.data, configuration(model, engine, seed), self.folder)
        try:
            fit = self._sample(model, engine, seed)
        except InputError:  # the engine refused, so there is nothing to resume
            if not (self.folder / names.CHECKPOINT).exists():
                names.clear(self.folder)
            raise
        return self._save(fit)

    def resume(self, overrides: Mapping[str, Any]) -> Fit | None:
        """Go on from the checkpoint, or without one from the start. None if nothing is left."""
        record = {} if names.is_unfinished(self.folder) else loading.read_record(self.folder)
        data, config = loading.read_data(self.folder), self._saved_config()
        spec, engine = choose(config["model"], None, config["inference"], overrides, data.outcomes)
        kept, asked = record.get("draws", 0), overrides.get("inference.draws")
        if asked is not None and asked <= kept:
            raise InputError(f"The run has {kept:,} draws in each chain already. Ask for more.")
        if record.get("converged") and asked is None:
            return self._score() if record["interrupted"] else None
        short = not (record.get("interrupted") or record.get("converged"))
        if isinstance(engine, MCMC) and short and 0 < (engine.draws or 0) <= kept:
            engine.draws = None  # the number that was set did not suffice
        model = build_model(data, spec, device=config["device"])
        if record.get("converged"):
            return self._save(self._enlarged(model, engine, config["seed"], record))
        saving.write_config(configuration(model, engine, config["seed"]), self.folder)
        return self._save(self._sample(model, engine, config["seed"]))

    def _score(self) -> Fit:
        """Finish a run that was interrupted after it had converged."""
        fit = load(self.folder)
        fit.criteria, fit._scores = criteria.score(fit.model, fit._posterior, fit.config["seed"])
        fit._run["interrupted"] = False
        fit.warnings = [warning for warning in fit.warnings if warning != UNSCORED]
        return self._save(fit)

    def _enlarged(self, model: Model, engine: Engine, seed: int, record: Mapping[str, Any]) -> Fit:
        """More draws for a converged run, which stays as it is unless they converge too."""
        if isinstance(engine, MCMC):
            engine.target_accept = record.get("target_accept", engine.target_accept)
            engine.thin = record.get("thin", engine.thin)
        fit = self._sample(model, engine, seed)
        if fit._run["interrupted"]:
            stop = KeyboardInterrupt()
            stop.add_note("The converged run is kept. Give inference.draws again to go on.")
            raise stop
        if not fit.converged:
            raise InputError(
                f"The longer run did not converge, so the one in {self.folder} is kept as it was. "
                f"Ask for more draws still. {' '.join(fit.verdict.problems)}"
            )
        return fit

    def repeats(self, model: Model, engine: Engine, seed: int) -> bool:
        """Whether the folder's run, finished or not, is of these data and settings."""

        def essence(config: dict[str, Any]) -> dict[str, Any]:
            return config | {"inference": config["inference"] | dict.fromkeys(_FREE)}

        wanted = builtin(configuration(model, engine, seed))
        hashes = loading.read_data(self.folder).source.get("hashes")
        same_files = hashes == model.data.source.get("hashes")
        return same_files and essence(self._saved_config()) == essence(wanted)

    def _saved_config(self) -> dict[str, Any]:
        config = read_yaml(self.folder / names.CONFIG, "run's configuration")
        for key, kind in {"model": dict, "inference": dict, "seed": int, "device": str}.items():
            if not isinstance(config.get(key), kind):
                raise InputError(f"The run in {self.folder} is damaged: config.yaml lacks {key}.")
        return config

    def _sample(self, model: Model, engine: Engine, seed: int) -> Fit:
        checkpoint = FileCheckpoint(self.folder / names.CHECKPOINT, self.checkpoint_seconds)
        limited = copy.copy(engine)
        if isinstance(limited, MCMC):
            limited.cores = limited.cores or self.cores
        fit = run(model, limited, seed, self.progress, checkpoint)
        fit.config = configuration(model, engine, seed)
        fit.warnings += [checkpoint.problem] if checkpoint.problem else []
        return fit

    def _save(self, fit: Fit) -> Fit:
        with _undisturbed():
            self.progress("Saving", 0, 1)
            saving.write_result(fit, self.folder, started=True)
        if not fit._run["interrupted"]:
            self.progress("Reporting", 0, 1)
            fit.warnings += views.write_views(fit, self.folder, self.report)
        return fit


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold Ctrl-C back until the end, so that an impatient second press loses no draws."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[int] = []
    earlier = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)
    if pressed:
        signal.raise_signal(signal.SIGINT)
