"""A thin writer of LLVM IR text, on scalars and vectors."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Union

REAL, INT, TRUTH = "double", "i64", "i1"
Number = Union["Value", float]


def type_name(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


def _operator(real: str, integer: str, reflected: bool = False) -> Callable[..., "Value"]:
    def method(self: "Value", other: Number) -> "Value":
        a, b = (self.like(other), self) if reflected else (self, self.like(other))
        instruction = real if self.kind == REAL else integer
        kind = TRUTH if "cmp" in instruction else self.kind
        return self.code.value(f"{instruction} {a}, {b.name}", kind, self.lanes)

    return method


class Value:
    """A register or a literal. Python's operators write the instructions; none is reassociated."""

    __slots__ = ("code", "kind", "lanes", "name")

    def __init__(self, code: "Code", name: str, kind: str, lanes: int = 1) -> None:
        self.code, self.name, self.kind, self.lanes = code, name, kind, lanes

    @property
    def type(self) -> str:
        return type_name(self.kind, self.lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: Number) -> "Value":
        return (
            other if isinstance(other, Value) else self.code.literal(other, self.kind, self.lanes)
        )

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", reflected=True)
    __lt__, __gt__ = _operator("fcmp olt", "icmp slt"), _operator("fcmp ogt", "icmp sgt")
    __le__, __ge__ = _operator("fcmp ole", "icmp sle"), _operator("fcmp oge", "icmp sge")
    equals, differs = _operator("fcmp oeq", "icmp eq"), _operator("fcmp une", "icmp ne")
    __and__, __or__, __xor__ = _operator("", "and"), _operator("", "or"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")

    def __neg__(self) -> "Value":
        return self.code.value(f"fneg {self}", REAL, self.lanes)

    def cast(self, instruction: str, kind: str) -> "Value":
        return self.code.value(
            f"{instruction} {self} to {type_name(kind, self.lanes)}", kind, self.lanes
        )

    def bits(self) -> "Value":
        """The same bits as integers if they were doubles, and the reverse."""
        return self.cast("bitcast", INT if self.kind == REAL else REAL)

    def select(self, yes: Number, no: Number) -> "Value":
        model = next((v for v in (yes, no) if isinstance(v, Value)), None)
        model = model or self.code.literal(0, REAL, self.lanes)
        text = f"select {self}, {model.like(yes)}, {model.like(no)}"
        return self.code.value(text, model.kind, model.lanes)

    def intrinsic(self, name: str, *others: Number) -> "Value":
        suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
        return self.code.call(f"llvm.{name}.{suffix}", self, *map(self.like, others))

    def fma(self, factor: Number, term: Number) -> "Value":
        return self.intrinsic("fmuladd", factor, term)

    def lane(self, k: int) -> "Value":
        if self.lanes == 1:
            return self
        return self.code.value(f"extractelement {self}, i32 {k}", self.kind)

    def shuffle(self, picks: range | list[int]) -> "Value":
        if len(picks) == 1:
            return self.lane(picks[0])
        mask = f"<{len(picks)} x i32> <{', '.join(f'i32 {k}' for k in picks)}>"
        text = f"shufflevector {self}, {self.type} poison, {mask}"
        return self.code.value(text, self.kind, len(picks))

    def splat(self, lanes: int) -> "Value":
        if lanes == 1:
            return self
        text = f"insertelement {type_name(self.kind, lanes)} poison, {self}, i32 0"
        return self.code.value(text, self.kind, lanes).shuffle([0] * lanes)


class Carried:
    """A loop variable: `now` at the top of an iteration, `next` at its end, `final` after all."""

    def __init__(self, initial: Value) -> None:
        self.initial = initial
        self.now = Value(initial.code, initial.code.fresh("%v"), initial.kind, initial.lanes)
        self.next = self.final = self.now


class Loop:
    def __init__(self, start: Value) -> None:
        self.variables = [Carried(start)]
        self.index = self.variables[0].now
        self.step: Value | int = 1

    def carry(self, initial: Value) -> Carried:
        self.variables.append(Carried(initial))
        return self.variables[-1]


class Code:
    """The body of one function. `module` maps each global name to its text."""

    def __init__(self, module: dict[str, str]) -> None:
        self.module = module
        self.lines: list[Any] = []
        self.block = "entry"
        self._count = 0
        self.entry = self.bookmark()

    def fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def value(self, instruction: str, kind: str, lanes: int = 1) -> Value:
        name = self.fresh("%v")
        self.lines.append(f"{name} = {instruction}")
        return Value(self, name, kind, lanes)

    def literal(self, number: float, kind: str = REAL, lanes: int = 1) -> Value:
        text = f"0x{struct.pack('>d', number).hex()}" if kind == REAL else str(int(number))
        return Value(self, text if lanes == 1 else f"splat ({kind} {text})", kind, lanes)

    def integer(self, number: Value | int) -> Value:
        return number if isinstance(number, Value) else self.literal(number, INT)

    def pack(self, values: list[Value]) -> Value:
        if len(values) == 1:
            return values[0]
        vector = Value(self, "poison", values[0].kind, len(values))
        for k, value in enumerate(values):
            text = f"insertelement {vector}, {value}, i32 {k}"
            vector = self.value(text, vector.kind, vector.lanes)
        return vector

    def call(self, name: str, *arguments: Value) -> Value:
        """Call a function whose result has the type of its first argument."""
        first, types = arguments[0], ", ".join(argument.type for argument in arguments)
        self.module.setdefault(name, f"declare {first.type} @{name}({types})")
        text = f"call {first.type} @{name}({', '.join(map(str, arguments))})"
        return self.value(text, first.kind, first.lanes)

    def offset(self, pointer: str, count: Value | int, kind: str = REAL) -> str:
        if isinstance(count, int) and count == 0:
            return pointer
        return self.value(f"getelementptr {kind}, ptr {pointer}, {self.integer(count)}", "ptr").name

    def load(self, pointer: str, kind: str = REAL, lanes: int = 1) -> Value:
        text = f"load {type_name(kind, lanes)}, ptr {pointer}, align {4 if kind == 'i32' else 8}"
        return self.value(text, kind, lanes)

    def load_index(self, pointer: str) -> Value:
        return self.load(pointer, "i32").cast("sext", INT)

    def store(self, value: Value, pointer: str) -> None:
        self.lines.append(f"store {value}, ptr {pointer}, align 8")

    def bookmark(self) -> list[Any]:
        """A place to which `at` can add instructions later."""
        self.lines.append([])
        return self.lines[-1]

    @contextmanager
    def at(self, bookmark: list[Any]) -> Iterator[None]:
        lines, self.lines = self.lines, bookmark
        yield
        self.lines = lines

    def _begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    @contextmanager
    def loop(self, start: Value | int, stop: Value | int, nonempty: bool = False) -> Iterator[Loop]:
        nonempty |= isinstance(start, int) and isinstance(stop, int) and start < stop
        before, body, after = self.block, self.fresh("loop"), self.fresh("done")
        if nonempty:
            self.lines.append(f"br label %{body}")
        else:
            self.lines.append(f"br {self.integer(start) < stop}, label %{body}, label %{after}")
        self._begin(body)
        loop, top = Loop(self.integer(start)), self.bookmark()
        yield loop
        counter, last = loop.variables[0], self.block
        counter.next = loop.index + loop.step
        self.lines.append(f"br {counter.next < stop}, label %{body}, label %{after}")
        self._begin(after)
        for v in loop.variables:
            phi = f"phi {v.now.type} [{v.initial.name}, %{before}], [{v.next.name}, %{last}]"
            top.append(f"{v.now.name} = {phi}")
            v.final = v.next if nonempty else self.value(phi, v.now.kind, v.now.lanes)

    def mend(self, value: Value, rare: Value, replacement: Callable[[], Value]) -> Value:
        """`value`, or where `rare` holds the replacement, which is computed only if need be."""
        anywhere = rare
        if rare.lanes > 1:
            packed = f"i{rare.lanes}"
            anywhere = self.value(f"bitcast {rare} to {packed}", packed).differs(0)
        before, detour, after = self.block, self.fresh("rare"), self.fresh("done")
        self.lines.append(f"br {anywhere}, label %{detour}, label %{after}, !prof !0")
        self.module["!0"] = '!0 = !{!"branch_weights", i32 1, i32 2000}'
        self._begin(detour)
        mended, last = rare.select(replacement(), value), self.block
        self.lines.append(f"br label %{after}")
        self._begin(after)
        phi = f"phi {value.type} [{value.name}, %{before}], [{mended.name}, %{last}]"
        return self.value(phi, value.kind, value.lanes)

    def define(self, name: str, parameters: str, result: Value | None = None) -> None:
        """Add the finished function to the module. Its stack is aligned for spilled vectors."""
        linkage, returns = "" if name == "kernel" else "internal", result.type if result else "void"
        body = "\n".join(_flatten(self.lines))
        self.module[name] = (
            f"define {linkage} {returns} @{name}({parameters}) nounwind alignstack(64) "
            f"{{\nentry:\n{body}\nret {result or 'void'}\n}}"
        )


def _flatten(lines: list[Any]) -> Iterator[str]:
    for line in lines:
        if isinstance(line, str):
            yield line
        else:
            yield from _flatten(line)
