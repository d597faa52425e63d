"""Joins by id, contiguity, and graphs of points."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame
from libpysal.weights import Queen, Rook
from pyproj import Geod

from spatialfx.data import read_data
from spatialfx.errors import InputError
from tests.data.samples import IDS, QUEEN, ROOK, assert_clean, frame, links, said, squares


def saved(chart, folder, form):
    path = folder / f"map.{form}"
    if form == "zip":
        (folder / "all" / "inner").mkdir(parents=True)
        saved(chart, folder / "all" / "inner", "shp")
        shutil.make_archive(folder / "map", "zip", folder / "all")
    elif form == "parquet":
        chart.to_parquet(path)
    else:
        chart.to_file(path)
    return path


@pytest.mark.parametrize("form", ["shp", "zip", "gpkg", "geojson", "parquet", "fgb"])
def test_formats_joined_by_id_whatever_the_order(tmp_path, form):
    data = read_data(frame(), map=saved(squares().iloc[[4, 2, 0, 5, 1, 3]], tmp_path, form))
    assert_clean(data)
    assert links(data) == QUEEN and not data.warnings
    np.testing.assert_allclose(data.geography.coordinates[5], [2.5, 1.5])
    assert data.geography.geometry.geom_equals(squares().geometry).all()


def test_the_map_as_its_own_table(tmp_path):
    chart = squares().merge(frame())
    path = saved(chart, tmp_path, "gpkg")
    for keys in ({"table": chart}, {"map": chart}, {"table": path, "map": path}):
        assert_clean(data := read_data(**keys))
        assert links(data) == QUEEN
    squares().to_file(path, layer="other")
    with pytest.raises(InputError, match=r"map, other\. Choose one with data\.layer"):
        read_data(path)
    assert_clean(read_data(path, layer="map"))


@pytest.mark.parametrize("spell", [int, float, lambda label: f"{int(label)}.0"])
def test_ids_that_lost_a_zero(spell):
    ids = [spell(label) for label in IDS]
    data = read_data(frame().assign(id=ids), map=squares()[::-1])
    assert links(data) == QUEEN and said(data, "= 01001")
    assert data.ids[0] == ("1001.0" if isinstance(ids[0], str) else "1001")


def test_the_id_columns_are_found():
    chart = squares().rename(columns={"id": "GEOID"}).assign(row=range(6))
    table = frame().rename(columns={"id": "fips"})
    assert_clean(read_data(table, map=chart))
    assert_clean(read_data(table.assign(n=range(5, -1, -1)), map=chart))
    with pytest.raises(InputError, match=r"disagree: fips with GEOID, n with seat"):
        read_data(table.assign(n=list("abcdef")), map=chart.assign(seat=list("fedcba")))


def test_ids_that_cannot_be_placed():
    with pytest.raises(InputError, match=r"no place on .*: 09999\. Its areas with no row: 01011"):
        read_data(frame().replace("01011", "09999"), map=squares())
    with pytest.raises(InputError, match="'1001' could be any of '01001', '001001'"):
        read_data(frame().replace("01001", "1001"), map=squares([*IDS, "001001"]))
    with pytest.raises(InputError, match="Duplicate ids: 01001, 1001"):
        read_data(frame().replace("01003", "1001"), map=squares())


def test_an_area_with_no_row_is_predicted_but_a_filtered_one_is_not():
    data = read_data(frame().drop(index=1), map=squares())
    assert data.ids[-1] == "01003" and np.isnan(data.observed[-1]).all()
    assert len(links(data)) == len(QUEEN) and said(data, "predicted: 01003")
    kept = read_data(frame().assign(set=list("aaabbb")), map=squares(), rows={"set": "a"})
    assert kept.geography.ids == tuple(IDS[:3]) and links(kept) == {(0, 1), (1, 2)}


@pytest.mark.parametrize(("rule", "reference"), [("queen", Queen), ("rook", Rook)])
def test_contiguity_agrees_with_libpysal(rule, reference):
    data = read_data("nc_sids", contiguity=rule)
    weights = reference.from_iterable(data.geography.geometry)
    np.testing.assert_array_equal(data.geography.adjacency.toarray(), weights.full()[0])


@pytest.mark.parametrize(("crs", "tolerance"), [("EPSG:3857", 2e-4), ("EPSG:4326", 0.02)])
def test_slivers(crs, tolerance):
    chart = squares(gap=1e-4, crs=crs)
    assert said(read_data(frame(), map=chart), "data.tolerance")
    assert not links(read_data(frame(), map=chart, tolerance=tolerance / 4))
    assert links(read_data(frame(), map=chart, tolerance=tolerance)) == QUEEN
    assert links(read_data(frame(), map=chart, tolerance=tolerance, contiguity="rook")) == ROOK


def test_invalid_polygons_are_repaired_and_pieces_merged():
    chart = squares([*IDS, IDS[0]]).merge(frame(), how="left")
    chart.loc[2, "geometry"] = shapely.Polygon([(2, 0), (3, 1), (3, 0), (2, 1)])
    data = read_data(chart)
    assert_clean(data)
    assert data.geography.geometry.area.tolist() == [2, 1, 0.5, 1, 1, 1]
    assert said(data, "invalid polygons of 01005") and said(data, "several shapes of 01001")
    chart.loc[6, "lung_obs"] = 1
    with pytest.raises(InputError, match="duplicate ids: 01001"):
        read_data(chart)


def test_islands_and_components_are_reported_and_linked():
    chart = squares().set_geometry([shapely.box(x, 0, x + 1, 1) for x in (0, 1, 2, 5, 6, 9)])
    data = read_data(frame(), map=chart)
    assert said(data, "no neighbours: 01011") and said(data, "2 components, of 3, 2")
    linked = read_data(frame(), map=chart, link_islands=True)
    assert links(linked) == {(k, k + 1) for k in range(5)} and said(linked, "01009 with 01011")


def test_whether_a_map_is_in_degrees():
    assert read_data(frame(), map=squares(crs=4326)).geography.lonlat
    unknown = read_data(frame(), map=squares(crs=None))
    assert not unknown.geography.lonlat and said(unknown, "data.lonlat")
    drawn = squares(crs=4326)
    drawn = read_data(
        frame(), map=drawn.set_geometry(drawn.affine_transform([500, 0, 0, 500, 0, 0]))
    )
    assert not drawn.geography.lonlat and drawn.geography.geometry.crs is None


def test_an_area_across_the_date_line():
    chart = squares(crs=4326)
    pieces = [shapely.box(178, 50, 180, 52), shapely.box(-180, 50, -179, 52)]
    chart.loc[0, "geometry"] = shapely.MultiPolygon(pieces)
    np.testing.assert_allclose(read_data(frame(), map=chart).geography.coordinates[0], [179.5, 51])


def test_points_get_true_distances():
    lon, lat = np.random.default_rng(1).uniform([-20, 60], [20, 75], (40, 2)).T
    table = pd.DataFrame({"id": range(40), "a_obs": lon, "lat": lat, "lon": lon})
    a, b = np.indices((40, 40))
    km = Geod(a=6371008.8, f=0).inv(lon[a], lat[a], lon[b], lat[b])[2] / 1000
    band = read_data(table, coordinates=["lat", "lon"], distance_band=400)
    np.testing.assert_array_equal(band.geography.adjacency.toarray(), (km > 0) & (km <= 400))
    points = GeoDataFrame(table, geometry=shapely.points(lon, lat), crs=4326)
    nearest = {(min(k, j), max(k, j)) for k in range(40) for j in km[k].argsort()[1:4]}
    assert links(read_data(points, nearest=3)) == nearest
    assert read_data(table).geography.coordinates is None


def test_coordinates_that_could_be_degrees():
    table = frame().assign(cx=np.linspace(-80.2, -75.1, 6), cy=np.linspace(39.8, 42.1, 6))
    assert said(read_data(table, coordinates=["cx", "cy"]), "data.lonlat")
    assert not read_data(table, coordinates=["cx", "cy"], lonlat=True).warnings


def test_coinciding_points_share_a_site():
    data = read_data(frame().assign(x=[3, 0, 3, 1, 2, 0], y=0), coordinates=["x", "y"], nearest=1)
    assert data.site.tolist() == [0, 1, 0, 2, 3, 1] and said(data, "01005 with 01001")
    assert data.geography.coordinates[:, 0].tolist() == [3, 0, 1, 2]
    assert links(data) == {(0, 3), (1, 2), (2, 3)}


def test_a_shapefile_without_its_companions(tmp_path):
    path = saved(squares(), tmp_path, "shp")
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"needs map\.dbf"):
        read_data(frame(), map=path)
