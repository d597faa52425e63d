from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import spatialfx as sfx
from spatialfx.workflow.cross_validation import _assign, error_of_total
from spatialfx.workflow.settling import conclusion, rank
from tests.criteria.cases import QUICK, lattice
from tests.model.nested import by_year

FLAT = {"likelihood": "poisson", "predictors": {"mean": {"intercept": "normal(0, 100)"}}}


@pytest.mark.filterwarnings("ignore:The fits of")
def test_held_out_scores_are_those_of_the_conjugate_law():
    data = lattice()
    data.observed[0, 0] = np.nan
    keys = {"folds": 2, "by": "block", "inference": QUICK}
    cells = sfx.cross_validate(data, FLAT, pointwise=True, **keys)
    cells = cells.merge(data.frame()[["id", "outcome", "expected"]])
    assert len(cells) == 31
    # Under a flat prior on the log rate, the predictive law is negative binomial.
    own, everything = (cells.groupby(key) for key in (["outcome", "fold"], "outcome"))
    count, size = (
        everything[name].transform("sum") - own[name].transform("sum")
        for name in ("observed", "expected")
    )
    law = stats.nbinom(count, size / (size + cells["expected"]))
    exact = law.logpmf(cells["observed"])
    np.testing.assert_allclose(cells["log_score"], exact, atol=0.15)
    np.testing.assert_allclose(cells["predicted"], law.mean(), rtol=0.04)
    overall = sfx.cross_validate(data, FLAT, **keys).set_index("outcome").loc["all"]
    assert overall["log_score"] == pytest.approx(exact.mean(), abs=0.03)
    assert overall["rmse"] == pytest.approx(
        ((cells["observed"] - law.mean()) ** 2).mean() ** 0.5, 0.03
    )
    assert overall["coverage"] > 0.85


def test_unconverged_folds_are_counted():
    with pytest.warns(UserWarning, match="2 of the 2 folds"):
        table = sfx.cross_validate(lattice(), FLAT, folds=2, inference={**QUICK, "draws": 20})
    assert table["unconverged_folds"].tolist() == [2, 2, 2]


@given(st.integers(2, 12), st.sampled_from(["cell", "area", "block"]), st.integers(0, 99))
def test_folds_share_out_the_known_cells(folds, by, seed):
    known = np.ones((36, 2), bool)
    known[np.random.default_rng(seed).random(36) < 0.2] = False
    fold = _assign(lattice(6), known, folds, by, seed)
    assert ((fold > 0) == known).all()
    assert np.ptp(np.bincount(fold[known], minlength=folds + 1)[1:]) <= (1 if by == "cell" else 2)
    assert by == "cell" or (fold[:, 0] == fold[:, 1]).all()


@pytest.mark.parametrize("located", [True, False])
def test_blocks_hold_neighbours_together(located):
    data = lattice(12)
    if not located:
        data = replace(data, geography=replace(data.geography, coordinates=None))
    fold = _assign(data, np.ones((144, 2), bool), 4, "block", 1)[:, 0]
    one, other = data.geography.adjacency.nonzero()
    assert (fold[one] == fold[other]).mean() > 0.7


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"folds": 1}, "at least 2"), ({"folds": 99}, "at most 32"), ({"by": "blocks"}, "'block'")],
)
def test_bad_folds_are_refused(keys, message):
    with pytest.raises(sfx.InputError, match=message):
        sfx.cross_validate(lattice(), FLAT, **keys)


@pytest.mark.parametrize("by", ["area", "block"])
def test_all_the_rows_of_an_area_are_hidden_together(by):
    data = replace(lattice(), individuals=True).take(np.r_[:16, :16, :5])
    fold = _assign(data, np.ones((37, 2), bool), 4, by, 1)
    assert all(len(np.unique(fold[data.site == site])) == 1 for site in range(16))
    assert set(fold.ravel()) == {1, 2, 3, 4}


@pytest.mark.filterwarnings("ignore:The fits of")
def test_one_outcome_of_nested_rows_is_held_out_and_plotted():
    data = by_year()
    name, options = data.outcomes[1], {**QUICK, "draws": 100}
    keys = {"folds": 2, "by": "area", "pointwise": True, "inference": options}
    cells = sfx.cross_validate(data, FLAT, outcome=name, **keys)
    assert list(cells)[:4] == ["id", "time", "age", "outcome"]
    np.testing.assert_array_equal(cells["observed"], data.observed[:, 1])
    ax = sfx.plot_held_out(cells, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), cells[["observed", "predicted"]])
    with pytest.raises(sfx.InputError, match="outcome"):
        sfx.cross_validate(data, FLAT, outcome="absent")


def test_cells_hidden_together_count_as_one():
    scores, ids = pd.Series([1.0, 1, 3, 3, 8, 8]), pd.Series(list("aabbcc"))
    assert error_of_total(scores, ids, "area") == pytest.approx(3 * stats.sem([2, 6, 16]))
    assert error_of_total(scores, ids, "cell") == pytest.approx(6 * stats.sem(scores))


def test_models_are_ranked_by_paired_held_out_scores():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"id": range(50), "outcome": "a", "observed": 1.0, "fold": 1})
    cells[["predicted", "predicted_q2.5", "predicted_q97.5", "converged"]] = 1.0, 0.0, 2.0, True
    common, gaps = rng.normal(-5, 3, 50), rng.normal(0.3, 0.1, 50)
    tables = {"worse": cells.assign(log_score=common - gaps)[::-1]}
    table = rank(tables | {"better": cells.assign(log_score=common)}, "cell")
    np.testing.assert_allclose(table["elpd_diff"], [0, -gaps.sum()])
    np.testing.assert_allclose(table["diff_se"], [0, 50 * stats.sem(gaps)])
    assert conclusion(table, "cell") == "better predicts a left-out cell best, clearly so."
    assert conclusion(table.assign(unconverged_folds=[0, 1]), "cell").startswith("No winner")
