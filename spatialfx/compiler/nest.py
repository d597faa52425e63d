"""A nest of loops whose innermost runs over vectors, and its reads and writes of memory.

When the length is not a multiple of the vector's, the first two vectors overlap. The loop then
needs neither a second body nor masked stores: writing twice is harmless, and sums mask the lanes
that the second vector repeats.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from spatialfx.compiler.builder import INT, REAL, Code, Loop, Value
from spatialfx.compiler.indexing import Coordinate, Shape, c_strides
from spatialfx.compiler.memory import Address, Memory


class Nest:
    inner: Loop

    def __init__(self, code: Code, memory: Memory, domain: Shape, wide: bool, rows: int) -> None:
        """`rows` is how many long rows the loops come back to, and should keep in the cache."""
        self.code, self.memory, self.domain = code, memory, domain
        self._rows = rows
        self.tile: Value | None = None  # where the current tile starts, if the rows are cut up
        self.length = domain[-1] if domain else 1
        # Several registers' worth at once hides the latency of long calculations.
        widest = 4 if self.length < 64 or not wide else 8 if self.length < 256 else 16
        self.lanes = min(widest, 1 << (self.length.bit_length() - 1))
        self.outer: list[Value] = []
        self.after_row: list[Callable[[], None]] = []
        self._fresh: Value | None = None
        self._pointers: dict[tuple[str, Shape, str, bool], str] = {}

    @contextmanager
    def run(self) -> Iterator[None]:
        code = self.code
        with ExitStack() as loops:
            start, stop = self._tiles(loops)
            self.outer = [loops.enter_context(code.loop(0, n)).index for n in self.domain[:-1]]
            self.row = code.bookmark()  # for what does not change along the innermost axis
            if self.length == self.lanes:
                self.inner = Loop(code.integer(0))
                self.inner.index, self._top = code.integer(0), code.bookmark()
                yield
                for variable in self.inner.variables[1:]:
                    now = variable.now
                    self._top.append(f"{now.name} = bitcast {variable.initial} to {now.type}")
                    variable.final = variable.next
            else:
                with code.loop(start, stop, nonempty=True) as self.inner:
                    self._top = code.bookmark()
                    self._set_steps()
                    yield
            for finish in self.after_row:
                finish()

    def _tiles(self, loops: ExitStack) -> tuple[Value | int, Value | int]:
        """Take a long batch of small matrices a cacheful at a time. Returns the row's bounds."""
        if self._rows < 16 or self._rows * self.length < 2**18 or self.length < 2048:
            return 0, self.length
        size = max(2**14 // self._rows // 16, 4) * 16
        # The first tile takes the odd part, so vectors overlap only within it.
        tiles = loops.enter_context(self.code.loop(size + self.length % size, self.length + 1))
        start = tiles.carry(self.code.integer(0))
        start.next, tiles.step, self.tile = tiles.index, size, start.now
        return start.now, tiles.index

    def _set_steps(self) -> None:
        code, odd = self.code, self.length % self.lanes
        self.inner.step = self.lanes
        if odd:
            mask = ", ".join(f"i64 {-int(k < odd)}" for k in range(self.lanes))
            first, lanes = code.integer(odd), Value(code, f"<{mask}>", INT, self.lanes)
            if self.tile is not None:
                with code.at(self.row):
                    later = self.tile > 0
                    first, lanes = later.select(self.lanes, first), later.select(-1, lanes)
            step, fresh = self.inner.carry(first), self.inner.carry(lanes)
            step.next, self.inner.step = code.integer(self.lanes), step.now
            fresh.next, self._fresh = code.literal(-1, INT, self.lanes), fresh.now

    def once(self, value: Value, neutral: float) -> Value:
        """The value, with `neutral` in the lanes that the next iteration repeats."""
        if self._fresh is None:
            return value
        if neutral == 0:
            return (value.bits() & self._fresh).bits()
        return (self._fresh < 0).select(value, neutral)

    def pointer(self, base: str, at: Coordinate, kind: str = REAL, row: bool = False) -> str:
        """The address of the first lane, tables aside. With `row`, of the row's first element."""
        code, steps = self.code, at.steps[: len(self.domain)]
        step = steps[-1] if self.domain else 0
        start = base, steps[:-1], kind, True
        if start not in self._pointers:
            with code.at(self.row):
                pointer = base
                for index, stride in zip(self.outer, steps, strict=False):
                    pointer = code.offset(pointer, index * stride, kind) if stride else pointer
            self._pointers[start] = pointer
        key = start if row or not step else (base, steps, kind, False)
        if key not in self._pointers:
            with code.at(self._top):
                index = self.inner.index if step == 1 else self.inner.index * step
                self._pointers[key] = code.offset(self._pointers[start], index, kind)
        return code.offset(self._pointers[key], at.offset, kind)

    def _places(self, address: Address, shift: Value | int) -> str | list[str]:
        """One pointer if the lanes are adjacent, else a pointer for each."""
        code, (base, at) = self.code, address
        step = at.steps[len(self.domain) - 1] if self.domain else 0
        first = code.offset(self.pointer(base, at), shift)
        if at.table is not None:
            table = at.table.array
            layout = Coordinate(self.memory.keep(table.astype(np.int32)), c_strides(table.shape))
            entries = self.pointer("%constants", layout, "i32")
            if layout.steps[-1]:
                found = [code.load_index(code.offset(entries, k, "i32")) for k in range(self.lanes)]
                return [code.offset(code.offset(first, i), k * step) for k, i in enumerate(found)]
            first = code.offset(first, code.load_index(entries))
        if step == 1 or self.lanes == 1:
            return first
        return [code.offset(first, k * step) for k in range(self.lanes)]

    def load(self, address: Address, shift: Value | int = 0) -> Value:
        code, at = self.code, address.at
        if self.domain and at.table is None and not at.steps[len(self.domain) - 1]:
            with code.at(code.lines if isinstance(shift, Value) else self.row):
                return code.load(code.offset(self.pointer(*address), shift)).splat(self.lanes)
        places = self._places(address, shift)
        if isinstance(places, str):
            return code.load(places, REAL, self.lanes)
        return code.pack([code.load(place) for place in places])

    def store(
        self, value: Value, address: Address, shift: Value | int = 0, adds: bool = False
    ) -> None:
        code, places = self.code, self._places(address, shift)
        value = self.once(value, 0) if adds else value
        for k, place in enumerate([places] if isinstance(places, str) else places):
            part = value if isinstance(places, str) else value.lane(k)
            code.store(code.load(place, REAL, part.lanes) + part if adds else part, place)
