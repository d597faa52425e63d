"""How often `auto` finds the true number of factors, or of components, on Minnesota's map.

The data are drawn here with NumPy, and not from the priors that are fitted. There are nine counts.

Factors: each outcome loads about 0.3, with either sign, on one scaled ICAR factor and about 0.05 on
the others. It also has an ICAR field of its own with sd 0.15, and noise with sd 0.05.

Components: each county belongs to one, at random. Their log risks lie 0.8 apart, and vary by 0.1
within a component, mostly in common to the outcomes.
"""

import numpy as np
import pandas as pd

import spatialfx as sfx
from benchmarks import resumable
from benchmarks.real_data import SHARED, print_table

OUTCOMES = 9
FOLDER = SHARED / "data" / "minnesota_2cancers"
TRUE = {"factors": (0, 1, 2, 3), "components": (1, 2, 3)}
MODELS = {"factors": "shared", "components": "bailey_hewson"}
KEYS = {"factors": "model.factors", "components": "model.mixture.components"}


def icar_fields(adjacency, columns, generator):
    """Intrinsic fields whose marginal variances have a geometric mean of 1."""
    values, vectors = np.linalg.eigh(np.diag(adjacency.sum(1)) - adjacency)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    root /= np.exp(np.log((root**2).sum(1)).mean() / 2)
    return root @ generator.normal(size=(root.shape[1], columns))


def with_factors(adjacency, number, generator):
    """Log risks, (county, outcome)."""
    loadings = 0.05 * generator.normal(size=(OUTCOMES, number))
    if number:
        main = generator.uniform(0.25, 0.35, OUTCOMES) * generator.choice([-1, 1, 1], OUTCOMES)
        loadings[np.arange(OUTCOMES), np.arange(OUTCOMES) % number] = main
    own = 0.15 * icar_fields(adjacency, OUTCOMES, generator)
    noise = 0.05 * generator.normal(size=own.shape)
    return icar_fields(adjacency, number, generator) @ loadings.T + own + noise


def with_components(adjacency, number, generator):
    """Log risks, (county, outcome)."""
    counties = len(adjacency)
    level = 0.8 * (generator.integers(number, size=counties) - (number - 1) / 2)
    common = level + 0.09 * generator.normal(size=counties)
    return common[:, None] + 0.04 * generator.normal(size=(counties, OUTCOMES))


def simulated(of, number, replicate):
    """Counts whose expected values are a half to twice those of lung cancer."""
    real = sfx.read_data(FOLDER / "areas.csv", neighbours=FOLDER / "edges.csv")
    generator = np.random.default_rng([replicate, number, list(TRUE).index(of)])
    draw = with_factors if of == "factors" else with_components
    log_risk = draw(real.geography.adjacency.toarray(), number, generator)
    expected = real.expected[:, :1] * np.geomspace(0.5, 2, OUTCOMES)
    counts, table = generator.poisson(expected * np.exp(log_risk)), {"id": real.ids}
    for j in range(OUTCOMES):
        table |= {f"y{j + 1}_obs": counts[:, j], f"y{j + 1}_exp": expected[:, j]}
    return sfx.read_data(pd.DataFrame(table), neighbours=FOLDER / "edges.csv")


def fitted(of, number, replicate, chains, draws):
    """One replicate. With `draws` unset, the fit has the default settings."""
    inference = {"name": "nuts", "chains": chains, "draws": draws}
    data = simulated(of, number, replicate)
    fit = resumable.unscored_fit(data, MODELS[of], inference, {KEYS[of]: "auto"}, replicate)
    probability = fit.numbers().set_index("number")["probability"]
    found = {"found": int(probability.idxmax()), "p_true": probability[number]}
    return resumable.convergence(fit) | found


def main():
    options = resumable.parser(__doc__, "auto_numbers", 40)
    options.add_argument("--of", nargs="+", choices=TRUE, default=list(TRUE))
    options.add_argument("--chains", type=int, default=4)
    options.add_argument("--draws", type=int)
    keys = options.parse_args()
    settings = {"chains": keys.chains, "draws": keys.draws}
    jobs = [
        {"of": of, "number": number, "replicate": replicate, **settings}
        for replicate in range(1, keys.replicates + 1)
        for of in keys.of
        for number in TRUE[of]
    ]
    table = resumable.results(keys.results, jobs, fitted).fillna({"draws": 0})
    print_table(
        [
            {
                "Of": of,
                "Chains × draws": f"{chains} × {draws:.0f}" if draws else f"{chains}, to a verdict",
                "True number": number,
                "Found": f"{(own.found == number).sum()} of {len(own)}",
                "Too few": (own.found < number).sum(),
                "Too many": (own.found > number).sum(),
                "Mean probability of the truth": f"{own.p_true.mean():.2f}",
                "Converged": own.converged.sum(),
            }
            for (of, chains, draws, number), own in table.groupby(["of", *settings, "number"])
        ]
    )


if __name__ == "__main__":
    main()
