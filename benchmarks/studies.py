"""What the simulation studies share: their options, their map and their tables."""

import argparse

import numpy as np
import pandas as pd
from libpysal.weights import lat2W

import spatialfx as sfx
from benchmarks.real_data import print_table


def options(description, minutes=0.25):
    """The arguments of `simulation_study` that the command line sets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=minutes, help="for each fit")
    keys = vars(parser.parse_args())
    return keys | {"inference": {"max_minutes": keys.pop("minutes")}}


def lattice(side, expected, outcomes=2):
    """A square grid, with expected counts from half to twice `expected`."""
    sizes = expected * 2 ** np.random.default_rng(0).uniform(-1, 1, side**2)
    table = pd.DataFrame({"id": range(side**2)})
    for outcome in "abcd"[:outcomes]:
        table[f"{outcome}_obs"], table[f"{outcome}_exp"] = sizes.round(), sizes
    return sfx.read_data(table, neighbours=lat2W(side, side))


def show(title, table):
    """Print a table as Markdown, with each Monte Carlo error in brackets after its figure."""
    table = table.map(lambda value: f"{value:.3f}" if isinstance(value, float) else value)
    for name in [name for name in table if f"{name}_se" in table]:
        table[name] += " (" + table.pop(f"{name}_se") + ")"
    print(f"{title}\n")
    print_table(table.to_dict("records"))


def convergence(study):
    """How many fits there were, and how many miss the verdict or a looser bound on R-hat."""
    return study.fits().drop(columns="first_failure")
