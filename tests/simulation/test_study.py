import numpy as np
import pandas as pd
import pytest

import spatialfx as sfx
from spatialfx import cli
from spatialfx.compiler import native
from spatialfx.workflow.study import Recovery, Study
from tests.criteria.cases import QUICK, lattice

BRIEF = {**QUICK, "warmup": 60, "draws": 60}
TRUTH = {"intercept": 0, "shared.loading": [-0.5, -0.4], "noise.sd": 0.05}
LEVELS = {"likelihood": "poisson", "predictors": {"mean": {"intercept": "normal(0, 0.3)"}}}


def test_replicates_compile_once_and_the_truth_takes_the_draws_sign(monkeypatch):
    sources, load = [], native.load
    monkeypatch.setattr(native, "load", lambda *key: sources.append(key) or load(*key))
    keys = {
        "parameters": TRUTH,
        "inference": BRIEF,
        "fitted": {"joint": "one_factor", "flat": LEVELS},
    }
    study = sfx.simulation_study(lattice(5, expected=100.0), "one_factor", replicates=4, **keys)
    assert len(sources) == 4 * len(set(sources))
    loading = study.parameters().set_index("parameter").loc["shared.loading[a]"]
    assert (loading["truth"], loading["power"]) == (0.5, 1)
    assert abs(loading["bias"]) < 0.15
    risks = study.risks().set_index(["outcome", "model"]).loc["all"]
    assert risks["armse"]["joint"] < risks["armse"]["flat"] / 2
    assert risks["coverage"]["joint"] > 0.85
    assert study.fits()["unconverged"].tolist() == [4, 4]  # too few draws
    with pytest.raises(sfx.InputError, match="draws from its prior"):
        study.calibration()


def normal_means(shift=0.0, width=1.0, replicates=400, seed=0):
    """A study whose posteriors are normal, about estimates with an error of N(shift, 1)."""
    generator, recoveries = np.random.default_rng(seed), []
    for _ in range(replicates):
        errors = generator.normal(shift, 1, (5, 1))
        mean = 2 + errors[0, 0]
        row = {"parameter": "m", "truth": 2.0, "mean": mean, "sd": width}
        row |= {"q2.5": mean - 1.96 * width, "q97.5": mean + 1.96 * width}
        row["rank"] = (generator.normal(mean, width, 99) < 2).sum()
        high = np.arange(5)[:, None] < 2
        risks = {"error": errors, "relative_error": errors / 2, "sd": width + 0 * errors}
        risks |= {"covered": abs(errors) < 1.96, "high": high, "p_exceed": np.where(high, 0.8, 0.1)}
        recoveries.append(Recovery("", True, 1.0, pd.DataFrame([row]), risks))
    return Study(("a",), {"model": [*recoveries, Recovery("Refused.")]}, ["model"])


def test_measures_and_their_errors_have_their_known_values():
    study = normal_means(shift=1.0)
    row = study.parameters().iloc[0]
    for name, value in {"bias": 1, "coverage": 0.83, "power": 0.851}.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_se"]
    assert row["bias_se"] == pytest.approx(0.05, rel=0.15)
    row = study.risks().iloc[-1]
    for name, value in {"abias": 0.5, "ase": 1, "armse": 2**0.5, "aprex": 0.8}.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_se"] + 1e-9
    assert row["abias_se"] == pytest.approx(0.5 / np.sqrt(2000), rel=0.15)
    assert study.fits().loc[0, ["failed", "first_failure"]].tolist() == [1, "Refused."]


@pytest.mark.parametrize(
    ("keys", "good"), [({}, True), ({"shift": 0.5}, False), ({"width": 0.6}, False)]
)
def test_calibration_finds_bias_and_overconfidence(keys, good):
    assert (normal_means(**keys).calibration()["p_value"][0] > 0.001) == good


@pytest.mark.slow
def test_ranks_are_uniform_under_the_prior():
    study = sfx.simulation_study(
        lattice(2), LEVELS, replicates=60, inference={**BRIEF, "draws": 200}
    )
    table = study.calibration()
    assert table["parameter"].tolist() == ["intercept[a]", "intercept[b]", "log_likelihood"]
    assert table["p_value"].min() > 0.001


@pytest.mark.slow
def test_workers_do_not_change_the_results():
    keys = {"replicates": 3, "inference": BRIEF, "same_truth": True}
    one, two = (sfx.simulation_study(lattice(2), LEVELS, workers=k, **keys) for k in (1, 2))
    pd.testing.assert_frame_equal(one.estimates(), two.estimates())
    assert one.estimates()["truth"].nunique() == 2 < one.estimates()["mean"].nunique()


def test_the_command_runs_a_study(tmp_path):
    words = ["simulate", "data=st_louis", "model=wang_wall_iid", "parameters.shared.loading=0.3"]
    words += ["replicates=2", "inference.draws=30", "inference.warmup=30", "inference.chains=2"]
    assert cli.run([*words, f"out={tmp_path}"]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "parameters.csv")["mean"], 0.3, atol=0.15)


def test_an_examples_likelihood_reaches_the_fitted_models(tmp_path, monkeypatch, capsys):
    def refit(model, engine, seed):
        raise sfx.InputError(model.spec.likelihood.name)

    monkeypatch.setattr("spatialfx.workflow.replication.refit", refit)
    words = ["simulate", "data=georgia", "replicates=2", "fitted=[bym2]", f"out={tmp_path}"]
    assert cli.run(words) == 2
    assert "fitted by bym2. gaussian" in capsys.readouterr().err
