"""The No-U-Turn transition and the linear map it runs in, compiled by Numba.

They share a file because Numba's cache notices changes only in a function's own file. Plain loops,
with no array expressions, keep the first compilation short.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from spatialfx.jit import cached_njit

LANES = 4  # fields solved at once, one to each lane of a vector register
DIVERGENCE = 1000.0  # an error in the energy beyond this marks a divergence

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS["fastmath"] = {"reassoc", "contract"}  # sums may vectorise; NaN keeps its meaning
_entry = cached_njit(**_OPTIONS)
_inner = njit(**(_OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}))


class LinearMap(NamedTuple):
    """x − mean = T z, for a standard normal z. The vector is hyperparameters, fields, the rest.

    Attributes:
        root: The hyperparameters' block of T.
        leaders, arrow: Hyperparameters that shift the latent variables, and by how much.
        rotation: From independent fields to the model's.
        order, pointers, rows, factor: Each independent field's Cholesky factor in CSC form, as
            (group of lanes, entry, lane), with reciprocals on the diagonal.
        bounds, level, stretch: Where each connected component starts, each field's unit vector
            along a component's level, and how much further to stretch it, less 1.
        scale: The diagonal of T for the rest.
    """

    root: np.ndarray
    leaders: np.ndarray
    arrow: np.ndarray
    rotation: np.ndarray
    order: np.ndarray
    pointers: np.ndarray
    rows: np.ndarray
    factor: np.ndarray
    bounds: np.ndarray
    level: np.ndarray
    stretch: np.ndarray
    scale: np.ndarray

    def require_sound(self, size: int) -> None:
        """Raise ValueError unless it is safe on vectors of `size`: native code checks no index."""
        hypers, fields, sites = len(self.root), len(self.rotation), len(self.order)
        leaders, entries, parts = len(self.leaders), len(self.rows), len(self.bounds) - 1
        layout = {
            "root": (np.float64, hypers, hypers),
            "leaders": (np.int64, leaders),
            "arrow": (np.float32, leaders, min(self.arrow.shape[-1], size - hypers)),
            "rotation": (np.float64, fields, fields),
            "order": (np.uint32, sites),
            "pointers": (np.uint32, sites + 1),
            "rows": (np.uint32, entries),
            "factor": (np.float32, -(-fields // LANES), entries, LANES),
            "bounds": (np.int64, parts + 1),
            "level": (np.float64, fields, sites),
            "stretch": (np.float64, fields, parts),
            "scale": (np.float64, size - hypers - fields * sites),
        }
        for name, array in self._asdict().items():
            if (array.dtype, *array.shape) != layout[name] or not array.flags.c_contiguous:
                raise ValueError(f"the metric's {name} has the wrong shape or type")

        def divides(starts: np.ndarray, end: int) -> bool:
            return starts[0] == 0 and starts[-1] == end and bool((starts[1:] > starts[:-1]).all())

        in_range = {
            "leaders": ((self.leaders >= 0) & (self.leaders < hypers)).all(),
            "order": np.array_equal(np.sort(self.order), np.arange(sites)),
            "pointers": divides(self.pointers, entries),
            "rows": (self.rows < sites).all(),
            "bounds": divides(self.bounds, sites),
        }
        for name, sound in in_range.items():
            if not sound:
                raise ValueError(f"the metric's {name} has an index out of range")

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sums over each connected component, along the last axis."""
        return np.add.reduceat(values, self.bounds[:-1], -1)

    def scratch(self) -> np.ndarray:
        """Working memory for one thread."""
        return np.zeros((len(self.factor) * LANES + 1) * len(self.order) + 1)


def _address(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@intrinsic
def _call(typing: Any, function: Any, x: Any, out: Any, constants: Any, workspace: Any) -> Any:
    """Call a compiled density by its address, which unlike a ctypes object can be cached."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = [_address(context, builder, signature.args[i], values[i]) for i in (1, 2)]
        pointers = arrays + [builder.inttoptr(values[i], arrays[0].type) for i in (3, 4)]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), pointers)

    return types.void(function, x, out, constants, workspace), emit


def _triangular_step(name: str, back: bool) -> Any:
    """An intrinsic for column j of a triangular solve, on rows of `LANES` numbers.

    Numba would not keep the four lanes in one register by itself.
    """

    def define(typing: Any, y: Any, factor: Any, rows: Any, j: Any, first: Any, end: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            y, factor, rows = (
                _address(context, builder, signature.args[i], values[i]) for i in range(3)
            )
            j, first, end = values[3:]
            wide = ir.VectorType(ir.DoubleType(), LANES)
            y = builder.bitcast(y, wide.as_pointer())
            factor = builder.bitcast(factor, ir.VectorType(ir.FloatType(), LANES).as_pointer())

            def load(array: Any, index: Any) -> Any:
                return builder.load(builder.gep(array, [index]), align=4)

            diagonal, own = builder.fpext(load(factor, first), wide), load(y, j)
            own = builder.fmul(own, diagonal) if back else own
            total, one = cgutils.alloca_once_value(builder, own), first.type(1)
            with cgutils.for_range_slice(builder, builder.add(first, one), end, one) as (e, _):
                entry, row = (
                    builder.fpext(load(factor, e), wide),
                    builder.zext(load(rows, e), e.type),
                )
                if back:
                    left = builder.fsub(load(y, row), builder.fmul(entry, own))
                    builder.store(left, builder.gep(y, [row]), align=8)
                else:
                    left = builder.fsub(builder.load(total), builder.fmul(entry, load(y, row)))
                    builder.store(left, total)
            own = own if back else builder.fmul(builder.load(total), diagonal)
            builder.store(own, builder.gep(y, [j]), align=8)

        return types.void(y, factor, rows, types.int64, types.int64, types.int64), emit

    define.__name__ = name
    return intrinsic(define)


_scatter, _gather = _triangular_step("_scatter", True), _triangular_step("_gather", False)


@_inner
def _add(y: np.ndarray, weight: float, x: np.ndarray) -> None:
    for i in range(len(x)):
        y[i] += weight * x[i]


@_inner
def _copy(y: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(x)):
        y[i] = x[i]


@_inner
def _dot(y: np.ndarray, x: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += y[i] * x[i]
    return total


@_inner
def _stretch(t: LinearMap, k: int, field: np.ndarray) -> None:
    for c in range(len(t.bounds) - 1):
        part, level = field[t.bounds[c] :], t.level[k, t.bounds[c] : t.bounds[c + 1]]
        _add(part, t.stretch[k, c] * _dot(part, level), level)


@_inner
def _apply(
    t: LinearMap, source: np.ndarray, out: np.ndarray, scratch: np.ndarray, back: bool
) -> None:
    """out = T source, or with `back`, T' source."""
    hypers, fields, n = len(t.root), len(t.rotation), len(t.order)
    rest, width = hypers + fields * n, len(t.factor) * LANES * n
    column = scratch[width : width + n]
    pointers, rows, order = t.pointers, t.rows, t.order
    for i in range(rest):
        out[i] = 0.0
    tail, given, scale = out[rest:], source[rest:], t.scale
    for i in range(len(scale)):
        tail[i] = scale[i] * given[i]

    for k in range(fields):
        lanes = scratch[k // LANES * LANES * n + k % LANES :]
        if back:
            for i in range(n):
                column[i] = 0.0
            for a in range(fields):
                if t.rotation[a, k] != 0:
                    _add(column, t.rotation[a, k], source[hypers + a * n : hypers + (a + 1) * n])
            for i in range(n):
                lanes[LANES * i] = column[order[i]]
        else:
            _copy(column, source[hypers + k * n : hypers + (k + 1) * n])
            _stretch(t, k, column)
            for i in range(n):
                lanes[LANES * i] = column[i]

    for group in range(len(t.factor)):
        y, factor = scratch[group * LANES * n :], t.factor[group]
        if back:
            for j in range(n):
                _scatter(y, factor, rows, j, pointers[j], pointers[j + 1])
        else:
            for j in range(n - 1, -1, -1):
                _gather(y, factor, rows, j, pointers[j], pointers[j + 1])

    for k in range(fields):
        lanes = scratch[k // LANES * LANES * n + k % LANES :]
        if back:
            own = out[hypers + k * n : hypers + (k + 1) * n]
            for i in range(n):
                own[i] = lanes[LANES * i]
            _stretch(t, k, own)
        else:
            for i in range(n):
                column[order[i]] = lanes[LANES * i]
            for a in range(fields):
                if t.rotation[a, k] != 0:
                    _add(out[hypers + a * n :], t.rotation[a, k], column)

    for h in range(hypers):
        if back:
            _add(out, source[h], t.root[h])
        else:
            out[h] = _dot(source, t.root[h])
    for lead in range(len(t.leaders)):
        h = t.leaders[lead]
        if back:
            _add(out, _dot(source[hypers:], t.arrow[lead]), t.root[h])
        else:
            _add(out[hypers:], out[h], t.arrow[lead])


@_entry
def apply(
    t: LinearMap, source: np.ndarray, out: np.ndarray, scratch: np.ndarray, back: bool
) -> None:
    """out = T source, or with `back`, T' source."""
    _apply(t, source, out, scratch, back)


@_inner
def _merge(tree: np.ndarray, first: np.ndarray, last: np.ndarray, total: np.ndarray) -> Any:
    """Join a subtree to the one before it, whose first, last and summed momenta are `tree`.

    Returns whether the two make a U-turn, whole or across the join.
    """
    head, tail, sums = tree[0], tree[1], tree[2]
    a = b = c = d = e = f = np.float32(0)
    for i in range(len(total)):
        whole, left, right = sums[i] + total[i], sums[i] + first[i], total[i] + tail[i]
        a += whole * head[i]
        b += whole * last[i]
        c += left * head[i]
        d += left * first[i]
        e += right * tail[i]
        f += right * last[i]
    _add(sums, 1.0, total)
    _copy(tail, last)
    return (a <= 0) | (b <= 0) | (c <= 0) | (d <= 0) | (e <= 0) | (f <= 0)


def tree_memory(size: int, max_depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Working memory for `transitions`. Single precision is enough to tell a U-turn."""
    return np.zeros((4, 3, size + 1)), np.zeros((max_depth + 2, 3, size), np.float32)


@njit(inline="always")  # or Numba would optimise it twice
def _transition(
    density: tuple[int, int, int],
    t: LinearMap,
    mean: np.ndarray,
    state: np.ndarray,
    momentum: np.ndarray,
    uniforms: np.ndarray,
    step: float,
    memory: np.ndarray,
    trees: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, int, bool]:
    size, max_depth = len(mean), len(trees) - 2
    proposal, x, out = memory[2], memory[3, 0], memory[3, 1]
    for side in range(2):  # each end of the trajectory is a position, gradient and momentum
        _copy(memory[side, 0], state[0])
        _copy(memory[side, 1], state[1])
        _copy(memory[side, 2], momentum)
    _copy(trees[0, 2], momentum)
    energy = 0.5 * _dot(momentum, momentum) - state[0, size]
    log_weight, accepted, steps = 0.0, 0.0, 0

    for depth in range(max_depth):
        side = 1 if uniforms[-1 - depth] < 0.5 else 0
        signed = step if side else -step
        z, gradient, p = memory[side, 0][:size], memory[side, 1][:size], memory[side, 2][:size]
        _copy(trees[0, 0], memory[1 - side, 2][:size])
        _copy(trees[0, 1], p)
        top, new_weight = 0, -math.inf
        for leaf in range(1 << depth):
            for i in range(size):
                p[i] += 0.5 * signed * gradient[i]
                z[i] += signed * p[i]
            _apply(t, z, x, scratch, step < 0)  # False, but not a constant to specialise on
            _add(x, 1.0, mean)
            _call(density[0], x, out, density[1], density[2])  # type: ignore[call-arg]
            _apply(t, out[1:], gradient, scratch, step > 0)
            latest, kinetic = trees[top + 1, 0], 0.0
            for i in range(size):
                p[i] += 0.5 * signed * gradient[i]
                kinetic += p[i] * p[i]
                latest[i] = p[i]
            gain = energy + out[0] - 0.5 * kinetic
            steps += 1
            if not abs(gain) < math.inf or gain < -DIVERGENCE:
                return accepted / steps, steps, True
            accepted += math.exp(gain) if gain < 0 else 1.0
            high = gain if gain > new_weight else new_weight
            new_weight = high + math.log(math.exp(gain - high) + math.exp(new_weight - high))
            if uniforms[steps] < math.exp(gain - new_weight):
                _copy(proposal[0], z)
                _copy(proposal[1], gradient)
                _copy(proposal[2], x)
                proposal[0, size] = out[0]
            if leaf % 2 == 0:
                top += 1
                _copy(trees[top, 1], latest)
                _copy(trees[top, 2], latest)
                continue
            turned, pairs = _merge(trees[top], latest, latest, latest), leaf >> 1
            while pairs & 1 and not turned:
                top, pairs = top - 1, pairs >> 1
                done = trees[top + 1]
                turned = _merge(trees[top], done[0], done[1], done[2])
            if turned:
                return accepted / steps, steps, False

        if uniforms[-1 - max_depth - depth] < math.exp(new_weight - log_weight):
            for row in range(3):
                _copy(state[row], proposal[row])
        high = log_weight if log_weight > new_weight else new_weight
        log_weight = high + math.log(math.exp(log_weight - high) + math.exp(new_weight - high))
        if _merge(trees[0], trees[1, 0], trees[1, 1], trees[1, 2]):
            break
    return accepted / steps, steps, False


@_entry
def transitions(
    density: tuple[int, int, int],
    t: LinearMap,
    mean: np.ndarray,
    state: np.ndarray,
    draws: np.ndarray,
    uniforms: np.ndarray,
    figures: np.ndarray,
    step: float,
    memory: np.ndarray,
    trees: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Multinomial NUTS transitions in z, with a unit metric: one for each row of `draws`.

    Args:
        density: The addresses of a kernel, its constants and its workspace.
        state: Rows of z, the gradient in z and x; z is followed by the log density. Updated.
        draws: Each transition's momentum, which is replaced by the x that it reaches.
        uniforms: For each, one for each leaf of the deepest tree, then two for each doubling.
        figures: Receives for each its mean acceptance probability, leapfrog steps, whether it
            diverged, and the log density.
    """
    for k in range(len(draws)):
        figures[k, 0], figures[k, 1], figures[k, 2] = _transition(
            density, t, mean, state, draws[k], uniforms[k], step, memory, trees, scratch
        )
        figures[k, 3] = state[0, -1]
        _copy(draws[k], state[2, :-1])
