"""Kernels that weak data leave to be drawn from their white noise, against dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from scipy import special, stats

import spatialfx as sfx
from spatialfx.components.scope import Trace
from spatialfx.inference.batched.density import TracedDensity
from spatialfx.inference.target.compiled import CompiledDensity
from spatialfx.inference.target.density import Density
from spatialfx.model import Model
from spatialfx.testing.host import Run
from spatialfx_builtins.algebra import point_sets
from spatialfx_builtins.algebra.piecewise import Piecewise
from tests.dense.test_kernels import matern, vecchia
from tests.model.plain import assert_same_law

SITES, YEARS = 9, 3
POINTS = np.random.default_rng(0).random((SITES, 2))


def survey(mean=None, years=1):
    """Answers of yes or no; or, with a `mean`, counts that follow a strong smooth pattern."""
    generator, points = np.random.default_rng(1), np.tile(POINTS, (years, 1))
    shape = len(points), 2
    values = generator.integers(2, size=shape)
    if mean:
        values = generator.poisson(mean * np.exp(3 * points), shape)
    table = pd.DataFrame(np.c_[points, values], columns=["x", "y", "a", "b"])
    table = table.assign(id=np.tile(range(SITES), years), year=np.repeat(range(years), SITES))
    keys = {"time": "year"} if years > 1 else {}
    return sfx.read_data(table, observed=["a", "b"], coordinates=["x", "y"], lonlat=False, **keys)


def model_of(data, likelihood="bernoulli", **prior):
    term = {"prior": {"name": "exponential", **prior}, "loadings": "diagonal"}
    if data.time is not None:
        term |= {"over": ["space", "time"], "prior": [term["prior"], "ar1"]}
    return sfx.build_model(data, {"likelihood": likelihood, "terms": {"f": term}})


def from_innovations(model):
    return any(site.name.endswith(".innovations") for site in Density(model).sites)


@pytest.mark.parametrize(
    ("years", "prior"),
    [
        (1, {}),
        (1, {"separate": True}),
        (1, {"neighbours": 3}),
        (1, {"neighbours": 3, "separate": True, "name": "matern32"}),
        (YEARS, {"neighbours": 3}),
    ],
)
def test_the_posterior_is_that_of_the_plain_model(years, prior):
    model = model_of(data := survey(years=years), **prior)
    assert from_innovations(model)
    distances = point_sets.distances(POINTS, POINTS)
    low, high = np.log(2) / distances.max(), np.log(100) / distances[distances > 0].min()

    def reference(plain):
        stem = "f.space." if years > 1 else "f."
        decays = plain.draw(f"{stem}decay", stats.uniform(low, high - low)) * np.ones(2)
        rho = plain.draw("f.time.rho", stats.uniform(-1, 2)) if years > 1 else 0.0
        over_time = rho ** np.abs(np.subtract.outer(range(years), range(years)))
        for column, decay in enumerate(decays):
            covariance = matern(prior.get("name", "exponential"), decay, POINTS, POINTS)
            if "neighbours" in prior:
                covariance = vecchia(covariance, point_sets.scattered_order(POINTS), 3)
            plain.normal(
                plain.values["f.field"][..., column].flatten(), np.kron(covariance, over_time)
            )
        field = plain["f.field"][(data.site, data.time.index) if years > 1 else data.site]
        predictor = field * plain.draw("f.sd", stats.halfnorm())
        predictor = predictor + plain.draw("intercept", stats.norm(0, 10))
        plain.log_density += stats.bernoulli.logpmf(data.observed, special.expit(predictor)).sum()

    assert_same_law(model, reference, modes=(True,))


@pytest.mark.parametrize("prior", [{}, {"neighbours": 3, "separate": True}])
def test_every_engine_can_run_it(prior):
    model = model_of(survey(), **prior)
    compiled, traced = CompiledDensity(model), TracedDensity(model)  # each is checked against Pyro
    assert traced.obstacle is None
    assert compiled(compiled.start)[0] == pytest.approx(traced(traced.start)[0])
    on_meta = Model(model.data, model.spec, "meta")
    with pyro.validation_enabled(False):
        assert Run(on_meta, True, {}).log_density().is_meta


def test_precise_data_and_zero_sums_keep_the_field_itself():
    assert not from_innovations(model_of(survey(mean=50), "poisson"))
    assert not from_innovations(model_of(survey(mean=50), "gaussian"))
    assert not from_innovations(model_of(survey(), sum_to_zero=True))


def test_a_kernel_can_be_asked_for_other_fields_than_the_data_were_weighed_for():
    model = model_of(survey())
    (term,), parent = model.terms, model._scope(Trace(), True)
    scope = replace(term.scope(parent), information=torch.ones(2).double())
    assert term.prior.sample(scope.child("f", factor=("f.three", "abc"))).shape == (SITES, 3)


def test_a_piecewise_series_has_the_values_and_the_slopes():
    rates, like = np.array([[0.5, 1.0], [2.0, 0.1]]), torch.zeros(1).double()
    series = Piecewise.of(lambda x: np.sin(rates * x), (-2.0, 4.5), like)
    x = torch.linspace(-2, 4.5, 50, dtype=torch.float64).requires_grad_()
    exact = torch.sin(torch.tensor(rates) * x[:, None, None])
    torch.testing.assert_close(series(x), exact, atol=1e-9, rtol=0)
    slopes = (torch.autograd.grad(values.sum(), x) for values in (series(x), exact))
    torch.testing.assert_close(*slopes, atol=1e-7, rtol=0)
    assert Piecewise.of(lambda x: np.abs(rates * x), (-0.3, 0.4), like) is None
