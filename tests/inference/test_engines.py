"""Whole fits: the engines against each other, and what they promise."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import spatialfx as sfx
from benchmarks.references import risk_gap
from spatialfx.components.registry import PRESET, registry
from spatialfx.inference import Draws, threads
from spatialfx.inference.mcmc import driver as sampling
from spatialfx.inference.mcmc import store
from spatialfx.inference.target import compiled
from spatialfx.inference.variational import correction
from spatialfx.inference.variational.elbo import Approximation
from spatialfx.results.convergence.judge import Judge
from spatialfx_builtins.likelihoods.common import Poisson
from tests.model.nested import needs_time

SHORT = {
    "inference.chains": 1,
    "inference.warmup": 10,
    "inference.draws": 4,
    "inference.max_depth": 3,
}


def lattice_table(side=5):
    generator, cells = np.random.default_rng(3), np.arange(side * side)
    pattern = np.sin(cells // side) + np.cos(cells % side / 2)
    table = pd.DataFrame({"id": [f"a{cell}" for cell in cells]})
    for name, loading in (("lung", 0.4), ("oral", 0.25)):
        table[f"{name}_exp"] = generator.uniform(10, 40, len(cells))
        table[f"{name}_obs"] = generator.poisson(table[f"{name}_exp"] * np.exp(loading * pattern))
    pairs = [(c, c + 1) for c in cells if (c + 1) % side] + [(c, c + side) for c in cells[:-side]]
    return table, pd.DataFrame([(f"a{a}", f"a{b}") for a, b in pairs], columns=["from", "to"])


@pytest.fixture(scope="module")
def data():
    table, edges = lattice_table()
    return sfx.read_data(table, neighbours=edges)


@pytest.fixture(scope="module")
def fit(data):
    return sfx.fit(data)


def test_it_samples_until_the_verdict_is_good(fit):
    summary = fit.summary()
    assert fit.converged
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400


def test_shuffled_rows_give_each_area_the_same_result(fit):
    table, edges = lattice_table()
    shuffled = table.sample(frac=1, random_state=0)
    areas = sfx.fit(sfx.read_data(shuffled, neighbours=edges)).areas()
    assert list(areas["id"][::2]) == list(shuffled["id"])
    error, ratio = risk_gap(areas, fit.areas())
    assert error < 0.05
    assert ratio == pytest.approx(1, abs=0.04)


def test_the_seed_alone_decides_the_draws(data):
    def risks(seed, cores):
        options = {"name": "nuts", "warmup": 60, "draws": 20, "cores": cores}
        return sfx.fit(data, inference=options, seed=seed).idata["posterior"]["risk"].to_numpy()

    np.testing.assert_array_equal(risks(1, 1), risks(1, 4))
    assert not np.array_equal(risks(1, 1), risks(2, 1))


@pytest.mark.slow
def test_pyros_nuts_finds_the_same_posterior(data):
    ours = sfx.fit(data, "one_factor")
    options = {"name": "pyro_nuts", "chains": 1, "warmup": 200, "draws": 600, "max_depth": 5}
    pyros = sfx.fit(data, "one_factor", inference=options)
    error, ratio = risk_gap(pyros.areas(), ours.areas())
    assert error < 0.12
    assert ratio == pytest.approx(1, abs=0.08)
    a, b = ours.summary(), pyros.summary()
    errors = np.sqrt(a["sd"] ** 2 / a["ess_bulk"] + b["sd"] ** 2 / b["ess_bulk"])
    assert ((a["mean"] - b["mean"]).abs() < 4 * errors).all()


def test_svi_is_near_and_says_that_it_is_approximate(data, fit):
    approximate = sfx.fit(data, inference="svi")
    error, ratio = risk_gap(approximate.areas(), fit.areas())
    assert error < 0.15
    assert 0.85 < ratio < 1.15
    assert approximate.converged
    assert "approximate" in str(approximate.verdict)
    assert approximate.summary()["r_hat"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("preset", sorted(registry().entries[PRESET]))
def test_svi_runs_every_preset_compiled(preset):
    table, edges = lattice_table(6)
    table["y"], table["x"] = np.divmod(table.index, 6)
    table = table.assign(skin_exp=table["oral_exp"], skin_obs=table["oral_obs"] // 2 + table["x"])
    keys = {"neighbours": edges, "coordinates": ["x", "y"]}
    if needs_time(preset):
        counts, generator = table.filter(like="_obs"), np.random.default_rng(0)
        years = [
            table.assign(
                year=2001 + t, **{k: generator.poisson(v * 1.6**t) for k, v in counts.items()}
            )
            for t in range(4)
        ]
        table, keys = pd.concat(years, ignore_index=True), keys | {"time": "year"}
    data = sfx.read_data(table, **keys)
    approximate = sfx.fit(data, preset, inference={"name": "svi", "draws": 200, "starts": 1})
    cells = approximate.areas()
    raw = cells["observed"] / (1 if "mezzetti" in preset else cells["expected"])
    assert stats.spearmanr(cells["mean"], raw).statistic > 0.5
    assert approximate.converged or approximate.model.mixture  # which may need more starts
    assert np.isfinite(cells["mean"]).all()
    assert not any("torch" in warning for warning in approximate.warnings)


def test_svi_gives_the_same_draws_on_the_threads_of_a_very_large_map(data, monkeypatch):
    options = {"inference": {"name": "svi", "draws": 8}, "model": "one_factor"}
    alone = sfx.fit(data, **options)._result.posterior.values["risk"]
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    monkeypatch.setattr(threads, "available_cores", lambda: 3)
    np.testing.assert_array_equal(sfx.fit(data, **options)._result.posterior.values["risk"], alone)


def test_a_guide_whose_elbo_plunges_has_not_settled(data, monkeypatch):
    improve, rounds = Approximation.improve, defaultdict(itertools.count)

    def plunging(approximation, pairs, iterations, rough=False):
        improve(approximation, pairs, iterations)
        approximation.elbo -= 1e4 * (next(rounds[approximation]) > 4)

    monkeypatch.setattr(Approximation, "improve", plunging)
    assert not sfx.fit(data, "one_factor", inference={"name": "svi", "draws": 20}).converged


class Branching(Poisson):
    name = "branching"

    def distribution(self, parameters, exposure):
        assert parameters["mean"].max() < torch.inf  # a branch on a parameter's value
        return super().distribution(parameters, exposure)


def test_what_cannot_be_compiled_falls_back_and_says_so(data):
    with pytest.warns(UserWarning, match="batched.*not be compiled.*not be traced"):
        slow = sfx.fit(data, likelihood=Branching(), overrides=SHORT)
    assert slow._result.run["engine"] == "batched"
    assert any("inference=batched" in warning for warning in slow.warnings)
    assert not slow.converged


def test_a_kernel_that_disagrees_with_pyro_is_not_used(data, monkeypatch):
    real = compiled.compile_function

    def faulty(function, example, **options):
        return real(lambda x: [1.001 * output for output in function(x)], example, **options)

    monkeypatch.setattr(compiled, "compile_function", faulty)
    assert "differs from Pyro's" in compiled.compiled_or_reason(sfx.build_model(data))


@pytest.mark.parametrize("batch", [1, 5, 8, 40])
def test_thinning_keeps_evenly_spaced_draws(data, batch):
    kept = store.Store(sfx.build_model(data), 1, 7)
    for done in range(0, 40, batch):
        kept.make_room(done + batch)
        kept.put(0, done, {}, {"lp": (done + 1 + np.arange(batch))[kept.wanted(done)]})
    assert kept.kept(40)[1]["lp"].tolist() == [[8, 16, 24, 32, 40]]


def test_draws_that_cannot_fit_in_memory_are_refused(data):
    with pytest.raises(sfx.InputError, match=r"GB.*inference\.thin"):
        sfx.fit(data, overrides={"inference.draws": 10**7, "inference.chains": 64})


@pytest.mark.parametrize("engine", ["nuts", "svi"])
def test_running_out_of_time_is_not_convergence(data, engine):
    hurried = sfx.fit(data, inference={"name": engine, "max_minutes": 1e-6})
    assert not hurried.converged
    assert any("max_minutes" in warning for warning in hurried.warnings)
    assert str(hurried.verdict).endswith("Do not rely on these estimates.")


def test_the_verdict_names_what_is_wrong(fit):
    values = {k: v.copy() for k, v in fit._result.posterior.values.items() if k != "risk"}
    good = Draws(values, "nuts", iterations=4000)
    assert Judge(fit.model, 1).conclude(good)[1].converged
    diverged = Judge(fit.model, 1).conclude(replace(good, divergences=40))[1]
    assert not diverged.converged
    assert "1.0% of the draws diverged" in str(diverged)
    values["noise.sd"][0, :, 1] += 0.2
    apart = Judge(fit.model, 1).conclude(good)[1]
    assert apart.several_modes
    assert not apart.converged
    assert "noise.sd[oral]" in str(apart)


def test_counts_without_expected_counts_are_pointed_out():
    table, edges = lattice_table()
    data = sfx.read_data(table.rename(columns=lambda c: c.replace("_exp", "_E")), neighbours=edges)
    assert "no expected counts for lung, oral" in " ".join(sfx.build_model(data).notes)


def test_further_tables(data, fit):
    areas, residuals = fit.areas(), fit.residuals()
    fitted = areas["mean"] * areas["expected"]
    assert residuals[["id", "outcome"]].to_numpy().tolist() == areas.iloc[:, :2].to_numpy().tolist()
    pearson = (areas["observed"] - fitted) / np.sqrt(fitted)
    np.testing.assert_allclose(residuals["residual"], pearson, atol=0.1)
    np.testing.assert_allclose(fit.variance_shares().groupby("outcome")["mean"].sum(), 1, rtol=1e-5)
    assert set(fit.factors()["term"]) == {"shared", "specific"}
    assert list(fit.loading_ratios()["outcome"]) == ["lung", "oral"]
    with pytest.raises(sfx.InputError, match="not a mixture"):
        fit.membership()
    members = sfx.fit(data, "bailey_hewson", overrides=SHORT).membership()
    np.testing.assert_allclose(members.groupby(["id", "outcome"])["probability"].sum(), 1)


def test_each_gaussian_outcome_has_its_residual_among_the_shares(data):
    likelihood = ["gaussian", {"name": "gaussian", "sd": "half_normal(2)"}]
    shares = sfx.fit(data, "one_factor", likelihood=likelihood, overrides=SHORT).variance_shares()
    assert list(shares.query("term == 'residual'")["outcome"]) == ["lung", "oral"]


def test_svi_has_the_sds_of_nuts_and_knows_its_own_error(data, fit, monkeypatch):
    def worst_error(approximate):
        return np.abs(approximate.summary()["sd"] / fit.summary()["sd"] - 1).max()

    corrected = sfx.fit(data, inference="svi")
    assert worst_error(corrected) < 0.25
    assert "By its own check" in corrected.verdict.headline
    monkeypatch.setattr(correction, "MOST_VARIABLES", 0)
    guide = sfx.fit(data, inference="svi")
    assert guide.verdict.parameter_sd_error > worst_error(guide) / 2


def test_a_warm_up_that_time_cuts_short_says_so(data):
    cut = sfx.fit(data, inference={"name": "nuts", "max_minutes": 1e-6})
    assert cut._result.posterior.shape == (4, 4)
    assert not cut.verdict.risks_converged
    assert "during warm-up" in str(cut.verdict)


def test_a_long_fit_says_so_once(data, monkeypatch, caplog):
    monkeypatch.setattr(sampling, "_LONG_FIT", 0)
    sfx.fit(data, inference={"name": "nuts", "warmup": 60, "draws": 10})
    assert caplog.text.count("likely to take") == 1


def test_tails_that_mix_slowly_fail_the_verdict(fit):
    values = {k: v.copy() for k, v in fit._result.posterior.values.items() if k != "risk"}
    for chain in values["noise.sd"][..., 0]:  # each visits its upper tail in three long stays
        order = np.argsort(chain)
        cut = len(chain) * 19 // 20
        bulk = np.array_split(np.random.default_rng(0).permutation(order[:cut]), 3)
        stays = zip(bulk, np.array_split(order[cut:], 3), strict=True)
        chain[:] = chain[np.concatenate([part for stay in stays for part in stay])]
    verdict = Judge(fit.model, 1).conclude(Draws(values, "nuts", iterations=4000))[1]
    assert verdict.min_ess_tail < 400 < verdict.min_ess_bulk
    assert not verdict.converged
