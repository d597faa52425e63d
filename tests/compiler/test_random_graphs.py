"""Random programs of views, broadcasts, reductions and writes against eager torch."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn import functional as F

from tests.compiler.checks import assert_differentiates, point


def axis(a, rng):
    return int(rng.integers(a.ndim))


def indices(a, dim, count, rng):
    return torch.tensor(rng.integers(a.shape[dim], size=count))


def window(a, rng):
    starts = [int(rng.integers(size)) * int(rng.integers(2)) for size in a.shape]
    return tuple(slice(start, None, int(rng.choice([1, 1, 2]))) for start in starts)


def fit(b, shape):
    """`b` as it is if it broadcasts to `shape`, else cut down until it does."""
    while b.ndim > len(shape):
        b = b[-1]
    for dim in range(-b.ndim, 0):
        b = b.narrow(dim, 0, shape[dim] if b.shape[dim] >= shape[dim] else 1)
    return b


def reshape(a, b, rng):
    size = int(rng.choice([k for k in range(1, 70) if a.numel() % k == 0]))
    return a.reshape(size, -1)


def overwrite(a, b, rng):
    a, where = a.clone(), window(a, rng)
    a[where] = fit(b, a[where].shape)
    return a


def add_through_view(a, b, rng):
    a = a.clone() if rng.integers(2) else point(tuple(a.shape))
    view = a.transpose(0, -1)
    view = view[window(view, rng)]
    view += fit(b, view.shape)
    return a


def index_add(a, b, rng):
    dim = axis(a, rng)
    return a.index_add(dim, indices(a, dim, a.shape[dim], rng), fit(b, a.shape).expand(a.shape))


OPERATIONS = [
    lambda a, b, rng: a + fit(b, a.shape),
    lambda a, b, rng: fit(b, a.shape) - a,
    lambda a, b, rng: a * fit(b, a.shape).tanh(),
    lambda a, b, rng: a / (2 + fit(b, a.shape) ** 2),
    lambda a, b, rng: torch.where(fit(b, a.shape) > 0.123, a, -a),
    lambda a, b, rng: a * point(tuple(a.shape)),
    lambda a, b, rng: F.softplus(a),
    lambda a, b, rng: (1 + a**2).log(),
    lambda a, b, rng: a.permute(*rng.permutation(a.ndim).tolist()),
    lambda a, b, rng: a[window(a, rng)],
    lambda a, b, rng: a.select(axis(a, rng), -1),
    lambda a, b, rng: a.expand(2, *a.shape).movedim(0, axis(a, rng)),
    lambda a, b, rng: a.diagonal(0, 0, -1) if a.ndim > 1 else a.diag(),
    lambda a, b, rng: a.flip(axis(a, rng)),
    lambda a, b, rng: a.sum(axis(a, rng), keepdim=bool(rng.integers(2))),
    lambda a, b, rng: a - a.mean(axis(a, rng), keepdim=True),
    lambda a, b, rng: a.logsumexp(axis(a, rng)),
    lambda a, b, rng: a.cumsum(axis(a, rng)),
    lambda a, b, rng: torch.cat([a, fit(b, a.shape).expand(a.shape)], axis(a, rng)),
    lambda a, b, rng: F.pad(a, (1, 2)),
    lambda a, b, rng: a.index_select(dim := axis(a, rng), indices(a, dim, 6, rng)),
    lambda a, b, rng: a @ fit(b, (a.shape[-1], 3)).expand(a.shape[-1], 3).tanh(),
    reshape,
    overwrite,
    add_through_view,
    index_add,
]
SHAPES = st.lists(st.sampled_from([1, 2, 3, 3, 4, 7, 33, 67, 259]), min_size=1, max_size=3).filter(
    lambda shape: np.prod(shape) < 2000
)
STEPS = st.tuples(st.sampled_from(range(len(OPERATIONS))), st.integers(0, 2**16))
PROGRAMS = given(SHAPES, SHAPES, st.lists(STEPS, min_size=4, max_size=16), st.booleans())


def check(first, second, steps, optimise):
    def program(*values):
        values = list(values)
        for operation, seed in steps:
            rng = np.random.default_rng(seed)
            a, b = values[-1 - int(rng.integers(2))], values[rng.integers(len(values))]
            result = torch.atleast_1d(OPERATIONS[operation](a, b, rng))
            values.append(result if result.numel() < 4000 and result.ndim < 5 else a)
        return values[-2:]

    assert_differentiates(program, first, second, optimise=optimise, tolerance=1e-8)


@settings(max_examples=80)
@PROGRAMS
def test_random_programs(first, second, steps, optimise):
    check(first, second, steps, optimise)


@pytest.mark.slow
@settings(max_examples=1500)
@PROGRAMS
def test_many_random_programs(first, second, steps, optimise):
    check(first, second, steps, optimise)
