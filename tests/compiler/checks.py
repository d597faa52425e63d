"""Compare a compiled function with eager torch."""

from math import prod

import numpy as np
import torch

from spatialfx.compiler import compile_function


def point(size, seed=0):
    return torch.tensor(np.random.default_rng(seed).normal(size=size))


def assert_matches(function, size, optimise=True, tolerance=1e-10):
    """At a point other than the traced one, and with rubbish in the workspace and around `out`."""
    kernel, x = compile_function(function, point(size), optimise), point(size, seed=1)
    expected = [output.detach().double().numpy() for output in function(x.clone())]
    assert kernel.shapes == [output.shape for output in expected]
    expected = np.concatenate([output.ravel() for output in expected])
    out, workspace = np.full(kernel.output_size + 2, 7.0), kernel.workspace()
    workspace[:] = np.nan
    kernel._function(
        x.data_ptr(), out[1:].ctypes.data, kernel.constants.ctypes.data, workspace.ctypes.data
    )
    np.testing.assert_allclose(out[1:-1], expected, rtol=tolerance, atol=tolerance)
    assert out[0] == out[-1] == 7
    return kernel


def assert_differentiates(operator, *shapes, **options):
    """Check `operator` on arguments of these shapes, and the gradient of a weighted sum of it."""
    sizes = [prod(shape) for shape in shapes]

    def function(x):
        x = x.detach().requires_grad_()
        results = operator(*(p.view(s) for p, s in zip(x.split(sizes), shapes, strict=True)))
        results = list(results) if isinstance(results, tuple | list) else [results]
        total = sum((r * point(tuple(r.shape), seed=2)).sum() for r in results)
        return results + (list(torch.autograd.grad(total, x)) if total.requires_grad else [])

    return assert_matches(function, sum(sizes), **options)
