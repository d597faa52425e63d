"""Compile a function of one vector, and call the result."""

import ctypes
import threading
from itertools import accumulate
from math import prod

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from spatialfx.compiler import native
from spatialfx.compiler.errors import Unsupported
from spatialfx.compiler.graph import new_graph
from spatialfx.compiler.memory import aligned
from spatialfx.compiler.program import Program, generate
from spatialfx.compiler.trace import Function, trace

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)


class Kernel:
    """A compiled function.

    `address` is that of `void f(const double* x, double* out, const void* constants, double*
    workspace)`, which is re-entrant and stays valid while the process lives. It writes the outputs,
    of the given `shapes`, one after another in C order. `x` and `out` must not overlap.
    `cached` says that no machine code had to be generated.
    """

    def __init__(
        self, program: Program, input_size: int, shapes: list[tuple[int, ...]], optimise: bool
    ) -> None:
        self.address, self.cached = native.load(program.source, optimise)
        self.constants = program.constants
        self.shapes = shapes
        self.input_size = input_size
        self._bounds = [0, *accumulate(prod(shape) for shape in shapes)]
        self.output_size = self._bounds[-1]
        self._workspace_size = program.workspace_size
        self._function = _SIGNATURE(self.address)
        self._local = threading.local()

    def workspace(self) -> np.ndarray:
        """New scratch memory, for one thread."""
        return aligned(self._workspace_size + 1)

    def __call__(self, x: ArrayLike) -> list[np.ndarray]:
        return [output[0, ...] for output in self.map(np.asarray(x)[None])]

    def map(self, xs: ArrayLike) -> list[np.ndarray]:
        """The outputs for each row of `xs`, along a leading axis."""
        xs = np.ascontiguousarray(xs, np.float64)
        if xs.shape[1:] != (self.input_size,):
            raise ValueError(f"Expected inputs of shape ({self.input_size},), not {xs.shape[1:]}.")
        if not hasattr(self._local, "workspace"):
            self._local.workspace = self.workspace()
        out = np.empty((len(xs), self.output_size))
        first_x, first_out = xs.ctypes.data, out.ctypes.data
        fixed = self.constants.ctypes.data, self._local.workspace.ctypes.data
        for k in range(len(xs)):
            self._function(
                first_x + 8 * k * self.input_size, first_out + 8 * k * self.output_size, *fixed
            )
        parts = zip(self._bounds, self._bounds[1:], self.shapes, strict=False)
        return [out[:, start:stop].reshape(len(xs), *shape) for start, stop, shape in parts]


def compile_function(fn: Function, example: Tensor, optimise: bool = True) -> Kernel:
    """Compile `fn`, which maps a flat float64 vector to a sequence of tensors.

    `fn` runs once, on a copy of `example`, and may call `torch.autograd.grad`. Whatever does not
    depend on the vector is fixed at the value it had then. `optimise=False` compiles sooner and
    runs slower. Raises `Unsupported`, with the reason, if `fn` cannot be compiled.
    """
    if example.ndim != 1 or example.dtype != torch.float64:
        raise ValueError("The example must be a one-dimensional float64 tensor.")
    if example.device.type != "cpu":
        raise Unsupported(f"a tensor on the device {example.device}")
    with new_graph():
        outputs = trace(fn, example)
        program = generate(outputs, optimise)
    return Kernel(program, len(example), [output.shape for output in outputs], optimise)
