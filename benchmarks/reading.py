"""CPU time and peak memory of `read_data` as the number of areas grows.

    python -m benchmarks.reading [areas ...]

Areas are the Voronoi cells of random points, with three outcomes and the rows shuffled. Each
reading runs in a fresh process, after a small one that does the imports. Memory is the rise in
the process's peak resident size (Linux). The list of cases has ten for each area, so a million at
the largest size, in two age bands and five years; its populations are joined from another file.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from spatialfx.data import read_data

CASES = {
    "CSV and edge list": {"neighbours": "edges.csv"},
    "CSV and GAL": {"neighbours": "graph.gal"},
    "CSV and GeoPackage": {"map": "map.gpkg"},
    "CSV of points, 6 nearest": {"coordinates": ["x", "y"], "nearest": 6},
    "CSV and a joined CSV": {"join": "people.csv", "population": "people"},
    "Ten cases an area, by year and age, with joined populations": {
        "table": "cases.csv",
        "cases": True,
        "time": "onset",
        "period": "year",
        "strata": ["age"],
        "join": "people_by_age.csv",
        "population": "people",
    },
}
FILES = ("table", "map", "neighbours", "join")


def write_files(folder: Path, areas: int) -> None:
    import geopandas
    import pandas as pd
    import shapely

    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1e6, (areas, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(points)))
    cells = shapely.clip_by_rect(cells, 0, 0, 1e6, 1e6)
    chart = geopandas.GeoDataFrame(
        {"id": [f"{k:07}" for k in range(areas)]}, geometry=cells, crs=3857
    )
    table = chart[["id"]].assign(x=chart.centroid.x, y=chart.centroid.y)
    for outcome in "abc":
        expected = rng.gamma(2, 10, areas)
        table[f"{outcome}_obs"], table[f"{outcome}_exp"] = rng.poisson(expected), expected
    folder.mkdir()
    chart.to_file(folder / "map.gpkg")
    table.sample(frac=1, random_state=0).to_csv(folder / "table.csv", index=False)
    data = read_data(folder / "table.csv", map=folder / "map.gpkg")
    data.write_neighbours(folder / "edges.csv")
    data.write_neighbours(folder / "graph.gal")

    people = chart[["id"]].assign(people=rng.integers(1_000, 9_000, areas))
    people.to_csv(folder / "people.csv", index=False)
    by_age = pd.concat([people.assign(age=age) for age in ("0-64", "65+")])
    by_age.to_csv(folder / "people_by_age.csv", index=False)
    cases = by_age.sample(10 * areas, replace=True, weights="people", random_state=0)[["id", "age"]]
    onset = np.datetime64("2016-01-01") + rng.integers(0, 1827, len(cases))
    cases.assign(onset=onset, number=range(len(cases))).to_csv(folder / "cases.csv", index=False)


def peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(case: str, small: str, large: str) -> None:
    for folder in map(Path, (small, large)):
        keys = {"table": "table.csv"} | CASES[case]
        keys |= {key: folder / keys[key] for key in FILES if key in keys}
        memory, start = peak_megabytes(), time.process_time()
        read_data(**keys)
    print(json.dumps([time.process_time() - start, peak_megabytes() - memory]))


def main(sizes: list[int]) -> None:
    with tempfile.TemporaryDirectory() as root:
        for areas in {30, *sizes}:
            write_files(Path(root, str(areas)), areas)
        print("| Input |", " | ".join(f"{areas:,} areas" for areas in sizes), "|")
        print("| --- |" + " --- |" * len(sizes))
        for case in CASES:
            figures = []
            for areas in sizes:
                command = [sys.executable, __file__, "--one", case, f"{root}/30", f"{root}/{areas}"]
                seconds, megabytes = json.loads(subprocess.check_output(command))
                figures.append(f"{seconds:.2f} s, {megabytes:.0f} MB")
            print(f"| {case} |", " | ".join(figures), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(*sys.argv[2:])
    else:
        main([int(areas) for areas in sys.argv[1:]] or [1_000, 10_000, 100_000])
