"""How one element of a value is computed from the same element of its arguments."""

import math
import operator

from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled import elementary
from sampler_cli.formula.backends.compiled.elementary import Rule, lane_by_lane
from sampler_cli.formula.backends.compiled.frame import Storage
from sampler_cli.formula.backends.compiled.ir import Value


def _mod(a: Value, b: Value) -> Value:
    """With the sign of b, as in NumPy."""
    rest = lane_by_lane("fmod")(a, b)
    is_opposite = ((rest < 0) & (b > 0)) | ((rest > 0) & (b < 0))
    return is_opposite.choose(rest + b, rest).intrinsic("copysign", b)


def _normal_log_cdf(z: Value) -> Value:
    tail = 0.5 * lane_by_lane("erfc")(abs(z) * math.sqrt(0.5))
    return (z < 0).choose(elementary.log(tail), elementary.log1p(-tail))


ELEMENTWISE: dict[ops.Operation, Rule] = {
    ops.add: operator.add,
    ops.subtract: operator.sub,
    ops.multiply: operator.mul,
    ops.divide: operator.truediv,
    ops.negative: operator.neg,
    ops.absolute: abs,
    ops.square: lambda x: x * x,
    ops.weighted: lambda weight, x: weight.equals(0).choose(0, weight * x),
    ops.finite_or_zero: lambda x: (abs(x) < math.inf).choose(x, 0),
    ops.sign: lambda x: (x > 0).choose(1, (x < 0).choose(-1, abs(x))),
    ops.floor: lambda x: x.intrinsic("floor"),
    ops.ceil: lambda x: x.intrinsic("ceil"),
    ops.rounded: lambda x: x.intrinsic("rint"),
    ops.sqrt: lambda x: x.intrinsic("sqrt"),
    ops.mod: _mod,
    ops.minimum: elementary.minimum,
    ops.maximum: elementary.maximum,
    ops.less: operator.lt,
    ops.less_equal: operator.le,
    ops.equal: Value.equals,
    ops.not_equal: Value.differs,
    ops.logical_and: operator.and_,
    ops.logical_or: operator.or_,
    ops.logical_not: operator.invert,
    ops.number: lambda condition: condition.choose(1, 0),
    ops.where: Value.choose,
    ops.exp: elementary.exp,
    ops.expm1: elementary.expm1,
    ops.log: elementary.log,
    ops.log1p: elementary.log1p,
    ops.logaddexp: elementary.logaddexp,
    ops.tanh: elementary.tanh,
    ops.lgamma: elementary.lgamma,
    ops.digamma: elementary.digamma,
    ops.normal_log_cdf: _normal_log_cdf,  # `expansion` leaves the far tail to NumPy
    ops.power: lane_by_lane("pow"),
    ops.arcsin: lane_by_lane("asin"),
    ops.arccos: lane_by_lane("acos"),
    ops.arctan: lane_by_lane("atan"),
    ops.arctan2: lane_by_lane("atan2"),
    **{each: lane_by_lane(each.name) for each in (ops.sin, ops.cos, ops.tan, ops.sinh, ops.cosh, ops.erf)},
}

# Each reduction's rule, and the value that changes nothing under it.
REDUCTIONS: dict[ops.Operation, tuple[ops.Operation, float]] = {
    ops.reduce_sum: (ops.add, 0.0),
    ops.reduce_prod: (ops.multiply, 1.0),
    ops.reduce_min: (ops.minimum, math.inf),
    ops.reduce_max: (ops.maximum, -math.inf),
}


def checked(index: Value, length: int) -> tuple[Value, Value]:
    """Return a position that is safe to use, and whether the index fits, as it would in Python."""
    fits = (index >= -length) & (index < length) & index.equals(index.intrinsic("floor"))
    return fits.choose((index < 0).choose(index + length, index), 0), fits


def gathered(vector: Storage, length: int, index: Value) -> Value:
    position, fits = checked(index, length)
    return fits.choose(vector.gather(position), math.nan)


def counted_below(table: Storage, length: int, x: Value, with_equals: bool) -> Value:
    """How many entries of a sorted table lie below x, by a binary search. NaN lies above them all."""
    code = x.code
    count, stride = code.variable(code.spread(0)), code.variable(code.spread(1 << length.bit_length()))
    if length:
        with code.repeat(length.bit_length()):
            stride.set(stride.get() * 0.5)
            further = count.get() + stride.get()
            further = (further < length).choose(further, length)
            entry = table.gather(further - 1)
            count.set((entry > x if with_equals else entry >= x).choose(count.get(), further))
    return count.get()
