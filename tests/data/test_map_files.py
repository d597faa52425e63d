"""Map and Parquet files as other programs write them, and as they get damaged."""

import zipfile
from decimal import Decimal

import pyarrow as pa
import pytest
from pyarrow import parquet

from spatialfx.data import read_data
from spatialfx.errors import InputError
from tests.data.samples import IDS, QUEEN, assert_clean, frame, links, said, squares


def shapefile(chart, folder, name="map", **options):
    chart.to_file(folder / f"{name}.shp", **options)
    return folder / f"{name}.shp"


def zipped(path, prefix="", without="", compression=zipfile.ZIP_DEFLATED):
    parts = [part for part in path.parent.glob("map.*") if part.suffix != without]
    with zipfile.ZipFile(path.with_name("all.zip"), "w", compression) as archive:
        for part in parts:
            archive.writestr(prefix + part.name, part.read_bytes())
    return path.with_name("all.zip")


@pytest.mark.parametrize(
    ("encoding", "declared", "guessed"),
    [("utf-8", "", False), ("utf-8", "65001", False), ("utf-8", "1252", False),
     ("cp1252", "1252", False), ("cp1252", "", True), ("cp1252", "UTF-8", True)],
)  # fmt: skip
def test_a_shapefiles_encoding_whatever_it_declares(tmp_path, encoding, declared, guessed):
    path = shapefile(squares().merge(frame()), tmp_path, encoding=encoding)
    path.with_suffix(".cpg").write_text(declared)
    for source in (path, zipped(path)):
        assert_clean(data := read_data(source))
        assert len(data.warnings) == said(data, "read as cp1252") == guessed


def test_a_named_code_page_serves_a_map_that_declares_none(tmp_path):
    path = shapefile(squares().assign(name="Тверь"), tmp_path, encoding="cp1251")
    path.with_suffix(".cpg").unlink()
    assert read_data(frame().drop(columns="name"), map=path, encoding="cp1251").names[0] == "Тверь"


def test_names_that_a_shapefile_cut(tmp_path):
    table = frame().rename(columns={"oral_obs": "stomach_ob", "oral_exp": "stomach_ex"})
    assert said(read_data(shapefile(squares().merge(table), tmp_path)), "Not used: stomach_ob")


def test_parts_that_disagree(tmp_path):
    path = shapefile(squares(), tmp_path)
    shapefile(squares()[1:], tmp_path, "less").with_suffix(".dbf").replace(tmp_path / "map.dbf")
    with pytest.raises(InputError, match="6 shapes but 5 rows"):
        read_data(frame()[1:], map=path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut off"):
        read_data(frame(), map=path)


def test_archives(tmp_path):
    path = shapefile(squares(), tmp_path)
    for keys in ({"prefix": "a\\b\\"}, {"prefix": "./"}, {"compression": zipfile.ZIP_BZIP2}):
        assert links(read_data(frame(), map=zipped(path, **keys))) == QUEEN
    with pytest.raises(InputError, match=r"all\.zip lacks map\.dbf"):
        read_data(frame(), map=zipped(path, without=".dbf"))
    raw = (archive := zipped(path)).read_bytes()
    at = raw.index(b"map.shp") + len("map.shp")
    archive.write_bytes(raw[:at] + b"\xff" * 8 + raw[at + 8 :])
    with pytest.raises(InputError, match=r"Cannot read all\.zip"):
        read_data(frame(), map=archive)


@pytest.mark.parametrize(("key", "map_id"), [("id", None), ("area", "area"), ("fid", "fid")])
def test_a_geopackages_key_is_a_column(tmp_path, key, map_id):
    chart = squares(range(1, 7)).rename(columns={"id": key}).assign(rank=[3, 1, 2, 6, 5, 4])
    chart.to_file(tmp_path / "map.gpkg", FID=key)
    data = read_data(frame().assign(id=range(1, 7)), map=tmp_path / "map.gpkg", map_id=map_id)
    assert links(data) == QUEEN


def test_a_path_that_gdal_would_misread(tmp_path):
    squares().to_file(tmp_path / "map.gpkg")
    with pytest.raises(InputError, match="cannot have a '!'"):
        read_data(frame(), map=(tmp_path / "map.gpkg").rename(tmp_path / "new!.gpkg"))


def test_parquet_ids_as_bytes_or_decimals(tmp_path):
    frame().assign(id=[label.encode() for label in IDS]).to_parquet(path := tmp_path / "t.parquet")
    assert_clean(read_data(path))
    frame().assign(id=[Decimal(f"{label}.000") for label in IDS]).to_parquet(path)
    assert links(read_data(path, map=squares())) == QUEEN


def test_geoparquet_with_damaged_shapes(tmp_path):
    squares().to_parquet(path := tmp_path / "map.parquet")
    table = parquet.read_table(path)
    parquet.write_table(table.set_column(1, "geometry", pa.array([b"xx"] * 6)), path)
    with pytest.raises(InputError, match="not a readable Parquet"):
        read_data(frame(), map=path)
