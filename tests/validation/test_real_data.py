"""Default fits against reference and published posteriors."""

import pytest

from benchmarks import published, references
from tests.shared import shared

HEAVY = {"germany", "nyc_injuries", "geobugs_shared_component", "wang_wall_exponential"}
HEAVY |= {"guerry", "iowa", "maharashtra", "mite", "torabi_m1", "uttar"}


def cases(pairs):
    return [pytest.param(*p, marks=[pytest.mark.slow] if HEAVY & set(p) else []) for p in pairs]


@pytest.mark.parametrize(("data", "preset"), cases(references.CASES))
def test_reference(data, preset):
    shared(f"reference/{data}_{preset}")
    found = references.agreement(data, preset)
    assert found.agrees, found


@pytest.mark.parametrize(("data", "model"), cases(published.CASES))
def test_published(data, model):
    shared(f"data/{data}/published.csv")
    fit, table = published.comparison(data, model)
    assert fit.converged
    assert len(table) >= 4
    assert (table["z"] < 4).all(), table
    assert (table["sd"] / table["published_sd"]).between(0.8, 1.25).all(), table
