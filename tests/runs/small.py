"""A small simulated map, and quick ways to fit it."""

import json
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

SIDE = 4
OPTIONS = {"chains": 2, "warmup": 40, "draws": 40}
QUICK = ["model=one_factor", "report=false", *(f"inference.{k}={v}" for k, v in OPTIONS.items())]
COMMAND = [sys.executable, "-m", "spatialfx"]
PLUGIN = """
from spatialfx.components import hookimpl
from spatialfx_builtins.likelihoods.common import Poisson

class Counts(Poisson):
    name = "counts"

@hookimpl
def spatialfx_components():
    return [Counts]
"""


def write_inputs(folder, outcomes=("lung", "oral"), ids=None):
    """Write a table and an edge list of a square grid, and return their paths."""
    generator, count = np.random.default_rng(0), SIDE**2
    ids = ids or [f"a{i}" for i in range(count)]
    risk, columns = np.exp(0.6 * np.linspace(-1, 1, count)), {"id": ids}
    for outcome in outcomes:
        columns |= {f"{outcome}_obs": generator.poisson(40 * risk), f"{outcome}_exp": 40.0}
    pairs = [(i, i + 1) for i in range(count) if (i + 1) % SIDE]
    pairs += [(i, i + SIDE) for i in range(count - SIDE)]
    folder.mkdir(parents=True, exist_ok=True)
    table, edges = folder / "table.csv", folder / "edges.csv"
    pd.DataFrame(columns).to_csv(table, index=False)
    links = pd.DataFrame([(ids[a], ids[b]) for a, b in pairs], columns=["from", "to"])
    links.to_csv(edges, index=False)
    return table, edges


def data_words(folder):
    """The overrides that name freshly written inputs."""
    table, edges = write_inputs(folder)
    return [f"data.table={table}", f"data.neighbours={edges}"]


def record(run):
    return json.loads(Path(run, "run.json").read_text())


def draws(run):
    return xr.load_dataset(Path(run, "posterior.nc"), group="posterior", engine="h5netcdf")


def assert_same_draws(one, other):
    xr.testing.assert_equal(draws(one), draws(other))


def spawn(*words, **options):
    """Start the command line as a process."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, words)], **pipes, **options)


@contextmanager
def full_disk():
    """Make writes past a megabyte of any file fail, as they would on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def split_map(folder):
    """Like `write_inputs`, but the map is cut into two halves."""
    table, edges = write_inputs(folder)
    links = pd.read_csv(edges)
    half = links.map(lambda name: int(name[1:]) < SIDE**2 // 2)
    links[half["from"] == half["to"]].to_csv(edges, index=False)
    return table, edges
