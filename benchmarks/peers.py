"""The `shared` model in Pyro, NumPyro, and PyMC with nutpie. `benchmarks.speed` runs this file.

Each has non-centred fields and noise, the ICAR as a sum over edges with an exact zero sum, float64,
chains on all cores, and asks to keep only the hyperparameters. It imports nothing from spatialfx.
"""

import argparse
import json
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

HYPERPARAMETERS = ["intercept", "loading", "specific_sd", "noise_sd"]


class Problem:
    """Counts, edges and the ICAR's scale, for a map of one component and any islands."""

    def __init__(self, folder, scale):
        table = pd.read_csv(folder / "areas.csv", dtype={"id": str})
        edges = pd.read_csv(folder / "edges.csv", dtype=str)
        index = pd.Index(table["id"])
        first, second = index.get_indexer(edges["from"]), index.get_indexer(edges["to"])
        linked = np.isin(np.arange(len(table)), [first, second])
        order = np.argsort(~linked, kind="stable")  # islands last
        self.first, self.second = order.argsort()[first], order.argsort()[second]
        self.observed = table.filter(regex="_obs$").to_numpy(float)[order]
        self.offset = np.log(table.filter(regex="_exp$").to_numpy(float))[order]
        self.areas, self.outcomes = self.observed.shape
        self.linked, self.scale = int(linked.sum()), scale
        self.start = {
            "intercept": np.zeros(self.outcomes),
            **{name: np.full(self.outcomes, 0.1) for name in HYPERPARAMETERS[1:]},
        }

    def predictor(self, intercept, loading, specific_sd, noise_sd, fields, noise):
        shared = fields[:, :1] * loading
        return self.offset + intercept + shared + fields[:, 1:] * specific_sd + noise * noise_sd

    def icar(self, fields):
        return -0.5 * self.scale * ((fields[self.first] - fields[self.second]) ** 2).sum()


def with_numpyro(problem, options):
    import numpyro

    if options.minutes:  # these fusions leak gigabytes over a long run, and gain no time
        os.environ["XLA_FLAGS"] = "--xla_cpu_experimental_ynn_fusion_type="
    numpyro.set_host_device_count(options.chains)
    numpyro.enable_x64()
    import jax
    import jax.numpy as jnp
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    n, p, linked = problem.areas, problem.outcomes, problem.linked

    def model():
        intercept = numpyro.sample("intercept", dist.Normal(0, 10).expand([p]))
        loading = numpyro.sample("loading", dist.Normal(0, 1).expand([p]))
        sds = [numpyro.sample(name, dist.HalfNormal(1).expand([p])) for name in HYPERPARAMETERS[2:]]
        flat = dist.ImproperUniform(dist.constraints.zero_sum(1), (p + 1,), (linked,))
        fields = numpyro.sample("fields", flat).T
        numpyro.factor("icar", problem.icar(fields))
        if linked < n:
            islands = numpyro.sample("islands", dist.Normal(0, 1).expand([n - linked, p + 1]))
            fields = jnp.concatenate([fields, islands])
        noise = numpyro.sample("noise", dist.Normal(0, 1).expand([n, p]))
        eta = problem.predictor(intercept, loading, *sds, fields, noise)
        numpyro.factor("counts", (problem.observed * eta - jnp.exp(eta)).sum())

    start = init_to_value(values={**problem.start, "fields": np.zeros((p + 1, linked))})
    kernel = NUTS(model, init_strategy=start, max_tree_depth=options.max_depth)
    sizes = {"num_warmup": options.warmup, "num_samples": options.draws}
    mcmc = MCMC(kernel, **sizes, num_chains=options.chains, progress_bar=False)
    latent = ["fields", "noise", *["islands"] * (linked < n)]
    mcmc.run(jax.random.PRNGKey(options.seed), extra_fields=[f"~z.{name}" for name in latent])
    blocks, state = [jax.device_get(mcmc.get_samples(group_by_chain=True))], mcmc.last_state

    def step(state, _):
        state = kernel.sample(state, (), {})
        return state, {
            name: jnp.exp(state.z[name]) if name.endswith("_sd") else state.z[name]
            for name in HYPERPARAMETERS
        }

    # Calling `mcmc.run` again would compile again each time.
    more = jax.pmap(lambda state: jax.lax.scan(step, state, length=options.draws))
    while time.monotonic() < options.deadline:
        state, block = more(state)
        blocks.append(jax.device_get(block))
    return {name: np.concatenate([b[name] for b in blocks], 1) for name in HYPERPARAMETERS}


def with_nutpie(problem, options):
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    n, p, linked = problem.areas, problem.outcomes, problem.linked
    with pm.Model() as model:
        intercept = pm.Normal("intercept", 0, 10, shape=p)
        loading = pm.Normal("loading", 0, 1, shape=p)
        sds = [pm.HalfNormal(name, 1, shape=p) for name in HYPERPARAMETERS[2:]]
        zero_sum = pm.distributions.transforms.ZeroSumTransform([-1])
        fields = pm.Flat("fields", shape=(p + 1, linked), transform=zero_sum).T
        pm.Potential("icar", problem.icar(fields))
        if linked < n:
            fields = pt.concatenate([fields, pm.Normal("islands", 0, 1, shape=(n - linked, p + 1))])
        noise = pm.Normal("noise", 0, 1, shape=(n, p))
        eta = problem.predictor(intercept, loading, *sds, fields, noise)
        pm.Potential("counts", (problem.observed * eta - pt.exp(eta)).sum())
    compiled = nutpie.compile_pymc_model(
        model, initial_points=problem.start, jitter_rvs={noise}, var_names=HYPERPARAMETERS
    )
    sampler = nutpie.sample(
        compiled,
        draws=5000 if options.minutes else options.draws,  # it allocates for them all at once
        tune=options.warmup,
        chains=options.chains,
        seed=options.seed,
        maxdepth=options.max_depth,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
    )
    try:
        trace = sampler.wait(
            timeout=options.deadline - time.monotonic() if options.minutes else None
        )
    except TimeoutError:
        trace = sampler.abort()
    reached = np.isfinite(trace.posterior["intercept"].to_numpy()).all((0, 2))
    return {name: trace.posterior[name].to_numpy()[:, reached] for name in HYPERPARAMETERS}


def with_pyro(problem, options):
    """One chain of Pyro's NUTS. It is too slow to converge, so it reports a step's cost."""
    import pyro
    import pyro.distributions as dist
    import torch
    from pyro.infer import MCMC, NUTS
    from pyro.infer.autoguide import init_to_value

    torch.set_default_dtype(torch.float64)
    pyro.enable_validation(False)
    pyro.set_rng_seed(options.seed)
    n, p = problem.areas, problem.outcomes
    assert problem.linked == n
    for name in ("first", "second", "observed", "offset"):
        setattr(problem, name, torch.tensor(getattr(problem, name)))

    def model():
        def draw(name, law, *shape):
            return pyro.sample(name, law.expand(shape).to_event())

        intercept = draw("intercept", dist.Normal(0.0, 10.0), p)
        loading = draw("loading", dist.Normal(0.0, 1.0), p)
        sds = [draw(name, dist.HalfNormal(1.0), p) for name in HYPERPARAMETERS[2:]]
        free = draw("fields", dist.Normal(0.0, 1.0).mask(False), n, p + 1)
        pyro.factor("icar", problem.icar(free) - 0.5 * n * (free.mean(0) ** 2).sum())
        noise = draw("noise", dist.Normal(0.0, 1.0), n, p)
        eta = problem.predictor(intercept, loading, *sds, free - free.mean(0), noise)
        pyro.factor("counts", (problem.observed * eta - eta.exp()).sum())

    class Counting(NUTS):
        steps = 0

        def _build_basetree(self, *arguments):
            self.steps += 1
            return super()._build_basetree(*arguments)

    start = init_to_value(values={k: torch.tensor(v) for k, v in problem.start.items()})
    jit = {"jit_compile": True, "ignore_jit_warnings": True}
    kernel = Counting(model, init_strategy=start, max_tree_depth=options.max_depth, **jit)
    marks = []
    mcmc = MCMC(
        kernel,
        options.draws,
        options.warmup,
        hook_fn=lambda *_: marks.append((time.perf_counter(), kernel.steps)),
        disable_progbar=True,
    )
    mcmc.run()
    seconds, steps = np.subtract(marks[-1], marks[options.warmup])
    print(json.dumps({"step_microseconds": 1e6 * seconds / steps}))
    return {name: mcmc.get_samples()[name].numpy()[None] for name in HYPERPARAMETERS}


PEERS = {"numpyro": with_numpyro, "nutpie": with_nutpie, "pyro": with_pyro}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--scale", type=float, required=True)
    defaults = {"chains": os.cpu_count(), "warmup": 500, "draws": 1000, "max-depth": 10, "seed": 1}
    for option, default in defaults.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--minutes", type=float, default=0, help="go on drawing for this long")
    options = parser.parse_args()
    options.deadline = time.monotonic() + 60 * options.minutes
    np.savez(options.out, **PEERS[options.peer](Problem(options.folder, options.scale), options))
