"""Log densities and constraining transforms against eager torch, in value and gradient."""

import pytest
import torch
from torch import distributions as d
from torch.distributions import constraints

from tests.compiler.checks import assert_differentiates

COUNTS = torch.arange(21, dtype=torch.float64).view(7, 3) % 5


def factor(a):
    return a[:3].tril(-1) + a[3].exp().diag()


def covariance(a):
    return factor(a) @ factor(a).T


def correlation_factor(a):
    return d.biject_to(constraints.corr_cholesky)(a)


DENSITIES = {
    "Normal": lambda a, b, c: d.Normal(a, b.exp()).log_prob(c),
    "Normal cdf": lambda a, b, c: d.Normal(a, b.exp()).cdf(c),
    "HalfNormal": lambda a, b, c: d.HalfNormal(a.exp()).log_prob(c.exp()),
    "LogNormal": lambda a, b, c: d.LogNormal(a, b.exp()).log_prob(c.exp()),
    "HalfCauchy": lambda a, b, c: d.HalfCauchy(a.exp()).log_prob(c.exp()),
    "StudentT": lambda a, b, c: d.StudentT(a.exp(), b, a[0].exp()).log_prob(c),
    "Gamma": lambda a, b, c: d.Gamma(a.exp(), b.exp()).log_prob(c.exp()),
    "InverseGamma": lambda a, b, c: d.InverseGamma(a.exp(), b.exp()).log_prob(c.exp()),
    "Chi2": lambda a, b, c: d.Chi2(a.exp()).log_prob(c.exp()),
    "Weibull": lambda a, b, c: d.Weibull(a.exp(), b.sigmoid()).log_prob(c.exp()),
    "Beta": lambda a, b, c: d.Beta(a.exp(), b.exp()).log_prob(c.sigmoid()),
    "Uniform": lambda a, b, c: d.Uniform(c - a.exp(), c + b.exp()).log_prob(c),
    "Exponential": lambda a, b, c: d.Exponential(a.exp()).log_prob(c.exp()),
    "Laplace": lambda a, b, c: d.Laplace(a, b.exp()).log_prob(c),
    "Dirichlet": lambda a, b, c: d.Dirichlet(a.exp()).log_prob(c.softmax(-1)),
    "Poisson": lambda a, b, c: d.Poisson(a.exp()).log_prob(COUNTS),
    "Bernoulli": lambda a, b, c: d.Bernoulli(a.sigmoid()).log_prob(COUNTS % 2),
    "Binomial": lambda a, b, c: d.Binomial(COUNTS + 3, logits=a).log_prob(COUNTS),
    "NegativeBinomial": lambda a, b, c: d.NegativeBinomial(a.exp(), logits=b).log_prob(COUNTS),
    "Categorical": lambda a, b, c: d.Categorical(logits=a).log_prob(COUNTS[:, 0].long() % 3),
    "mixture": lambda a, b, c: d.MixtureSameFamily(
        d.Categorical(logits=a), d.Normal(b, 1.0)
    ).log_prob(c[:, 0]),
    "MVN factor": lambda a, b, c: d.MultivariateNormal(a[0], scale_tril=factor(b)).log_prob(c),
    "MVN covariance": lambda a, b, c: d.MultivariateNormal(a, covariance(b)).log_prob(c),
    "MVN precision": lambda a, b, c: d.MultivariateNormal(a, None, covariance(b)).log_prob(c),
    "MVN low rank": lambda a, b, c: d.LowRankMultivariateNormal(
        a[0], b[:3, :2], b[3].exp()
    ).log_prob(c),
    "LKJCholesky": lambda a, b, c: d.LKJCholesky(3, a[0, 0].exp()).log_prob(correlation_factor(c)),
    "Wishart": lambda a, b, c: d.Wishart(torch.tensor(5.0).double(), covariance(b)).log_prob(
        covariance(c)
    ),
}


@pytest.fixture(autouse=True)
def no_validation(monkeypatch):
    monkeypatch.setattr(d.Distribution, "_validate_args", False)


@pytest.mark.parametrize("name", DENSITIES)
def test_density(name):
    assert_differentiates(DENSITIES[name], (7, 3), (7, 3), (7, 3), tolerance=1e-9)


@pytest.mark.parametrize(
    ("support", "shape"),
    [
        (constraints.positive, (5,)),
        (constraints.interval(-0.3, 2.0), (5,)),
        (constraints.simplex, (1,)),
        (constraints.simplex, (41, 3)),
        (constraints.corr_cholesky, (1,)),
        (constraints.corr_cholesky, (21,)),
    ],
    ids=str,
)
def test_bijection(support, shape):
    transform = d.biject_to(support)
    assert_differentiates(
        lambda a: [y := transform(a), transform.log_abs_det_jacobian(a, y)], shape
    )


def test_lower_cholesky():
    assert_differentiates(d.transform_to(constraints.lower_cholesky), (2, 4, 4))
