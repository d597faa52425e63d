"""Published data sets and neighbour files, read with no editing."""

import pandas as pd
import pytest

from spatialfx.data import describe, read_data
from tests.data.samples import links, said
from tests.shared import shared

POINTS = {"coordinates": ["x_m", "y_m"]}
SETS = {  # areas, outcomes and links as their sources state them, then the keys
    "bci": (50, 225, 0, {"observed": "n_*", **POINTS}),
    "california_4cancers": (58, 4, 137, {}),
    "georgia_mortality": (159, 2, 430, {"observed": "deaths_*", "population": "person_years_*"}),
    "germany_4cancers": (544, 4, 1416, {}),
    "glasgow_respiratory": (271, 5, 712, {}),
    "guerry": (85, 2, 210, {"observed": ["crime_pers", "literacy"], "covariates": ["region"]}),
    "jura": (
        259,
        1,
        0,
        {"observed": "cd", "coordinates": ["lon", "lat"], "rows": "set=prediction"},
    ),
    "meuse": (155, 1, 0, {"observed": "zinc", "covariates": ["om", "landuse"], **POINTS}),
    "minnesota_2cancers": (87, 2, 209, {}),
    "minnesota_3cancers": (87, 3, 209, {}),
    "mite": (70, 35, 0, {"observed": "n_*", "covariates": ["shrub"], **POINTS}),
    "nc_sids": (100, 2, 246, {"observed": "sids_*", "trials": "births_*"}),
    "nyc_injuries": (
        1921,
        1,
        5461,
        {"observed": "inj*", "expected": "pop_2001", "min_expected": 10},
    ),
    "scotland_lip": (56, 1, 117, {"covariates": ["aff_pct"]}),
    "seer_21cancers": (612, 22, 1460, {"population": "person_years"}),
    "spain_simulated": (7907, 3, 23765, {}),
    "us_counties_mortality": (3107, 8, 8708, {"population": "*_denom"}),
    "valencia_region_modified": (540, 3, 1548, {}),
    "west_yorkshire": (126, 2, 355, {}),
}


def read(name, **keys):
    folder = shared(f"data/{name}")
    files = {"map": folder / "areas.geojson", "neighbours": folder / "edges.csv"}
    files = {key: path for key, path in files.items() if path.exists()}
    return read_data(folder / "areas.csv", **files | SETS[name][3] | keys)


@pytest.mark.parametrize("name", SETS)
def test_data_sets(name):
    data = read(name)
    count = 0 if data.geography.adjacency is None else len(links(data))
    assert (*data.observed.shape, count) == SETS[name][:3]
    assert f"{len(data.ids):,} areas" in describe(data)


def test_hidden_county_deaths():
    # A hidden count's own denominator is empty too, so one population serves for all.
    causes = ["motor_vehicle", "drug_poisoning", "homicide"]
    data = read(
        "us_counties_mortality", outcomes=causes, population="premature_denom", suppressed=[0, 9]
    )
    assert data.suppressed.sum(0).tolist() == [373 - 64, 1020 - 64, 1884 - 64]


@pytest.mark.parametrize("chart", [{}, {"map": None}])
@pytest.mark.parametrize(
    ("name", "file", "edges"),
    [
        ("germany_4cancers", "germany.graph", "edges.csv"),
        ("germany_4cancers", "germany.adjacency", "edges.csv"),
        ("nc_sids", "ncCR85.gal", "edges.csv"),
        ("nc_sids", "ncCC89.gal", "edges_30miles.csv"),
        ("scotland_lip", "scotland_geobugs.txt", "edges.csv"),
        ("west_yorkshire", "west_yorkshire_geobugs.txt", "edges.csv"),
        ("minnesota_2cancers", "minnesota_geobugs.txt", "edges.csv"),
    ],
)
def test_one_graph_in_two_formats(name, file, edges, chart):
    data = read(name, neighbours=shared(f"data/neighbour_formats/{file}"), **chart)
    assert links(data) == links(read(name, neighbours=shared(f"data/{name}/{edges}"), map=None))


@pytest.mark.parametrize(
    ("file", "size", "count"),
    [
        ("columbus.gal", 49, 115),
        ("NY_nb.gal", 281, 761),
        ("baltk4.GWT", 211, 512),
        ("scotland.graph", 56, 132),
        ("sardinia.graph", 366, 991),
        ("ddr_inla_style.gra", 216, 543),
        ("west_germany_bayesx.gra", 309, 807),
    ],
)
def test_other_neighbour_files(file, size, count):
    path = shared(f"data/neighbour_formats/{file}")
    ids = path.read_text().splitlines()[1::3] if "bayesx" in file else range(1, size + 1)
    data = read_data(pd.DataFrame({"id": ids, "a_obs": range(size)}), neighbours=path)
    assert (len(data.ids), len(links(data))) == (size, count)
    assert said(data, "one-way") == file.endswith("GWT")


@pytest.mark.parametrize("name", ["georgia_mortality", "glasgow_respiratory", "west_yorkshire"])
def test_contiguity_is_close_to_that_of_the_unsimplified_map(name):
    ours, theirs = links(read(name, neighbours=None)), links(read(name))
    assert len(ours & theirs) > 0.95 * len(ours | theirs)
