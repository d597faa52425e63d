"""Simulation-based calibration of six models under proper, informative priors."""

import pandas as pd

import spatialfx as sfx
from benchmarks.studies import convergence, lattice, options, show

INTERCEPT = {"model.predictors.mean.intercept": "normal(0, 0.3)"}
LOADING = {"model.terms.shared.loadings.prior": "normal(0, 0.3)"}
NOISE = {"model.terms.noise.loadings.sd": "half_normal(0.2)"}
SPECIFIC = {"model.terms.specific.loadings.sd": "half_normal(0.2)"}
ERRORS = {"model.likelihood": {"name": "gaussian", "sd": "half_normal(0.2)", "standardise": False}}
ZEROS = {
    "model.predictors.zero.intercept": "normal(-1, 0.5)",
    "model.terms.shared.loadings.sd": "half_normal(0.5)",
    "model.terms.shared.loadings.ratio": "normal(1, 0.5)",
}
BRIDGES = {
    "model.terms.spatial.prior.sd": "half_normal(0.3)",
    "model.terms.spatial.prior.bridge": "normal(0, 2)",
}
COMPONENTS = LOADING | {
    "model.terms.shared.loadings.first": "half_normal(0.3)",
    "model.terms.shared.prior.mean": "normal(0, 2)",
}
CASES = {
    "`shared`": ("shared", INTERCEPT | LOADING | SPECIFIC | NOISE),
    "`shared`, Gaussian": ("shared", INTERCEPT | LOADING | SPECIFIC | ERRORS),
    "`wang_wall`": ("wang_wall", LOADING),
    "`feng_dean_zip_m4`": ("feng_dean_zip_m4", INTERCEPT | ZEROS),
    "`torabi_m5`, Gaussian": ("torabi_m5", INTERCEPT | ERRORS | BRIDGES),
    "`bailey_hewson`, Gaussian": ("bailey_hewson", INTERCEPT | ERRORS | COMPONENTS),
}


def main():
    keys, template, fits = options(__doc__), lattice(5, 10), []
    for title, (model, priors) in CASES.items():
        study = sfx.simulation_study(template, model, overrides=priors, **keys)
        table = study.calibration().drop(columns="model")
        show(f"{title}: the truth's ranks in equal bins, and a test of uniformity", table)
        fits.append(convergence(study).assign(model=title))
    show("Convergence; all fits are kept above", pd.concat(fits))


if __name__ == "__main__":
    main()
