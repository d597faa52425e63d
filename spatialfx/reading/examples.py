"""Built-in examples: files that are installed with libpysal, and the keys that read them."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from spatialfx.errors import InputError, unknown

EXAMPLES = {
    "st_louis": "Homicides in 78 counties around St Louis, in three periods (counts)",
    "nc_sids": "Sudden infant deaths in 100 North Carolina counties, in two periods (counts)",
    "georgia": "Four census percentages in 159 Georgia counties, 1990 (continuous)",
    "tokyo": "Deaths at ages 25 to 64 in 262 municipalities around Tokyo (counts, one outcome)",
    "simulated_years": "Two made-up diseases in St Louis's 78 counties, over ten years (simulated)",
}
# What is true of the examples that are not real.
SIMULATED = {
    "simulated_years": "Only the map and the populations are real: the diseases are made up.",
}

# Examples that are not counts, and the likelihood that the command line then gives a preset.
LIKELIHOODS = {"georgia": "gaussian"}

_PERIODS = {"1979-84": "7984", "1984-88": "8488", "1988-93": "8893"}
_BIRTHS = {"1974": "BIR74", "1979": "BIR79"}
_KEYS: dict[str, dict[str, Any]] = {
    "simulated_years": {
        "map": "stl/stl_hom.shp",
        "map_id": "FIPS",
        "name": "NAME",
        "time": "year",
        "population": "people",
        "lonlat": True,
    },
    "st_louis": {
        "table": "stl/stl_hom.shp",
        "id": "FIPS",
        "name": "NAME",
        "observed": {period: f"HC{years}" for period, years in _PERIODS.items()},
        "population": {period: f"PO{years}" for period, years in _PERIODS.items()},
        "lonlat": True,
    },
    "nc_sids": {
        "table": "sids2/sids2.shp",
        "id": "FIPS",
        "name": "NAME",
        "observed": {"1974": "SID74", "1979": "SID79"},
        "population": _BIRTHS,
        "trials": _BIRTHS,
        "lonlat": True,
    },
    "georgia": {
        "table": "georgia/G_utm.shp",
        "id": "AreaKey",
        "observed": {
            "degree": "PctBach",
            "poverty": "PctPov",
            "elderly": "PctEld",
            "black": "PctBlack",
        },
    },
    "tokyo": {
        "table": "tokyo/Tokyomortality.csv",
        "map": "tokyo/tokyomet262.shp",
        "tolerance": 0.01,  # metres: some borders miss each other by less
        "id": "IDnum0",
        "map_id": "AreaID",
        "name": "AREANAME",
        "observed": {"deaths": "db2564"},
        "expected": {"deaths": "eb2564"},
    },
}


def example_keys(name: str) -> dict[str, Any]:
    """The `data.*` keys of an example, with the paths of its files."""
    if name not in _KEYS:
        raise unknown("example", name, EXAMPLES)
    # Found without an import, which is slow and sets up libpysal's downloads.
    package = find_spec("libpysal")
    if package is None or package.origin is None:
        raise InputError(f"The example {name!r} ships inside libpysal: install that package.")
    folder = Path(package.origin).parent / "examples"
    keys = {
        key: folder / value if key in ("table", "map") else value
        for key, value in _KEYS[name].items()
    }
    if name in SIMULATED:
        from spatialfx.reading.simulated_years import simulated_years

        keys["table"] = simulated_years(keys["map"])
    return keys
