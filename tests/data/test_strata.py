"""Strata that overlap, and tables of reference rates."""

from itertools import product

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spatialfx.data import read_data
from spatialfx.errors import InputError
from tests.data.samples import IDS, said, save

KEYS = {"strata": ["age", "sex"], "population": "n"}
SEXES = {"Männer": 1, "Frauen": 2}
RATES = "age,sex,rate\n0-44,Männer,0.001\n0-44,Frauen,0.002\n45+,Männer,0.003\n45+,Frauen,0.004\n"


def stratified(sexes=SEXES, ages=("0-44", "45+")):
    rows = [
        (label, age, sex, 1000 * size, (3 + k) * size)
        for (k, label), age, (sex, size) in product(enumerate(IDS), ages, sexes.items())
    ]
    return pd.DataFrame(rows, columns=["id", "age", "sex", "n", "lung_obs"])


def test_a_total_under_another_name():
    table = stratified(SEXES | {"Persons": 3})
    with pytest.raises(InputError, match=r"'sex' is 'Persons' are the sum.*data\.rows"):
        read_data(table, **KEYS)
    assert read_data(table, rows={"sex": list(SEXES)}, **KEYS).observed[0, 0] == 18
    table.loc[2, "lung_obs"] += 1  # a case of unknown sex
    assert said(read_data(table, **KEYS), "'Persons' in 'sex' looks like a total")
    assert not read_data(stratified({"M": 1, "F": 1, "Unknown": 0}), **KEYS).warnings


def test_a_total_can_be_chosen_but_not_added_to_its_part():
    table = stratified(SEXES | {"Total": 3})
    assert read_data(table, rows={"sex": "Total"}, **KEYS).observed[0, 0] == 18
    with pytest.raises(InputError, match="'Total' and a part of it"):
        read_data(table[table["sex"] != "Frauen"], **KEYS)


def test_age_bands_that_overlap():
    assert said(read_data(stratified(ages=["0-44", "45+", "65+"]), **KEYS), "45+ and 65+")
    assert not read_data(stratified(ages=["0-45", "45-65", "65+"]), **KEYS).warnings


def test_rates_need_not_be_saved_as_the_table_was(tmp_path):
    table = save(tmp_path, stratified().to_csv(sep=";", index=False), encoding="cp1252")
    rates = save(tmp_path, RATES + "Total,,0.0025\n", "rates.csv")
    data = read_data(table, reference_rates=rates, encoding="cp1252", decimal=",", **KEYS)
    assert_allclose(data.expected, 16)


def test_whose_rates_they_are(tmp_path):
    rates = pd.read_csv(save(tmp_path, RATES))
    wide = stratified().assign(oral_obs=7)
    assert said(read_data(wide, reference_rates=rates, **KEYS), "lung, oral get the same rates")
    long = wide.melt(["id", "age", "sex", "n"], var_name="cause", value_name="observed")
    both = pd.concat(
        [rates.assign(outcome="lung_obs"), rates.assign(outcome="oral_obs", rate=0.01)]
    )
    data = read_data(long, outcome_column="cause", reference_rates=both, **KEYS)
    assert_allclose(data.expected[0], [16, 60])
    with pytest.raises(InputError, match=r"stratum '0-44 / männer'.*rates for: '00-44 / männer'"):
        read_data(wide, reference_rates=rates.replace("0-44", "00-44"), **KEYS)


def test_rates_on_a_second_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        stratified().to_excel(book, sheet_name="cases", index=False)
        pd.read_csv(save(tmp_path, RATES)).to_excel(book, sheet_name="rates", index=False)
    with pytest.raises(InputError, match="reference_rates a file of its own"):
        read_data(path, sheet="cases", reference_rates=path, **KEYS)
