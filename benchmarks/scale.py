"""SVI on large simulated maps, as whole commands: `python -m benchmarks.scale`."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import spatialfx as sfx
from benchmarks.processes import timed
from benchmarks.real_data import print_table

SHARED_TRUTH = {
    "intercept": 0.0,
    "shared.loading": [0.25, 0.2, 0.15, 0.1],
    "specific.sd": [0.1, 0.15, 0.1, 0.2],
    "noise.sd": [0.1, 0.05, 0.1, 0.05],
}
POINT_TRUTH = {
    "intercept": 0.0,
    "shared.loading": [0.4, 0.3, 0.2, 0.2],
    "shared.decay": 20.0,
    "noise.sd": 0.1,
}
KERNEL = {"model.terms.shared.prior.name": "exponential", "model.terms.shared.prior.neighbours": 10}


def template(size, generator):
    """Random points with about 20 expected cases of four outcomes, and their triangulation."""
    points = generator.uniform(size=(size, 2))
    table = pd.DataFrame({"id": [f"a{i}" for i in range(size)], "x": points.T[0], "y": points.T[1]})
    population = generator.lognormal(0, 0.8, size)
    for name, rate in zip("abcd", (30, 15, 8, 4), strict=True):
        table[f"{name}_obs"], table[f"{name}_exp"] = 1, rate * population
    corners = np.sort(Delaunay(points).simplices)
    pairs = np.unique(np.concatenate([corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=0)
    return table, pd.DataFrame(table["id"].to_numpy()[pairs], columns=["from", "to"])


def simulated(size, on_points, folder):
    """Write a data set. Returns the overrides that fit it, and the true risks."""
    table, edges = template(size, np.random.default_rng(size))
    edges.to_csv(folder / "edges.csv", index=False)
    if on_points:
        data = sfx.read_data(table, coordinates=["x", "y"])
        made = sfx.simulate(data, "one_factor", overrides=KERNEL, parameters=POINT_TRUTH)
        keys = [
            "model=one_factor",
            "data.coordinates=[x,y]",
            *(f"{k}={v}" for k, v in KERNEL.items()),
        ]
    else:
        data = sfx.read_data(table, neighbours=folder / "edges.csv")
        made = sfx.simulate(data, "shared", parameters=SHARED_TRUTH)
        keys = [f"data.neighbours={folder}/edges.csv"]
    table[[f"{name}_obs" for name in data.outcomes]] = made.data.observed.astype(int)
    table.to_csv(folder / "areas.csv", index=False)
    return [*keys, f"data.table={folder}/areas.csv"], np.ravel(made.truth["risk"])


def measure(size, on_points, folder):
    """Simulate, fit with an empty cache, and compare with the true risks."""
    keys, truth = simulated(size, on_points, folder)
    command = Path(sys.executable).with_name("spatialfx"), "fit", "inference=svi", *keys
    cost = timed(*command, f"out={folder}/run", cache=folder)
    areas = pd.read_csv(folder / "run/areas.csv")
    run = json.loads((folder / "run/run.json").read_text())
    return {
        "Map": f"{size:,} {'points' if on_points else 'areas'}",
        "Seconds": f"{cost.seconds:.0f}",
        "GB": f"{cost.gigabytes:.1f}",
        "Rounds": run["rounds"],
        "Settled": "yes" if run["converged"] else "no",
        "95% intervals cover": f"{((areas['q2.5'] < truth) & (truth < areas['q97.5'])).mean():.1%}",
    }


if __name__ == "__main__":
    for case in sys.argv[1:] or ["10000", "100000", "20000p"]:
        with tempfile.TemporaryDirectory() as scratch:
            print_table([measure(int(case.rstrip("p")), case.endswith("p"), Path(scratch))])
