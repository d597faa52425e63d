"""Terms over time, groups and curves, and products of priors, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import spatial, stats

import spatialfx as sfx
from spatialfx.components import SpatialPrior
from spatialfx.components.registry import registry
from spatialfx.inference.target.compiled import CompiledDensity
from spatialfx.model.devices import seeded
from spatialfx.model.reparam.schedule import Stage
from spatialfx.model.terms.design_matrix import DesignMatrix
from tests.model.nested import UNEVEN, YEARS, autoregression, by_year, walk
from tests.model.plain import DATA, EYE, N, assert_same_law, car, given_zero_sum, icar
from tests.model.test_terms import HALF, JEFFREYS, NORMAL, RHO, WIDE, bym2, leroux

UNIFORM = stats.uniform(0, 1)


def chain_of(years):
    """Its adjacency, with a link weighted by the inverse of its length."""
    links = np.diag(1 / np.diff(years), 1)
    return links + links.T


def laplacian(years):
    return np.diag(chain_of(years).sum(1)) - chain_of(years)


# A prior along the years, and its covariance given the plain model and its parameters' stem.
IN_TIME = {
    "iid": ("iid", lambda p, stem, t: np.eye(len(t))),
    "iid, zero sum": (
        {"name": "iid", "sum_to_zero": True},
        lambda p, stem, t: given_zero_sum(np.eye(len(t))),
    ),
    "rw1": ("rw1", lambda p, stem, t: walk(t)),
    "icar is rw1": ("icar", lambda p, stem, t: walk(t)),
    "rw1, unscaled": ({"name": "rw1", "scaled": False}, lambda p, stem, t: walk(t, scaled=False)),
    "rw1, cyclic": ({"name": "rw1", "cyclic": True}, lambda p, stem, t: walk(t, cyclic=True)),
    "rw2, no trend": ({"name": "rw2", "trend_sd": 0}, lambda p, stem, t: walk(t, 2)),
    "rw2, cyclic": ({"name": "rw2", "cyclic": True}, lambda p, stem, t: walk(t, 2, cyclic=True)),
    "ar1": ("ar1", lambda p, stem, t: autoregression(p.draw(f"{stem}.rho", RHO), t)),
    "ar1, negative": ({"name": "ar1", "rho": -0.7}, lambda p, stem, t: autoregression(-0.7, t)),
    "ar1, innovation": (
        {"name": "ar1", "start": "innovation"},
        lambda p, stem, t: autoregression(p.draw(f"{stem}.rho", RHO), t, stationary=False),
    ),
    "leroux": (
        {"name": "leroux", "rho": 0.6, "sum_to_zero": True},
        lambda p, stem, t: given_zero_sum(np.linalg.inv(0.6 * laplacian(t) + 0.4 * np.eye(len(t)))),
    ),
}
IN_SPACE = {
    "iid": ("iid", lambda p: EYE),
    "icar": ("icar", lambda p: icar()),
    "levels": ({"name": "icar", "levels": True}, lambda p: icar(levels=True)),
    "bym2": ("bym2", lambda p: bym2(p.draw("t.space.spatial_share", JEFFREYS))),
    "leroux": ("leroux", lambda p: leroux(p.draw("t.space.rho", UNIFORM))),
    "car": ("car", lambda p: car(p.draw("t.space.rho", RHO))),
}


def one_term(data, likelihood="poisson", predictors=None, **term):
    term = {"loadings": "diagonal", **term}
    spec = {"likelihood": likelihood, "terms": {"t": term}, "predictors": predictors or {}}
    return sfx.build_model(data, spec)


def observe(plain, data, effects):
    mean = data.expected * np.exp(plain.draw("intercept", WIDE) + effects)
    plain.log_density += np.nansum(stats.poisson.logpmf(data.observed, mean))


def own(plain, term, covariance, index):
    """A field for each outcome, at the rows."""
    field = plain.values[f"{term}.field"]
    return plain.draw(f"{term}.sd", HALF) * plain.normal(field.flatten(0, -2), covariance)[index]


def cells(data):
    return data.site * len(data.time.labels) + data.time.index


@pytest.mark.parametrize("years", [YEARS, UNEVEN], ids=["even", "uneven"])
@pytest.mark.parametrize("name", IN_TIME)
def test_a_prior_along_time(name, years):
    data, (prior, covariance) = by_year(years), IN_TIME[name]

    def reference(plain):
        observe(plain, data, own(plain, "t", covariance(plain, "t", years), data.time.index))

    assert_same_law(one_term(data, over="time", prior=prior), reference)


@pytest.mark.parametrize(
    ("space", "time"),
    [
        *(("levels", time) for time in IN_TIME),
        *((space, "rw1") for space in IN_SPACE),
        ("iid", "iid"),
        ("bym2", "iid"),
        ("leroux", "ar1"),
    ],
)
def test_a_product_has_the_kronecker_covariance(space, time):
    data = by_year(UNEVEN, outcomes=1)

    def reference(plain):
        covariance = np.kron(IN_SPACE[space][1](plain), IN_TIME[time][1](plain, "t.time", UNEVEN))
        observe(plain, data, own(plain, "t", covariance, cells(data)))

    priors = [IN_SPACE[space][0], IN_TIME[time][0]]
    assert_same_law(one_term(data, over=["space", "time"], prior=priors), reference)


def test_either_axis_may_come_first_and_the_map_may_give_the_root():
    data = by_year(outcomes=1)
    kernel = np.exp(-0.5 * np.abs(np.subtract.outer(YEARS, YEARS))) + 1e-10 * np.eye(4)

    def reference(plain):
        covariance = np.kron(kernel, bym2(plain.draw("t.space.spatial_share", JEFFREYS)))
        observe(plain, data, own(plain, "t", covariance, data.time.index * N + data.site))

    priors = [{"name": "exponential", "decay": 0.5}, "bym2"]
    assert_same_law(one_term(data, over=["time", "space"], prior=priors), reference)


def test_a_product_of_two_kernels():
    data = by_year(outcomes=1)
    distances = spatial.distance_matrix(*[data.geography.coordinates] * 2)
    in_space = np.exp(-0.3 * distances) + 1e-10 * EYE
    in_time = np.exp(-0.5 * np.abs(np.subtract.outer(YEARS, YEARS))) + 1e-10 * np.eye(4)

    def reference(plain):
        observe(plain, data, own(plain, "t", np.kron(in_space, in_time), cells(data)))

    priors = [{"name": "exponential", "decay": decay} for decay in (0.3, 0.5)]
    assert_same_law(one_term(data, over=["space", "time"], prior=priors), reference)


def test_a_product_of_a_group_and_time():
    data = by_year()

    def reference(plain):
        index = data.groups["age"].index * 4 + data.time.index
        observe(plain, data, own(plain, "t", np.kron(walk(np.arange(3)), walk(YEARS)), index))

    assert_same_law(one_term(data, over=["age", "year"], prior=["rw1", "rw1"]), reference)


def test_a_curve_is_linear_between_knots_and_its_trend_is_free_of_its_scale():
    data = by_year()
    x = data.columns["x"]
    knots = np.linspace(x.min(), x.max(), 5)
    line = stats.zscore(knots)

    def reference(plain):
        curves = []
        for field, sd in zip(plain.values["t.field"].T, plain.draw("t.sd", HALF), strict=True):
            covariance = walk(knots, 2) + np.outer(line, line) * (2.5 / sd) ** 2
            curves.append(np.interp(x, knots, sd * plain.normal(field, covariance)))
        observe(plain, data, np.transpose(curves))

    assert_same_law(one_term(data, over="x", prior="rw2", knots=5), reference)


@pytest.mark.parametrize(("times", "centred"), [("x", False), ("x", True), ("time", False)])
def test_a_varying_coefficient(times, centred):
    data = by_year()
    z = data.columns["x"] if times == "x" else YEARS[data.time.index]
    z = (z - z.mean() * (centred or times == "time"))[:, None]

    def reference(plain):
        # The scale's prior refers to a standardised covariate, and its record to the covariate.
        sd = plain.draw("t.sd", stats.halfnorm(0, 1 / z.std(ddof=1)))
        observe(plain, data, z * sd * plain.normal("t.field", icar())[data.site])

    predictors = {"mean": {"covariates": []}}
    model = one_term(data, predictors=predictors, times=times, centred=centred, prior="icar")
    assert_same_law(model, reference)


@pytest.mark.parametrize("size", [1, 300])
def test_trends(size):
    data = by_year(size=size)
    years = YEARS[data.time.index][:, None]
    centred, unit = years - years.mean(), 1 / years.std(ddof=1)

    def each(plain, term, covariances):
        pairs = zip(plain.values[f"{term}.field"].T, covariances, strict=True)
        return np.transpose([plain.normal(*pair) for pair in pairs])[data.site]

    def reference(plain):
        shares = plain.draw("specific.spatial_share", JEFFREYS)
        mean = each(plain, "specific", [bym2(share, levels=True) for share in shares])
        mean *= plain.draw("specific.sd", HALF)
        slope = each(plain, "slope", map(leroux, plain.draw("slope.rho", UNIFORM)))
        slope *= plain.draw("slope.sd", stats.halfnorm(0, unit))
        mean += centred * (slope + plain.draw("coefficient", stats.norm(0, 2.5 * unit)))
        at_middle = plain.values["intercept"] + plain.values["coefficient"][0] * years.mean()
        rate = data.expected * np.exp(mean + plain.draw(at_middle, WIDE))
        plain.log_density += np.nansum(stats.poisson.logpmf(data.observed, rate))

    assert_same_law(sfx.build_model(data, "trends"), reference)


def test_a_varying_coefficient_has_a_mean_and_a_curve_replaces_its_line():
    data = by_year()
    x = data.columns["x"]
    data = replace(data, covariates=np.c_[x, x**2], covariate_names=("a", "b"))
    terms = {
        "curve": {"over": "a", "prior": "rw2", "loadings": "diagonal"},
        "slope": {"times": "year", "prior": "icar", "loadings": "diagonal"},
    }
    model = sfx.build_model(data, {"likelihood": "poisson", "terms": terms})
    assert model.trace.labels["covariate"] == ("b", "time")


def test_covariates_by_outcome():
    data = by_year()
    x, w = data.columns["x"], np.random.default_rng(0).normal([0, 5], [1, 2], data.observed.shape)
    data = replace(data, outcome_covariates={"w": w})
    chosen = dict(zip(data.outcomes, (["w"], ["w", "x"]), strict=True))
    model = sfx.build_model(
        data, {"likelihood": "poisson", "predictors": {"mean": {"covariates": chosen}}}
    )

    def reference(plain):
        slopes = plain.values["coefficient"]
        assert slopes[1, 0] == 0
        plain.draw(slopes[0], stats.norm(0, 2.5 / w.std(0, ddof=1)))
        plain.draw(slopes[1, 1], stats.norm(0, 2.5 / x.std(ddof=1)))
        at_means = slopes[0] * slopes.new_tensor(w.mean(0)) + slopes[1] * x.mean()
        plain.draw(plain.values["intercept"] + at_means, WIDE)
        beta = plain["coefficient"]
        mean = data.expected * np.exp(plain["intercept"] + w * beta[0] + x[:, None] * beta[1])
        plain.log_density += np.nansum(stats.poisson.logpmf(data.observed, mean))

    assert_same_law(model, reference)


def main_effects(plain, data):
    specific = own(plain, "specific", icar(levels=True), data.site)
    return specific + own(plain, "trend", walk(YEARS), data.time.index)


@pytest.mark.parametrize(
    ("kind", "space", "time"),
    [
        (1, EYE, np.eye(4)),
        (2, EYE, walk(YEARS)),
        (3, icar(levels=True), np.eye(4)),
        (4, icar(levels=True), walk(YEARS)),
    ],
    ids="1234",
)
def test_knorr_helds_types(kind, space, time):
    data = by_year(outcomes=1, size=30)

    def reference(plain):
        effects = main_effects(plain, data) + own(plain, "noise", EYE, data.site)
        observe(plain, data, effects + own(plain, "change", np.kron(space, time), cells(data)))

    model = sfx.build_model(data, f"knorr_held_{kind}")
    assert model.plans["mean"].drawn_at(Stage.NONCENTRED)
    assert_same_law(model, reference)


@pytest.mark.parametrize("likelihood", ["poisson", "gaussian"])
def test_the_default_model_with_time(untilted, likelihood):
    data, interaction = by_year(), np.kron(icar(levels=True), walk(YEARS))
    data = data if likelihood == "poisson" else replace(data, expected=None)

    def common(plain, term, covariance, index):
        field = plain.normal(plain.values[f"{term}.field"].flatten(0, -2), covariance)
        return field[index] @ plain.draw(f"{term}.loading", NORMAL).T

    def reference(plain):
        effects = main_effects(plain, data) + own(plain, "noise", EYE, data.site)
        effects += common(plain, "shared", icar(levels=True), data.site)
        effects += common(plain, "shared_change", interaction, cells(data))
        effects += own(plain, "change", interaction, cells(data))
        if likelihood == "poisson":
            observe(plain, data, effects + own(plain, "cell_noise", np.eye(4 * N), cells(data)))
        else:
            mean, sd = plain.draw("intercept", WIDE) + effects, plain.draw("gaussian.sd", HALF)
            plain.log_density += np.nansum(stats.norm.logpdf(data.observed, mean, sd))

    law = {"name": likelihood} | ({} if likelihood == "poisson" else {"standardise": False})
    model = sfx.build_model(data, likelihood=law)
    assert len(model.plans["mean"].schedule.partners) == 2
    assert_same_law(model, reference)


def test_a_long_chain_keeps_its_law():
    years = np.arange(1960.0, 2000)
    data = by_year(years, outcomes=1)

    def reference(plain):
        covariance = autoregression(plain.draw("t.rho", RHO), years)
        observe(plain, data, own(plain, "t", covariance, data.time.index))

    assert_same_law(one_term(data, over="time", prior="ar1"), reference)


def test_drawing_through_a_root_gives_the_priors_law():
    model = one_term(by_year(), over="time", prior="rw1", loadings={"name": "diagonal", "sd": 0.3})
    with seeded(model.device, 1):
        draws = [model.run(True)[0].values["t.field"].numpy() for _ in range(300)]
    np.testing.assert_allclose(np.cov(np.hstack(draws)), walk(YEARS), atol=0.3)


@pytest.mark.parametrize("part", ["fields", "loadings"])
def test_a_mixture_may_repeat_a_terms_fields_or_its_loadings_alone(part):
    term = {"prior": "icar", "loadings": "free", "per_component": part}
    mixture = {"name": "dirichlet", "membership": "cell"}
    model = sfx.build_model(
        DATA, {"likelihood": "poisson", "terms": {"t": term}, "mixture": mixture}
    )
    with seeded(model.device, 1):
        values = model.run()[0].values
    field, loading = values["t.field"].numpy(), values["t.loading"].numpy()
    assert (field.ndim, loading.ndim) == ((3, 2) if part == "fields" else (2, 3))
    expected = values["intercept"].numpy() + field @ loading.swapaxes(-1, -2)
    np.testing.assert_allclose(model.predictors(values)["mean"], expected)


@pytest.mark.parametrize("preset", ["shared", "trends", "ar1_leroux", "dynamic_factor"])
def test_the_presets_compile(preset):
    density = CompiledDensity(sfx.build_model(by_year(), preset))
    assert np.isfinite(density(density.start)[0])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"over": ["space", "time"], "prior": ["gmcar", "rw1"]}, "gmcar cannot be part of a prod"),
        (
            {"over": ["space", "time"], "prior": [{"name": "exponential", "separate": True}] * 2},
            "exponential cannot form",
        ),
        ({"over": ["space", "time"], "prior": "icar"}, "1 prior.* for 2 axes"),
        ({"over": ["time", "year"], "prior": ["rw1", "rw1"]}, "same axis twice"),
        ({"over": "yaer", "prior": "rw1"}, "Unknown axis in model.terms.t.over"),
        ({"over": "season", "prior": "rw1"}, "needs quarters, months, weeks or days"),
        ({"over": "x", "prior": "iid"}, "list x in data.groups"),
        ({"prior": "rw1"}, "rw1, which needs sites in order"),
        ({"prior": "icar", "times": "y"}, "Unknown covariate or column: 'y'"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(sfx.InputError, match=message):
        one_term(by_year(), **term)


def test_a_model_with_time_asks_for_it_and_one_without_says_so():
    with pytest.raises(sfx.InputError, match=r"data\.time"):
        sfx.build_model(DATA, "knorr_held_4")
    assert any("ignores time" in note for note in sfx.build_model(by_year(), "bym2").notes)
    assert not sfx.build_model(by_year()).notes
    assert "each row has a label" in sfx.build_model(by_year(), "bailey_hewson").notes[-1]
    assert [term.name for term in sfx.build_model(DATA).terms] == ["shared", "noise", "specific"]


def test_noise_that_one_answer_cannot_show_is_explained():
    answers = replace(by_year(), observed=1.0 * (by_year().observed > 7), expected=None)
    notes = sfx.build_model(answers, likelihood="binomial").notes
    (note,) = [note for note in notes if "single answer" in note]
    assert "model.terms.cell_noise=null" in note


def test_a_term_on_the_map_may_take_the_name_of_one_in_time(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("defaults: [shared]\nterms: {trend: {prior: leroux, loadings: diagonal}}")
    keys = {"model.terms.trend.prior": "leroux", "model.terms.trend.loadings": "diagonal"}
    for model in (sfx.build_model(DATA, file), sfx.build_model(DATA, overrides=keys)):
        assert {term.name: term.over for term in model.terms}["trend"] == ("space",)
    keys["model.terms.trend.prior"] = "rw2"
    terms = sfx.build_model(by_year(), overrides=keys).terms
    assert {term.name: term.over for term in terms}["trend"] == ("time",)


def test_a_root_is_not_used_where_it_would_lose_what_a_prior_reports(monkeypatch):
    entries = {kind: dict(named) for kind, named in registry().entries.items()}
    monkeypatch.setattr(registry(), "entries", entries)  # so that the prior is forgotten

    class Walk(SpatialPrior):
        """A walk that reports its steps."""

        name = "reported_walk"

        def covariance_root(self, scope):
            return scope.tensor(np.tri(4))

        def sample(self, scope):
            shape = 4, scope.size("factor")
            steps = scope.sample("steps", "normal(0, 1)", ("step", "factor"), shape=shape)
            return self.covariance_root(scope) @ steps

    density = CompiledDensity(one_term(by_year(), over="time", prior=Walk()))
    values = density.values(density.start[None] + 0.1)
    np.testing.assert_allclose(values["t.field"], values["t.steps"].cumsum(1))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 9), st.integers(1, 40), st.integers(0, 99))
def test_rows_on_a_grid_read_the_sites_that_they_name(tiles, sites, run, seed):
    generator = np.random.default_rng(seed)
    tile = generator.integers(sites, size=1000 // (tiles * run) + 2)
    index = np.tile(np.repeat(tile, run), tiles)
    design, values = DesignMatrix.to_sites(index, sites), torch.randn(2, sites, 3)
    assert design.on_grid or tiles == run == 1
    assert torch.equal(design(values), values[:, index])
