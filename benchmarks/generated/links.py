"""The grammar's links: how a location, a positive mean or a probability depends on unknowns and covariates.

Each takes `room`, the most continuous unknowns that it may declare.
"""

import math

import numpy as np

from . import priors
from .families import Number, cauchy_cdf, expit, from_log_hazard, normal_cdf, times
from .model import rounded
from .terms import Formula, as_formula, in_logs, plain

# For each link, its inverse and the ways to write that.
LINKS = {
    "logit": (
        expit,
        [
            "expit({0})",
            "1 / (1 + exp(-({0})))",
            "exp({0}) / (1 + exp({0}))",
            "1 - expit(-({0}))",
            "1 - 1 / (1 + exp({0}))",
            "(1 + tanh(({0}) / 2)) / 2",
            "(1 + exp(-({0})))^-1",
            "exp(-log1p(exp(-({0}))))",
        ],
    ),
    "probit": (
        normal_cdf,
        [
            "(1 + erf(({0}) / sqrt(2))) / 2",
            "0.5 + 0.5 * erf(({0}) / sqrt(2))",
            "1 - 0.5 * (1 - erf(({0}) * sqrt(0.5)))",
        ],
    ),
    "cloglog": (from_log_hazard, ["1 - exp(-exp({0}))", "-expm1(-exp({0}))"]),
    "loglog": (lambda z: from_log_hazard(-z).complement, ["exp(-exp(-({0})))"]),
    "cauchit": (cauchy_cdf, ["0.5 + arctan({0}) / pi"]),
}


def extreme_unit(model):
    return model.pick(1e-9, 1e-6, 1e-3, 1e3, 1e6, 1e9) if model.sometimes("extreme scale", 0.25) else 1.0


def doses(model, rows, may_be_zero=True):
    """A covariate that is not negative, and of about 1 in its unit."""
    numbers = np.sort(np.exp(model.rng.normal(size=rows)))
    if may_be_zero and model.sometimes("zero covariate", 0.5):
        numbers[0] = 0
    unit = extreme_unit(model)
    return model.column("x", rounded(unit * numbers)), unit


def linear(model, rows, room, centre=0.0, unit=1.0, far=()):
    """A linear predictor. `far` holds the values that the covariate may take in a last, outlying row."""
    numbers = np.sort(model.rng.uniform(-2, 2, rows)) + model.pick(0, 0, 0, 3)
    if model.chance(0.2):
        numbers = np.arange(rows) % 2.0  # two groups
    elif far and model.sometimes("far row", 0.4):
        numbers[-1] = model.pick(*far)
    x_unit = extreme_unit(model)
    x = model.column("x", rounded(x_unit * numbers))
    slope = priors.real(model, "b", 0, 0.7 * unit / x_unit)
    if room < 2 and not centre:
        return plain(f"{slope} * x", np.multiply, slope, x)
    intercept = priors.real(model, "a", centre, unit) if room > 1 else as_formula(centre)
    return plain(f"{intercept} + {slope} * x", lambda a, b, x: a + b * x, intercept, slope, x)


def _free_or_fixed(model, room, name, typical):
    return priors.positive(model, name, typical) if room > 1 else as_formula(rounded(typical))


def _hill(model, rows, room):
    x, unit = doses(model, rows)
    half = priors.positive(model, "k", unit)
    power = _free_or_fixed(model, room, "h", model.pick(1, 2))
    text = model.pick(
        "x^{h} / ({k}^{h} + x^{h})", "(x / {k})^{h} / (1 + (x / {k})^{h})", "1 - 1 / (1 + (x / {k})^{h})"
    )

    def at(values):
        return expit(power.at(values).value * (x.at(values).log - half.at(values).log))

    return Formula(text.format(k=half, h=power), at)


def _power_law(model, rows, room, unit, may_be_zero):
    x = model.column("x", rounded(np.arange(rows) * 0.5 + (0 if may_be_zero else 0.5)))
    factor = priors.positive(model, "c", unit)
    power = _free_or_fixed(model, room, "h", model.pick(0.5, 0.75, 1.5))
    return in_logs(f"{factor} * x^{power}", lambda c, h, x: c.log + h.value * x.log, factor, power, x)


def location(model, rows, room, unit):
    """A mean that varies by a few units."""
    form = model.tagged(*["constant", "identity"] * 3, "saturation", "decay", "root", "power", "hill curve")
    if form in ("constant", "identity"):
        centre = rounded(unit * model.pick(0, 0, 0, 10, 1000, 1e6))
        if form == "identity":
            return linear(model, rows, room, centre, unit, far=(20, 100))
        return priors.real(model, "mu", centre, unit, may_be_flat=True)
    if form == "power":
        return _power_law(model, rows, room, unit, may_be_zero=True)
    if form == "hill curve":
        share, top = _hill(model, rows, room), rounded(8 * unit)
        return plain(f"{top:g} * ({share})", lambda share: top * share, share)
    x, x_unit = doses(model, rows)
    if form == "root":
        rate = priors.positive(model, "d", 9 * unit**2 / x_unit)
        text = model.pick("sqrt({} * x)", "({} * x)^0.5", "sqrt({}) * sqrt(x)").format(rate)
        return in_logs(text, lambda d, x: (d.log + x.log) / 2, rate, x)
    top = _free_or_fixed(model, room, "top", 8 * unit)
    k = priors.positive(model, "k", x_unit)
    if form == "decay":
        text = model.pick("{} * exp(-x / {})", "{} / exp(x / {})").format(top, k)
        return in_logs(text, lambda top, k, x: top.log - np.exp(x.log - k.log), top, k, x)
    text = model.pick("{0} * x / ({1} + x)", "{0} * (1 - {1} / ({1} + x))").format(top, k)
    return in_logs(text, lambda top, k, x: top.log + expit(x.log - k.log).log, top, k, x)


def positive_mean(model, rows, room, typical, may_be_zero=False):
    form = model.tagged("constant", "constant", "log", "log", "exposure", "additive", "power")
    if form == "constant":
        return priors.positive(model, "m", typical)
    if form == "power":
        return _power_law(model, rows, room, typical, may_be_zero)
    if form == "log":
        predictor = linear(model, rows, room, round(math.log(typical), 1), 0.6, far=(8,))
        text = model.pick("exp({})", "exp({})", "e^({})", "1 / exp(-({}))").format(predictor)
        return in_logs(text, lambda predictor: predictor.value, predictor)
    x, unit = doses(model, rows, may_be_zero or form == "additive")
    rate = priors.positive(model, "r", typical / unit)
    if form == "exposure":
        text = model.pick("{} * x", "x * {}", "exp(log({}) + log(x))").format(rate)
        return in_logs(text, lambda r, x: r.log + x.log, rate, x)
    base = _free_or_fixed(model, room, "base", typical)
    return in_logs(f"{base} + {rate} * x", lambda a, r, x: np.logaddexp(a.log, r.log + x.log), base, rate, x)


def linked(model, predictor):
    name = model.tagged(
        "logit", "logit", "logit", "probit", "probit", "cloglog", "cloglog", "loglog", "cauchit"
    )
    inverse, ways = LINKS[name]
    return Formula(
        model.pick(*ways).format(predictor),
        lambda values: inverse(predictor.at(values).value),
        predictor.text if name == "logit" else None,
    )


def probability(model, rows, room, is_interior=False):
    """`is_interior` keeps it from being exactly 0 or 1, and from coming very near."""
    form = model.tagged(
        *["regression"] * 5, "constant", "constant", "linked", "hit", "hill", "pooled", "floor"
    )
    if form == "regression":
        return linked(model, linear(model, rows, room, far=() if is_interior else (6, 12, -30, 60)))
    if form == "linked":
        return linked(model, priors.real(model, "a"))
    if form == "floor":
        share, floor = linked(model, linear(model, rows, room)), model.pick(0.25, 0.5)

        def above_floor(values):
            return Number(log=math.log1p(-floor) + share.at(values).log_complement).complement

        return Formula(f"{floor} + {1 - floor} * ({share})", above_floor)
    if form == "hill" and not is_interior:
        return _hill(model, rows, room)
    if form == "hit":
        x, unit = doses(model, rows, not is_interior)
        rate = priors.positive(model, "r", 0.5 / unit)
        text = model.pick("1 - exp(-{} * x)", "-expm1(-{} * x)").format(rate)
        hit = Formula(text, lambda values: from_log_hazard(rate.at(values).log + x.at(values).log))
        return model.pick(hit, Formula(f"exp(-{rate} * x)", lambda values: hit.at(values).complement))
    if form == "pooled":
        size = model.column("size", model.rng.choice([1, 5, 10, 50], rows))
        p = priors.probability(model, "p", 0.02)
        text = model.pick("1 - (1 - p)^size", "1 - exp(size * log(1 - p))", "-expm1(size * log1p(-p))")
        missed = in_logs("", lambda size, p: times(size.value, p.log_complement), size, p)
        return Formula(text, lambda values: missed.at(values).complement)
    return priors.probability(model, "p", 0.4 if is_interior else model.pick(0.001, 0.1, 0.4, 0.4, 0.95))
