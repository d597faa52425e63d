"""The public data sets in the `shared` folder beside the checkout."""

from pathlib import Path

import spatialfx as sfx

SHARED = Path(__file__).resolve().parents[2] / "shared"


def read(name, edges="edges.csv", **keys):
    """A data set, with its edge list as the graph."""
    folder = SHARED / "data" / name
    return sfx.read_data(folder / "areas.csv", neighbours=folder / edges, **keys)


def print_table(rows):
    """Print mappings with the same keys as a Markdown table."""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), end="\n\n", flush=True)
