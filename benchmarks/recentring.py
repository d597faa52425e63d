"""Why GeoBUGS's Scotland figures differ from ours: `python -m benchmarks.recentring`.

Two plain Metropolis-within-Gibbs samplers fit its ICAR model. One keeps the field's sum at zero in
every proposal, which is exact. The other subtracts the field's mean after each sweep, which is not.
"""

import numpy as np
from numba import njit

from benchmarks.real_data import print_table, read

SWEEPS, BURN_IN, BATCHES = 101_000, 1_000, 20


@njit
def sample(exact, adjacency, observed, expected, covariate, rng):
    """Draws of the intercept, the slope and the field's sd. Islands stay at zero."""
    degree = adjacency.sum(1)
    laplacian, linked = np.diag(degree) - adjacency, 1.0 * (degree > 0)
    field, coefficients, precision = np.zeros(len(degree)), np.zeros(2), 1.0

    def log_density(field, coefficients, precision):
        eta = coefficients[0] + coefficients[1] * covariate + field
        roughness = field @ laplacian @ field
        return (observed * eta - expected * np.exp(eta)).sum() - 0.5 * precision * roughness

    draws = np.empty((SWEEPS, 3))
    for sweep in range(SWEEPS):
        current = log_density(field, coefficients, precision)
        for site in np.flatnonzero(linked):
            step = 2 * rng.normal() / np.sqrt(precision * degree[site] + observed[site])
            proposal = field - exact * step * linked / linked.sum()
            proposal[site] += step
            proposed = log_density(proposal, coefficients, precision)
            if np.log(rng.random()) < proposed - current:
                field, current = proposal, proposed
        field = field - linked * field.sum() / linked.sum()
        current = log_density(field, coefficients, precision)
        for _ in range(10):
            moved = coefficients + 0.07 * rng.normal(0, 1, 2)
            proposed = log_density(field, moved, precision)
            if np.log(rng.random()) < proposed - current:
                coefficients, current = moved, proposed
        rate = 0.0005 + 0.5 * field @ laplacian @ field
        precision = rng.gamma(0.5 + 0.5 * (linked.sum() - 1), 1 / rate)
        draws[sweep] = coefficients[0], coefficients[1], precision**-0.5
    return draws[BURN_IN:]


def main():
    data, rows = read("scotland_lip", covariates=["aff_pct"]), []
    adjacency = data.geography.adjacency.toarray()[np.ix_(data.site, data.site)].astype(float)
    columns = data.observed.ravel(), data.expected.ravel(), data.covariates.ravel() / 10
    for name, exact in {"exact": True, "re-centred": False}.items():
        draws = sample(exact, adjacency, *columns, np.random.default_rng(1))
        batches = draws.reshape(BATCHES, -1, 3).mean(1)
        errors = batches.std(0, ddof=1) / np.sqrt(BATCHES)
        figures = zip(("alpha0", "alpha1", "sigma"), batches.mean(0), errors, strict=True)
        rows.append({"Sampler": name} | {key: f"{m:.3f} ({e:.3f})" for key, m, e in figures})
    print_table(rows)


if __name__ == "__main__":
    main()
