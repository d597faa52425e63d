"""The product of a constant sparse matrix with a few columns.

Rows of equal length are taken four at a time, one to a lane, and the shortest first, so that the
processor predicts where each ends. The code depends on the matrix's shape alone.
"""

import numpy as np

from spatialfx.compiler.builder import INT, REAL, Code, Value
from spatialfx.compiler.graph import Routine
from spatialfx.compiler.memory import Memory

LANES = 4
COLUMNS = 8  # sums that stay in registers together


def _bundles(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bundle its rows and where its entries end; and the entries, a lane at a time."""
    lengths = np.diff(starts)
    rows, entries = [], []
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        # Repeating a row fills the last bundle without inventing entries.
        rows.append(np.pad(alike, (0, -len(alike) % LANES), "edge").reshape(-1, LANES))
        entries.append((starts[rows[-1]][:, None] + np.arange(length)[:, None]).ravel())
    bundles = np.concatenate(rows)
    ends = LANES * np.cumsum(lengths[bundles[:, 0]])
    return np.column_stack([bundles, ends]), np.concatenate(entries)


def multiply(code: Code, memory: Memory, node: Routine) -> None:
    starts, columns, values = (frozen.array for frozen in node.options)
    bundles, entries = _bundles(starts)
    source = memory.address(node.operands[0])
    target = memory.locate(node, node.target, node.extent)
    bundles[:, :LANES] *= target.at.steps[0]

    def table(array: np.ndarray) -> str:
        position = code.load(code.offset("%constants", memory.keep_apart(array)), INT)
        return code.offset("%constants", position)

    def four(indices: str, first: Value) -> list[Value]:
        start = code.offset(indices, first, "i32")
        return [code.load_index(code.offset(start, k, "i32")) for k in range(LANES)]

    count = node.extent[1]
    for group in np.array_split(np.arange(count), -(-count // COLUMNS)):
        plan = table(np.append(bundles.size, bundles).astype(np.int32))
        reads = table((columns[entries] * source.at.steps[0]).astype(np.int32))
        weights = table(values[entries])
        with code.loop(1, code.load_index(plan), nonempty=True) as bundle:
            bundle.step, start = LANES + 1, bundle.carry(code.integer(0))
            start.next = code.load_index(code.offset(plan, bundle.index + LANES, "i32"))
            with code.loop(start.now, start.next) as entry:
                entry.step = LANES
                weight = code.load(code.offset(weights, entry.index), REAL, LANES)
                xs = [code.offset(source.base, index) for index in four(reads, entry.index)]
                sums = [entry.carry(weight.like(0)) for _ in group]
                for k, total in zip(group.tolist(), sums, strict=True):
                    shift = source.at.offset + k * source.at.steps[1]
                    terms = code.pack([code.load(code.offset(x, shift)) for x in xs])
                    total.next = terms.fma(weight, total.now)
            ys = [code.offset(target.base, index) for index in four(plan, bundle.index)]
            for k, total in zip(group.tolist(), sums, strict=True):
                shift = target.at.offset + k * target.at.steps[1]
                for lane, y in enumerate(ys):
                    code.store(total.final.lane(lane), code.offset(y, shift))
