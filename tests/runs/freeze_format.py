"""Made `format_1`, a run that every later version must load. Never run it over that folder again.

For a new format: python -m tests.runs.freeze_format
"""

import tempfile
from pathlib import Path

import pandas as pd

import spatialfx as sfx
from spatialfx.runs.formats import FORMAT_VERSION
from tests.runs.small import write_inputs

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as inputs:
        table, edges = map(pd.read_csv, write_inputs(Path(inputs)))  # so that no path is recorded
    data = sfx.read_data(table, neighbours=edges)
    fit = sfx.fit(data, "one_factor", inference={"chains": 2, "warmup": 100, "draws": 20})
    folder = fit.save(Path(__file__).with_name(f"format_{FORMAT_VERSION}"), report=False)
    for name in (".lock", "checkpoint.npz"):
        (folder / name).unlink(missing_ok=True)
