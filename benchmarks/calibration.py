"""Simulation-based calibration of three models under proper, informative priors."""

import pandas as pd

import spatialfx as sfx
from benchmarks.studies import convergence, lattice, options, show

INTERCEPT = {"model.predictors.mean.intercept": "normal(0, 0.3)"}
LOADING = {"model.terms.shared.loadings.prior": "normal(0, 0.3)"}
NOISE = {"model.terms.noise.loadings.sd": "half_normal(0.2)"}
PRIORS = {
    "shared": INTERCEPT
    | LOADING
    | NOISE
    | {"model.terms.specific.loadings.sd": "half_normal(0.2)"},
    "wang_wall": LOADING,
    "feng_dean_zip_m4": {
        **INTERCEPT,
        "model.predictors.zero.intercept": "normal(-1, 0.5)",
        "model.terms.shared.loadings.sd": "half_normal(0.5)",
        "model.terms.shared.loadings.ratio": "normal(1, 0.5)",
    },
}


def main():
    keys, template, fits = options(__doc__), lattice(5, 10), []
    for model, priors in PRIORS.items():
        study = sfx.simulation_study(template, model, overrides=priors, **keys)
        table = study.calibration().drop(columns="model")
        show(f"`{model}`: the truth's ranks in equal bins, and a test of uniformity", table)
        fits.append(convergence(study))
    show("Convergence; all fits are kept above", pd.concat(fits))


if __name__ == "__main__":
    main()
