"""`spatialfx fit -m`: a folder for each combination of values, and one comparison at the end."""

import hashlib
import itertools
import json
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spatialfx.cli import BAD_INPUT, launchers
from spatialfx.cli.composition import Composer
from spatialfx.cli.folders import output_folder
from spatialfx.cli.settings import Settings
from spatialfx.cli.terminal import say, section
from spatialfx.errors import InputError
from spatialfx.machine import available_cores
from spatialfx.runs import folder as names
from spatialfx.runs.writing import destination
from spatialfx.workflow.progress import progress_bar

_LONGEST_NAME = 120  # bytes


@dataclass
class _Task:
    """One fit of a sweep. It can be sent to another process, or another machine."""

    folder: Path
    settings: Settings
    origin: Path = field(default_factory=Path.cwd)  # where relative paths start

    def __call__(self, cores: int | None = None, bar: bool | None = False) -> None:
        """Fit, resume or skip. A failure is left in the folder for the sweep to find."""
        try:
            with chdir(self.origin), _one_thread(), names.locked(self.folder):
                (self.folder / names.FAILURE).unlink(missing_ok=True)
                state = self._fit(cores, bar)
        except Exception as error:
            state = "FAILED"
            _record_failure(self.folder, error)
        say(f"{self.folder.name}: {state}")

    def _fit(self, cores: int | None, bar: bool | None) -> str:
        from spatialfx.workflow.resumable import Run

        settings, folder = self.settings, self.folder
        model, engine = settings.build(settings.read_data())
        with progress_bar(bar) as progress:
            seconds, title = settings.checkpoint_seconds, settings.title
            run = Run(folder, settings.report, seconds, progress, cores, title)
            if settings.overwrite or not (names.is_unfinished(folder) or names.has_result(folder)):
                names.require_free(folder, overwrite=True)
                fit: Any = run.start(model, engine, settings.seed)
            elif difference := run.difference(model, engine, settings.seed):
                raise InputError(
                    f"Its folder holds a run {difference}. Delete that folder, choose another "
                    "`out`, or set overwrite=true."
                )
            elif _is_finished(folder):
                return "skipped, as it has finished before"
            else:
                limit = getattr(engine, "max_minutes", None)
                fit = run.resume({"inference.max_minutes": limit} if limit else {}, settings.device)
        if fit._run["interrupted"]:
            raise KeyboardInterrupt
        section(f"Warnings of {folder.name}", fit.warnings)
        return fit.verdict.headline


def sweep(composer: Composer) -> int:
    """Run every job, then compare. The status is 1 if some jobs failed, and 2 if all did."""
    launchers.hydra_config(composer.hydra_words)  # refuses a bad launcher before any folder is made
    plans = _plans(composer)
    valid = {name: plan for name, plan in plans.items() if isinstance(plan, Settings)}
    if not valid:
        raise next(plan for plan in plans.values() if isinstance(plan, InputError))
    out = output_folder(next(iter(valid.values())).out)
    if (out / names.DATA).exists():
        raise InputError(f"{out} holds a single run. Choose another folder for the sweep.")
    config = launchers.hydra_config(composer.hydra_words, out.absolute())
    jobs = [_Task(out.absolute() / name, plan) for name, plan in valid.items()]
    with names.locked(out):
        say(f"Sweep of {len(plans)} job{'s' * (len(plans) > 1)} in {out}")
        for name, plan in plans.items():
            if isinstance(plan, InputError):
                _record_failure(out / name, plan)
        try:
            if launchers.is_serial(config):
                for job in jobs:
                    job(bar=None)
            else:
                launchers.launch(config, jobs, available_cores())
        except KeyboardInterrupt as stop:
            stop.add_note(f"To continue, run the sweep again with out={out}")
            raise
        return _conclude(out, list(plans))


def job_name(swept: dict[str, Any]) -> str:
    """A folder's name that depends only on the job's own values, such as `model=mcar,seed=2`."""
    words = {k: v if isinstance(v, str) else json.dumps(v) for k, v in swept.items()}
    name = ",".join(f"{key}={word}" for key, word in words.items()) or "run"
    safe = re.sub(r"[^\w.,=()+-]+", "_", name).encode()[:_LONGEST_NAME].decode(errors="ignore")
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _plans(composer: Composer) -> dict[str, Settings | InputError]:
    """By folder name, each job's settings, or why it has none."""
    overrides = list({override.key: override for override in composer.overrides}.values())
    plans: dict[str, Settings | InputError] = {}
    for combination in itertools.product(*(override.values for override in overrides)):
        values = {o.key: value for o, value in zip(overrides, combination, strict=True)}
        name = job_name({o.key: values[o.key] for o in overrides if o.swept})
        try:
            plans[name] = composer.settings(values)
        except InputError as error:
            plans[name] = error
    return plans


def _conclude(out: Path, jobs: list[str]) -> int:
    from spatialfx.cli.commands.compare import show_comparison

    finished, failures = {}, []
    for name in jobs:
        if (failure := out / name / names.FAILURE).exists():
            failures.append(f"{name}: {failure.read_text('utf-8').splitlines()[0]}")
        elif _is_finished(out / name):
            finished[name] = out / name
        else:
            failures.append(f"{name}: It stopped before the end. Run the sweep again to go on.")
    say()
    for stale in out.glob("comparison.*"):
        if stale.suffix in (".csv", ".png"):
            stale.unlink()
    if finished:
        try:
            show_comparison(finished, out)
        except InputError as error:
            say(f"The runs are not ranked. {error}")
        say()
    section("Failed jobs", failures)
    good = [record for record in map(_record, finished.values()) if record["converged"]]
    rough = sum(record["approximate"] for record in good)
    settled = f" Another {rough} settled on an approximation." if rough else ""
    say(f"Results: {out}")
    say(
        f"{len(finished)} of {len(jobs)} jobs finished, and {len(good) - rough} converged.{settled}"
    )
    if not finished:
        print(f"Error: no job finished. {failures[0]}", file=sys.stderr)
    return (1 if finished else BAD_INPUT) if failures else 0


def _record(folder: Path) -> dict[str, Any]:
    from spatialfx.runs.loading import read_record

    return read_record(folder)


def _is_finished(folder: Path) -> bool:
    replacing = names.is_unfinished(folder / names.NEXT)
    return names.has_result(folder) and not replacing and not _record(folder)["interrupted"]


def _record_failure(folder: Path, error: Exception) -> None:
    text = f"{error}\n"
    if not isinstance(error, InputError):
        text = f"{type(error).__name__}: {text}\n{''.join(traceback.format_exception(error))}"
    with suppress(InputError), destination(folder / names.FAILURE) as path:
        path.write_text(text, "utf-8", "replace")


@contextmanager
def _one_thread() -> Iterator[None]:
    """Launchers set thread counts of their own, on which the last bits of a sum depend."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    import torch
    from threadpoolctl import threadpool_limits

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        torch.set_num_threads(threads)
