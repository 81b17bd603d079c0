"""Log tail probabilities of the gamma and beta distributions, and their derivatives.

SciPy's versions underflow near 1e-308, and lose digits at huge shapes. In both cases the tail is integrated
here, over log(x) or the log odds. The log density is concave there, and falls off at a known scale.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics import saddlepoint
from sampler_cli.numerics.logspace import log1mexp
from sampler_cli.numerics.saddlepoint import log1p_ratio, stirling_remainder_derivative
from sampler_cli.numerics.special import patched, scipy_special

# What a tail is differentiated in. None asks for its value.
GammaArgument = Literal["log_x", "shape"] | None
BetaArgument = Literal["log_odds", "a", "b"] | None

_LARGE_SHAPE = 1e5  # beyond this, SciPy cuts its series short
_FAR = 200.0  # a deviance from which a tail is integrated, long before it underflows
_TINY_SHAPE = 1e-30  # below this, the tail away from a shape's end is proportional to that shape
_LOG_TINY = -600.0  # below this log(x), the lower tail is a power of x
_GAMMA_LIMIT = 1e25  # a beta with a shape beyond this, and the other not large, is a gamma
_SMALL_SHAPE = 0.05  # from here up, neither tail is small at the mean
_SMALL_TAIL = 1e-80  # about exp(-_FAR)
_STEP = 1e-5  # of a central difference in a shape, as a share of the scale on which the tail changes


class _Tail(NamedTuple):
    """A log tail probability, and its derivatives in the position and in each shape."""

    value: Array
    derivatives: dict[str, Array]

    def read(self, is_wanted: Array, derivative_in: str | None) -> Array:
        """The value or a derivative: of this tail where it is the one wanted, and elsewhere of the other."""
        other = log1mexp(self.value)
        if derivative_in is None:
            return np.where(is_wanted, self.value, other)
        odds = np.exp(self.value - other)
        derivative = self.derivatives[derivative_in]
        return np.where(is_wanted, derivative, np.where(odds == 0, 0, -odds * derivative))


@cache
def _rule(is_far: bool) -> tuple[Array, Array]:
    """Nodes and weights as columns. A far tail is nearly exponential, so a few of Laguerre's are enough."""
    if is_far:
        nodes, weights = np.polynomial.laguerre.laggauss(8)
        return nodes[:, None], (weights * np.exp(nodes))[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(48)
    return 20 * (nodes[:, None] + 1), 20 * weights[:, None]


def _exp_remainder(s: Array) -> Array:
    """exp(s) - 1 - s."""
    series = s * s * (1 / 2 + s * (1 / 6 + s * (1 / 24 + s * (1 / 120 + s / 720))))
    return np.where(np.abs(s) < 0.01, series, np.expm1(s) - s)


def _integrated(
    decay: Array, curvature: Array, bend: Callable[[Array], Array], is_far: bool = False
) -> tuple[Array, Array, Array]:
    """For exp(-decay s - bend(s)) over positive s: one over its integral, the nodes, and their shares."""
    nodes, weights = _rule(is_far)
    rate = decay + np.sqrt(curvature)
    steps = nodes / rate
    masses = weights * np.exp(-decay * steps - bend(steps))
    whole = masses.sum(axis=0)
    return rate / whole, steps, masses / whole


def _log_ratio(excess: Array, from_logs: Array) -> Array:
    """The log of a ratio, from whichever has the digits: its excess over 1, or a difference of logs."""
    return np.where(np.abs(excess) < 0.5, np.log1p(excess), from_logs)


def _outer_gamma_tail(shape: Array, x: Array, log_x: Array, is_far: bool) -> _Tail:
    """The tail that does not hold the mean."""
    side = np.where(x < shape, -1.0, 1.0)
    hazard, steps, shares = _integrated(np.abs(x - shape), x, lambda s: x * _exp_remainder(side * s), is_far)
    log_density = -saddlepoint.gamma_deviance(shape, x, log_x) - saddlepoint.stirling_remainder(shape)
    log_ratio = _log_ratio((x - shape) / shape, log_x - np.log(shape))
    in_shape = log_ratio - stirling_remainder_derivative(shape) + side * (shares * steps).sum(axis=0)
    return _Tail(log_density - np.log(hazard), {"log_x": -side * hazard, "shape": in_shape})


def _lower_beta_tail(a: Array, b: Array, log_odds: Array) -> _Tail:
    """For x below the mean."""
    log_x, log_rest = _log_shares(log_odds)
    x, rest = np.exp(log_x), np.exp(log_rest)

    def bend(s: Array) -> Array:
        return np.asarray((a + b) * np.log1p(rest * _exp_remainder(x * s) + x * _exp_remainder(-rest * s)))

    excess = b * x - a * rest
    hazard, steps, shares = _integrated(np.abs(excess), (a + b) * x * rest, bend)
    log_density = -saddlepoint.beta_deviance(a, b, log_x, log_rest) - saddlepoint.beta_remainder(a, b)

    def in_shape(own: Array, other: Array, log_share: Array, excess: Array, changes: Array) -> Array:
        remainders = stirling_remainder_derivative(own + other) - stirling_remainder_derivative(own)
        log_ratio = _log_ratio(excess / own, log_share + log1p_ratio(other, own))
        return np.asarray(log_ratio + remainders + (shares * changes).sum(axis=0))

    in_a = in_shape(a, b, log_x, excess, -np.logaddexp(0, log_rest + steps + log1mexp(-steps)))
    in_b = in_shape(b, a, log_rest, -excess, -np.log1p(x * np.expm1(-steps)))
    return _Tail(log_density - np.log(hazard), {"log_odds": hazard, "a": in_a, "b": in_b})


def _log_shares(log_odds: Array) -> tuple[Array, Array]:
    return -np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds)


def _from_smaller(wanted: Array, other: Array) -> Array:
    return np.where(wanted <= other, wanted, log1mexp(other))


def _central_gamma(is_upper: bool, shape: Array, x: Array, log_x: Array) -> Array:
    """By SciPy, which is given a tiny shape or x at a size that it can hold."""
    special = scipy_special()
    held = np.maximum(shape, _TINY_SHAPE)
    x = np.maximum(x, np.exp(_LOG_TINY))
    lower = np.log(special.gammainc(held, x))
    upper = np.log(special.gammaincc(held, x)) + np.log(shape / held)
    lower = _from_smaller(lower, upper) + shape * np.minimum(log_x - _LOG_TINY, 0)
    upper = np.where((log_x < _LOG_TINY) | (lower < upper), log1mexp(lower), upper)
    return upper if is_upper else lower


def _central_beta(a: Array, b: Array, log_odds: Array) -> Array:
    """As `_central_gamma`, from whichever of x and 1 - x is the smaller."""
    special = scipy_special()
    is_turned = log_odds > 0
    a, b, log_odds = np.where(is_turned, b, a), np.where(is_turned, a, b), -np.abs(log_odds)
    held_a, held_b = np.maximum(a, _TINY_SHAPE), np.clip(b, _TINY_SHAPE, _GAMMA_LIMIT)
    log_odds = log_odds + np.log(np.maximum(b / _GAMMA_LIMIT, 1))
    x = special.expit(np.maximum(log_odds, _LOG_TINY))
    below = special.betainc(held_a, held_b, x)
    above = patched(1 - below, below > 0.99, special.betaincc, held_a, held_b, x)
    lower, upper = np.log(below), np.log(above)
    if (np.minimum(a, b) < _TINY_SHAPE).any():
        b = np.minimum(b, _GAMMA_LIMIT)
        lower = lower + log1p_ratio(held_a, held_b) - log1p_ratio(a, b)
        upper = upper + log1p_ratio(held_b, held_a) - log1p_ratio(b, a)
    lower = _from_smaller(lower, upper) + a * np.minimum(log_odds - _LOG_TINY, 0)
    upper = np.where((log_odds < _LOG_TINY) | (lower < upper), log1mexp(lower), upper)
    return np.where(is_turned, upper, lower)


def _difference(function: Callable[[Array], Array], shape: Array, other: Array | float = np.inf) -> Array:
    step = _STEP * shape / np.sqrt(1 + np.minimum(shape, other))
    return np.asarray((function(shape + step) - function(shape - step)) / (2 * step))


def _any_gamma_tail(
    is_upper: bool, derivative_in: GammaArgument, shape: Array, x: Array, log_x: Array
) -> Array:
    def integrated(is_far: bool, shape: Array, x: Array, log_x: Array) -> Array:
        return _outer_gamma_tail(shape, x, log_x, is_far).read((x >= shape) == is_upper, derivative_in)

    deviances = x - shape - shape * (log_x - np.log(shape))
    if derivative_in == "shape":
        values = _difference(lambda shape: _central_gamma(is_upper, shape, x, log_x), shape)
    else:
        values = _central_gamma(is_upper, shape, x, log_x)
    if derivative_in == "log_x":
        log_density = shape * log_x - x - scipy_special().gammaln(shape)
        values = (-1 if is_upper else 1) * np.exp(log_density - values)
    is_inside = x < np.inf
    is_large = shape > _LARGE_SHAPE
    values = patched(values, is_large & is_inside, partial(integrated, False), shape, x, log_x)
    values = patched(
        values, (deviances > _FAR) & ~is_large & is_inside, partial(integrated, True), shape, x, log_x
    )
    return values if derivative_in is None else np.where(is_inside, values, 0.0)


def _any_beta_tail(derivative_in: BetaArgument, a: Array, b: Array, log_odds: Array) -> Array:
    def integrated(a: Array, b: Array, log_odds: Array) -> Array:
        log_x, log_rest = _log_shares(log_odds)
        is_below = b * np.exp(log_x) <= a * np.exp(log_rest)
        side = np.where(is_below, 1.0, -1.0)
        value, lower = _lower_beta_tail(np.where(is_below, a, b), np.where(is_below, b, a), side * log_odds)
        derivatives = {
            "log_odds": side * lower["log_odds"],
            "a": np.where(is_below, lower["a"], lower["b"]),
            "b": np.where(is_below, lower["b"], lower["a"]),
        }
        return _Tail(value, derivatives).read(is_below, derivative_in)

    log_x, log_rest = _log_shares(log_odds)
    deviances = -a * (log_x + log1p_ratio(b, a)) - b * (log_rest + log1p_ratio(a, b))
    if derivative_in == "a":
        values = _difference(lambda a: _central_beta(a, b, log_odds), a, b)
    elif derivative_in == "b":
        values = _difference(lambda b: _central_beta(a, b, log_odds), b, a)
    else:
        values = _central_beta(a, b, log_odds)
    if derivative_in == "log_odds":
        values = np.exp(a * log_x + b * log_rest - saddlepoint.log_beta(a, b) - values)
    return patched(values, (deviances > _FAR) | (np.minimum(a, b) > _LARGE_SHAPE), integrated, a, b, log_odds)


def is_extreme(shape: Array) -> Array:
    """Whether SciPy's functions cannot be trusted at this shape."""
    return (shape < _SMALL_SHAPE) | (shape > _LARGE_SHAPE)


def gamma_tail(is_upper: bool, derivative_in: GammaArgument, shape: Array, x: Array, log_x: Array) -> Array:
    """The log of a tail at rate 1. With `derivative_in`, its derivative in that argument."""
    special = scipy_special()
    tail, other = (special.gammaincc, special.gammainc) if is_upper else (special.gammainc, special.gammaincc)
    p = tail(shape, x)
    if derivative_in is None:
        values = np.where(p < 0.5, np.log(p), np.log1p(-other(shape, x)))
    elif derivative_in == "log_x":
        values = np.exp(shape * log_x - x - special.gammaln(shape)) / (-p if is_upper else p)
    else:
        values = _difference(lambda shape: tail(shape, x), shape) / p
    is_hard = is_extreme(shape) | (p < _SMALL_TAIL) | (log_x < _LOG_TINY) | (x == np.inf)
    # The ends of the support are asked for at every truncation, and need no care. A count's is in the shape.
    is_inside = np.isfinite(log_x) & (shape < np.inf)
    values = values if derivative_in is None else np.where(is_inside, values, 0.0)
    return patched(
        values, is_hard & is_inside, partial(_any_gamma_tail, is_upper, derivative_in), shape, x, log_x
    )


def beta_tail(derivative_in: BetaArgument, a: Array, b: Array, log_odds: Array) -> Array:
    """The log CDF. With `derivative_in`, its derivative in that argument."""
    special = scipy_special()
    is_above = log_odds > np.log(a / b)
    x = special.expit(np.where(is_above, -log_odds, log_odds))

    def outer(a: Array, b: Array) -> Array:
        return np.asarray(special.betainc(np.where(is_above, b, a), np.where(is_above, a, b), x))

    p = outer(a, b)
    if derivative_in is None:
        values = np.where(is_above, np.log1p(-p), np.log(p))
    elif derivative_in == "log_odds":
        log_density = (
            a * special.log_expit(log_odds) + b * special.log_expit(-log_odds) - special.betaln(a, b)
        )
        values = np.exp(log_density) / np.where(is_above, 1 - p, p)
    else:
        change = (
            _difference(lambda a: outer(a, b), a, b)
            if derivative_in == "a"
            else _difference(partial(outer, a), b, a)
        )
        values = change / np.where(is_above, p - 1, p)
    is_hard = is_extreme(a) | is_extreme(b) | (p < _SMALL_TAIL) | (x < 1e-260)
    is_inside = np.isfinite(log_odds) & (np.maximum(a, b) < np.inf)
    values = values if derivative_in is None else np.where(is_inside, values, 0.0)
    return patched(values, is_hard & is_inside, partial(_any_beta_tail, derivative_in), a, b, log_odds)
