"""Joining a table to a map: row numbers, labels, check digits, namesakes and partial overlap."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialfx.data import read_data
from spatialfx.errors import InputError
from tests.data.samples import links, said, squares

CODES = ["3501004", "3501103", "3501202", "3501301", "3501400", "3501509"]
NAMES = ["Açaí", "Bonito", "Cocal", "Dourado", "Estrela", "Fartura"]
COUNTS = [17, 4, 29, 8, 40, 12]


def chart(**columns):
    return squares(CODES).rename(columns={"id": "code"}).assign(**columns)


def by_code(data):
    return dict(zip(data.ids, data.observed[:, 0].tolist(), strict=True))


@settings(max_examples=15, deadline=None)
@given(
    st.permutations(range(6)),
    st.sampled_from(["{short}", "{short} {name}", "{code} - {name}",
                     "{name} ({code})", "1400000US{code}"]),
)  # fmt: skip
def test_a_code_is_found_in_a_label_and_row_numbers_are_ignored(order, form):
    labels = [form.format(code=CODES[k], short=CODES[k][:6], name=NAMES[k]) for k in order]
    table = pd.DataFrame({"X": range(1, 7), "place": labels, "a_obs": np.take(COUNTS, order)})
    data = read_data(table, map=chart(FID=range(1, 7)))
    assert by_code(data) == dict(zip(CODES, COUNTS, strict=True)) and said(data, "were matched by")


def test_wards_are_not_their_districts_with_a_check_digit():
    wards = chart(code=["710011", "710012", "710021", "710022", "710031", "710032"])
    with pytest.raises(InputError, match="No column"):
        read_data({"id": [71001, 71002, 71003], "a_obs": [1, 2, 3]}, map=wards)


def test_the_table_may_have_the_check_digit_or_lack_the_accents():
    short = chart(code=[code[:6] for code in CODES], name=NAMES)
    assert read_data({"id": CODES[::-1], "a_obs": COUNTS}, map=short).names == tuple(NAMES[::-1])
    data = read_data({"id": ["ACAI", *NAMES[1:]], "a_obs": COUNTS}, map=short)
    assert data.names[0] == "Açaí" and said(data, "despite accents: ACAI")


@pytest.mark.parametrize("ours", ["X", "Unnamed: 0", "n", "id"])
@pytest.mark.parametrize("first", [0, 1])
def test_a_mere_count_of_rows_joins_nothing(ours, first):
    numbers = range(first, first + 6)
    table, numbered = {ours: numbers, "a_obs": COUNTS}, chart(OBJECTID=numbers)
    with pytest.raises(InputError, match=r"Only a count of rows.*data\.map_id=OBJECTID"):
        read_data(table, map=numbered)
    assert len(links(read_data(table, map=numbered, id=ours, map_id="OBJECTID"))) == 11


def test_names_confirm_or_refute_a_join_on_numbers():
    numbered = chart(id=range(1, 7), name=NAMES)
    assert not read_data({"id": range(1, 7), "town": NAMES, "a_obs": COUNTS}, map=numbered).warnings
    with pytest.raises(InputError, match=r"disagree.*data\.id=town data\.map_id=name"):
        read_data({"id": range(1, 7), "town": NAMES[::-1], "a_obs": COUNTS}, map=numbered)


def test_counts_are_not_taken_for_short_codes():
    codes = [CODES[0], *(str(4100000 + k) for k in range(39))]
    table = {"deaths": range(10, 50), "fips": codes, "a_obs": 1}
    with pytest.raises(InputError, match="1 of the table's 40 ids match"):
        read_data(table, map=chart(part=["011", "013", "015", "017", "019", "021"]))


def test_a_code_in_two_columns():
    table = {"uf": 35, "mun": [int(code[2:]) for code in CODES], "a_obs": COUNTS}
    table = pd.concat([pd.DataFrame(table), pd.DataFrame({"uf": [41], "mun": 10004, "a_obs": 1})])
    with pytest.raises(InputError, match=r"data\.id='uf\+mun'"):
        read_data(table, map=chart())
    with pytest.raises(InputError, match=r"Add id:'uf\+mun'"):
        read_data({"id": CODES, "b_obs": COUNTS}, join=table)
    data = read_data(table, map=chart(), id="uf+mun", unmatched="drop")
    assert by_code(data) == dict(zip(CODES, COUNTS, strict=True))


def test_rows_with_no_place_are_dropped_before_rates_are_taken():
    table = {"code": [*CODES[:2], "3500000", "4100103"], "a_obs": [2, 6, 900, 50], "n": 100}
    with pytest.raises(InputError, match=r"2 of the table's 4 ids match.*data\.unmatched=drop"):
        read_data(table, map=chart(), population="n")
    data = read_data(table, map=chart(), population="n", unmatched="drop")
    assert data.ids == tuple(CODES) and data.expected[:2, 0].tolist() == [4, 4]
    assert said(data, "left out 2 row(s)") and said(data, "3500000, 4100103")
    graph = {CODES[0]: [CODES[1], CODES[5]]}
    assert read_data(table, neighbours=graph, unmatched="drop").ids == tuple(CODES[:2])


def test_namesakes_far_apart():
    names = ["Lee", "Polk", "Clay", "Knox", "Pike", "Lee"]
    strip = squares(names, across=6).assign(state=["07"] * 3 + ["08"] * 3)
    table = {"id": names[:3], "a_obs": [1, 2, 3]}
    with pytest.raises(InputError, match=r"Lee is in 07, 08.*data\.map_rows=\{state:'07'\}"):
        read_data(table, map=strip)
    data = read_data(table, map=strip, map_rows={"state": 7})
    assert data.ids == tuple(names[:3]) and links(data) == {(0, 1), (1, 2)}
    assert said(read_data(table, map=strip, map_id="id"), "They were merged")
    assert said(read_data(table, map=strip.drop(columns="state")), "shapes of Lee lie apart")
    with pytest.raises(InputError, match=r"value of 'state' \(data\.map_rows\): '9'"):
        read_data(table, map=strip, map_rows={"state": 9})


def test_a_national_map_for_a_regional_table():
    national = chart(state=list("PPPQQQ"))
    data = read_data({"code": CODES[:3], "a_obs": [1, 2, 3]}, map=national)
    assert said(data, "data.map_rows={state:P}")


def test_the_maps_columns_follow_the_sites():
    pieces = squares([*"abcde", "e"]).assign(state=["01"] * 3 + ["02"] * 3, height=range(6))
    columns = read_data({"id": list("eac"), "a_obs": [1, 2, 3]}, map=pieces).geography.columns
    assert columns["state"].tolist() == ["02", "01", "01", "01", "02"]
    np.testing.assert_array_equal(columns["height"], [np.nan, 0, 2, 1, 3])
