"""Maps in JSON and KML, and that no map leads to another file or a connection."""

import json
import socket
import sqlite3
import zipfile
from contextlib import closing

import geopandas
import numpy as np
import pytest
import shapely

from spatialfx.data import read_data
from spatialfx.errors import InputError
from tests.data.samples import IDS, QUEEN, frame, links, save, squares
from tests.shared import shared


def awkward():
    """With a hole, two parts and heights."""
    chart = squares(crs=4326)
    chart.loc[0, "geometry"] = chart.geometry[0] - shapely.box(0.2, 0.2, 0.4, 0.4)
    chart.loc[5, "geometry"] = chart.geometry[5] | shapely.box(7, 7, 8, 8)
    return chart.set_geometry(chart.force_3d(5)).rename(columns={"id": "code"})


def assert_same_shapes(data, chart):
    assert shapely.equals(data.geography.geometry.to_numpy(), chart.force_2d().to_numpy()).all()
    assert links(data) == QUEEN


@pytest.mark.parametrize("driver", ["GeoJSON", "GeoJSONSeq", "KML", "LIBKML", "GPKG"])
def test_what_gdal_writes_under_any_name(tmp_path, driver):
    suffix = {"GPKG": "gpkg", "KML": "kml", "LIBKML": "kmz"}.get(driver, "json")
    awkward().to_file(path := tmp_path / f"m.{suffix}", driver=driver)
    data = read_data(frame(), map=path.rename(tmp_path / "map.dat"))
    assert_same_shapes(data, awkward())
    assert data.geography.lonlat


def test_a_projected_geojson_and_esris_json(tmp_path):
    squares(crs=27700).to_file(path := tmp_path / "m.geojson")
    assert read_data(frame(), map=path).geography.geometry.crs.to_epsg() == 27700
    rings = [shapely.get_rings(shapely.get_parts(shape)) for shape in awkward().geometry]
    features = [
        {"attributes": {"id": label}, "geometry": {"rings": [list(r.coords) for r in own]}}
        for label, own in zip(IDS, rings, strict=True)
    ]
    document = {"spatialReference": {"wkid": 102100, "latestWkid": 3857}, "features": features}
    data = read_data(frame(), map=save(tmp_path, json.dumps(document), "m.json"))
    assert_same_shapes(data, awkward())
    assert data.geography.geometry.crs.to_epsg() == 3857


@pytest.mark.parametrize("name", ["iowa_counties.json", "santa_catarina.json"])
def test_real_json_agrees_with_gdal(name):
    chart = geopandas.read_file(path := shared(f"exports/{name}"))
    key = "GEOID" if "GEOID" in chart else "id"
    data = read_data({key: chart[key], "a_obs": range(len(chart))}, map=path)
    valid = chart.is_valid.to_numpy()
    ours, theirs = data.geography.geometry.to_numpy()[valid], chart.geometry.to_numpy()[valid]
    assert valid.mean() > 0.9 and np.max(shapely.hausdorff_distance(ours, theirs)) < 1e-9


def test_a_topology_of_several_layers(tmp_path):
    arcs = [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [2, 0], [0, 1], [-2, 0]]]
    areas = [{"type": "Polygon", "id": "w", "arcs": [[0, 1]]}]
    areas += [{"type": "MultiPolygon", "id": "e", "arcs": [[[2, ~0]]]}]
    layers = {"areas": {"type": "GeometryCollection", "geometries": areas}, "land": areas[0]}
    grid = {"scale": [0.5, 2], "translate": [10, 40]}
    document = {"type": "Topology", "transform": grid, "arcs": arcs, "objects": layers}
    path, table = save(tmp_path, json.dumps(document)), {"id": ["e", "w"], "a_obs": [1, 2]}
    with pytest.raises(InputError, match="layers areas, land"):
        read_data(table, map=path)
    data = read_data(table, map=path, layer="areas")
    assert data.geography.coordinates.tolist() == [[11, 41], [10.25, 41]] and links(data) == {
        (0, 1)
    }


@pytest.fixture
def address():
    """Of a listener of our own, which must hear nothing."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/x"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_link_to_a_reference_system_is_not_followed(tmp_path, address):
    link = {"type": "link", "properties": {"href": address, "type": "proj4"}}
    document = json.loads(squares(crs=4326).to_json())
    path = save(tmp_path, json.dumps(document | {"crs": link}), "m.geojson")
    with pytest.raises(InputError, match="link, which is not followed"):
        read_data(frame(), map=path)
    assert links(read_data(frame(), map=path, lonlat=True)) == QUEEN
    document["features"][0]["geometry"]["crs"] = link
    document["crs"] = {"type": "name", "properties": {"name": address}}
    assert links(read_data(frame(), map=save(tmp_path, json.dumps(document)))) == QUEEN


@pytest.mark.parametrize("name", ["m.geojson", "m.gpkg", "m.dbf", "m.kml", "m.zip"])
def test_a_map_that_points_elsewhere_is_refused(tmp_path, address, name):
    squares().to_file(other := tmp_path / "other.geojson")
    pipeline = (
        f"gdal vector pipeline ! read {other} ! write --output-format=stream streamed_dataset"
    )
    for content, words in [
        (json.dumps({"type": "gdal_streamed_alg", "command_line": pipeline}), "GDAL pipeline"),
        (f"<OGRVRTDataSource><SrcDataSource>{other}</SrcDataSource></OGRVRTDataSource>", "virtual"),
        (f"<kml><NetworkLink><Link><href>{address}</href></Link></NetworkLink></kml>", "links"),
        (f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{other}">]><kml>&a;</kml>', "entities"),
    ]:
        path = save(tmp_path, content, name)
        if name == "m.zip":
            with zipfile.ZipFile(path, "w") as archive:
                for suffix in ("shp", "shx", "dbf"):
                    archive.writestr(f"m.{suffix}", content)
        with pytest.raises(InputError, match=f"{words}|not a shapefile"):
            read_data(frame(), map=path)


@pytest.mark.parametrize(
    ("kind", "sql"),
    [
        ("table", "CREATE VIRTUAL TABLE extra USING VirtualOGR('other.geojson')"),
        ("view", "CREATE VIEW extra AS SELECT ogr_datasource_load_layers('other.geojson')"),
    ],
)
def test_a_geopackage_that_points_elsewhere_is_refused(tmp_path, kind, sql):
    squares().to_file(path := tmp_path / "m.gpkg")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("CREATE VIEW plain AS SELECT id, upper(id) FROM m")
        assert links(read_data(frame(), map=path)) == QUEEN
        database.execute("PRAGMA writable_schema = ON")
        database.execute(
            "INSERT INTO sqlite_master VALUES (?, 'extra', 'extra', 0, ?)", [kind, sql]
        )
    with pytest.raises(InputError, match="could read other files: extra"):
        read_data(frame(), map=path)
