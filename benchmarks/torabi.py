"""Coverage under Torabi's Poisson mixture, at the true values of that paper's Table 3.

The map is a 7 × 7 grid with about 100 expected cases a cell, not Minnesota with its populations,
and each component has a ratio of loadings of its own. The true components are so alike that the
data hardly order them, so the truth is relabelled as the draws are, and its mean blends the two.
"""

import numpy as np

import spatialfx as sfx
from benchmarks.studies import convergence, lattice, options, show

TRUTH = {
    "intercept": [[-0.07, 0.04], [-0.01, 0.10]],
    "shared.rho": 0.4,
    "shared.sd": 0.12**0.5,
    "shared.ratio": [[[1], [0.82]]] * 2,
    "weights.intercept": [[0], [np.log(55 / 45)]],
}
SHOWN = ["parameter", "truth", "mean", "bias", "bias_se", "coverage", "coverage_se"]


def main():
    constant_weights = {"model.terms.weight_noise": None}
    keys = {"parameters": TRUTH, "overrides": constant_weights, **options(__doc__)}
    study = sfx.simulation_study(lattice(7, 100), "torabi_m1", **keys)
    table = study.parameters()[[*SHOWN, "posterior_sd", "empirical_sd"]]
    show("Parameters, with Monte Carlo errors in brackets", table)
    show("Risks", study.risks().drop(columns="model"))
    show("Convergence; all fits are kept above", convergence(study))


if __name__ == "__main__":
    main()
