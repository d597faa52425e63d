"""The example `simulated_years`: made-up counts on a real map, from a truth that is known.

    log risk of rising  = 0.30 f + 0.04 t + 0.10 t c
    log risk of falling = 0.20 f − 0.03 t + 0.08 t c

t is the year less 2015.5. f is a smooth pattern with mean 0 and sd 1, highest in the south-east.
c is 1 at the centre of a patch in the north-west and fades with distance: there, both diseases
gain on the rest of the map. Each area and disease also has a little noise of its own.
"""

from pathlib import Path

import numpy as np

YEARS = np.arange(2011, 2021)
# Cases per person and year; then the weights of f, t and t c.
_TRUTH = {"rising": (2e-3, 0.30, 0.04, 0.10), "falling": (1.5e-3, 0.20, -0.03, 0.08)}
_NOISE = 0.05
_YEARS_POOLED = 6  # the map's column PO8893 has the person-years of 1988 to 1993


def simulated_years(map_file: Path) -> dict[str, np.ndarray]:
    """A long table, with the same counts every time."""
    import geopandas
    import shapely

    counties, rng = geopandas.read_file(map_file), np.random.default_rng(2011)
    points = shapely.get_coordinates(shapely.centroid(counties.geometry.to_numpy()))
    east, north = ((points - points.mean(0)) / points.std(0)).T
    pattern = east - north + np.sin(2 * east) * np.cos(2 * north)
    pattern = ((pattern - pattern.mean()) / pattern.std())[:, None]
    patch = np.exp(-((east + 0.9) ** 2 + (north - 0.9) ** 2))[:, None]
    people = np.round(counties["PO8893"].to_numpy()[:, None] / _YEARS_POOLED)
    t = YEARS - YEARS.mean()
    table = {
        "id": np.repeat(counties["FIPS"].to_numpy(), len(YEARS)),
        "year": np.tile(YEARS, len(counties)),
        "people": np.repeat(people, len(YEARS)),
    }
    for name, (rate, shared, trend, local) in _TRUTH.items():
        noise = rng.normal(0, _NOISE, people.shape)
        risk = np.exp(shared * pattern + noise + (trend + local * patch) * t)
        table[f"{name}_obs"] = rng.poisson(people * rate * risk).ravel()
    return table
