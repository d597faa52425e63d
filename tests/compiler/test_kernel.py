"""The kernel's contract: calling it, what is refused, and how much work is generated."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from spatialfx.compiler import Unsupported, compile_function
from spatialfx.compiler.graph import new_graph
from spatialfx.compiler.program import _end_to_end
from spatialfx.compiler.schedule import schedule
from spatialfx.compiler.trace import trace
from tests.compiler.checks import assert_matches, point
from tests.compiler.models import shared_model, with_gradient


@pytest.fixture(scope="module")
def kernel():
    function, size = shared_model(87, 3)
    return compile_function(function, point(size))


def test_map_and_threads_agree_with_single_calls(kernel):
    xs = point((200, kernel.input_size)).numpy()
    values, gradients = kernel.map(xs)
    with ThreadPoolExecutor(4) as pool:
        singly = list(pool.map(kernel, xs))
    assert singly[0][0].shape == ()
    np.testing.assert_array_equal(values, [value for value, _ in singly])
    np.testing.assert_array_equal(gradients, [gradient for _, gradient in singly])


def test_results_do_not_depend_on_alignment(kernel):
    x, found = point(kernel.input_size).numpy(), set()
    for shift in range(8):
        buffer = np.concatenate([np.zeros(shift), x])
        found.add(b"".join(output.tobytes() for output in kernel(buffer[shift:])))
    assert len(found) == 1


def test_wrong_shapes_are_refused(kernel):
    with pytest.raises(ValueError, match="shape"):
        kernel(np.zeros(3))
    with pytest.raises(ValueError, match="float64"):
        compile_function(lambda x: [x], torch.zeros(3))
    with pytest.raises(TypeError, match="sequence"):
        compile_function(lambda x: x, point(3))


def test_outputs_may_be_constant_empty_or_repeated():
    assert_matches(lambda x: [torch.ones(2, 3), x, x[:0], x, torch.zeros(5), x.sum()], 6)
    assert_matches(lambda x: [torch.zeros(3)], 6)
    assert_matches(lambda x: [x[:0]], 6)


def test_the_function_may_overwrite_its_argument():
    assert_matches(lambda x: [x.exp(), x.mul_(2), x[:2].zero_()], 5)


@pytest.mark.parametrize("size", [3, 40])
def test_failed_cholesky_gives_nan(size):
    def density(x):
        return torch.linalg.cholesky(x.diag()).diagonal().log().sum()

    kernel = compile_function(with_gradient(density), -torch.ones(size, dtype=torch.float64))
    for last in (-1, 0, np.nan):
        value, gradient = kernel(np.r_[np.ones(size - 1), last])
        assert np.isnan(value) and np.isnan(gradient).any()
    assert kernel(np.full(size, np.e))[0] == pytest.approx(size / 2)


def test_singular_solve_gives_nan():
    kernel = compile_function(lambda x: [torch.linalg.inv(x.view(2, 2))], point(4))
    assert np.isnan(kernel(np.ones(4))[0]).all()


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: x * x[0].item(), "control flow"),
        (lambda x: x if x.sum() > 0 else -x, "control flow"),
        (lambda x: x[x > 0], "index or mask that depends"),
        (lambda x: x.nonzero(), "shape that depends"),
        (lambda x: x + torch.randn(4), "random operator aten.randn"),
        (lambda x: x.i0(), "aten.i0"),
        (lambda x: torch.from_numpy(x.numpy()), "numpy"),
        (lambda x: torch.tensor(x.tolist()), "tolist"),
        (lambda x: torch.tensor([x[0], x[1]]), r"tensor\(\)"),
        (lambda x: x.view(torch.int64), "view.dtype"),
        (lambda x: x.long() & 3, "bitwise_and"),
        (lambda x: x * 1j, "complex"),
    ],
)
def test_refusals_give_the_reason(function, reason):
    with pytest.raises(Unsupported, match=reason):
        compile_function(lambda x: [function(x)], point(4))


def work(function, size):
    with new_graph():
        return schedule(_end_to_end(trace(function, point(size))))


def test_gradient_of_many_slices_is_written_once():
    function = with_gradient(lambda x: sum(x[k : k + 50].exp().sum() for k in range(0, 1000, 50)))
    tasks = [task for step in work(function, 1000) for task in step.tasks]
    assert sum(task.operands[0].size for task in tasks if task.place) == 1 + 1000


def test_value_and_gradient_share_one_loop():
    y = point((500, 3))

    def density(x):
        eta = x[:3] + x[3:].view(3, 500).T
        return (y * eta - eta.exp()).sum() - (x[3:].view(3, 500) ** 2).sum()

    steps = work(with_gradient(density), 1503)
    assert [step.tasks[0].domain for step in steps].count((3, 500)) == 1


def test_deep_graphs_compile():
    def density(x):
        for k in range(350):
            x = (x + 0.01 * k).tanh() if k % 50 else x - x.mean()
        return x.sum()

    assert_matches(with_gradient(density), 70)
