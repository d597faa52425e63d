"""Four everyday Pyro models, written as their users would, in torch's default precision."""

import numpy as np
import pyro
import pyro.distributions as dist
import torch


def eight_schools(errors, effects):
    mu = pyro.sample("mu", dist.Normal(0.0, 5.0))
    tau = pyro.sample("tau", dist.HalfCauchy(5.0))
    with pyro.plate("school", len(errors)):
        z = pyro.sample("z", dist.Normal(0.0, 1.0))
        theta = pyro.deterministic("theta", mu + tau * z, event_dim=0)
        pyro.sample("y", dist.Normal(theta, errors), obs=effects)


def schools_data():
    """Rubin (1981)."""
    return np.array([15.0, 10, 16, 11, 9, 11, 10, 18]), np.array([28.0, 8, -3, 7, -1, 1, 18, 12])


def logistic(x, y):
    beta = pyro.sample("beta", dist.Normal(0.0, 2.5).expand([x.shape[1]]).to_event(1))
    with pyro.plate("row", len(x)):
        pyro.sample("y", dist.Bernoulli(logits=x @ beta), obs=y)


def logistic_data(rows=500, columns=8):
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, columns)) + random.normal(size=(rows, 1))
    x[:, 0] = 1
    return x, 1.0 * (random.logistic(size=rows) < x @ np.linspace(-1, 1, columns))


def varying_slopes(group, x, y):
    mean = pyro.sample("mean", dist.Normal(torch.zeros(2), 2.0).to_event(1))
    scale = pyro.sample("scale", dist.HalfNormal(torch.ones(2)).to_event(1))
    root = pyro.sample("root", dist.LKJCholesky(2, torch.tensor(2.0)))
    sigma = pyro.sample("sigma", dist.HalfNormal(1.0))
    with pyro.plate("group", int(group.max()) + 1):
        z = pyro.sample("z", dist.Normal(torch.zeros(2), 1.0).to_event(1))
    effects = (mean + z @ (scale[:, None] * root).T)[group]
    with pyro.plate("row", len(y)):
        pyro.sample("y", dist.Normal(effects[:, 0] + effects[:, 1] * x, sigma), obs=y)


def slopes_data(groups=20, each=6):
    random = np.random.default_rng(1)
    effects = random.multivariate_normal([1, -0.5], [[1, 0.35], [0.35, 0.5]], groups)
    group, x = np.repeat(np.arange(groups), each), random.normal(size=groups * each)
    return group, x, random.normal(effects[group, 0] + effects[group, 1] * x, 0.8)


def gaussian_process(x, y):
    size = pyro.sample("size", dist.LogNormal(0.0, 1.0))
    length = pyro.sample("length", dist.LogNormal(0.0, 1.0))
    noise = pyro.sample("noise", dist.LogNormal(-1.0, 1.0))
    kernel = size**2 * torch.exp(-0.5 * (torch.cdist(x, x) / length) ** 2)
    covariance = kernel + noise**2 * torch.eye(len(x))
    pyro.sample("y", dist.MultivariateNormal(torch.zeros(len(x)), covariance), obs=y)


def process_data(points=40):
    random = np.random.default_rng(2)
    x = random.uniform(0, 10, (points, 1))
    return x, random.normal(np.sin(x[:, 0]), 0.3)


MODELS = {
    "eight_schools": (eight_schools, schools_data),
    "logistic": (logistic, logistic_data),
    "varying_slopes": (varying_slopes, slopes_data),
    "gaussian_process": (gaussian_process, process_data),
}


def tensors(arrays, dtype=torch.float32):
    return [torch.tensor(a, dtype=dtype if a.dtype == float else None) for a in arrays]
