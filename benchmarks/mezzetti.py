"""Times Mezzetti's three models to convergence at the paper's size, on simulated data.

Run `python -m benchmarks.mezzetti`. The target is two minutes each on two cores.
"""

import argparse
import time

import numpy as np
import pandas as pd

import spatialfx as sfx

AREAS, OUTCOMES, FACTORS = 56, 12, 3


def simulated(seed: int) -> sfx.Data:
    """Each outcome loads mainly on one factor. Factors and noise share a decaying correlation."""
    generator = np.random.default_rng(seed)
    points = generator.uniform(0, np.sqrt(AREAS), (AREAS, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    root = np.linalg.cholesky((1.2 * np.exp(-distances) + np.eye(AREAS)) / 2.2)
    main = np.arange(OUTCOMES)[:, None] % FACTORS == np.arange(FACTORS)
    loadings = 0.7 * main + 0.15 * generator.normal(size=main.shape)
    common = generator.normal(size=(AREAS, FACTORS)) @ loadings.T
    observed = root @ (common + 0.6 * generator.normal(size=common.shape))
    names = [f"outcome_{j + 1}" for j in range(OUTCOMES)]
    table = pd.DataFrame(observed, columns=names)
    table = table.assign(id=range(AREAS), x=points[:, 0], y=points[:, 1])
    return sfx.read_data(table, observed=names, coordinates=["x", "y"])


def timed(preset: str, seed: int) -> dict[str, object]:
    """One fit with default settings, compilation and criteria included."""
    data, wall, cpu = simulated(seed), time.perf_counter(), time.process_time()
    fit = sfx.fit(data, preset, seed=seed, overrides={"model.factors": FACTORS})
    return {
        "model": preset,
        "seed": seed,
        "converged": fit.converged,
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "max_r_hat": fit.verdict.max_r_hat,
        "min_ess": fit.verdict.min_ess_bulk,
        "divergences": fit.verdict.divergences,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(1, parser.parse_args().seeds + 1)
    presets = "mezzetti_fixed", "mezzetti_wishart", "mezzetti_decay"
    results = pd.DataFrame([timed(preset, seed) for preset in presets for seed in seeds])
    print(results.round(3).to_string(index=False))
