import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialfx as sfx
from spatialfx import cli
from tests.criteria.cases import lattice

TRUTH = {"intercept": [0.2, -0.1], "shared.loading": [0.3, -0.2], "noise.sd": 0.1}


def test_counts_follow_the_given_parameters():
    template = lattice(30, expected=500.0)
    simulation = sfx.simulate(template, "one_factor", parameters=TRUTH)
    truth = simulation.truth
    noise = np.log(truth["risk"]) - [0.2, -0.1] - truth["shared.field"] * [0.3, -0.2]
    assert stats.kstest(noise.ravel(), "norm", (0, 0.1)).pvalue > 0.001
    rate = truth["risk"] * template.expected
    assert ((simulation.data.observed - rate) ** 2 / rate).mean() == pytest.approx(1, abs=0.1)


def test_a_mixture_records_the_component_of_each_cell():
    given = {"intercept": [[-2], [2]], "shared.sd": 0.01, "shared.ratio": 1}
    given |= {"weights.intercept": [[0], [1]], "weight_noise.sd": 0}
    simulation = sfx.simulate(lattice(20), "torabi_m1", parameters=given)
    high = simulation.truth["component"] == 2
    assert high.mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=0.05)
    assert (high == (simulation.data.observed > 25)).all()


def test_a_separable_table_has_its_joint_law():
    template, given = lattice(12, 3, None), {"shared.loading": [30, 30, 0]}
    table = sfx.simulate(
        template, "mezzetti_fixed", parameters={**given, "matrix_normal.variance": 0.01}
    )
    correlation = np.corrcoef(table.data.observed.T)
    assert correlation[0, 1] > 0.9


def test_the_seed_decides():
    one, same, other = (
        sfx.simulate(lattice(), "one_factor", parameters=TRUTH, seed=seed).data.observed
        for seed in (1, 1, 2)
    )
    assert (one == same).all()
    assert (one != other).any()


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        ("shared", {"noise.sdd": 1}, "Did you mean 'noise.sd'"),
        ("shared", {"noise.sd": -1}, "outside"),
        ("shared", {"noise.sd": [1, 2, 3]}, "3 numbers"),
        ("shared", {"noise.sd": "big"}, "must be numbers"),
        ("mcar", {"spatial.correlation": 0.5}, "derived"),
        ("torabi_m1", {"mixture.weight": 0.5}, "derived"),
    ],
)
def test_parameters_that_cannot_be_set_are_refused(model, given, message):
    with pytest.raises(sfx.InputError, match=message):
        sfx.simulate(lattice(), model, parameters=given)


def test_the_truth_leaves_out_what_a_given_loading_overrules():
    given = {"intercept": 0, "shared.loading": 0.2}
    truth = sfx.simulate(lattice(), "torabi_m4", parameters=given).truth
    assert {"shared.sd", "shared.ratio", "shared.rho"} & set(truth) == {"shared.rho"}


def test_vague_priors_bring_a_warning():
    with pytest.warns(UserWarning, match="vague priors"):
        sfx.simulate(lattice(), "wang_wall")


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "gaussian"])
def test_the_saved_table_reads_back(likelihood, tmp_path):
    layers = {"covariates": np.arange(16.0)[:, None] / 10, "covariate_names": ("x",)}
    layers["trials"] = np.full((16, 2), 90.0) if likelihood == "binomial" else None
    template = lattice(expected=20.0 if likelihood == "poisson" else None, **layers)
    simulation = sfx.simulate(template, parameters={"intercept": 0}, likelihood=likelihood)
    read = sfx.read_data(**simulation.save(tmp_path))
    pd.testing.assert_frame_equal(read.frame(), simulation.data.frame())
    assert (read.geography.adjacency != template.geography.adjacency).nnz == 0
    with pytest.raises(sfx.InputError, match="already has"):
        simulation.save(tmp_path)


def test_names_like_formulas_read_back_with_their_model(tmp_path, capsys):
    template = lattice(2, covariates=np.arange(4.0)[:, None], covariate_names=("@x",))
    ids = "=a", "-b", "c", "d"
    sites = replace(template.geography, ids=ids)
    template = replace(template, ids=ids, outcomes=("+65", "all"), geography=sites)
    likelihood = {"+65": "poisson", "all": "gaussian"}
    simulation = sfx.simulate(template, "bym2", parameters={"intercept": 0}, likelihood=likelihood)
    read = sfx.read_data(**simulation.save(tmp_path))
    assert (read.ids, read.outcomes) == (ids, template.outcomes)
    np.testing.assert_allclose(read.observed, simulation.data.observed)
    assert cli.run(["check", str(tmp_path / "fit.yaml")]) == 0
    assert "bym2 can be fitted" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": [0.1]}, "by name"),
        ({"overrides": ["model.factors=2"]}, "must be a mapping"),
        ({"same_truth": "no"}, "true or false"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(keys, message):
    with pytest.raises(sfx.InputError, match=message):
        sfx.simulation_study(lattice(), **keys)


def test_the_command_writes_what_the_other_commands_read(tmp_path, capsys):
    words = ["simulate", "data=st_louis", "parameters.intercept=0", "parameters.noise.sd=0.25"]
    assert cli.run([*words, f"out={tmp_path}"]) == 0
    assert set(json.loads((tmp_path / "truth.json").read_text())["noise.sd"]) == {0.25}
    assert cli.run(["check", str(tmp_path / "fit.yaml")]) == 0
    assert "shared can be fitted" in capsys.readouterr().out
    assert cli.run([*words, "workers=2"]) == 2
    assert "Give replicates too" in capsys.readouterr().err
