"""Time and memory as the rows grow: `python -m benchmarks.many_rows`.

Zambia's children are repeated ten times, with noise, and both tables get the same number of draws.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import timed
from benchmarks.real_data import SHARED, print_table
from benchmarks.targets import BRIEF, zambia

DRAWS = "inference.chains=2", "inference.warmup=100", "inference.draws=200"

if __name__ == "__main__":
    children, rows = pd.read_csv(SHARED / "data/zambia_stunting/areas.csv"), []
    for copies in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            table = pd.concat([children] * copies)
            table["stunting"] += np.random.default_rng(0).normal(0, 0.3, len(table))
            table.to_csv(f"{folder}/rows.csv", index=False)
            keys = [key for key in zambia(Path(folder)) if not key.startswith("data.table=")]
            keys += [f"data.table={folder}/rows.csv", f"out={folder}/run", "overwrite=true"]
            command = Path(sys.executable).with_name("spatialfx"), "fit", *keys, "report=false"
            timed(*command, *BRIEF["nuts"])
            cost = timed(*command, *DRAWS)
        rows.append(
            {"Rows": len(table), "Seconds": f"{cost.seconds:.1f}", "GB": f"{cost.gigabytes:.2f}"}
        )
    print_table(rows)
