"""A small data set with the awkward features of real ones."""

import numpy as np
from scipy import sparse

from spatialfx.data import Data, Geography

_LINKS = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (5, 6)]


def example_data() -> Data:
    """Three counts in eight areas, with expected counts, trials and coordinates.

    The map is a mainland of five areas, a pair and an island. One count is zero, and one missing.
    """
    generator, areas = np.random.default_rng(0), 8
    ids = tuple(f"area_{i + 1}" for i in range(areas))
    links = sparse.csr_array((np.ones(len(_LINKS)), np.transpose(_LINKS)), shape=(areas, areas))
    geography = Geography(ids, links + links.T, generator.uniform(0, 10, (areas, 2)))
    expected = generator.uniform(2, 12, (areas, 3))
    observed = generator.poisson(expected * generator.lognormal(0, 0.4, (areas, 1))).astype(float)
    trials = observed + generator.integers(5, 30, observed.shape)
    observed[1, 0], observed[3, 2] = 0, np.nan
    return Data(ids, ("a", "b", "c"), observed, geography, np.arange(areas), expected, trials)
