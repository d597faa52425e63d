"""A file's content decides how it is read, and a format that is not read is named."""

import bz2
import gzip
import lzma
import pickle
import shutil
import subprocess
import zipfile

import numpy as np
import pyreadstat
import pytest
import rdata

from spatialfx.data import limits, read_data
from spatialfx.errors import InputError
from tests.data.samples import CSV, assert_clean, frame, links, said, save, squares


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/t.csv", CSV)
        archive.writestr("__MACOSX/._t.csv", "")


WRITERS = {
    "xlsx": lambda path: frame().to_excel(path, index=False, engine="openpyxl"),
    "parquet": lambda path: frame().to_parquet(path),
    "Stata 14": lambda path: frame().to_stata(path, write_index=False, version=118),
    "Stata 10": lambda path: frame().to_stata(path, write_index=False, version=114),
    "SPSS": lambda path: pyreadstat.write_sav(frame(), path),
    "compressed SPSS": lambda path: pyreadstat.write_sav(frame(), path, compress=True),
    "SAS transport": lambda path: pyreadstat.write_xport(frame(), path),
    "rds": lambda path: rdata.write_rds(path, frame().astype({"id": object, "name": object})),
    "rda": lambda path: rdata.write_rda(
        path, {"n": 3, "deaths": frame().astype({"id": object, "name": object})}, compression="xz"
    ),
    "gzip": lambda path: path.write_bytes(gzip.compress(CSV.encode())),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV.encode())),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV.encode())),
    "zip": zipped,
}


@pytest.mark.parametrize("form", WRITERS)
def test_formats_whatever_the_name(tmp_path, form):
    WRITERS[form](path := tmp_path / "t.xlsx")
    assert_clean(read_data(path := path.rename(tmp_path / "t.csv")))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match=r"t\.csv"):
        read_data(path)


@pytest.mark.parametrize("form", ["Stata 14", "SPSS", "SAS transport", "xlsx", "parquet", "gzip"])
def test_the_limit_on_cells_covers_each_format(tmp_path, monkeypatch, form):
    WRITERS[form](path := tmp_path / "t.xlsx")
    monkeypatch.setitem(limits.LIMITS, "cells in one file", (30, "Do this."))
    with pytest.raises(InputError, match="cells in one file; the limit is 30"):
        read_data(path)


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip", "rds"])
def test_the_limit_on_size_is_on_what_is_unpacked(tmp_path, monkeypatch, form):
    WRITERS[form](path := tmp_path / "t.bin")
    monkeypatch.setitem(limits.LIMITS, "MB of table or neighbours", (1e-4, "Do this."))
    with pytest.raises(InputError, match="partly unpacked, has 0 MB of table"):
        read_data(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n", "a PDF document"),
        (b"\xef\xbb\xbf<html><table><tr><td>1", r"a web page \(HTML\)"),
        (b'<?xml version="1.0"?><Workbook xmlns="urn:x">', "an Excel 2003 XML workbook"),
        (pickle.dumps({"id": [1]}), "a Python pickle"),
        (b"\x89HDF\r\n", "a NetCDF or HDF5 file"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        (b'[{"id": 1, "a_obs": 2}]', "JSON, but has no features"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "t.xls").write_bytes(content)
    with pytest.raises(InputError, match=f"t.xls is {name}"):
        read_data(tmp_path / "t.xls")


def test_value_labels_are_categories_and_never_amounts(tmp_path):
    table = frame().assign(poverty=[1, 2, 3, 1, 2, 3], asked=[4, 5, 99, 6, 7, 8], gap=-9.0)
    table.loc[1:, "gap"] = range(5)
    labels = {"poverty": {1: "low", 2: "mid", 3: "high"}, "asked": {99: "Refused to say"}}
    path = tmp_path / "t.sav"
    pyreadstat.write_sav(table, path, variable_value_labels=labels, missing_ranges={"gap": [-9]})
    assert set(read_data(path, covariates=["poverty"]).covariate_names) < {
        f"poverty={level}" for level in ("low", "mid", "high")
    }
    assert read_data(path, observed="poverty code").observed[:, 0].tolist() == [1, 2, 3, 1, 2, 3]
    assert np.isnan(read_data(path, observed="gap").observed[0, 0])
    with pytest.raises(InputError, match="Refused to say"):
        read_data(path, observed="asked")


@pytest.mark.parametrize(
    "matrix",
    ["structure(.Data = c(1, 2, 3, 4,\n 5, NA), .Dim = c(3, 2))",
     "structure(c(1L, 3L, 5L, 2L, 4L, NA), dim = 3:2)"],
)  # fmt: skip
def test_bugs_lists_fill_by_rows_and_r_by_columns(tmp_path, matrix):
    content = f"# made up\nlist(N = 3, Y = {matrix},\n E = c(2.5, 1.0E+01, 4), prior = c(0, 1),"
    path = save(tmp_path, content + " num = c(1, 1, 2), adj = c(3, 3, 1, 2))")
    data = read_data(path, observed="Y_*", expected="E")
    np.testing.assert_array_equal(data.observed, [[1, 2], [3, 4], [5, np.nan]])
    assert data.expected[:, 0].tolist() == [2.5, 10, 4] and links(data) == {(0, 2), (1, 2)}
    assert said(data, "left out prior")


R_SCRIPT = """
square <- function(x) list(list(cbind(c(x, x + 1, x + 1, x, x), c(0, 0, 1, 1, 0))))
shapes <- lapply(0:2, function(x) structure(square(x), class = c("XY", "MULTIPOLYGON", "sfg")))
crs <- structure(list(input = "EPSG:4326", wkt = "EPSG:4326"), class = "crs")
t <- data.frame(id = c("c", "a", "b"), a_obs = c(4L, NA, 6L), name = c("\\u00c9vry", NA, "Foix"),
                level = factor(c("mid", NA, "low"), c("low", "mid"), ordered = TRUE),
                day = as.Date("2020-03-01"))
map <- t
map$geom <- structure(shapes, class = c("sfc_MULTIPOLYGON", "sfc"), crs = crs)
map <- structure(map, class = c("sf", "data.frame"), sf_column = "geom")
nb <- structure(list(2L, 1L, 0L), class = "nb", region.id = c("a", "c", "b"))
trap <- function() file.create("ran")
long <- data.frame(id = 1:2e9)
saveRDS(map, "map.rds"); saveRDS(nb, "nb.rds"); saveRDS(long, "long.rds")
saveRDS(data.frame(a_obs = 1:2, row.names = c("x", "y")), "named.rds", version = 2)
other <- t[1:2, ]; save(t, other, trap, file = "all.rda")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R writes these files")
def test_what_r_itself_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run(["Rscript", save(tmp_path, R_SCRIPT, "write.R")], check=True)
    data = read_data("map.rds")
    np.testing.assert_array_equal(data.observed[:, 0], [4, np.nan, 6])
    assert data.names == ("Évry", "a", "Foix") and links(data) == {(0, 1), (1, 2)}
    assert data.geography.lonlat and read_data("named.rds").ids == ("x", "y")
    with pytest.raises(InputError, match=r"tables named .*Set data\.sheet"):
        read_data("all.rda")
    assert links(read_data("all.rda", sheet="t", neighbours="nb.rds")) == {(0, 1)}
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="2,000,000,000 cells in one file"):
        read_data("long.rds")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Орёл Уфа Чита"),
        ("cp1251", "БРЯНСК ПСКОВ"),
        ("koi8_r", "Рязань Липецк Вологда"),
        ("cp866", "Рязань Липецк Вологда"),
        ("gbk", "苏州 武汉 长沙"),
        ("gbk", "朝阳区 昌平区"),
        ("cp950", "彰化縣 苗栗縣 嘉義市"),
        ("cp949", "춘천 목포 여수"),
        ("cp932", "長野 奈良 熊本"),
        ("cp1250", "Częstochowa Świdnica Słupsk"),
        ("cp1253", "Κοζάνη Δράμα Άρτα"),
        ("cp1254", "Elazığ Kırşehir Iğdır"),
        ("cp1256", "البصرة الموصل كربلاء"),
        ("cp1252", "Içara Xanxerê Zortéa"),
        ("cp1252", "Mjölby Værløse Düren"),
    ],
)
def test_a_few_names_tell_the_code_page(tmp_path, encoding, names):
    rows = "".join(f"{name},{k}\n" for k, name in enumerate(names.split()))
    data = read_data(save(tmp_path, "id,a_obs\n" + rows, encoding=encoding))
    assert data.ids == tuple(names.split()) and said(data, "set data.encoding")


@pytest.mark.parametrize(
    ("claim", "guessed"),
    [("System", True), ("OEM", True), ("ISO-8859-1", True), ("ANSI 1251", False), ("1251", False)],
)
def test_a_shapefile_that_names_no_code_page_or_a_false_one(tmp_path, claim, guessed):
    names = ("Орёл", "Уфа", "Чита", "Рязань", "Липецк", "Вологда")
    squares().assign(name=names).to_file(path := tmp_path / "m.shp", encoding="cp1251")
    path.with_suffix(".cpg").write_text(claim)
    data = read_data(frame().drop(columns="name"), map=path)
    assert data.names == names and said(data, "read as cp1251") == guessed
