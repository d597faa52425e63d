"""Headers of several rows, notes, packed keys, merged cells and formulas."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from spatialfx.data import read_data
from spatialfx.errors import InputError
from tests.data.samples import said, save

BODY = "E1,14,900,3,700\nE2,25,800,6,600\nE3,8,950,2,650\n"


def workbook(folder, rows, merged=()):
    page = (book := Workbook()).active
    for row in rows:
        page.append(row)
    for span in merged:
        page.merge_cells(span)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


@pytest.mark.parametrize(
    ("header", "column"),
    [
        (",Men,,Women,\nid,cases,people,cases,people\n", "Women cases"),
        ("id,Men,,Women,\n,cases,people,cases,people\n", "Women cases"),
        ("Title\n\n,Men,Men,Women,Women\n,cases,people,cases,people\nid,,,,\n", "Women cases"),
        ("id,Falls,,Burns,\n,2018,2019,2018,2019\n", "Burns 2018"),
        (",Falls,,Burns,\nid,2018,2019,2018,2019\n", "Burns 2018"),
        ("Place,Men ill,Men,Women ill,Women\nid,v1_num,v1_den,v2_num,v2_den\n", "Women ill"),
        ("Place,Men ill,Men,Women ill,Women\nid,v1_num,v1_den,v2_num,v2_den\n", "v2_num"),
        ("id,a,b,c,d\n,persons,persons,persons,persons\n", "c"),
        ("id,a,b,c,d\nunit,(n),per 1000,%,[km2]\n", "c"),
        ("GEO_ID,B1_1E,B1_1M,B2_1E,B2_1M\nid,Total:,Margin:,Ill:,Margin ill:\n", "B2_1E"),
        ("id,a,b,c,d\n,-,-,1000 people,-\n", "c"),
        (",2020,,,\n,Men,,Women,\nid,cases,people,cases,people\n", "2020 Women cases"),
    ],
)
def test_headers_of_several_rows(tmp_path, header, column):
    data = read_data(save(tmp_path, header + BODY), id="id", observed=[column])
    assert data.ids == ("E1", "E2", "E3") and data.observed[:, 0].tolist() == [3, 6, 2]
    assert said(data, "as one header")


@pytest.mark.parametrize("cells", ["Suppressed,Unreliable", "*,NA", "<5,No Data", "x,..", ","])
def test_a_first_row_of_marks_is_data(tmp_path, cells):
    path = save(tmp_path, f"id,a,b,c\n101,{cells},\n102,14,7.5,1\n103,25,8.5,2\n")
    assert read_data(path, observed="c").ids == ("101", "102", "103")


@pytest.mark.parametrize("cells", ["k.A.,geheim", "£300,(4)", "412 p,9 e", "n,persons"])
def test_a_first_row_with_an_id_is_data_whatever_its_words(tmp_path, cells):
    path = save(tmp_path, f"id,a,b,c\nFife,{cells},\nMoray,14,7.5,1\nAngus,25,8.5,2\n")
    assert read_data(path, observed="c").ids == ("Fife", "Moray", "Angus")


def test_columns_with_no_heading(tmp_path):
    path = save(tmp_path, "Table 1\nPeople;;;\n;;31.12.2021;31.12.2022\n07;Ulm;5;6\n08;Hof;7;9\n")
    assert read_data(path, id="column 1", observed="31.12.2022").observed.tolist() == [[6], [9]]
    path = save(tmp_path, "id,,cause\nFife,M,lung\nMoray,F,oral\nFife,F,oral\n")
    assert read_data(path, cases=True).observed.tolist() == [[2], [1]]
    path = save(tmp_path, "id\nFife\nWestern Isles\nFife\n")
    assert read_data(path, cases=True).ids == ("Fife", "Western Isles")
    data = read_data(save(tmp_path, "O[] Y[,1]\n5 4\n9 8\nEND\n"), observed=["O", "Y_1"])
    assert data.ids == ("1", "2") and data.observed.tolist() == [[5, 4], [9, 8]]


def test_columns_of_one_name(tmp_path):
    path = save(tmp_path, "id,men,low,women,low\n" + BODY)
    with pytest.raises(InputError, match="answer to 'low #1', 'low #2'"):
        read_data(path, observed=["low"])
    assert read_data(path, observed=["low #1", "low #2"]).observed[0].tolist() == [900, 700]


def test_a_frame_with_two_levels_of_columns():
    table = pd.DataFrame({("id", ""): ["x", "y"], ("Men", "n"): [1, 2], ("Women", "n"): [3, 4]})
    assert read_data(table, observed="* n").outcomes == ("Men", "Women")


@pytest.mark.parametrize(
    "notes",
    [
        "\nHinweise\nVorläufig\n",
        "Remarks:\nProvisional\nCounts, where small, are rounded, for privacy, to five\n",
        "Source: a registry,,,,\nProvisional,,,,\n",
        '\n"Trend\n rising, falling, or stable\n"\nUpdated\n',
        "Legend\nSymbol,Meaning\nX,Withheld\n",
        "Legend,,,,\nSymbol,Meaning,,,\n0,Rounded to nothing,,,\n",
        "(1) Boundaries changed in 2011, 2015, and later\nEND\n",
    ],
)
def test_notes_are_never_areas(tmp_path, notes):
    data = read_data(save(tmp_path, "id,a,b,c,d\n" + BODY + notes), observed="a")
    assert data.ids == ("E1", "E2", "E3") and said(data, "below the data")


def test_a_last_area_with_empty_cells_is_not_a_note(tmp_path):
    path = save(tmp_path, "id,a_obs,b_obs\nFife,12,30\nMoray,15,11\nWestern Isles,,\n")
    assert read_data(path).ids[-1] == "Western Isles"


def test_packed_keys_outnumber_the_periods(tmp_path):
    rows = "freq,unit,sex,age,geo\\TIME_PERIOD\t2021 \nA,NR,F,TOTAL,QQ1\t7 \nA,NR,M,TOTAL,QQ1\t9 \n"
    path = save(tmp_path, rows + "A,NR,M,TOTAL,QQ2\t4 \n")
    data = read_data(path, id="geo", observed=[2021], rows={"sex": "M"})
    assert data.ids == ("QQ1", "QQ2") and data.observed[:, 0].tolist() == [9, 4]


@pytest.mark.parametrize("content", ["Fife 3 9.5\nMoray  14 2\n", "Fife\t\t3\t9.5\nMoray\t14\t2\n"])
def test_a_file_with_no_header(tmp_path, content):
    path = save(tmp_path, content)
    data = read_data(path, header=["id", "a_obs", "a_exp"])
    assert data.ids == ("Fife", "Moray") and data.expected[:, 0].tolist() == [9.5, 2]
    with pytest.raises(InputError, match=r"data\.header=\["):
        read_data(path)
    with pytest.raises(InputError, match=r"names 2 columns, but table\.csv has 3"):
        read_data(path, header=["id", "a_obs"])


def test_merged_labels_fill_down_and_merged_amounts_stop(tmp_path):
    rows = [["state", "code", "sex", "a_obs", "people", "area"]]
    rows += [["N", 71, "M", 3, 100, 5], [None, None, "F", 4, 200], [None, 72, "M", 5, 100, 6]]
    rows += [[None, None, "F", 9, 200]]
    keys = {"id": "code", "strata": ["sex"], "population": "people"}
    spans = ["A2:A5", "B2:B3", "B4:B5", "F2:F3", "F4:F5"]
    data = read_data(workbook(tmp_path, rows, spans), **keys)
    assert data.ids == ("71", "72") and data.observed[:, 0].tolist() == [7, 14]
    for span in ("E2:E3", "D4:E4"):
        with pytest.raises(InputError, match=f"cells {span} are merged"):
            read_data(workbook(tmp_path, rows, [*spans, span]), **keys)


def test_formulas_with_no_stored_value(tmp_path):
    rows = [["id", "a_obs", "twice"], ["x", 12, "=2*B2"], ["y", 15, "=2*B3"]]
    path = workbook(tmp_path, rows)
    assert read_data(path).observed[:, 0].tolist() == [12, 15]
    with pytest.raises(InputError, match="formulas in C2, C3 have no stored value"):
        read_data(path, observed="twice", suppressed=[1, 9])

    def stored(*values):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "u.xlsx", "w") as new:
            for name in old.namelist():
                content = old.read(name).replace(b"<v></v>", b"<v />")
                for value in values:
                    content = content.replace(b"<v />", b"<v>%d</v>" % value, 1)
                new.writestr(name, content)
        return tmp_path / "u.xlsx"

    np.testing.assert_array_equal(read_data(stored(0, 30), observed="twice").observed, [[0], [30]])
    with pytest.raises(InputError, match="no stored value"):  # as XlsxWriter leaves them
        read_data(stored(0, 0), observed="twice")
