"""Compare default fits with the reference posteriors: `python -m benchmarks.references`."""

import argparse
import json
from typing import NamedTuple

import numpy as np
import pandas as pd

import spatialfx as sfx
from benchmarks.real_data import SHARED, print_table, read

DATA = {
    "germany": ("germany_4cancers", {}),
    "glasgow": ("glasgow_respiratory", {"outcomes": ["resp2007", "resp2011"]}),
    "minnesota3": ("minnesota_3cancers", {}),
    "minnesota": ("minnesota_2cancers", {"coordinates": ["x_km", "y_km"]}),
    "nc_sids": ("nc_sids", {"observed": "sids_*", "trials": "births_*"}),
    "scotland": ("scotland_lip", {}),
}
CASES = [
    ("germany", "shared"),
    ("germany", "one_factor"),
    ("germany", "feng_dean_m1"),
    ("glasgow", "one_factor"),
    ("minnesota3", "shared"),
    ("minnesota", "wang_wall"),
    ("minnesota", "wang_wall_iid"),
    ("minnesota", "wang_wall_exponential"),
    ("minnesota", "torabi_m4"),
    ("minnesota", "torabi_m5"),
    ("minnesota", "torabi_m6"),
    ("nc_sids", "wang_wall"),
    ("scotland", "one_factor"),
]
# The references' labels, and the names that each may have here.
NAMES = {
    "intercept": ["intercept"],
    "loading": ["shared.loading", "shared.ratio"],
    "noise_sd": ["noise.sd"],
    "specific_sd": ["specific.sd"],
    "shared_sd": ["shared.sd"],
    "sd": ["shared.sd"],
    "rho": ["shared.rho"],
    "decay": ["shared.decay"],
    "rho_first": ["spatial.rho[lung]"],
    "rho_second": ["spatial.rho[esophagus]"],
    "sd_first": ["spatial.sd[lung]"],
    "sd_second": ["spatial.sd[esophagus]"],
    "bridge_own": ["spatial.bridge_own[esophagus|lung]"],
    "bridge_neighbours": ["spatial.bridge_neighbours[esophagus|lung]"],
}


class Agreement(NamedTuple):
    """How far a fit lies from its reference."""

    converged: bool
    risk_error: float  # root mean square, in reference sds
    sd_ratio: float  # the median over cells
    worst_z: float  # of the hyperparameters' means, in both runs' Monte Carlo errors
    dic_gap: float
    dic: float

    @property
    def agrees(self):
        return (
            self.converged
            and self.risk_error <= 0.1
            and 0.95 <= self.sd_ratio <= 1.05
            and self.worst_z <= 4
            and self.dic_gap <= max(5, 0.002 * self.dic)
        )


def fit_case(data, preset, seed=1, **options):
    """Fit a reference's model to its data."""
    name, keys = DATA[data]
    if preset == "feng_dean_m1":
        keys = {"outcomes": ["oral", "oesophagus"]}
    likelihood = "binomial" if "trials" in keys else None
    return sfx.fit(read(name, **keys), preset, likelihood=likelihood, seed=seed, **options)


def risk_gap(areas, reference):
    """The root mean square error of the risks in reference sds, and the median ratio of sds."""
    both = areas.merge(reference, on=["id", "outcome"], suffixes=("", "_ref"), validate="1:1")
    assert len(both) == len(reference) == len(areas)
    errors = (both["mean"] - both["mean_ref"]) / both["sd_ref"]
    return float(np.sqrt((errors**2).mean())), float((both["sd"] / both["sd_ref"]).median())


def reference_areas(data, preset):
    """A reference's risks."""
    path = SHARED / "reference" / f"{data}_{preset}" / "areas.csv"
    return pd.read_csv(path, dtype={"id": str, "outcome": str})


def agreement(data, preset, seed=1):
    """Fit with default settings, and measure."""
    fit, folder = fit_case(data, preset, seed), SHARED / "reference" / f"{data}_{preset}"
    ours, scores = fit.summary().set_index("parameter"), []
    for theirs in pd.read_csv(folder / "summary.csv").itertuples():
        stem, bracket, index = theirs.parameter.partition("[")
        (name,) = ours.index.intersection([name + bracket + index for name in NAMES[stem]])
        own = ours.loc[name]
        error = np.sqrt(own["sd"] ** 2 / own["ess_bulk"] + theirs.sd**2 / theirs.ess_bulk)
        scores.append(abs(own["mean"] - theirs.mean) / error)
    dic = json.loads((folder / "criteria.json").read_text())["dic"]
    gaps = risk_gap(fit.areas(), reference_areas(data, preset))
    return Agreement(fit.converged, *gaps, max(scores), abs(fit.criteria["dic"] - dic), dic)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, rows = range(1, parser.parse_args().seeds + 1), []
    for case in CASES:
        runs = pd.DataFrame(found := [agreement(*case, seed) for seed in seeds])
        rows.append(
            {
                "Data": case[0],
                "Preset": f"`{case[1]}`",
                "Seeds that agree": f"{sum(run.agrees for run in found)} of {len(found)}",
                "Risk error": f"{runs.risk_error.max():.3f}",
                "Sd ratio": f"{runs.sd_ratio.min():.3f} to {runs.sd_ratio.max():.3f}",
                "Worst z": f"{runs.worst_z.max():.1f}",
                "DIC gap": f"{runs.dic_gap.max():.1f}",
            }
        )
    print_table(rows)
