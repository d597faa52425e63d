"""Write one fused loop: pointwise operations, reductions and the pieces of assemblies."""

from collections.abc import Callable
from functools import reduce
from math import copysign, inf, log, prod
from operator import add, and_, mul, neg, or_, sub, truediv

from spatialfx.compiler import special
from spatialfx.compiler.builder import INT, REAL, TRUTH, Code, Value
from spatialfx.compiler.graph import Array, Map, Node, Reduce
from spatialfx.compiler.indexing import identity, picking
from spatialfx.compiler.memory import Memory
from spatialfx.compiler.nest import Nest
from spatialfx.compiler.schedule import Task

LITERALS = {0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5}  # every other number is read from the constants
NEUTRAL = {"add": 0.0, "mul": 1.0, "maximum": -inf, "minimum": inf}
ARITHMETIC: dict[str, Callable[..., Value]] = {
    "add": add,
    "sub": sub,
    "mul": mul,
    "div": truediv,
    "neg": neg,
    "lt": Value.__lt__,
    "le": Value.__le__,
    "eq": Value.equals,
    "ne": Value.differs,
    "clone": lambda a: a,
    "maximum": lambda a, b: a.differs(a).select(a, (a > b).select(a, b)),
    "minimum": lambda a, b: a.differs(a).select(a, (a < b).select(a, b)),
}
_LOGIC: dict[str, Callable[..., Value]] = {
    "logical_and": and_,
    "logical_or": or_,
    "logical_not": lambda a: a ^ 1,
}
_INTRINSICS = {name: name for name in ("sqrt", "floor", "ceil", "trunc", "copysign")}
_INTRINSICS |= {"abs": "fabs", "round": "rint"}


def _real(value: Value) -> Value:
    return value.select(1.0, 0.0) if value.kind == TRUTH else value


def _truth(value: Value) -> Value:
    return value if value.kind == TRUTH else value.differs(0.0)


class FusedLoop:
    def __init__(self, code: Code, memory: Memory, tasks: list[Task], generous: bool) -> None:
        """`generous` spends code on speed: wider vectors, and special functions written inline."""
        domain = tasks[0].operands[0].shape
        self.code, self.memory, self.tasks = code, memory, tasks
        rows = prod(domain[:-1]) if len(domain) > 2 else 1
        self.nest = Nest(code, memory, domain, generous, rows)
        self.inline = generous and prod(domain) >= 64
        self.own: set[Node] = {task.node for task in tasks if isinstance(task.node, Map)}
        self.values: dict[Array, Value] = {}

    def write(self) -> None:
        nest, domain = self.nest, self.nest.domain
        with nest.run():
            for task in self.tasks:
                node = task.node
                if isinstance(node, Reduce):
                    self._reduce(node, _real(self._evaluate(task.operands[0])))
                elif task.place:
                    address = self.memory.locate(node, task.place.target, domain)
                    nest.store(
                        _real(self._evaluate(task.operands[0])), address, adds=task.place.adds
                    )
                else:
                    whole = Array(node, identity(domain), domain)
                    nest.store(_real(self._evaluate(whole)), self.memory.address(whole))

    def _evaluate(self, wanted: Array) -> Value:
        values, stack = self.values, [wanted]
        while stack:
            array = stack[-1]
            node = array.node
            if array in values:
                stack.pop()
            elif isinstance(node, Map) and (node in self.own or not self.memory.holds(node)):
                operands = node.operands
                if not array.is_whole:
                    operands = tuple(operand.view(array.at, array.shape) for operand in operands)
                if missing := [operand for operand in operands if operand not in values]:
                    stack += reversed(missing)
                else:
                    values[array] = self._compute(node.operation, [values[a] for a in operands])
            elif (known := array.scalar) in LITERALS and (known or copysign(1, known) > 0):
                values[array] = self.code.literal(known, REAL, self.nest.lanes)
            else:
                values[array] = self.nest.load(self.memory.address(array))
        return values[wanted]

    def _compute(self, operation: str, values: list[Value]) -> Value:
        # No product is fused into a sum: a value recomputed in a second loop must round as it did
        # in the first, or the gradient of a maximum would not find the element that equals it.
        if operation in _LOGIC:
            return _LOGIC[operation](*map(_truth, values))
        if operation == "where":
            return _truth(values[0]).select(_real(values[1]), _real(values[2]))
        first, *rest = map(_real, values)
        if operation in ARITHMETIC:
            return ARITHMETIC[operation](first, *rest)
        if operation in _INTRINSICS:
            return first.intrinsic(_INTRINSICS[operation], *rest)
        if operation not in special.FUNCTIONS:
            return special.libm(operation, first, *rest)
        if self.inline:
            return special.FUNCTIONS[operation](first)
        name = f"{operation}.{first.lanes}"
        if name not in self.code.module:
            body = Code(self.code.module)
            argument = Value(body, "%argument", REAL, first.lanes)
            body.define(name, str(argument), special.FUNCTIONS[operation](argument))
        return self.code.call(name, first)

    def _reduce(self, node: Reduce, value: Value) -> None:
        code, nest = self.code, self.nest
        operation = node.operation.removesuffix("_logs")
        combine, neutral = ARITHMETIC[operation], NEUTRAL[operation]
        address = self.memory.locate(node, picking(nest.domain, node.kept), nest.domain)
        if node.operation in ("add", "mul"):
            value = nest.once(value, neutral)
        across = [index for axis, index in enumerate(nest.outer) if axis not in node.kept]
        if len(nest.outer) in node.kept:  # the rows are combined in memory
            with code.at(nest.row):
                begun = reduce(or_, across).differs(0).cast("sext", "i64").splat(nest.lanes)
            earlier = nest.load(address)
            if neutral == 0:
                earlier = (earlier.bits() & begun).bits()
            else:
                earlier = (begun < 0).select(earlier, neutral)
            nest.store(combine(earlier, value), address)
            return
        if node.operation == "add_logs":
            conclude = self._add_logs(value)
        else:
            running = nest.inner.carry(value.like(neutral))
            running.next, conclude = combine(running.now, value), lambda: running.final

        def finish() -> None:
            result = conclude()
            while (half := result.lanes // 2) > 0:
                result = combine(result.shuffle(range(half)), result.shuffle(range(half, 2 * half)))
            pointer = nest.pointer(*address, row=True)
            if passes := across + ([] if nest.tile is None else [nest.tile]):
                begun = reduce(or_, passes).differs(0)
                result = combine(begun.select(code.load(pointer), neutral), result)
            code.store(result, pointer)

        nest.after_row.append(finish)

    def _add_logs(self, x: Value) -> Callable[[], Value]:
        """Multiply, keeping the exponent apart. Returns what gives the lanes' sums afterwards."""
        loop, x = self.nest.inner, self.nest.once(x, 1.0)
        fraction, rest = loop.carry(x.like(1)), loop.carry(x.like(0))
        exponent = loop.carry(self.code.literal(0, INT, x.lanes))
        ordinary = (x > 2.0**-1000) & (x < 2.0**1000)
        rest.next = self.code.mend(
            rest.now, ordinary ^ 1, lambda: rest.now + special.libm("log", x)
        )
        product = (fraction.now * ordinary.select(x, 1.0)).bits()
        exponent.next = exponent.now + ((product >> 52) - 1023)
        fraction.next = ((product & special.FRACTION) | special.ONE).bits()

        def conclude() -> Value:
            twos = exponent.final.cast("sitofp", REAL)
            return twos.fma(log(2), special.log(fraction.final)) + rest.final

        return conclude
