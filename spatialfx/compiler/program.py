"""From a graph's outputs to a whole LLVM module, with the constants that it reads."""

from typing import NamedTuple

import numpy as np

from spatialfx.compiler import lapack, routines
from spatialfx.compiler.algebra import assemble
from spatialfx.compiler.builder import Code
from spatialfx.compiler.graph import Array, Assembly, Place, Routine
from spatialfx.compiler.indexing import Coordinate, c_strides
from spatialfx.compiler.loops import FusedLoop
from spatialfx.compiler.memory import Memory
from spatialfx.compiler.schedule import schedule

_ARGUMENTS = "ptr %x, ptr %out, ptr %constants, ptr %work"
_ROUTINES = routines.ROUTINES | lapack.ROUTINES
_FUNCTION_LENGTH = 400  # instructions, after which a new function starts: LLVM likes them short


class Program(NamedTuple):
    source: str
    constants: np.ndarray
    workspace_size: int


def generate(outputs: list[Array], optimise: bool) -> Program:
    root = _end_to_end(outputs)
    steps = schedule(root)
    memory = Memory(steps, root)
    module: dict[str, str] = {}
    kernel, code = Code(module), Code(module)
    for step in steps:
        node = step.tasks[0].node
        if isinstance(node, Routine):
            _ROUTINES[node.name](code, memory, node)
        else:
            FusedLoop(code, memory, step.tasks, optimise).write()
        if len(code.lines) > _FUNCTION_LENGTH or step is steps[-1]:
            name = kernel.fresh("part")
            code.define(name, _ARGUMENTS)
            kernel.lines.append(f"call void @{name}({_ARGUMENTS})")
            code = Code(module)
    kernel.define("kernel", _ARGUMENTS)
    return Program("\n".join(module.values()), memory.constants(), memory.workspace_size)


def _end_to_end(outputs: list[Array]) -> Assembly:
    pieces, size = [], 0
    for output in outputs:
        pieces.append((output, Place((Coordinate(size, c_strides(output.shape)),), adds=True)))
        size += output.size
    node = assemble((size,), pieces, order=(0,)).node
    # All zeros come back as a constant, which has no pieces.
    places = node.places if isinstance(node, Assembly) else ()
    return Assembly((size,), node.operands, places, size)
