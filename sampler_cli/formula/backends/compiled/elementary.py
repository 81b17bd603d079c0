"""Elementary and special functions of a whole vector. The C library's take one number at a time."""

import math
import struct
from collections.abc import Callable, Sequence
from functools import cache, wraps

from sampler_cli.formula.backends.compiled.ir import BITS, FLOAT, Code, Function, Value

# log 2 in two parts. The first has 32 bits, so its product with any exponent is exact.
_LOG_2_HIGH = float.fromhex("0x1.62e42feep-1")
_LOG_2_LOW = 1.9082149292705877e-10
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding it rounds to a whole number, which the low bits then hold
_EXP_RANGE = (-746.0, 710.0)  # beyond these, exp is 0 or infinite
_SMALLEST_NORMAL = 2.0**-1022
_SUBNORMAL_SHIFT = 54
# Taylor series, with terms down to a hundredth of the last digit over the reduced ranges.
_EXP_SERIES = [1 / math.factorial(power) for power in range(2, 14)]
_ATANH_SERIES = [2 / power for power in range(3, 23, 2)]
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730, 14: 7 / 6}
_ASYMPTOTIC = 10  # from here on, Stirling's series with those numbers gives every digit
_GAMMA_RANGE = (1e-290, 1e290)  # within it, nothing in lgamma overflows or underflows

Rule = Callable[..., Value]


def _bits(number: float) -> int:
    return int.from_bytes(struct.pack(">d", number))


def _out_of_line(rule: Rule) -> Rule:
    """Make it a function of the machine code, which is compiled once however often it is used."""

    @cache
    def function(width: int, count: int) -> Function:
        code = Code(width)
        result = rule(*(Value(code, f"%a{place}") for place in range(count)))
        return code.function(result.type, [result.type] * count, result.name)

    @wraps(rule)
    def call(*arguments: Value) -> Value:
        code = arguments[0].code
        return Value(
            code, code.call(function(code.width, len(arguments)), *(each.name for each in arguments))
        )

    return call


@cache
def lane_by_lane(name: str) -> Rule:
    """A function of the C library."""

    def rule(*arguments: Value) -> Value:
        result, function = arguments[0], Function(name, FLOAT, [FLOAT] * len(arguments))
        for lane in range(result.code.width):
            result = result.with_lane(
                lane, result.code.call(function, *(each.lane(lane) for each in arguments))
            )
        return result

    return _out_of_line(rule)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """From the constant term up, by Estrin's scheme, whose steps do not wait for one another."""
    terms = [x.code.spread(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = x * x if len(terms) > 1 else x
    return terms[0]


def _exp_parts(x: Value) -> tuple[Value, Value, Value]:
    """For x = k log 2 + r: k, expm1(r) and exp(x)."""
    lowest, highest = _EXP_RANGE
    x = (x < lowest).choose(lowest, (x > highest).choose(highest, x))
    rounder = _ROUNDER + 2 * _EXPONENT_BIAS
    rounded = x * (1 / math.log(2)) + rounder
    k = rounded - rounder
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    rest = r + r * r * _polynomial(r, _EXP_SERIES)
    # 2^k as two factors, each of which is a normal float even where the result is not.
    exponents = rounded.cast(BITS)
    half = exponents >> 1
    first, second = ((each << _MANTISSA_BITS).cast(FLOAT) for each in (half, exponents - half))
    return k, rest, x.equals(x).choose((1 + rest) * first * second, x)


@_out_of_line
def exp(x: Value) -> Value:
    return _exp_parts(x)[2]


@_out_of_line
def expm1(x: Value) -> Value:
    k, rest, whole = _exp_parts(x)
    return k.equals(0).choose(rest, whole - 1).intrinsic("copysign", x)


def _log_of_normal(x: Value, shift: Value | float = 0, correction: Value | None = None) -> Value:
    """log(x / 2^shift) + correction, for a positive x that is neither subnormal nor infinite."""
    # x = 2^k (1 + f), with 1 + f between the square roots of 1/2 and of 2.
    lowest = _bits(math.sqrt(0.5))
    bits = x.cast(BITS) + (_bits(1.0) - lowest)
    f = ((bits & ((1 << _MANTISSA_BITS) - 1)) + lowest).cast(FLOAT) - 1
    k = ((bits >> _MANTISSA_BITS) | _bits(_ROUNDER)).cast(FLOAT) - (_ROUNDER + _EXPONENT_BIAS + shift)
    # log(1 + f) = 2 atanh(s). It is arranged so that only terms much smaller than f are rounded.
    s = f / (2 + f)
    square, half_square = s * s, 0.5 * f * f
    small = k * _LOG_2_LOW if correction is None else k * _LOG_2_LOW + correction
    small += s * (half_square + square * _polynomial(square, _ATANH_SERIES))
    return k * _LOG_2_HIGH + (f - (half_square - small))


def _at_the_ends(x: Value, logarithm: Value) -> Value:
    ends = x.equals(0).choose(-math.inf, (x > 0).choose(x, math.nan))
    return ((x > 0) & (x < math.inf)).choose(logarithm, ends)


@_out_of_line
def log(x: Value) -> Value:
    is_subnormal = x < _SMALLEST_NORMAL
    scaled = x * is_subnormal.choose(2.0**_SUBNORMAL_SHIFT, 1)
    return _at_the_ends(x, _log_of_normal(scaled, is_subnormal.choose(_SUBNORMAL_SHIFT, 0)))


def _finite_log1p(x: Value) -> Value:
    total = 1 + x
    return _log_of_normal(total, correction=(x - (total - 1)) / total)  # what rounding took from the sum


@_out_of_line
def log1p(x: Value) -> Value:
    return x.equals(0).choose(x, _at_the_ends(1 + x, _finite_log1p(x)))


def minimum(a: Value, b: Value) -> Value:
    return ((a < b) | a.differs(a)).choose(a, b)


def maximum(a: Value, b: Value) -> Value:
    return ((a > b) | a.differs(a)).choose(a, b)


@_out_of_line
def logaddexp(a: Value, b: Value) -> Value:
    gap = -abs(a - b)  # NaN if both are the same infinity
    return maximum(a, b) + _finite_log1p(_exp_parts((gap <= 0).choose(gap, 0))[2])


@_out_of_line
def tanh(x: Value) -> Value:
    less_one = expm1(-2 * abs(x))
    return (less_one / (2 + less_one)).intrinsic("copysign", x)


def _shifted(x: Value) -> tuple[Value, Value, Value]:
    """x + n in the asymptotic range, the product x (x + 1) ... (x + n - 1), and that product's derivative."""
    is_small = x < _ASYMPTOTIC
    product, derivative = x, x.code.spread(1)
    for step in range(1, _ASYMPTOTIC):
        factor = x + step
        product, derivative = product * factor, derivative * factor + product
    return is_small.choose(x + _ASYMPTOTIC, x), is_small.choose(product, 1), is_small.choose(derivative, 0)


def _except_where(is_rare: Value, usual: Value, rare: Callable[[], Value]) -> Value:
    result = usual.code.variable(usual)
    with usual.code.when(is_rare.any()):
        result.set(is_rare.choose(rare(), usual))
    return result.get()


@_out_of_line
def lgamma(x: Value) -> Value:
    y, product, _ = _shifted(x)
    inverse = 1 / y
    series = inverse * _polynomial(inverse * inverse, [b / (n * (n - 1)) for n, b in _BERNOULLI.items()])
    usual = (y - 0.5) * log(y) - y - log(product) + (series + 0.5 * math.log(2 * math.pi))
    usual = (x.equals(1) | x.equals(2)).choose(0, usual)

    def extreme() -> Value:
        """With SciPy's values at -inf, and where 1 / x overflows."""
        return x.equals(-math.inf).choose(
            x, abs(1 / x).equals(math.inf).choose(math.inf, lane_by_lane("lgamma")(x))
        )

    return _except_where((x < _GAMMA_RANGE[0]) | (x > _GAMMA_RANGE[1]), usual, extreme)


@_out_of_line
def digamma(x: Value) -> Value:
    y, product, derivative = _shifted((x < 0).choose(1 - x, x))
    inverse = 1 / y
    square = inverse * inverse
    series = square * _polynomial(square, [b / n for n, b in _BERNOULLI.items()])
    usual = log(y) - 0.5 * inverse - series - derivative / product

    def reflected() -> Value:
        fraction = x - x.intrinsic("rint")
        return fraction.equals(0).choose(math.nan, usual - math.pi / lane_by_lane("tan")(math.pi * fraction))

    return _except_where(x < 0, usual, reflected)
