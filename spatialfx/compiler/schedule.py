"""Group the graph's work into loops, and decide which values are stored between them."""

from collections import defaultdict
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf, prod

import numpy as np

from spatialfx.compiler.algebra import TESTS
from spatialfx.compiler.graph import Array, Assembly, Map, Node, Place, Routine, constant, walk
from spatialfx.compiler.indexing import Coordinate, Shape, c_strides, identity, substitute
from spatialfx.compiler.rewriting import rewrite

LOOP_LIMIT = 200  # operations in one loop: LLVM's time grows faster than the length of a block
CHEAP = TESTS | {"add", "sub", "mul", "neg", "abs", "where"}
RECOMPUTE = 8  # the cost of storing and loading a value, where an operation is 1 and a load 2


@dataclass(eq=False)
class Task:
    """A node's work, or for an assembly one piece of it."""

    node: Node
    operands: tuple[Array, ...]
    place: Place | None = None
    after: list["Task"] = field(default_factory=list)

    @property
    def domain(self) -> Shape | None:
        return None if isinstance(self.node, Routine) else self.operands[0].shape


@dataclass
class Step:
    """One routine, or one loop nest with the tasks whose results leave it."""

    tasks: list[Task]
    reads: list[Node]


def schedule(root: Node) -> list[Step]:
    """Steps in the order in which they run. A node that no task writes is computed where used."""
    rewrite(root)
    writers = {node: _tasks(node) for node in walk(root)}
    groups = _fuse([task for tasks in writers.values() for task in tasks], writers)
    inlined = _inlined(groups)
    kept = ([task for task in group if task.node not in inlined] for group in groups)
    return [Step(tasks, _reads(tasks, inlined)) for tasks in kept if tasks]


def _tasks(node: Node) -> list[Task]:
    if isinstance(node, Assembly):
        return _pieces(node)
    return [Task(node, node.operands)] if node.operands else []


def _pieces(node: Assembly) -> list[Task]:
    """Order the pieces that overlap. Store rather than add, and clear only, where possible."""
    tasks: list[Task] = []
    latest = np.full(prod(node.shape), -1, np.int32)  # the last piece to touch each element
    clear = False
    for value, (target, adds) in zip(node.operands, node.places, strict=True):
        flat = substitute(Coordinate(0, c_strides(node.shape)), target, value.shape)
        if _one_to_one(flat, value.shape):
            strides = [latest.itemsize * step for step in flat.steps]
            region = np.ndarray(value.shape, np.int32, latest, 4 * flat.offset, strides)
            untouched = region.max() < 0
            clear |= adds and not untouched and region.min() < 0
        else:  # the kernel must hold whatever the table's entries
            region, untouched, clear = latest, False, True
        earlier = np.flatnonzero(np.bincount(region.ravel() + 1)[1:])
        place = Place(target, adds and not untouched)
        tasks.append(Task(node, (value,), place, [tasks[k] for k in earlier]))
        region[...] = len(tasks) - 1
    if clear or (latest < 0).any():
        zeros = Task(node, (constant(0).expand(node.shape),), Place(identity(node.shape), False))
        for task in tasks:
            task.after.append(zeros)
        tasks.insert(0, zeros)
    return tasks


def _one_to_one(flat: Coordinate, shape: Shape) -> bool:
    span = 0
    for step, size in sorted(zip(map(abs, flat.steps), shape, strict=True)):
        if step <= span:
            return False
        span += step * (size - 1)
    return flat.table is None


def _fuse(tasks: list[Task], writers: dict[Node, list[Task]]) -> list[list[Task]]:
    """Always run the smallest loop that is ready, so that large ones gather as much as they can."""
    position = {task: k for k, task in enumerate(tasks)}
    waiting = dict.fromkeys(tasks, 0)
    at_once: dict[Task, list[Task]] = defaultdict(list)  # users that may share the task's loop
    afterwards: dict[Task, list[Task]] = defaultdict(list)
    for task in tasks:
        edges = [(earlier, False) for earlier in task.after]
        for operand in task.operands:
            fusable = task.domain is not None and isinstance(operand.node, Map) and operand.is_whole
            edges += [(writer, fusable) for writer in writers.get(operand.node, [])]
        waiting[task] = len(edges)
        for earlier, fusable in edges:
            (at_once if fusable else afterwards)[earlier].append(task)
    ready: dict[Shape | None, list[int]] = defaultdict(list)

    def release(users: list[Task]) -> None:
        for user in users:
            waiting[user] -= 1
            if not waiting[user]:
                heappush(ready[user.domain], position[user])

    for task in tasks:
        if not waiting[task]:
            ready[task.domain].append(position[task])
    groups = []
    while ready:
        domain = min(ready, key=lambda shape: 0 if shape is None else prod(shape))
        group: list[Task] = []
        while ready[domain] and len(group) < (1 if domain is None else LOOP_LIMIT):
            group.append(tasks[heappop(ready[domain])])
            release(at_once[group[-1]])
        if not ready[domain]:
            del ready[domain]
        for task in group:
            release(afterwards[task])
        groups.append(group)
    return groups


def _inlined(groups: list[list[Task]]) -> set[Node]:
    """The pointwise nodes that are used only in their own loop, or are cheaper to recompute."""
    home = {task.node: k for k, group in enumerate(groups) for task in group}
    later: dict[Node, set[int]] = defaultdict(set)
    stored = set()
    for k, group in enumerate(groups):
        for task in group:
            for operand in task.operands:
                node = operand.node
                if isinstance(node, Map) and home[node] != k:
                    later[node].add(k)
                    gathered = any(c.table is not None for c in operand.at)
                    if (
                        task.domain is None
                        or gathered
                        or not 32 <= operand.size <= prod(node.shape)
                    ):
                        stored.add(node)
    costs: dict[Node, float] = {}
    for node in (task.node for group in groups for task in group):
        if isinstance(node, Map) and node not in stored:
            cost = 1 if node.operation in CHEAP else inf
            for operand in set(node.operands):
                streamed = operand.ndim and operand.varies(operand.ndim - 1)
                cost += costs.get(operand.node, 2 if streamed else 0)
            if node not in later or cost <= RECOMPUTE:
                costs[node] = cost
    return set(costs)


def _reads(tasks: list[Task], inlined: set[Node]) -> list[Node]:
    seen: dict[Node, None] = {}
    stack = [operand.node for task in tasks for operand in task.operands]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen[node] = None
            stack += [operand.node for operand in node.operands] if node in inlined else []
    return [node for node in seen if node not in inlined]
