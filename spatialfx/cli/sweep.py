"""`spatialfx fit -m`: a folder for each combination of values, and one comparison at the end."""

import hashlib
import itertools
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from spatialfx.cli import launchers, sweepers
from spatialfx.cli.arguments import BAD_INPUT
from spatialfx.cli.composition import Composer
from spatialfx.cli.folders import output_folder
from spatialfx.cli.overrides import Interval, Override, lowest, require_few_jobs
from spatialfx.cli.settings import Settings
from spatialfx.cli.task import Task, is_finished, record, record_failure
from spatialfx.cli.terminal import quoted, say, section
from spatialfx.errors import InputError
from spatialfx.machine import available_cores
from spatialfx.runs import folder as names

Plan = Settings | InputError  # a job's settings, or why it has none
_LONGEST_NAME = 120  # bytes


def sweep(composer: Composer) -> int:
    """Run every job, then compare. The status is 1 if some jobs failed, and 2 if all did."""
    overrides = list({override.key: override for override in composer.overrides}.values())
    fixed = {override.key: override.values[0] for override in overrides if not override.swept}
    swept = [override for override in overrides if override.swept]

    def plan(values: dict[str, Any]) -> Plan:
        try:  # in the command line's order
            return composer.settings({o.key: (fixed | values)[o.key] for o in overrides})
        except InputError as error:
            return error

    # This refuses a bad launcher before any folder is made.
    if sweepers.is_search(launchers.hydra_config(composer.hydra_words)):
        return _search(composer, swept, plan)
    out, plans = _placed({job_name(values): plan(values) for values in _combinations(swept)})
    config = launchers.hydra_config(composer.hydra_words, out.absolute())
    with _sweeping_in(out):
        say(f"Sweep of {len(plans)} job{'s' * (len(plans) > 1)} in {out}")
        _launch(config, out, plans)
        return _conclude(out, list(plans))


def _search(composer: Composer, swept: list[Override], plan: Callable[[dict], Plan]) -> int:
    """Fit the trials that a sweeper plugin proposes, each set of values once."""
    ends = [{o.key: lowest(o.values[k % len(o.values)]) for o in swept} for k in (0, -1)]
    out = _placed({str(k): plan(values) for k, values in enumerate(ends)})[0]
    config, tried = (
        launchers.hydra_config(composer.hydra_words, out.absolute()),
        dict[str, float | None](),
    )

    def evaluate(trials: list[dict[str, Any]]) -> list[float | None]:
        new = {job_name(values): plan(values) for values in trials if job_name(values) not in tried}
        _launch(config, out, new)
        for name in new:
            other = next((out / each for each, elpd in tried.items() if elpd is not None), None)
            tried[name] = _elpd(out / name, other)
        return [tried[job_name(values)] for values in trials]

    with _sweeping_in(out):
        say(f"Search for the best elpd in {out}. A fit that does not converge is given no score.")
        sweepers.search(config, swept, evaluate)
        return _conclude(out, list(tried))


def _elpd(folder: Path, other: Path | None) -> float | None:
    """A trial's score, which must be of the same cells as another's."""
    from spatialfx.workflow.comparison import compare

    if (folder / names.FAILURE).exists() or not is_finished(folder):
        return None
    if not (found := record(folder))["converged"] or found["elpd_loo"] is None:
        return None
    if other:
        with warnings.catch_warnings(action="ignore"):  # the closing comparison gives them
            compare([other, folder])
    return found["elpd_loo"]


def _combinations(swept: list[Override]) -> list[dict[str, Any]]:
    for override in swept:
        if isinstance(override.values[0], Interval):
            raise InputError(
                f"{override.key}: a sweep of every combination needs a list of values or a "
                "range(...). To search an interval, add hydra/sweeper=optuna."
            )
    require_few_jobs(math.prod(len(override.values) for override in swept))
    keys, product = [o.key for o in swept], itertools.product(*(o.values for o in swept))
    return [dict(zip(keys, values, strict=True)) for values in product]


def _placed(plans: dict[str, Plan]) -> tuple[Path, dict[str, Plan]]:
    """The sweep's folder, and each plan under the path of its own within it.

    Where `out` refers to a swept key, the jobs go where it says, and the sweep above them all.
    """
    outs = {name: plan.out for name, plan in plans.items() if isinstance(plan, Settings)}
    if not outs:
        raise next(plan for plan in plans.values() if isinstance(plan, InputError))
    if len(set(outs.values())) == 1 or None in outs.values():
        return output_folder(next(iter(outs.values()))), plans
    places = {name: Path(str(out)).expanduser() for name, out in outs.items()}
    top = Path(os.path.commonpath(list(places.values())))
    alone = len({*places.values(), top}) == len(places) + 1
    paths = {name: place if alone else place / name for name, place in places.items()}
    renamed = {name: path.relative_to(top).as_posix() for name, path in paths.items()}
    return top, {renamed.get(name, name): plan for name, plan in plans.items()}


@contextmanager
def _sweeping_in(out: Path) -> Iterator[None]:
    """Hold the sweep's lock. After Ctrl-C, say how to go on."""
    if (out / names.DATA).exists():
        raise InputError(f"{out} holds a single run. Choose another folder for the sweep.")
    with names.locked(out):
        try:
            yield
        except KeyboardInterrupt as stop:
            stop.add_note(f"To continue, run the sweep again with out={quoted(out)}")
            raise


def _launch(config: DictConfig, out: Path, plans: dict[str, Plan]) -> None:
    jobs = []
    for name, plan in plans.items():
        if isinstance(plan, InputError):
            record_failure(out / name, plan)
        else:
            jobs.append(Task(out.absolute() / name, plan))
    if launchers.is_serial(config):
        for job in jobs:
            job(bar=None)
    elif jobs:
        launchers.launch(config, jobs, available_cores())


def job_name(swept: dict[str, Any]) -> str:
    """A folder's name that depends only on the job's own values, such as `model=mcar,seed=2`."""
    words = {k: v if isinstance(v, str) else json.dumps(v) for k, v in swept.items()}
    name = ",".join(f"{key}={word}" for key, word in words.items()) or "run"
    safe = re.sub(r"[^\w.,=()+-]+", "_", name).encode()[:_LONGEST_NAME].decode(errors="ignore")
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _conclude(out: Path, jobs: list[str]) -> int:
    from spatialfx.cli.commands.compare import show_comparison

    finished, failures = {}, []
    for name in jobs:
        if (failure := out / name / names.FAILURE).exists():
            failures.append(f"{name}: {failure.read_text('utf-8').splitlines()[0]}")
        elif is_finished(out / name):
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
    good = [each for each in map(record, finished.values()) if each["converged"]]
    rough = sum(each["approximate"] for each in good)
    settled = f" Another {rough} settled on an approximation." if rough else ""
    say(f"Results: {out}")
    say(
        f"{len(finished)} of {len(jobs)} jobs finished, and {len(good) - rough} converged.{settled}"
    )
    if not finished:
        print(f"Error: no job finished. {failures[0]}", file=sys.stderr)
    return (1 if finished else BAD_INPUT) if failures else 0
