import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialfx as sfx
from tests.criteria.cases import stand_in

NOISE = {"prior": "iid", "loadings": "diagonal"}
KERNEL = {"prior": "exponential", "loadings": "diagonal"}


def sites(**keys):
    table = pd.DataFrame(
        {"id": list("pqrstu"), "x": [0, 1, 2, 0, 1, 2.0], "y": [0.0] * 3 + [1] * 3}
    )
    table["a_obs"], table["a_exp"], table["z"] = [3, 9, None, 14, 60, 12], 10.0, np.arange(6.0)
    return table, sfx.read_data(table, coordinates=["x", "y"], **keys)


def fitted(data, terms, given, draws=1000, **more):
    model = sfx.build_model(data, {"likelihood": "poisson", "terms": terms, **more})
    return stand_in(model, draws, given)


@pytest.fixture(scope="module")
def noisy():
    given = {"noise.sd": 0.3, "noise.field": np.linspace(-1, 1, 6), "coefficient": 0.1}
    return fitted(sites(covariates=["z"])[1], {"noise": NOISE}, given)


def test_fitted_and_missing_cells(noisy):
    table, risk = noisy.predict(), np.exp(0.3 * np.linspace(-1, 1, 6) + 0.1 * np.arange(6))
    assert table["observed"].isna().tolist() == [False, False, True, False, False, False]
    np.testing.assert_allclose(table["mean"], risk, rtol=1e-5)
    np.testing.assert_allclose(table["predicted"], 10 * risk, rtol=0.04)
    limits = stats.poisson.ppf([0.025, 0.975], 10 * risk[:, None])
    np.testing.assert_allclose(table[["predicted_q2.5", "predicted_q97.5"]], limits, atol=2)


@pytest.mark.filterwarnings("ignore:The table lacks")
def test_fitted_areas_keep_their_effects_under_new_covariates(noisy):
    rows = sites()[0].iloc[[5, 0]].assign(z=10.0)
    for table in (rows, rows.drop(columns=["x", "y"])):
        np.testing.assert_allclose(noisy.predict(table)["mean"], np.exp([1.3, 0.7]), rtol=1e-5)


def test_fitted_areas_keep_their_effects_beside_new_sites(noisy):
    rows = sites()[0].iloc[[5, 1, 0]].assign(z=10.0, x=[2, 0.5, 0])  # the second has moved
    table = noisy.predict(rows)
    np.testing.assert_allclose(table["mean"][[0, 2]], np.exp([1.3, 0.7]), rtol=1e-5)
    assert (table["sd"] > 0.1).tolist() == [False, True, False]


def test_the_warnings_of_new_rows_are_passed_on(noisy):
    with pytest.warns(UserWarning, match="p lack a covariate"):
        noisy.predict(sites()[0].iloc[:2].assign(z=[None, 1]))


def test_a_new_site_has_noise_of_its_own(noisy):
    rows = pd.DataFrame({"id": ["new"], "x": 0.5, "y": 0.5, "z": 10.0})
    row = noisy.predict(rows.assign(a_exp=100.0)).iloc[0]
    law = stats.lognorm(0.3, scale=np.e)
    expected = [
        law.mean(),
        law.std(),
        100 * law.mean(),
        np.sqrt(100 * law.mean() + 1e4 * law.var()),
    ]
    np.testing.assert_allclose(
        list(row[["mean", "sd", "predicted", "predicted_sd"]]), expected, 0.1
    )
    without_size = noisy.predict(rows).iloc[0]
    assert np.isnan(without_size["predicted"])
    assert without_size["mean"] == pytest.approx(law.mean(), 0.05)


def test_kriging_agrees_with_dense_algebra():
    data, field = sites()[1], np.array([1, 0.5, -1, 0.8, 0.2, -0.5])
    given = {"own.sd": 0.5, "own.decay": 0.7, "own.field": field}
    fit = fitted(data, {"own": KERNEL}, given, 500)
    points = np.vstack([data.geography.coordinates, [0.3, 0.4]])
    kernel = np.exp(-0.7 * np.linalg.norm(points[:, None] - points, axis=-1))
    gain = np.linalg.solve(kernel[:6, :6], kernel[6, :6])
    law = stats.lognorm(0.5 * np.sqrt(1 - gain @ kernel[6, :6]), scale=np.exp(0.5 * gain @ field))
    row = fit.predict(pd.DataFrame({"id": ["new"], "x": 0.3, "y": 0.4})).iloc[0]
    assert row["mean"] == pytest.approx(law.mean(), 0.05)
    assert row["sd"] == pytest.approx(law.std(), 0.15)


def test_a_mixture_knows_the_membership_of_fitted_areas_only():
    table, data = sites()
    mixture = {"name": "dirichlet", "per_area": True}
    given = {"intercept": np.log([[1], [6]]), "noise.sd": 1e-3}
    terms, predictors = (
        {"noise": {**NOISE, "per_component": True}},
        {"mean": {"per_component": True}},
    )
    fit = fitted(data, terms, given, 600, mixture=mixture, predictors=predictors)
    np.testing.assert_allclose(fit.predict(table.iloc[[4, 0]])["mean"], [6, 1], rtol=0.01)
    both = fit.predict(pd.DataFrame({"id": ["new", "t"], "x": 1.0, "y": [0.9, 1]}))
    assert both["mean"][0] == pytest.approx(3.5, abs=0.5)  # five standard errors
    assert both["mean"][1] == pytest.approx(6, rel=0.01)


def test_a_graph_prior_refuses_new_sites():
    fit = fitted(sites(nearest=2)[1], {"own": {**NOISE, "prior": "icar"}}, {}, 30)
    with pytest.raises(sfx.InputError, match="icar cannot predict"):
        fit.predict(pd.DataFrame({"id": ["new"], "x": 0.5, "y": 0.5}))


def test_prior_and_posterior_draws(noisy):
    posterior, prior = (noisy.predictive_draws(draws=50, prior=flag) for flag in (False, True))
    assert dict(posterior.sizes) == dict(prior.sizes) == {"draw": 50, "area": 6, "outcome": 1}
    assert posterior.max() < 60 < 1000 < prior.max()
    assert posterior.equals(noisy.predictive_draws(draws=50))
