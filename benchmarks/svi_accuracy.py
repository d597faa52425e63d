"""SVI's sds beside exact ones: `python -m benchmarks.svi_accuracy`."""

import argparse

import numpy as np
import pandas as pd

import spatialfx as sfx
from benchmarks.real_data import SHARED, print_table, read
from benchmarks.references import draws_of, reference_areas, risk_gap

DATA = {
    "minnesota3": "minnesota_3cancers",
    "germany": "germany_4cancers",
    "spain": "spain_simulated",
}


def exact(name, data):
    """The risks and the summary of a reference posterior, or of NUTS where there is none."""
    folder = SHARED / "reference" / f"{name}_shared"
    if folder.exists():
        return reference_areas(name, "shared"), pd.read_csv(folder / "summary.csv")
    fit = sfx.fit(data)
    assert fit.converged
    return fit.areas(), fit.summary()


def measure(name, seeds):
    data, gaps, ratios, claims = read(DATA[name]), [], [], []
    areas, summary = exact(name, data)
    scales = summary[~summary["parameter"].str.startswith("intercept")]
    for seed in range(1, seeds + 1):
        fit = sfx.fit(data, inference="svi", seed=seed)
        gaps.append(risk_gap(fit.areas(), areas))
        ratios += [draws_of(fit, row.parameter).std() / row.sd for row in scales.itertuples()]
        claims.append(fit.verdict.parameter_sd_error)
    errors, of_risks = np.transpose(gaps)
    return {
        "Data": f"`{DATA[name]}`",
        "Seeds": seeds,
        "Risk error": f"{errors.max():.3f}",
        "Risks' median ratio of sds": f"{of_risks.min():.2f} to {of_risks.max():.2f}",
        "Scales' and loadings' ratios of sds": f"{min(ratios):.2f} to {max(ratios):.2f}",
        "Their error by its own check": f"up to {max(claims):.0%}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DATA))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    print_table([measure(name, options.seeds) for name in options.names])
