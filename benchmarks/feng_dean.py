"""Feng and Dean's power of the test of γ = 0, and their joint model against separate ones.

The map is a 6 × 6 grid with about 500 / δ expected cases a cell. The field's variance is 0.5, and
that of the noise 0.01. The table holds one true map fixed, so that each cell has a bias.
"""

import pandas as pd

import spatialfx as sfx
from benchmarks.studies import convergence, lattice, options, show

GAMMAS, DELTAS = (0.0, 0.2, 0.4, 0.6, 0.8), (1, 50)
MODELS = {"joint": "feng_dean_m1", "separate": "feng_dean_m5"}


def study(gamma, delta, **keys):
    truth = {"intercept": 0, "shared.sd": 0.5**0.5, "shared.ratio": [1, gamma], "noise.sd": 0.1}
    return sfx.simulation_study(lattice(6, 500 / delta), "feng_dean_m1", parameters=truth, **keys)


def main():
    keys, power, risks = options(__doc__), [], []
    for gamma in GAMMAS:
        found = study(gamma, 50, **keys)
        row = found.parameters().set_index("parameter").loc["shared.ratio[b]"]
        figures = row[["power", "power_se", "coverage", "coverage_se"]].to_dict()
        power.append(convergence(found).drop(columns="model").assign(**figures))
    table = pd.concat(power, keys=GAMMAS, names=["γ"]).reset_index("γ")
    show("Intervals for γ that exclude 0, at δ = 50; Monte Carlo errors in brackets", table)
    for delta in DELTAS:
        found = study(1.0, delta, fitted=MODELS, same_truth=True, **keys)
        overall = found.risks().query("outcome == 'all'").drop(columns="outcome")
        risks.append(overall.merge(convergence(found)))
    table = pd.concat(risks, keys=DELTAS, names=["δ"]).reset_index("δ")
    show("Joint against separate models, at γ = 1", table)


if __name__ == "__main__":
    main()
