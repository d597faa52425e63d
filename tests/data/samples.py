"""One small data set, and the means to save it in other forms."""

import numpy as np
import pandas as pd

IDS = ["01001", "01003", "01005", "01007", "01009", "01011"]
CSV = """\
id,name,lung_obs,lung_exp,oral_obs,oral_exp
01001,Añasco,1203,1180.25,3,4.5
01003,Bad Tölz,45,50.125,0,1.25
01005,Coös,310,298.7,4,2.75
01007,St Mary,2250,2301.4,21,18.5
01009,Évora,18,22.9,,0.8
01011,Fife,96,88.05,7,6.1
"""
# The areas are unit squares in two rows of three, numbered along the rows.
ROOK = {(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)}
QUEEN = ROOK | {(0, 4), (1, 3), (1, 5), (2, 4)}


def frame():
    header, *rows = (line.split(",") for line in CSV.splitlines())
    table = pd.DataFrame(rows, columns=header)
    return table.assign(**{column: pd.to_numeric(table[column]) for column in header[2:]})


def squares(ids=IDS, across=3, gap=0.0, crs="EPSG:3857"):
    from geopandas import GeoDataFrame
    from shapely import box

    y, x = np.divmod(np.arange(len(ids)), across)
    return GeoDataFrame({"id": ids}, geometry=box(x, y, x + 1 - gap, y + 1 - gap), crs=crs)


def save(folder, content, name="table.csv", encoding="utf-8"):
    (folder / name).write_bytes(content.encode(encoding))
    return folder / name


def links(data):
    rows, columns = data.geography.adjacency.nonzero()
    return {(int(a), int(b)) for a, b in zip(rows, columns, strict=True) if a < b}


def said(data, words):
    return any(words in warning for warning in data.warnings)


def assert_clean(data):
    """The data are those of `CSV`."""
    table = frame()
    assert list(data.ids) == IDS
    assert [outcome.lower() for outcome in data.outcomes] == ["lung", "oral"]
    assert list(data.names) == list(table["name"])
    np.testing.assert_array_equal(data.observed, table[["lung_obs", "oral_obs"]])
    np.testing.assert_array_equal(data.expected, table[["lung_exp", "oral_exp"]])
