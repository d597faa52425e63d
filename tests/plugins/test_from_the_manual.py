"""The manual's components that read columns along time, as a plugin installed elsewhere."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.docs.pages import ROOT, blocks

PROJECT = """
[project]
name = "upheavals"
version = "0.1"

[project.entry-points.spatialfx]
upheavals = "upheavals"
"""
HOOK = """
from spatialfx.components import hookimpl

@hookimpl
def spatialfx_components():
    return [Shocks, Searched]
"""
CLI = ["-c", "import sys; from spatialfx.cli import main; sys.exit(main())"]
AREAS, YEARS, SHOCK, POWER = 10, np.arange(2001, 2013), 2007, 0.6


def write_inputs(folder):
    """Counts that follow the effort, and jump in the one year of upheaval."""
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        [(i, year) for i in range(AREAS) for year in YEARS], columns=["id", "year"]
    )
    table["effort"] = random.lognormal(0, 0.5, len(table))
    table["upheaval"], table["birds_exp"] = 10 * (table.year == SHOCK), 30.0
    risk = table.effort**POWER * np.exp(0.8 * (table.year >= SHOCK) + 0.03 * table.id)
    table["birds_obs"] = random.poisson(table.birds_exp * risk)
    table.to_csv(folder / "counts.csv", index=False)
    links = pd.DataFrame({"from": range(AREAS - 1), "to": range(1, AREAS)})
    links.to_csv(folder / "links.csv", index=False)
    future = table[table.year == YEARS[-1]].drop(columns="birds_obs").assign(year=YEARS[-1] + 1)
    for name, upheaval in (("calm", 0), ("wild", 10)):
        future.assign(upheaval=upheaval, effort=1.0).to_csv(folder / f"{name}.csv", index=False)


@pytest.mark.slow
def test_it_is_installed_swept_and_forecasts(tmp_path):
    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    cells = [code for _, _, code in blocks(ROOT / "docs/plugins.md")]
    classes = [code for code in cells if "class Shocks" in code or "class Searched" in code]
    (tmp_path / "source").mkdir()
    (tmp_path / "source/upheavals.py").write_text("\n".join([*classes, HOOK]), "utf-8")
    (tmp_path / "source/pyproject.toml").write_text(PROJECT)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    python("-m", "pip", "install", *offline, "--target", "site", "./source")
    write_inputs(tmp_path)

    data = ["data.table=counts.csv", "data.neighbours=links.csv", "data.time=year"]
    sweep = ["model=knorr_held_4", "likelihood=searched", "model.terms.trend.prior=rw1,shocks"]
    sweep += ["model.terms.change.prior=[icar,shocks]", "out=runs", "report=false"]
    python(*CLI, "fit", "-m", *data, *sweep)
    runs = sorted(path.parent for path in tmp_path.glob("runs/*/run.json"))
    records = [json.loads((run / "run.json").read_text()) for run in runs]
    assert [(each["engine"], each["converged"]) for each in records] == [("nuts", True)] * 2
    summaries = [pd.read_csv(run / "summary.csv", index_col=0) for run in runs]
    for summary in summaries:
        power = summary.loc["searched.power[birds]"]
        assert abs(power["mean"] - POWER) < 3.5 * power["sd"] < 0.15
    [run] = [run for run, s in zip(runs, summaries, strict=True) if "trend.boost" in s.index]

    forecast = f"""
import spatialfx as sfx
fit = sfx.load({str(run)!r})
for name in ("calm", "wild"):
    print(fit.predict(name + ".csv", horizon=1)["sd"].mean())
"""
    calm, wild = map(float, python("-c", forecast).split())
    assert wild > 3 * calm  # the column reaches the forecast
