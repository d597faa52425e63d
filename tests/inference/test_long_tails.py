"""A mean that a few draws decide is named, and an ordinary skewed one is not."""

import numpy as np

from spatialfx.results.long_tails import long_tails
from tests.model.plain import DATA


def test_only_a_mean_above_its_interval_is_named():
    risk = np.random.default_rng(0).lognormal(0, 1.5, (4, 500, *DATA.observed.shape))
    risk[..., 0, 0] = 0.1  # a constant is not skewed
    assert not long_tails(risk, DATA)
    risk[2, 7, 3, 1] = 1e6
    assert risk[..., 3, 1].mean() > np.quantile(risk[..., 3, 1], 0.975)
    (warning,) = long_tails(risk, DATA)
    assert warning.startswith(f"For {DATA.outcomes[1]} in {DATA.ids[3]}, a few")
