"""When machine code is generated, and when it is reused."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from spatialfx.compiler import compile_function, native
from tests.compiler.checks import assert_matches, point
from tests.compiler.models import laplacian, shared_model


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """Empty caches, and a list that grows by one with each compilation."""
    sources, compile_source = [], native._compile
    monkeypatch.setenv("SPATIALFX_CACHE", str(tmp_path))
    monkeypatch.setattr(native, "_loaded", {})
    monkeypatch.setattr(native, "_compile", lambda *a: sources.append(a) or compile_source(*a))
    return sources


def function(x):
    return [x.exp().sum()]


def test_new_data_and_another_map_reuse_the_kernel(compilations):
    rng = np.random.default_rng(0)
    first, second = laplacian(60, rng), laplacian(60, rng)
    assert first.nnz != second.nnz
    assert not assert_matches(*shared_model(60, 2, seed=1, precision=first)).cached
    assert assert_matches(*shared_model(60, 2, seed=2, precision=second)).cached
    assert len(compilations) == 1


def test_scalars_and_zero_counts_are_data(compilations):
    for scale, counts in (3.7, [0.0, 4, 9]), (11.0, [5.0, 4, 9]):
        y = torch.tensor(counts, dtype=torch.float64)
        assert_matches(lambda x, y=y, scale=scale: [scale * torch.xlogy(y, x.exp())], 3)
    assert len(compilations) == 1


def test_disk_serves_a_new_process(compilations):
    assert not assert_matches(function, 5).cached
    native._loaded.clear()
    assert assert_matches(function, 5).cached
    assert not assert_matches(function, 6).cached
    assert len(compilations) == 2


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"??" + b[101:]]
)
def test_damaged_entry_is_compiled_again(compilations, tmp_path, damage):
    compile_function(function, point(5))
    (entry,) = (tmp_path / "kernels").iterdir()
    sound = entry.read_bytes()
    entry.write_bytes(damage(sound))
    native._loaded.clear()
    assert not assert_matches(function, 5).cached
    assert entry.read_bytes() == sound


def test_unwritable_cache_is_not_an_error(compilations, tmp_path):
    (tmp_path / "kernels").write_text("a file in the folder's place")
    assert not assert_matches(function, 5).cached
    assert assert_matches(function, 5).cached


SCRIPT = """
import sys, torch
from spatialfx.compiler import compile_function

def function(x):
    x = x.detach().requires_grad_()
    value = (x.view(4, 25).T.logsumexp(1) ** 2).sum()
    return [value, *torch.autograd.grad(value, x)]

x = torch.linspace(-1, 1, 100, dtype=torch.float64)
print(compile_function(function, x)(x.numpy())[1].tobytes().hex())
assert not {"sympy", "torch._dynamo", "numba", "scipy.linalg"} & set(sys.modules)
"""


def test_two_processes_at_once_agree_and_import_nothing_slow(tmp_path):
    options = {"env": os.environ | {"SPATIALFX_CACHE": str(tmp_path)}, "stdout": subprocess.PIPE}
    runs = [subprocess.Popen([sys.executable, "-c", SCRIPT], **options) for _ in range(2)]
    first, second = (run.communicate()[0] for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert first == second and first
    assert [path.suffix for path in Path(tmp_path, "kernels").iterdir()] == [".kernel"]
