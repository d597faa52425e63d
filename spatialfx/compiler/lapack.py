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
def matrices(code: Code, memory: Memory, node: Routine) -> Iterator[list[Matrix]]:
    """Loop over the batch, yielding the result and the operands."""
    with ExitStack() as loops:
        indices = [loops.enter_context(code.loop(0, size)).index for size in node.extent[:-2]]
        found = []
        for array in (Array(node, node.target, node.extent), *node.operands):
            base, at = memory.address(array, matrix=True)
            pointer = code.offset(base, at.offset)
            for index, step in zip(indices, at.steps, strict=False):
                pointer = code.offset(pointer, index * step)
            found.append(Matrix(pointer, array.shape[-2:], at.steps[-2:]))
        yield found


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


def copy_matrix(code: Code, source: Matrix, target: Matrix, lower: bool = False) -> None:
    """Copy a matrix, or its lower triangle with zeros above."""
    outer, inner = (0, 1) if target.transposed else (1, 0)
    with code.loop(0, target.shape[outer]) as slow, code.loop(0, target.shape[inner]) as fast:
        i, j = (slow.index, fast.index) if target.transposed else (fast.index, slow.index)
        value = code.load(element(source, i, j))
        code.store((j <= i).select(value, 0.0) if lower else value, element(target, i, j))


def element(matrix: Matrix, i: Value, j: Value) -> str:
    return i.code.offset(matrix.pointer, i * matrix.strides[0] + j * matrix.strides[1])


def gemm(code: Code, memory: Memory, node: Routine) -> None:
    with matrices(code, memory, node) as (c, a, b):
        if c.transposed:
            c, a, b = c.swap(), b.swap(), a.swap()
        flags = "NT"[a.transposed], "NT"[b.transposed]
        _call(code, memory, "dgemm", *flags, *c.shape, a.shape[1], 1.0, a, b, 0.0, c)


def trsm(code: Code, memory: Memory, node: Routine) -> None:
    upper, unit = node.options
    with matrices(code, memory, node) as (x, a, b):
        copy_matrix(code, b, x)
        side, stored = "LR"[x.transposed], "LU"[upper != a.transposed]
        flags = side, stored, "NT"[a.transposed != x.transposed], "NU"[unit]
        _call(code, memory, "dtrsm", *flags, *(x.swap() if x.transposed else x).shape, 1.0, a, x)


def symmetric(code: Code, memory: Memory, node: Routine) -> None:
    """potrf or potri, from lower triangle to lower triangle. All NaN on failure."""
    size = node.extent[-1]
    with matrices(code, memory, node) as (result, a):
        copy_matrix(code, a, result, lower=True)
        status = _call(code, memory, f"d{node.name}", "LU"[result.transposed], size, result, 0)
        spoilt = status.differs(0).select(code.integer(size), 0)
        with code.loop(0, spoilt) as rows, code.loop(0, size) as columns:
            code.store(code.literal(nan), element(result, rows.index, columns.index))


def gesv(code: Code, memory: Memory, node: Routine) -> None:
    """Turn [A, B, spare column] into [LU, solution, -1 for each exchange of rows and else 1]."""
    size, width = node.extent[-2:]
    with matrices(code, memory, node) as (block, source):
        copy_matrix(code, source, block)
        b = block._replace(pointer=code.offset(block.pointer, size * block.strides[1]))
        pivots = code.offset(block.pointer, (width - 1) * block.strides[1])
        _call(code, memory, "dgetrf", size, size, block, pivots, 0)
        if count := width - size - 1:
            _call(code, memory, "dgetrs", "N", size, count, block, pivots, b, 0)
        with code.loop(0, size) as loop:
            i = size - 1 - loop.index  # backwards, as each double covers two of the integers
            stayed = code.load_index(code.offset(pivots, i, "i32")).equals(i + 1)
            code.store(stayed.select(1.0, -1.0), code.offset(pivots, i))


def _columns(code: Code, block: Matrix, first: int, count: int) -> Matrix:
    pointer = code.offset(block.pointer, first * block.strides[1])
    return Matrix(pointer, (block.shape[0], count), block.strides)


def syevd_columns(size: int) -> tuple[int, int, int, int]:
    """Of the vectors, the values, and LAPACK's 1 + 6n + 2n² reals and 3 + 5n integers of work."""
    return size, 1, 2 * size + 7, 4


def syevd(code: Code, memory: Memory, node: Routine) -> None:
    """From a symmetric matrix to [eigenvectors, eigenvalues, work]. NaN values on failure."""
    (triangle,), size = node.options, node.extent[-2]
    widths = syevd_columns(size)
    with matrices(code, memory, node) as (block, a):
        vectors, values, reals, integers = (
            _columns(code, block, sum(widths[:k]), width) for k, width in enumerate(widths)
        )
        copy_matrix(code, a, vectors)
        work = reals.pointer, size * widths[2], integers.pointer, 3 + 5 * size
        status = _call(
            code, memory, "dsyevd", "V", triangle.upper(), size, vectors, values.pointer, *work, 0
        )
        with code.loop(0, status.differs(0).select(code.integer(size), 0)) as rows:
            code.store(code.literal(nan), code.offset(values.pointer, rows.index))


def square(code: Code, memory: Memory, node: Routine) -> None:
    """From A and a count s to [A squared s times, work]."""
    size = node.extent[-2]
    with matrices(code, memory, node) as (block, a, count):
        power, spare = _columns(code, block, 0, size), _columns(code, block, size, size)
        copy_matrix(code, a, power)
        with code.loop(0, code.load(count.pointer).cast("fptosi", INT)):
            _call(code, memory, "dgemm", "N", "N", size, size, size, 1.0, power, power, 0.0, spare)
            copy_matrix(code, spare, power)


ROUTINES = {"gemm": gemm, "trsm": trsm, "potrf": symmetric, "potri": symmetric, "gesv": gesv}
ROUTINES |= {"syevd": syevd, "square": square}
