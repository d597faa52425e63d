"""From a graph's outputs to a whole LLVM module, with the constants that it reads."""

from math import prod
from typing import NamedTuple

import numpy as np

from spatialfx.compiler import csr, lapack, ordering, recursions, routines, special
from spatialfx.compiler.algebra import assemble
from spatialfx.compiler.builder import Code
from spatialfx.compiler.graph import Array, Assembly, Map, Place, Routine, walk
from spatialfx.compiler.indexing import Coordinate, c_strides
from spatialfx.compiler.loops import FusedLoop
from spatialfx.compiler.memory import Memory
from spatialfx.compiler.schedule import schedule

_ARGUMENTS = "ptr %x, ptr %out, ptr %constants, ptr %work"
_ROUTINES = routines.ROUTINES | lapack.ROUTINES | ordering.ROUTINES | recursions.ROUTINES
_ROUTINES |= {"csr_matmul": csr.multiply}
_GENEROUS_WEIGHT = 2500  # beyond this, unrolling and inlining would take LLVM over a second
_FUNCTION_LENGTH = 400  # instructions, after which a new function starts: LLVM likes them short


class Program(NamedTuple):
    source: str
    constants: np.ndarray
    workspace_size: int


def generate(outputs: list[Array], optimise: bool) -> Program:
    root = _end_to_end(outputs)
    steps = schedule(root)
    memory = Memory(steps, root)
    generous = optimise and _weight(root) <= _GENEROUS_WEIGHT
    module: dict[str, str] = {}
    kernel, code = Code(module), Code(module)
    for step in steps:
        node = step.tasks[0].node
        if isinstance(node, Routine):
            _ROUTINES[node.name](code, memory, node)
        else:
            FusedLoop(code, memory, step.tasks, generous).write()
        if len(code.lines) > _FUNCTION_LENGTH or step is steps[-1]:
            name = kernel.fresh("part")
            code.define(name, _ARGUMENTS)
            kernel.lines.append(f"call void @{name}({_ARGUMENTS})")
            code = Code(module)
    kernel.define("kernel", _ARGUMENTS)
    return Program("\n".join(module.values()), memory.constants(), memory.workspace_size)


def _weight(root: Assembly) -> int:
    """Roughly the number of instructions in long loops."""
    long = (node for node in walk(root) if isinstance(node, Map) and prod(node.shape) >= 64)
    return sum(40 if node.operation in special.FUNCTIONS else 1 for node in long)


def _end_to_end(outputs: list[Array]) -> Assembly:
    pieces, size = [], 0
    for output in outputs:
        pieces.append((output, Place((Coordinate(size, c_strides(output.shape)),), adds=True)))
        size += output.size
    node = assemble((size,), pieces, order=(0,)).node
    # All zeros come back as a constant, which has no pieces.
    places = node.places if isinstance(node, Assembly) else ()
    return Assembly((size,), node.operands, places, size)
