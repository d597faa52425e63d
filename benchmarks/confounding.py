"""How often the findings name spatial confounding, on St Louis's map, where the truth is known.

python -m benchmarks.confounding --replicates 100
"""

import argparse
from dataclasses import replace

import numpy as np

import spatialfx as sfx
from benchmarks.real_data import print_table
from benchmarks.trend_findings import CASES, smooth_fields

# How much of the unmeasured field the covariate holds, beside its own unit of noise.
OVERLAPS = {"unrelated to the field": 0.0, "half made of the field": 1.0}


def replicate(data, overlap, seed):
    """Counts whose log risk is a field with an sd of 0.4. The covariate has no effect."""
    random, shape = np.random.default_rng(seed), (len(data.ids), 1)
    field = smooth_fields(data.geography.adjacency.toarray(), random, 1)[data.site]
    expected = CASES * random.lognormal(0, 0.7, shape)
    cells = {"observed": random.poisson(expected * np.exp(0.4 * field)) * 1.0, "expected": expected}
    x = overlap * field + random.standard_normal(shape)
    return replace(
        data, outcomes=("a",), population=None, covariates=x, covariate_names=("x",), **cells
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    count, data, rows = parser.parse_args().replicates, sfx.read_data("st_louis"), []
    short = {"name": "nuts", "chains": 2, "warmup": 150, "draws": 250}
    for case, overlap in OVERLAPS.items():
        fits = (
            sfx.fit(replicate(data, overlap, seed), "bym2", inference=short)
            for seed in range(count)
        )
        named = sum("spatial confounding" in " ".join(fit.findings()) for fit in fits)
        rows.append({"covariate": case, "fits": count, "confounding named": named})
    print_table(rows)


if __name__ == "__main__":
    main()
