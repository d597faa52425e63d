"""Fields that are integrated out under normal errors, against dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

import spatialfx as sfx
from spatialfx.components import Geography, IntrinsicField
from spatialfx.inference.batched.density import TracedDensity
from spatialfx.inference.target.compiled import CompiledDensity
from spatialfx.inference.target.density import Density
from spatialfx.model import Model
from spatialfx.model.integrated import fields
from spatialfx.model.integrated.covariance import Covariance
from spatialfx.testing.host import Run
from spatialfx_builtins.priors.intrinsic import ICAR
from tests.model.plain import icar

GAUSSIAN = {"likelihood": "gaussian"}
WITH_NOISE = {
    "likelihood": "gaussian",
    "terms": {
        "shared": {"prior": "bym2", "loadings": "free", "factors": 2},
        "own": {"prior": {"name": "bym2", "separate": True}, "loadings": "diagonal"},
        "noise": {"prior": "iid", "loadings": "diagonal", "outcomes": ["b"]},
    },
}


def adjacency(side):
    """A square lattice, a row of three and an island."""
    path = np.eye(side, k=1) + np.eye(side, k=-1)
    return linalg.block_diag(
        np.kron(path, np.eye(side)) + np.kron(np.eye(side), path), path[:3, :3], 0
    )


def table(side, gaps=0):
    links, generator = adjacency(side), np.random.default_rng(side)
    sites = len(links)
    smooth = generator.multivariate_normal(np.zeros(sites), icar(adjacency=links), 3).T
    x = generator.normal(5, 2, sites)
    values = (
        smooth @ [[1, 0.5, 0], [0, 1, 0], [0, 0.4, 30]] + np.outer(x, [0.3, 0, -2]) + [0, 9, 80]
    )
    values[:, 0] += generator.normal(0, 0.5, sites)
    values.flat[generator.choice(values.size, gaps, replace=False)] = np.nan
    frame = pd.DataFrame(values, columns=list("abc")).assign(id=range(sites), x=x)
    keys = {"observed": list("abc"), "covariates": ["x"]}
    return sfx.read_data(frame, neighbours=pd.DataFrame(links), **keys)


@pytest.fixture
def any_map(monkeypatch):
    monkeypatch.setattr(fields, "LEAST_SITES", 1)


def dense(model, values):
    """The table's mean, and the covariance of each term's effect, with cells in row order."""
    links, get = model.data.geography.adjacency.toarray(), lambda name: values[name].numpy()
    mean = get("intercept") + model.data.covariates @ get("coefficient")
    effects = {}
    for term in model.terms:
        loading = get(f"{term.name}.loading")
        placed = np.eye(3)[:, term.columns] @ (np.diag(loading) if loading.ndim == 1 else loading)
        share = {"icar": 1.0, "iid": 0.0}.get(term.prior.name)
        share = get(f"{term.name}.spatial_share") if share is None else share
        smooth = icar(adjacency=links, levels=getattr(term.prior, "levels", False))
        effects[term.name] = np.kron(smooth, placed * share @ placed.T)
        effects[term.name] += np.kron(np.eye(len(links)), placed * (1 - share) @ placed.T)
    errors = np.diag(np.tile(get("gaussian.sd") ** 2, len(links)))
    return mean.ravel(), effects, sum(effects.values()) + errors


def somewhere(model, error_sd=None):
    """The recorded values and the log likelihood at a point near the start."""
    density, found = Density(model), []
    x = density.start + 0.3 * np.random.default_rng(0).normal(size=len(density.start))
    if error_sd is not None:
        site, span = next(each for each in density.places if each[0].name == "gaussian.sd")
        x[span] = site.bounds.free(torch.tensor(error_sd, dtype=torch.float64))

    def run():
        trace, law = model.run(for_inference=True)
        found.extend([trace.values, float(law.log_prob(model.observed))])
        return 0.0

    density.log_density(density.tensor(x), run)
    return found


MODELS = pytest.mark.parametrize(
    ("spec", "options"), [("shared", GAUSSIAN), ("one_factor", GAUSSIAN), (WITH_NOISE, {})]
)


@MODELS
@pytest.mark.parametrize("gaps", [0, 9])
@pytest.mark.parametrize("error_sd", [None, [0.5, 1e-3, 1e-3]])
def test_the_density_is_the_dense_normal(any_map, spec, options, gaps, error_sd):
    model = sfx.build_model(table(7, gaps), spec, **options)
    values, ours = somewhere(model, error_sd)
    assert not any(name.endswith(".field") for name in values)
    (mean, _, covariance), observed = dense(model, values), model.data.observed.ravel()
    seen = ~np.isnan(observed)
    root = np.linalg.cholesky(covariance[seen][:, seen])
    law = stats.multivariate_normal(mean[seen], stats.Covariance.from_cholesky(root))
    assert ours == pytest.approx(law.logpdf(observed[seen]), rel=1e-7)


@MODELS
@pytest.mark.parametrize("error_sd", [None, [0.5, 0.2, 1e-3]])
def test_the_fields_have_their_conditional_distribution(any_map, spec, options, error_sd):
    model, draws = sfx.build_model(table(4, gaps=5), spec, **options), 400
    values, _ = somewhere(model, error_sd)
    torch.manual_seed(0)
    done = model.complete({name: v.expand(draws, *v.shape) for name, v in values.items()})
    assert done.keys() == {"risk", *model.trace.values}
    (mean, effects, covariance), observed = dense(model, values), model.data.observed.ravel()
    seen = ~np.isnan(observed)
    drawn = {term.name: term.effect(done).reshape(draws, -1).numpy() for term in model.terms}
    drawn["all"], effects["all"] = sum(drawn.values()), sum(effects.values())
    for name, prior in effects.items():
        gain = np.linalg.solve(covariance[seen][:, seen], prior[seen]).T
        variances, directions = np.linalg.eigh(prior - gain @ prior[seen])
        free = variances > 1e-9
        offsets = (drawn[name] - gain @ (observed - mean)[seen]) @ directions
        white = offsets[:, free] / np.sqrt(variances[free])
        assert np.abs(offsets[:, ~free]).max(initial=0) < 1e-3
        assert np.abs(white.mean(0)).max() < 4.5 / np.sqrt(draws)
        assert np.abs(np.cov(white.T) - np.eye(free.sum())).max() < 6 / np.sqrt(draws)


@pytest.fixture(scope="module")
def long_map():
    """A path, whose precision is as ill conditioned as that of a lattice of 90,000 sites."""
    links = linalg.block_diag(np.eye(300, k=1) + np.eye(300, k=-1), adjacency(3))
    prior = ICAR(levels=True)
    sites = Geography([str(i) for i in range(len(links))], adjacency=sparse.csr_array(links))
    prior.prepare(sites, torch.device("cpu"))
    scope = sfx.build_model(table(3), "shared", **GAUSSIAN)._scope(
        sfx.components.scope.Trace(), False
    )
    covariance = Covariance(prior.intrinsic_form(scope))
    variances, vectors = np.linalg.eigh(icar(adjacency=links, levels=True))
    columns = np.random.default_rng(0).normal(size=(len(links), 2)).cumsum(0) * [1, 0]
    columns[:, 1] = np.random.default_rng(1).normal(size=len(links))
    variances = np.where(variances > 1e-9, variances, 0)
    return covariance, covariance.quadrature(columns), variances, vectors, columns


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-20, 12))
def test_a_few_factors_serve_every_ratio_of_signal_to_noise(long_map, log_ratio):
    covariance, (nodes, counts, grams), variances, vectors, columns = long_map
    a = np.exp(log_ratio)
    exact = vectors / (a * variances + 1) @ vectors.T @ columns
    solved = covariance.solve(np.full(2, a), np.ones(2), columns)
    np.testing.assert_allclose(solved, exact, atol=1e-6 * np.abs(exact).max())
    forms = np.tensordot(1 / (a * nodes + 1), grams, 1)
    np.testing.assert_allclose(forms.diagonal(), (columns * exact).sum(0), rtol=1e-7)
    assert counts @ np.log1p(a * nodes) == pytest.approx(np.log1p(a * variances).sum(), abs=1e-6)


def test_a_proper_precision_needs_no_sets():
    links = adjacency(4)
    precision, right = np.diag(links.sum(1) + 0.3) - links, np.random.default_rng(0).random((20, 2))
    field = IntrinsicField(
        sparse.csr_array(precision), np.full(20, -1), np.zeros(0), torch.ones(())
    )
    covariance, total = Covariance(field), 2 * np.linalg.inv(precision) + np.eye(20)
    solved = covariance.solve(np.full(2, 2.0), np.ones(2), right)
    np.testing.assert_allclose(total @ solved, right, atol=1e-7)
    nodes, counts, _ = covariance.quadrature(right)
    assert counts @ np.log(2 * nodes + 1) == pytest.approx(np.linalg.slogdet(total)[1])


def test_every_engine_can_run_it(any_map):
    model = sfx.build_model(table(4, gaps=5), WITH_NOISE)
    compiled, traced = CompiledDensity(model), TracedDensity(model)  # each is checked against Pyro
    assert traced.obstacle is None
    assert compiled(compiled.start)[0] == pytest.approx(traced(traced.start)[0])
    with pyro.validation_enabled(False):
        on_meta = Model(model.data, model.spec, "meta")
        assert on_meta.integrated and Run(on_meta, True, {}).log_density().is_meta


def test_other_models_keep_their_fields(any_map):
    data = table(4)
    unlike = {"model.terms.specific.prior.scaled": False}
    assert sfx.build_model(data, "shared", **GAUSSIAN).integrated
    assert not sfx.build_model(data, "shared", **GAUSSIAN, overrides=unlike).integrated
    assert not sfx.build_model(data, "shared", likelihood="student_t").integrated
    assert not sfx.build_model(data, "mcar", **GAUSSIAN).integrated
    sparse = table(16, gaps=300)
    assert not sfx.build_model(sparse, "shared", **GAUSSIAN).integrated


@pytest.mark.slow
def test_a_fit_agrees_with_one_that_samples_the_fields(monkeypatch):
    data = table(16, gaps=4)
    data = replace(
        data,
        observed=data.observed
        + np.random.default_rng(0).normal(0, [0, 0.6, 15], data.observed.shape),
    )
    integrated = sfx.fit(data, **GAUSSIAN)
    monkeypatch.setattr(fields, "LEAST_SITES", 10**6)
    sampled = sfx.fit(data, **GAUSSIAN)
    assert integrated.verdict.converged and sampled.verdict.converged
    for view in (sfx.Fit.summary, sfx.Fit.areas, sfx.Fit.factors):
        ours, theirs = view(integrated), view(sampled)
        assert np.sqrt((((ours["mean"] - theirs["mean"]) / theirs["sd"]) ** 2).mean()) < 0.1
        assert (ours["sd"] / theirs["sd"]).median() == pytest.approx(1, abs=0.05)
