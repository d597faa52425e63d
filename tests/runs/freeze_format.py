"""Freezes a run in the present format, which every later version must load.

Run it once for each new format, when that is final: python -m tests.runs.freeze_format
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spatialfx as sfx
from spatialfx.runs.formats import FORMAT_VERSION
from tests.runs.small import write_inputs

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as inputs:
        table, edges = map(pd.read_csv, write_inputs(Path(inputs)))  # so that no path is recorded
    generator, years = np.random.default_rng(0), []
    for year in (2001, 2002, 2003):
        counts = {name: generator.poisson(table[name]) for name in ("lung_obs", "oral_obs")}
        years.append(table.assign(year=year, **counts))
    data = sfx.read_data(pd.concat(years, ignore_index=True), neighbours=edges, time="year")
    fit = sfx.fit(data, "shared", inference={"chains": 2, "warmup": 100, "draws": 10})
    place = sys.argv[1] if sys.argv[1:] else Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    folder = fit.save(place, report=False)  # which refuses to replace a frozen run
    for name in (".lock", "checkpoint.npz"):
        (folder / name).unlink(missing_ok=True)
