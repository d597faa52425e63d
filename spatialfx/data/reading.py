"""Read a clean wide table with an edge list or polygons."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialfx.data.aligned import Data, Geography
from spatialfx.data.examples import EXAMPLES, example_keys


def read_data(table: Any = None, **keys: Any) -> Data:
    """Read a table and its geography."""
    keys = {k: v for k, v in {"table": table, **keys}.items() if v is not None}
    if isinstance(table, str) and table in EXAMPLES:
        keys["example"] = keys.pop("table")
    options = {
        k: str(Path(v).resolve()) if k in ("table", "map", "neighbours") else v
        for k, v in keys.items()
        if not isinstance(v, pd.DataFrame)
    }
    if "example" in keys:
        keys = example_keys(keys["example"]) | keys
    key, shapes, frame = keys.get("id", "id"), None, keys["table"]
    if isinstance(frame, pd.DataFrame):
        pass
    elif str(frame).endswith(".csv"):
        frame = pd.read_csv(frame, dtype={key: str})
    else:
        keys["map"] = frame
    if "map" in keys:
        import geopandas

        shapes = geopandas.read_file(keys["map"])
        frame = frame if isinstance(frame, pd.DataFrame) else shapes
    ids = pd.Index(frame[key].astype(str))

    def match(spec: Any) -> dict[str, str]:
        if isinstance(spec, str) and "*" in spec:
            a, b = spec.split("*")
            return {
                c[len(a) : len(c) - len(b)]: c for c in frame if c.startswith(a) and c.endswith(b)
            }
        if isinstance(spec, dict):
            return spec
        return {c.removesuffix("_obs"): c for c in ([spec] if isinstance(spec, str) else spec)}

    outcomes = [str(o) for o in keys.get("outcomes", match(keys.get("observed", "*_obs")))]

    def cells(spec: Any) -> Any:
        if not (found := match(spec)):
            return None
        names = [found.get(o, list(found.values())[k % len(found)]) for k, o in enumerate(outcomes)]
        return frame[names].to_numpy(float, copy=True)

    observed, expected = cells(keys.get("observed", "*_obs")), cells(keys.get("expected", "*_exp"))
    if "population" in keys:
        people = cells(keys["population"])
        expected = people * np.nansum(observed, 0) / np.nansum(people * (observed >= 0), 0)
    if "min_expected" in keys:
        expected = np.maximum(expected, keys["min_expected"])
    pairs = geometry = xy = adjacency = None
    if shapes is not None:
        shapes.index = shapes[keys.get("map_id", key)].astype(str)
        geometry = shapes.geometry.loc[ids].reset_index(drop=True).make_valid()
        pairs = geometry.sindex.query(geometry, predicate="intersects")
        xy = np.array([shape.centroid.coords[0] for shape in geometry])
    if "neighbours" in keys:
        edges = pd.read_csv(keys["neighbours"], dtype=str)
        pairs = np.array([ids.get_indexer(edges[c]) for c in edges])
    if pairs is not None:
        pairs = pairs[:, pairs[0] != pairs[1]]
        links = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(ids),) * 2)
        adjacency = ((links + links.T) > 0).astype(float)
    lonlat = keys.get("lonlat", xy is not None and bool(np.abs(xy).max() <= 180))
    if "coordinates" in keys:
        xy, lonlat = frame[list(keys["coordinates"])].to_numpy(float), keys.get("lonlat", False)
    covariates = tuple(keys.get("covariates", ()))
    return Data(
        tuple(ids),
        tuple(outcomes),
        np.log(observed) if "transform" in keys else observed,
        Geography(tuple(ids), adjacency, xy, lonlat, geometry),
        np.arange(len(ids)),
        expected,
        cells(keys.get("trials", [])),
        covariates=frame[list(covariates)].to_numpy(float) if covariates else None,
        covariate_names=covariates,
        source={"options": options, "hashes": {}},
    )
