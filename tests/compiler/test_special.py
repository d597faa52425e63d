"""The inline special functions against SciPy and NumPy."""

import numpy as np
import pytest
import torch
from scipy import special
from torch.nn import functional as F

from spatialfx.compiler import compile_function

rng = np.random.default_rng(0)
SIZES = np.concatenate(
    [
        10 ** rng.uniform(-300, 300, 2000),
        10 ** rng.uniform(-18, 3, 4000),
        rng.uniform(0, 12, 8000),
        rng.uniform(0, 750, 2000),
        np.arange(1, 25) / 2,
    ]
)
EDGES = [0.0, np.inf, -np.inf, np.nan, -1.0, -2.0, 1.0, 2.0, 709.78, 709.79, -745.0, -746.0, 1e308]

# Ours, the reference, and the absolute error allowed besides the relative one.
FUNCTIONS = {
    "exp": (torch.exp, np.exp, 1e-320),
    "expm1": (torch.expm1, np.expm1, 0),
    "log": (torch.log, np.log, 0),
    "log1p": (torch.log1p, np.log1p, 0),
    "tanh": (torch.tanh, np.tanh, 0),
    "sigmoid": (torch.sigmoid, special.expit, 1e-307),
    "logsigmoid": (F.logsigmoid, special.log_expit, 1e-320),
    "softplus": (lambda x: F.softplus(x, threshold=50), lambda x: np.logaddexp(x, 0), 1e-320),
    "lgamma": (torch.lgamma, special.gammaln, 5e-16),  # SciPy's own error next to 1 and 2
    "digamma": (torch.digamma, special.digamma, 2e-15),  # next to its root
}


def evaluate(function, x):
    return compile_function(lambda x: [function(x)], torch.ones(len(x), dtype=torch.float64))(x)[0]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_accuracy(name):
    function, reference, floor = FUNCTIONS[name]
    x = np.concatenate([SIZES, [] if "gamma" in name else -SIZES, EDGES])
    with np.errstate(all="ignore"):
        expected = reference(x)
    if name == "lgamma":
        expected[x == -np.inf] = np.inf  # as in C and torch
    np.testing.assert_allclose(evaluate(function, x), expected, rtol=1e-14, atol=floor)


@pytest.mark.parametrize(
    "odd", [[1e-320, 1e308], [0, 1], [np.inf, 1], [-1, -1], [np.nan, 1], [0, np.inf]], ids=str
)
def test_sum_of_logarithms_at_the_edges(odd):
    x = np.concatenate([odd[:1], SIZES[:299], odd[1:]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(evaluate(lambda x: x.log().sum(), x), np.log(x).sum(), 1e-13)


def test_trigamma():
    x = np.random.default_rng(1).uniform(0, 30, 1001)
    found = evaluate(lambda x: torch.polygamma(1, x), x)
    np.testing.assert_allclose(found, special.polygamma(1, x), rtol=1e-14)


def test_logarithm_of_subnormal_numbers():
    x = np.array([5e-324, 1e-315, 2e-308, 3e-308])
    np.testing.assert_allclose(evaluate(torch.log, x), np.log(x), rtol=1e-15)


def test_lgamma_keeps_relative_accuracy_at_its_roots():
    t = 2.0 ** -np.arange(30, 50)
    slopes = special.digamma([[1], [2]]) + special.polygamma(1, [[1], [2]]) * t / 2
    found = evaluate(torch.lgamma, np.concatenate([1 + t, 2 + t]))
    np.testing.assert_allclose(found, (slopes * t).ravel(), rtol=1e-14)


@pytest.mark.parametrize("name", ["lgamma", "digamma"])
def test_gamma_functions_of_negative_numbers(name):
    function, reference, _ = FUNCTIONS[name]
    x = np.random.default_rng(1).uniform(-30, 5, 1001)
    np.testing.assert_allclose(evaluate(function, x), reference(x), rtol=1e-12, atol=1e-13)
