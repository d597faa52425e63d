"""Groups, people, known errors, covariates by outcome, and the user's other columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from spatialfx.data import read_data, read_new_rows
from spatialfx.errors import InputError
from tests.data.samples import IDS, frame, said, squares
from tests.data.test_data import restored

NAN = np.nan


@pytest.fixture(scope="module")
def by_age():
    rng = np.random.default_rng(2)
    levels = {"id": IDS[:4], "age": ["65+", "5-14", "<5", "15-64"], "sex": ["F", "M"]}
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    table["people"] = rng.integers(1000, 5000, len(table))
    table["deaths"] = rng.poisson(table["people"] * np.where(table["age"] == "65+", 0.05, 0.01))
    return table.assign(state=np.where(table["id"] < IDS[2], "north", "south"))


KEYS = {"observed": "deaths", "population": "people", "strata": ["sex"]}


def test_groups_are_kept_and_have_rates_of_their_own(by_age):
    table = by_age.drop(index=[2, 3])
    data = read_data(table, groups=["age", "state"], **KEYS)
    assert data.groups["age"].labels == ("<5", "5-14", "15-64", "65+")
    assert data.groups["age"].ordered and not data.groups["state"].ordered
    assert len(data.ids) == 16 and data.row_labels()[-1] == "01001, 5-14, north"
    totals = table.groupby(["age", "sex"])[["deaths", "people"]].transform("sum")
    table = table.assign(expected=table["people"] * totals["deaths"] / totals["people"])
    sums = table.groupby(["id", "age"], sort=False)[["deaths", "expected", "people"]].sum()
    assert_allclose(np.c_[data.observed, data.expected, data.population][:15], sums)
    flat = read_data(by_age[::2], groups=["age"], **KEYS | {"strata": None}, reference_rates=0.01)
    assert_allclose(flat.expected, flat.population / 100)


@pytest.mark.parametrize(
    "labels",
    [
        ["< 1 year", "1-4 years", "5-14 years", "85+ years"],
        ["Y_LT5", "Y5-9", "Y10-14", "Y_GE85"],
        ["Under 5", "5 to 17", "18", "65 and over"],
        ["2", "9", "10", "11.5"],
        pd.Categorical(["none", "some", "much"], ["none", "some", "much"], ordered=True),
    ],
)
def test_the_order_of_levels(labels):
    table = pd.DataFrame({"id": "a", "band": labels, "y_obs": range(len(labels))})
    axis = read_data(table[::-1], groups=["band"]).groups["band"]
    assert axis.ordered and list(axis.labels) == list(labels)


def test_levels_that_are_no_group(by_age):
    unstated = by_age[:1].assign(age="Not Stated", people=NAN, deaths=4)
    table = pd.concat([by_age, unstated, by_age[:1].assign(age="All ages")])
    data = read_data(table, groups=["age"], **KEYS)
    assert data.groups["age"].ordered and data.observed.sum() == by_age["deaths"].sum()
    assert said(data, "Not Stated in 'age' has no people") and said(data, "4 case(s)")
    both = by_age.groupby(["id", "age"], as_index=False)[["deaths", "people"]].sum()
    with pytest.raises(InputError, match="'Persons' are the sum"):
        read_data(
            pd.concat([by_age, both.assign(sex="Persons")]),
            groups=["sex"],
            **KEYS | {"strata": ["age"]},
        )


def test_an_area_with_no_row_takes_its_group_from_the_map(by_age):
    keys = KEYS | {"strata": ["age", "sex"], "groups": ["state"]}
    chart = squares().assign(state=["north", "north", "south", "south", "south", "west"])
    for table in (by_age, by_age.drop(columns="state")):
        data = read_data(table, map=chart, **keys)
        assert not data.nested and data.groups["state"].of_rows().tolist() == list(chart["state"])
    assert said(read_data(by_age, map=squares(), **keys), "(unknown)")


def test_individuals():
    people = {"id": [1003, 1001, 1003, 1003], "height": [1.2, 1.4, 1.2, 1.1], "age": [5, 9, 5, 4]}
    data = read_data(people, map=squares(IDS[:3]), observed="height", individuals=True)
    assert data.site.tolist() == [0, 1, 0, 0, 2] and data.individuals
    assert_array_equal(data.observed[:, 0], [*people["height"], NAN])
    assert "age" in data.columns and "age" not in data.geography.columns
    new = read_new_rows(data, {"id": [1001, 1001], "age": [3, 4]})
    assert new.site.tolist() == [1, 1] and new.columns["age"].tolist() == [3, 4]


def test_errors_in_each_published_form():
    y, se = np.array([7.0, 9.5, 12.0]), np.array([0.5, 0.8, 1.1])
    low, high = stats.norm.interval(0.9, y, se)
    table = {"id": IDS[:3], "y_obs": y, "y_se": se, "moe": high - y, "lo": low, "hi": high}
    for keys in ({"standard_errors": "*_se"}, {"margins": "moe"}, {"intervals": ["lo", "hi"]}):
        level = {} if "standard_errors" in keys else {"confidence": 90}
        data = read_data(table, **keys, **level)
        assert_allclose(data.standard_errors[:, 0], se)
        assert_allclose(read_new_rows(data, table).standard_errors[:, 0], se)
        assert not data.warnings
    for form in ("{}-{}", "({}, {})", "[{} to {}]"):
        data = read_data(table | {"ci90": list(map(form.format, low, high))}, intervals="ci90")
        assert_allclose(data.standard_errors[:, 0], se)
    assert said(read_data(table, margins="moe"), "taken to be at 95%")
    named = read_data(table | {"moe_90": [f"±{m}" for m in high - y]}, margins="moe_90")
    assert_allclose(named.standard_errors[:, 0], se)
    low, high = np.exp(stats.norm.interval(0.95, np.log(y), se))
    keys = {"table": table | {"lo": low, "hi": high}, "intervals": ["lo", "hi"]}
    assert_allclose(read_data(**keys, transform="log").standard_errors[:, 0], se)
    assert said(read_data(**keys), "far from symmetric")
    with pytest.raises(InputError, match="lower end comes first"):
        read_data(table, intervals=["hi", "lo"])
    data = read_data(table | {"y_se": [0.5, 0, None]}, standard_errors="y_se")
    assert np.isnan(data.observed[1:]).all() and said(data, "01003, 01005")


def test_ordered_categories_are_codes_from_one():
    answers, order = ["good", "poor", None, "fair"], ["poor", "fair", "good"]
    table = pd.DataFrame({"id": IDS[:4], "health": pd.Categorical(answers, order, ordered=True)})
    data = read_data(table, observed="health")
    assert_array_equal(data.observed[:, 0], [3, 1, NAN, 2])
    assert data.source["categories"] == {"health": order}
    marks = {"poor": 1, "fair": 2, "good": 3}
    plain = read_data(table.astype(object), observed="health", marks=marks)
    assert_array_equal(plain.observed, data.observed)


def test_covariates_by_outcome():
    wide = frame().assign(lung_x=range(6), oral_x=[9, 7, NAN, 5, 3, 1], z=[3, 1, 4, 1, 5, 9])
    long = pd.concat(
        pd.DataFrame(
            {
                "id": IDS,
                "site": k,
                "observed": wide[f"{k}_obs"],
                "x": wide[f"{k}_x"],
                "z": wide["z"],
            }
        )
        for k in ("lung", "oral")
    )
    for data in (
        read_data(wide, covariates=["*_x", "z"]),
        read_data(long, outcome_column="site", covariates=["x", "z"]),
    ):
        assert data.covariate_names == ("z",)
        assert_array_equal(data.outcome_covariates["x"], wide[["lung_x", "oral_x"]])
        assert_array_equal(data.observed[2], [310, NAN])
        new = read_new_rows(data, {"id": IDS[:1], "x": [2], "z": [1]})
        assert_array_equal(new.outcome_covariates["x"], [[2, 2]])


def test_other_columns_are_there_for_the_asking(by_age, tmp_path):
    odd = {"code": "007", "mixed": ["1,5", "2.5"] * 16, "huge": 1e40, "lists": [[1]] * 32}
    table = by_age.assign(band=by_age["age"].str.len(), **odd)
    data = read_data(table, groups=["age"], **KEYS)
    assert not data.warnings and "mixed" not in data.columns
    assert data.columns["band"][:4].tolist() == [3, 4, 2, 5] and data.columns["code"][0] == "007"
    assert data.geography.columns["state"].tolist() == ["north", "north", "south", "south"]
    assert "band" not in data.geography.columns
    assert set(restored(data, tmp_path).columns) == {"band", "code"}


def test_new_rows_take_the_fitted_levels(by_age):
    data = read_data(by_age[::2], observed="deaths", population="people", groups=["age", "state"])
    new = read_new_rows(data, {"id": [1005], "age": ["65+"], "people": [1000]})
    assert [axis.of_rows()[0] for axis in new.groups.values()] == ["65+", "south"]
    old = by_age[::2].query("age == '65+'")
    assert_allclose(new.expected, 1000 * old["deaths"].sum() / old["people"].sum())
    moved = read_new_rows(data, {"id": [1005], "age": ["<5"], "state": ["east"]})
    assert moved.groups["state"].labels == ("north", "south", "east")
    with pytest.raises(InputError, match="level of the group 'age'"):
        read_new_rows(data, {"id": [1005], "age": ["70+"]})
