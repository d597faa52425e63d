"""Elementary and gamma functions as straight-line code that works on whole vectors."""

from collections.abc import Callable, Sequence
from math import factorial, fsum, inf, nan, pi
from math import log as ln

from spatialfx.compiler.builder import INT, Value

_LN2_HIGH = float.fromhex("0x1.62e42feep-1")  # its multiples by exponents are exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding this leaves the nearest integer in the low bits
ONE, _ROOT_HALF, FRACTION = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, (1 << 52) - 1
_EULER = 0.5772156649015329
_BERNOULLI = 1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510  # B2, B4...


def libm(name: str, *arguments: Value) -> Value:
    """A function of the C library, called lane by lane."""
    code, lanes = arguments[0].code, range(arguments[0].lanes)
    return code.pack([code.call(name, *(a.lane(k) for a in arguments)) for k in lanes])


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule on the even and the odd terms, which run side by side."""
    square = x * x
    halves = []
    for half in (coefficients[::2], coefficients[1::2]):
        value = x.like(half[-1])
        for coefficient in reversed(half[:-1]):
            value = value.fma(square, coefficient)
        halves.append(value)
    return halves[1].fma(x, halves[0])


def _economised(taylor: Sequence[float], low: float, high: float, count: int) -> list[float]:
    """`count` coefficients that serve the interval about as well as the whole series.

    Each leading term in turn is cancelled by a Chebyshev polynomial of that interval.
    """
    scale, shift = 2 / (high - low), (low + high) / (low - high)
    chebyshev = [[1.0], [shift, scale]]
    while len(chebyshev) < len(taylor):
        terms = zip([0, *chebyshev[-1]], [*chebyshev[-1], 0], [*chebyshev[-2], 0, 0], strict=True)
        chebyshev.append([2 * (scale * a + shift * b) - c for a, b, c in terms])
    series = list(taylor)
    for basis in reversed(chebyshev[count:]):
        factor = series.pop() / basis[-1]
        series = [a - factor * b for a, b in zip(series, basis, strict=False)]
    return series


_EXPM1 = _economised([1 / factorial(k) for k in range(2, 18)], -0.347, 0.347, 10)  # after r, by r²
_ATANH = _economised([2 / odd for odd in range(3, 27, 2)], 0, 0.0295, 6)


def _reduce_exp(x: Value) -> tuple[Value, Value, Value]:
    """r, and two powers of two whose product times exp(r) is exp(x). One could not span it."""
    x = (x < -746.0).select(-746.0, x)
    x = (x > 710.0).select(710.0, x)
    shifted = x.fma(1 / ln(2), _ROUNDER + 2046)
    k = shifted - (_ROUNDER + 2046)
    exponents = shifted.bits()
    half = exponents >> 1
    r = k.fma(-_LN2_LOW, k.fma(-_LN2_HIGH, x))
    return r, (half << 52).bits(), ((exponents - half) << 52).bits()


def exp(x: Value) -> Value:
    r, first, second = _reduce_exp(x)
    return _polynomial(r, [1.0, 1.0, *_EXPM1]) * first * second


def expm1(x: Value) -> Value:
    r, first, second = _reduce_exp(x)
    small, scale = _polynomial(r, _EXPM1).fma(r * r, r), first * second
    return (x > 700.0).select(small.fma(first, first) * second, small.fma(scale, scale - 1.0))


def _split(x: Value) -> tuple[Value, Value]:
    """k and f such that x = 2^k (1 + f), with 1 + f between the roots of a half and of two."""
    bits = x.bits() + (ONE - _ROOT_HALF)
    k = ((bits >> 52) | 0x4330000000000000).bits() - (2.0**52 + 1023)
    return k, ((bits & FRACTION) + _ROOT_HALF).bits() - 1.0


def _logarithm(x: Value, k: Value, f: Value) -> Value:
    s = f / (f + 2.0)  # log(1 + f) = 2 atanh(s), and 2 s = f - s f
    square = s * s
    series = _polynomial(square, _ATANH)
    value = k.fma(ln(2), s.fma(series.fma(square, -f), f))
    value = (x < inf).select(x.equals(0.0).select(-inf, value), x)
    return (value.bits() | (x < 0.0).cast("sext", INT)).bits()  # all ones is a NaN


def log(x: Value) -> Value:
    subnormal = x < 2.0**-1022
    k, f = _split(subnormal.select(x * 2.0**54, x))
    return _logarithm(x, k - subnormal.select(54.0, 0.0), f)


def log1p(x: Value) -> Value:
    whole = x + 1.0
    k, f = _split(whole)
    return _logarithm(whole, k, k.equals(0.0).select(x, f))


def _zeta_minus_one(s: int, cut: int = 40) -> float:
    """Direct summation, with the Euler–Maclaurin formula for the tail."""
    terms = [1 / n**s for n in range(2, cut)] + [1 / ((s - 1) * cut ** (s - 1)), 0.5 / cut**s]
    for j, bernoulli in enumerate(_BERNOULLI[:5], 1):
        rising = factorial(s + 2 * j - 2) // factorial(s - 1)
        terms.append(bernoulli / factorial(2 * j) * rising / cut ** (s + 2 * j - 1))
    return fsum(terms)


# The Taylor series of lgamma(2 + t) / t.
_TAYLOR = [1 - _EULER] + [(-1) ** k * _zeta_minus_one(k) / k for k in range(2, 30)]
_NEAR_TWO = _economised(_TAYLOR, -0.5, 0.5, 17)


def _half_turns(x: Value) -> Value:
    """pi x, reduced exactly to the interval from -pi/2 to pi/2."""
    return (x - x.intrinsic("rint")) * pi


def lgamma(x: Value) -> Value:
    negative = x < 0.0
    y = negative.select(1.0 - x, x)
    # Below 7.5 the recurrence leads to 2 + t with |t| at most a half; above, Stirling's series.
    large = y >= 7.5
    small = large.select(2.0, y)
    nearest = small.intrinsic("rint")
    t, below = small - nearest, nearest < 2.0
    product = below.select((nearest < 1.0).select(small.fma(small, small), small), 1.0)
    for k in range(2, 7):
        product = product * (nearest > float(k)).select(t + float(k), 1.0)
    logarithm = log(large.select(y, product))
    near = _polynomial(t, _NEAR_TWO).fma(t, below.select(-logarithm, logarithm))
    r = 1.0 / y
    series = _polynomial(r * r, [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)])
    far = (y - 0.5).fma(logarithm - 1.0, series.fma(r, (ln(2 * pi) - 1) / 2))
    value = large.select(far, near)

    def reflected() -> Value:
        sine = libm("sin", _half_turns(x)).intrinsic("fabs")
        return x.equals(-inf).select(inf, ln(pi) - libm("log", sine) - value)

    return x.code.mend(value, negative, reflected)


def digamma(x: Value) -> Value:
    negative = x < 0.0
    y = negative.select(1.0 - x, x)
    # Below 10, ten steps of the recurrence, paired off and put over one denominator.
    small = y < 10.0
    near = small.select(y, 1.0)
    base = near * (near + 9.0)
    top, bottom = near.like(1.0), base
    for k in range(1, 5):
        pair = base + float(k * (9 - k))
        top, bottom = top.fma(pair, bottom), bottom * pair
    steps = small.select(near.fma(2.0, 9.0) * top / bottom, 0.0)
    y = small.select(y + 10.0, y)
    r = 1.0 / y
    series = _polynomial(r * r, [b / (2 * k) for k, b in enumerate(_BERNOULLI[:7], 1)])
    value = log(y) - series.fma(r, 0.5).fma(r, steps)

    def reflected() -> Value:
        angle = _half_turns(x)
        return angle.equals(0.0).select(nan, value - pi / libm("tan", angle))

    return x.code.mend(value, negative, reflected)


def trigamma(x: Value) -> Value:
    negative = x < 0.0
    y, value = negative.select(1.0 - x, x), x.like(0.0)
    for _ in range(10):
        value, y = value + 1.0 / (y * y), y + 1.0
    r = 1.0 / y
    value = _polynomial(r * r, _BERNOULLI).fma(r, 0.5).fma(r, 1.0).fma(r, value)

    def reflected() -> Value:
        ratio = pi / libm("sin", _half_turns(x))
        return ratio * ratio - value

    return x.code.mend(value, negative, reflected)


FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    function.__name__: function for function in (exp, expm1, log, log1p, lgamma, digamma, trigamma)
}
