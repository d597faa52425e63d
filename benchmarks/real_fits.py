"""The papers' harder models, and hidden counts, on real data: `python -m benchmarks.real_fits`."""

import argparse
import sys

import numpy as np
import pandas as pd

import spatialfx as sfx
from benchmarks.real_data import SHARED, print_table, read

GUERRY = ["crime_pers", "crime_prop", "literacy", "donations", "infants", "suicides"]
DATA = {
    "minnesota_2cancers": {},
    "germany_4cancers": {},
    "seer_21cancers": {
        "population": "person_years",
        "outcomes": ["lip", "hypopharynx", "nasopharynx"],
    },
    "guerry": {"observed": GUERRY, "transform": "log", "coordinates": ["x_km", "y_km"]},
    # The denominators of hidden counts are hidden too, so all take that of premature deaths.
    "us_counties_mortality": {
        "population": "premature_denom",
        "outcomes": ["motor_vehicle", "drug_poisoning", "homicide"],
        "suppressed": [0, 9],
    },
}
CASES = [
    *(("minnesota_2cancers", f"torabi_m{number}") for number in range(1, 7)),
    ("germany_4cancers", "bailey_hewson"),
    *(("seer_21cancers", f"feng_dean_zip_m{number}") for number in range(1, 9)),
    *(("guerry", f"mezzetti_{kind}") for kind in ("fixed", "wishart", "decay")),
    ("us_counties_mortality", "shared"),
]


def verdict(name, preset, minutes):
    """How a default fit ends."""
    fit = sfx.fit(read(name, **DATA[name]), preset, overrides={"inference.max_minutes": minutes})
    found = fit.verdict
    otherwise = "several modes" if found.several_modes else "not converged"
    return {
        "Data": f"`{name}`",
        "Preset": f"`{preset}`",
        "Risks' R-hat": f"{found.max_risk_r_hat:.3f}",
        "Risks' ESS": f"{found.min_risk_ess_bulk:.0f}",
        "Risks converged": "yes" if found.risks_converged else "no",
        "Verdict": "converged" if found.converged else otherwise,
        "DIC": f"{fit.criteria['dic']:.0f}",
    }


def hidden_counts():
    """Hide Germany's counts of 1 to 9, and compare each treatment with the full data's risks."""
    folder = SHARED / "data" / "germany_4cancers"
    table = pd.read_csv(folder / "areas.csv", dtype={"id": str})
    counts = table.filter(regex="_obs$")
    small = (counts >= 1) & (counts <= 9)

    def log_risks(mark):
        shown = table.assign(**(counts if mark is None else counts.astype(str).mask(small, mark)))
        fit = sfx.fit(sfx.read_data(shown, neighbours=folder / "edges.csv"))
        assert fit.converged
        return np.log(fit.areas()["mean"].to_numpy())[small.to_numpy().ravel()]

    full = log_risks(None)
    errors = [np.sqrt(np.mean((log_risks(mark) - full) ** 2)) for mark in ("1-9", "")]
    print(f"{len(full)} hidden cells: {errors[0]:.4f} as intervals, {errors[1]:.4f} as missing")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="presets, or `hidden`; by default, all")
    parser.add_argument("--minutes", type=float, default=20, help="for each fit")
    options, rows = parser.parse_args(), []
    for case in CASES:
        if case[1] in (options.only or case):
            rows.append(verdict(*case, options.minutes))
            print(rows[-1], file=sys.stderr, flush=True)
    if rows:
        print_table(rows)
    if "hidden" in (options.only or ["hidden"]):
        hidden_counts()
