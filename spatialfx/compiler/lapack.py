"""Calls to SciPy's BLAS and LAPACK. Their addresses travel in the constants, not in the code."""

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from math import nan
from typing import NamedTuple

import numpy as np

from spatialfx.compiler.builder import INT, REAL, Code, Value
from spatialfx.compiler.graph import Array, Routine
from spatialfx.compiler.memory import Memory


@cache
def _address(name: str) -> int:
    library = "cython_blas" if name in ("dgemm", "dtrsm") else "cython_lapack"
    capsule = import_module(f"scipy.linalg.{library}").__pyx_capi__[name]
    # Prototypes of our own, since those on ctypes.pythonapi are shared with other libraries.
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = label(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)


class Matrix(NamedTuple):
    pointer: str
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @property
    def transposed(self) -> bool:
        """Whether Fortran, which stores by column, sees the transpose."""
        return self.strides[0] != 1 and self.shape[0] > 1

    @property
    def leading(self) -> int:
        return max(*self.strides, self.shape[self.transposed])

    def swap(self) -> "Matrix":
        return Matrix(self.pointer, self.shape[::-1], self.strides[::-1])


@contextmanager
def _matrices(code: Code, memory: Memory, node: Routine) -> Iterator[list[Matrix]]:
    """Loop over the batch, yielding the result and the operands."""
    with ExitStack() as loops:
        indices = [loops.enter_context(code.loop(0, size)).index for size in node.extent[:-2]]
        matrices = []
        for array in (Array(node, node.target, node.extent), *node.operands):
            base, at = memory.address(array, matrix=True)
            pointer = code.offset(base, at.offset)
            for index, step in zip(indices, at.steps, strict=False):
                pointer = code.offset(pointer, index * step)
            matrices.append(Matrix(pointer, array.shape[-2:], at.steps[-2:]))
        yield matrices


def _call(code: Code, memory: Memory, name: str, *arguments: Matrix | str | float) -> Value:
    """Pass everything by reference. Returns the last argument afterwards: LAPACK's status."""

    def reference(number: float) -> str:
        with code.at(code.entry):
            pointer = code.value("alloca i64", "ptr").name
        code.store(code.literal(number, INT if isinstance(number, int) else REAL), pointer)
        return pointer

    pointers = []
    for argument in arguments:
        if isinstance(argument, Matrix):
            pointers += [argument.pointer, reference(argument.leading)]
        elif isinstance(argument, str):  # a pointer, or a one-letter option
            pointers.append(argument if argument.startswith("%") else reference(ord(argument)))
        else:
            pointers.append(reference(argument))
    slot = memory.keep(np.array([_address(name)], np.uint64))
    function = code.load(code.offset("%constants", slot), "ptr")
    code.lines.append(f"call void {function.name}({', '.join(f'ptr {p}' for p in pointers)})")
    return code.load(pointers[-1], INT)


def _copy(code: Code, source: Matrix, target: Matrix, lower: bool = False) -> None:
    """Copy a matrix, or its lower triangle with zeros above."""
    outer, inner = (0, 1) if target.transposed else (1, 0)
    with code.loop(0, target.shape[outer]) as slow, code.loop(0, target.shape[inner]) as fast:
        i, j = (slow.index, fast.index) if target.transposed else (fast.index, slow.index)
        value = code.load(_element(source, i, j))
        code.store((j <= i).select(value, 0.0) if lower else value, _element(target, i, j))


def _element(matrix: Matrix, i: Value, j: Value) -> str:
    return i.code.offset(matrix.pointer, i * matrix.strides[0] + j * matrix.strides[1])


def gemm(code: Code, memory: Memory, node: Routine) -> None:
    with _matrices(code, memory, node) as (c, a, b):
        if c.transposed:
            c, a, b = c.swap(), b.swap(), a.swap()
        flags = "NT"[a.transposed], "NT"[b.transposed]
        _call(code, memory, "dgemm", *flags, *c.shape, a.shape[1], 1.0, a, b, 0.0, c)


def trsm(code: Code, memory: Memory, node: Routine) -> None:
    upper, unit = node.options
    with _matrices(code, memory, node) as (x, a, b):
        _copy(code, b, x)
        side, stored = "LR"[x.transposed], "LU"[upper != a.transposed]
        flags = side, stored, "NT"[a.transposed != x.transposed], "NU"[unit]
        _call(code, memory, "dtrsm", *flags, *(x.swap() if x.transposed else x).shape, 1.0, a, x)


def symmetric(code: Code, memory: Memory, node: Routine) -> None:
    """potrf or potri, from lower triangle to lower triangle. All NaN on failure."""
    size = node.extent[-1]
    with _matrices(code, memory, node) as (result, a):
        _copy(code, a, result, lower=True)
        status = _call(code, memory, f"d{node.name}", "LU"[result.transposed], size, result, 0)
        spoilt = status.differs(0).select(code.integer(size), 0)
        with code.loop(0, spoilt) as rows, code.loop(0, size) as columns:
            code.store(code.literal(nan), _element(result, rows.index, columns.index))


def gesv(code: Code, memory: Memory, node: Routine) -> None:
    """Turn [A, B, spare column] into [LU, solution, -1 for each exchange of rows and else 1]."""
    size, width = node.extent[-2:]
    with _matrices(code, memory, node) as (block, source):
        _copy(code, source, block)
        b = block._replace(pointer=code.offset(block.pointer, size * block.strides[1]))
        pivots = code.offset(block.pointer, (width - 1) * block.strides[1])
        _call(code, memory, "dgetrf", size, size, block, pivots, 0)
        if count := width - size - 1:
            _call(code, memory, "dgetrs", "N", size, count, block, pivots, b, 0)
        with code.loop(0, size) as loop:
            i = size - 1 - loop.index  # backwards, as each double covers two of the integers
            stayed = code.load_index(code.offset(pivots, i, "i32")).equals(i + 1)
            code.store(stayed.select(1.0, -1.0), code.offset(pivots, i))


ROUTINES = {"gemm": gemm, "trsm": trsm, "potrf": symmetric, "potri": symmetric, "gesv": gesv}
