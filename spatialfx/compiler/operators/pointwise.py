"""Rules for pointwise operators."""

import sys
from functools import partial
from math import inf, log2, nan, pi
from math import log as ln
from typing import Any

from spatialfx.compiler.algebra import (
    Operand,
    absolute,
    add,
    apply,
    broadcast,
    div,
    eq,
    exp,
    le,
    lift,
    log,
    log1p,
    lt,
    maximum,
    minimum,
    mul,
    ne,
    neg,
    pointwise,
    sqrt,
    sub,
    total,
    where,
)
from spatialfx.compiler.errors import Unsupported
from spatialfx.compiler.graph import Array, constant
from spatialfx.compiler.operators.registry import RULES, rule

_PRIMITIVE = (
    "mul neg abs sqrt exp expm1 log log1p lgamma digamma floor ceil trunc maximum minimum "
    "copysign lt le eq ne logical_and logical_or logical_not where erf erfc sin cos tan asin "
    "acos atan atan2 sinh cosh asinh acosh atanh fmod hypot"
)
RULES.update({name: partial(apply, name) for name in _PRIMITIVE.split()})
both, either = partial(apply, "logical_and"), partial(apply, "logical_or")

RULES.update(
    add=lambda a, b, alpha=1: add(a, mul(b, alpha)),
    sub=lambda a, b, alpha=1: sub(a, mul(b, alpha)),
    rsub=lambda a, b, alpha=1: sub(b, mul(a, alpha)),
    addcmul=lambda a, b, c, value=1: add(a, mul(mul(b, value), c)),
    addcdiv=lambda a, b, c, value=1: add(a, div(mul(b, value), c)),
    lerp=lambda a, b, weight: add(a, mul(weight, sub(b, a))),
    reciprocal=lambda a: div(1, a),
    rsqrt=lambda a: div(1, sqrt(a)),
    exp2=lambda a: exp(mul(a, ln(2))),
    log2=lambda a: div(log(a), ln(2)),
    log10=lambda a: div(log(a), ln(10)),
    frac=lambda a: sub(a, apply("trunc", a)),
    gt=lambda a, b: lt(b, a),
    ge=lambda a, b: le(b, a),
    isnan=lambda a: ne(a, a),
    isinf=lambda a: eq(absolute(a), inf),
    isposinf=lambda a: eq(a, inf),
    isneginf=lambda a: eq(a, -inf),
    logical_xor=lambda a, b: ne(ne(a, 0), ne(b, 0)),
    masked_fill=lambda a, mask, value: where(mask, value, a),
    clamp_min=maximum,
    clamp_max=minimum,
    fmax=lambda a, b: where(either(lt(a, b), ne(a, a)), b, a),
    fmin=lambda a, b: where(either(lt(b, a), ne(a, a)), b, a),
    relu=lambda a: maximum(a, 0),
    threshold_backward=lambda grad, a, threshold: where(le(a, threshold), 0, grad),
    leaky_relu=lambda a, slope=0.01: where(lt(0, a), a, mul(a, slope)),
    leaky_relu_backward=lambda grad, a, slope, _: where(lt(0, a), grad, mul(grad, slope)),
    sigmoid_backward=lambda grad, y: mul(mul(grad, sub(1, y)), y),
    tanh_backward=lambda grad, y: mul(grad, sub(1, mul(y, y))),
    copy=lambda _, source, non_blocking=False: lift(source),
    fill=lambda _, value: lift(value),
    zero=lambda _: lift(0),
)
# The recorder lets these through for truth values only.
RULES.update(
    bitwise_and=both,
    bitwise_or=either,
    bitwise_not=RULES["logical_not"],
    bitwise_xor=RULES["logical_xor"],
)


@rule("clone", "_to_copy", "lift_fresh_copy", "alias_copy")
def _same(a: Array, **_: Any) -> Array:
    return a


@rule("div")
def _divide(a: Operand, b: Operand, rounding_mode: str | None = None) -> Array:
    if rounding_mode is None:
        return div(a, b)
    shape = broadcast([lift(a).shape, lift(b).shape])
    exact = pointwise("div", [lift(a).expand(shape), lift(b).expand(shape)])
    return apply(rounding_mode, exact)


RULES["floor_divide"] = partial(_divide, rounding_mode="floor")


@rule("remainder")
def _remainder(a: Operand, b: Operand) -> Array:
    rest = apply("fmod", a, b)
    return where(lt(mul(rest, sign(b)), 0), add(rest, b), rest)


@rule("round")
def _round(a: Array, decimals: int = 0) -> Array:
    return _divide(apply("round", mul(a, 10.0**decimals)), 10.0**decimals)


@rule("sign", "sgn")
def sign(a: Operand) -> Array:
    return sub(lt(0, a), lt(a, 0))


@rule("clamp")
def _clamp(a: Array, min: Operand | None = None, max: Operand | None = None) -> Array:
    a = a if min is None else maximum(a, min)
    return a if max is None else minimum(a, max)


@rule("nan_to_num")
def _nan_to_num(
    a: Array, nan: float | None = None, posinf: float | None = None, neginf: float | None = None
) -> Array:
    high = sys.float_info.max if posinf is None else posinf
    low = -sys.float_info.max if neginf is None else neginf
    return where(ne(a, a), nan or 0, where(eq(a, inf), high, where(eq(a, -inf), low, a)))


@rule("pow")
def power(base: Operand, exponent: Operand) -> Array:
    base, known = lift(base), lift(exponent).scalar
    if known is not None and abs(known) <= 16 and known % 1 == 0:
        result, square = lift(1), base
        for bit in range(int(log2(abs(known))) + 1 if known else 0):
            result = mul(result, square) if int(abs(known)) >> bit & 1 else result
            square = mul(square, square)
        return div(1, result) if known < 0 else result
    if known in (0.5, -0.5, 1.5, -1.5):
        result = mul(sqrt(base), base if abs(known) > 1 else 1)
        return div(1, result) if known < 0 else result
    size = exp(mul(exponent, log(absolute(base))))
    half = mul(exponent, 0.5)
    signed = where(eq(apply("floor", half), half), size, neg(size))
    negative = where(eq(apply("floor", exponent), exponent), signed, nan)
    return where(either(eq(exponent, 0), eq(base, 1)), 1, where(lt(base, 0), negative, size))


def _decay(a: Array) -> Array:
    """exp(-|a|): the one exponential that sigmoid, softplus and their gradients share."""
    return exp(neg(absolute(a)))


@rule("sigmoid")
def _sigmoid(a: Array, flip: bool = False) -> Array:
    small = _decay(a)
    return mul(where(lt(0, a) if flip else lt(a, 0), small, 1), div(1, add(small, 1)))


@rule("softplus")
def _softplus(a: Array, beta: float = 1, threshold: float = 20) -> Array:
    z = mul(a, beta)
    return where(lt(threshold, z), a, div(add(where(lt(z, 0), 0, z), log1p(_decay(z))), beta))


@rule("softplus_backward")
def _softplus_backward(grad: Array, a: Array, beta: float, threshold: float) -> Array:
    z = mul(a, beta)
    return where(lt(threshold, z), grad, mul(grad, _sigmoid(z)))


@rule("log_sigmoid_forward")
def _log_sigmoid(a: Array) -> tuple[Array, Array]:
    return sub(where(lt(a, 0), a, 0), log1p(_decay(a))), _decay(a)


@rule("log_sigmoid_backward")
def _log_sigmoid_backward(grad: Array, a: Array, _: Array) -> Array:
    return mul(grad, _sigmoid(a, flip=True))


@rule("logaddexp")
def _logaddexp(a: Array, b: Array) -> Array:
    gap = where(eq(a, b), 0, sub(a, b))  # equal infinities have no difference
    return add(where(lt(a, b), b, a), log1p(_decay(gap)))


@rule("tanh")
def _tanh(a: Array) -> Array:
    less = apply("expm1", mul(absolute(a), -2))
    return apply("copysign", div(less, add(less, 2)), a)


@rule("logit")
def _logit(a: Array, eps: float | None = None) -> Array:
    a = a if eps is None else _clamp(a, eps, 1 - eps)
    return log(div(a, sub(1, a)))


@rule("logit_backward")
def _logit_backward(grad: Array, a: Array, eps: float | None = None) -> Array:
    outside = either(lt(a, eps or 0), lt(1 - (eps or 0), a))
    return where(outside, nan if eps is None else 0, div(grad, mul(a, sub(1, a))))


@rule("xlogy")
def _xlogy(a: Operand, b: Operand) -> Array:
    return where(both(eq(a, 0), eq(b, b)), 0, mul(a, log(b)))


@rule("special_xlog1py")
def _xlog1py(a: Operand, b: Operand) -> Array:
    return where(both(eq(a, 0), eq(b, b)), 0, mul(a, log1p(b)))


@rule("special_log_ndtr")
def _log_ndtr(a: Array) -> Array:
    tail = mul(apply("erfc", mul(absolute(a), 0.5**0.5)), 0.5)
    # Far to the left erfc underflows, and the asymptotic series is exact to rounding.
    square, series = mul(a, a), lift(1)
    for odd in range(15, 0, -2):
        series = sub(1, mul(mul(div(1, square), odd), series))
    far = sub(log(div(series, mul(a, -((2 * pi) ** 0.5)))), mul(square, 0.5))
    return where(lt(a, -30), far, where(lt(a, 0), log(tail), log1p(neg(tail))))


def _upper_quantile(tail: Array) -> Array:
    """The z that a standard normal exceeds with a probability `tail` of at most a half.

    Hastings's approximation is within 5e-4, and each of Halley's steps cubes the error.
    """
    t = sqrt(mul(log(tail), -2))
    top = add(mul(add(mul(t, 0.010328), 0.802853), t), 2.515517)
    bottom = add(mul(add(mul(add(mul(t, 0.001308), 0.189269), t), 1.432788), t), 1)
    z = sub(t, div(top, bottom))
    for _ in range(2):
        excess = sub(mul(apply("erfc", mul(z, 0.5**0.5)), 0.5), tail)
        newton = div(mul(excess, (2 * pi) ** 0.5), exp(mul(mul(z, z), -0.5)))
        z = add(z, div(newton, sub(1, mul(mul(z, newton), 0.5))))
    return where(eq(tail, 0), inf, where(eq(tail, 0.5), 0, z))


@rule("special_ndtri")
def _ndtri(p: Array) -> Array:
    return apply("copysign", _upper_quantile(minimum(p, sub(1, p))), sub(p, 0.5))


@rule("erfinv")
def _erfinv(a: Array) -> Array:
    x = apply("copysign", mul(_upper_quantile(mul(sub(1, absolute(a)), 0.5)), 0.5**0.5), a)
    # Near zero, 1 - |a| has lost digits, which one of Newton's steps on erf brings back.
    step = mul(mul(sub(apply("erf", x), a), pi**0.5 / 2), exp(mul(x, x)))
    return where(lt(absolute(a), 0.5), sub(x, step), x)


@rule("mvlgamma")
def _mvlgamma(a: Array, p: int) -> Array:
    terms = apply("lgamma", sub(a.unsqueeze(-1), constant([k / 2 for k in range(p)])))
    return add(total(terms, [-1]), p * (p - 1) / 4 * ln(pi))


@rule("polygamma")
def _polygamma(order: int, a: Array) -> Array:
    if order > 1:
        raise Unsupported("polygamma of order above one")
    return pointwise("trigamma", [a]) if order else apply("digamma", a)


@rule("binary_cross_entropy_with_logits")
def _cross_entropy(
    a: Array,
    target: Array,
    weight: Array | None = None,
    pos_weight: Array | None = None,
    reduction: int = 1,
) -> Array:
    scale = 1 if pos_weight is None else add(mul(sub(pos_weight, 1), target), 1)
    loss = sub(mul(sub(1, target), a), mul(scale, _log_sigmoid(a)[0]))
    loss = loss if weight is None else mul(loss, weight)
    return RULES["mean" if reduction == 1 else "sum"](loss) if reduction else loss
