"""The grammar's priors: for a real number, a positive number, a probability and a whole number."""

import math

import numpy as np

from .families import LOG_ROOT_2_PI, Number
from .model import rounded, rounded_to
from .terms import Mixture, as_formula, distribution, in_logs, plain

REAL_FAMILIES = ("normal", "normal", "normal", "student_t", "cauchy", "laplace", "logistic", "gumbel")
LARGEST_COUNT = 400  # far enough that every prior here leaves under 1e-13 beyond it


def location_scale(model, name, loc, scale, **bounds):
    df = [model.pick(1.5, 3, 4, 7, 30, 1e8)] if name == "student_t" else []
    return distribution(name, *df, loc, scale, **bounds)


def real(model, name, centre=0.0, unit=1.0, may_be_flat=False):
    """An unknown whose actual value is within a few units of the centre."""
    actual = centre + unit * model.rng.normal()
    width = rounded(unit * model.pick(1, 1, 2, 2.5, 5, 5, 10, 100))
    low, high = rounded_to([centre - 2 * width, centre + 3 * width], unit)
    form = model.pick(*["plain"] * 9, "truncated", "truncated", "bounded", "mixture", "rewritten", "flat")
    if form == "truncated":
        bounds = model.pick({"lower": centre}, {"upper": centre}, {"lower": low, "upper": high})
        model.tags.add("truncated prior")
        prior = location_scale(model, model.pick(*REAL_FAMILIES), centre, width, **bounds)
        return model.unknown(name, prior, actual, **bounds)
    if form == "bounded":
        prior = model.pick(distribution("uniform", low, high), distribution("triangular", low, centre, high))
        return model.unknown(name, prior, actual, low, high)
    if form == "mixture":
        return model.unknown(name, _mixture(model, centre, width), actual)
    if form == "rewritten":
        return _rewritten_normal(model, name, centre, width, actual)
    if form == "flat" and may_be_flat:
        model.lines.append(f"{name} ~ flat()")
        model.tags.add("flat")
        return model.continuous(name, actual, [centre - width, centre, centre + width])
    return model.unknown(name, location_scale(model, model.pick(*REAL_FAMILIES), centre, width), actual)


def _mixture(model, centre, width):
    if model.tagged("spike and slab", "prior with two modes") == "spike and slab":
        other = distribution("normal", centre, rounded(width * model.pick(0.1, 0.01, 1e-4)))
    else:
        other = distribution("normal", rounded_to(centre + 4 * width, width), rounded(width / 2))
    return Mixture(as_formula(model.pick(0.1, 0.5, 0.8)), other, distribution("normal", centre, width))


def _rewritten_normal(model, name, centre, width, actual):
    mean, sd = as_formula(centre), as_formula(width)
    if model.tagged("non-centred", "prior by hand") == "non-centred":
        z = model.unknown(f"z_{name}", distribution("normal", 0, 1), (actual - centre) / width)
        model.lines.append(f"{name} = {mean} + {sd} * {z}")
        model.scored[name] = plain(name, lambda z: centre + width * z, z)
        return model.scored[name]
    model.lines += [f"{name} ~ flat()", f"log_density += -0.5 * (({name} - {mean}) / {sd})^2"]
    model.terms.append(lambda values: math.log(width) + LOG_ROOT_2_PI)
    model.tags |= {"flat", "added term"}
    return model.unknown(name, distribution("normal", mean, sd), actual, is_written=False)


def with_rate(model, name, *parameters):
    """An exponential or a gamma, whose last parameter is written as a rate or as a scale."""
    *shape, rate = map(as_formula, parameters)
    last = model.pick(f"{rate}", f"rate={rate}", f"scale=1 / ({rate})")
    return distribution(name, *parameters, arguments=", ".join([*map(str, shape), last]))


def positive_unknown(model, name, typical=1.0):
    actual = typical * math.exp(0.5 * model.rng.normal())
    wide = rounded(typical * model.pick(1, 2, 5, 20))
    shape = model.pick(0.5, 1, 2, 3, 5)
    options = [
        with_rate(model, "exponential", rounded(1 / wide)),
        with_rate(model, "gamma", shape, rounded(shape / wide)),
        with_rate(model, "gamma", vague := model.pick(0.001, 0.01, 0.1), rounded(vague / typical)),
        distribution("inverse_gamma", shape, rounded(shape * typical)),
        distribution("lognormal", round(math.log(typical), 1), model.pick(0.5, 1, 2)),
        distribution("weibull", model.pick(0.7, 1.5, 3), wide),
        distribution("half_normal", wide),
        distribution("half_cauchy", wide),
        distribution("uniform", 0, rounded(5 * wide)),
        location_scale(model, model.pick(*REAL_FAMILIES), model.pick(0, rounded(typical)), wide, lower=0),
    ]
    if 0.5 <= typical <= 50:
        options.append(distribution("chi_squared", math.ceil(typical) + 1))
    prior = model.pick(*options)
    lower, upper = 0, prior.parameters[1] if prior.name == "uniform" else None
    if prior.name in ("exponential", "lognormal", "weibull", "inverse_gamma") and model.chance(0.2):
        model.tags.add("truncated prior")
        lower = rounded(typical / 5)
        prior.lower = as_formula(lower)
        upper = prior.upper = model.pick(None, as_formula(rounded(10 * typical)))
    return model.unknown(name, prior, actual, lower, upper)


def positive(model, name, typical=1.0):
    """A positive unknown, or a transform of an unknown that is positive."""
    if model.chance(0.65):
        return positive_unknown(model, name, typical)
    form = model.tagged("exp", "exp", "power of ten", "precision", "variance", "softplus")
    if form == "precision":
        tau = positive_unknown(model, f"tau_{name}", typical**-2)
        return in_logs(model.pick(f"(1 / sqrt({tau}))", f"({tau}^-0.5)"), lambda tau: -tau.log / 2, tau)
    if form == "variance":
        square = positive_unknown(model, f"{name}2", typical**2)
        return in_logs(model.pick(f"sqrt({square})", f"({square}^0.5)"), lambda v: v.log / 2, square)
    if form == "softplus":
        raw, unit = real(model, f"raw_{name}"), rounded(typical)
        text = model.pick("log(1 + exp({}))", "log1p(exp({}))", "logaddexp(0, {})").format(raw)
        return in_logs(f"({unit:g} * {text})", lambda raw: math.log(unit) + _log_softplus(raw.value), raw)
    if form == "power of ten":
        log = real(model, f"log10_{name}", round(math.log10(typical), 1), 0.3)
        return in_logs(f"(10^{log})", lambda log: math.log(10) * log.value, log)
    log = real(model, f"log_{name}", round(math.log(typical), 1), 0.6)
    return in_logs(f"exp({log})", lambda log: log.value, log)


def _log_softplus(z):
    return np.where(z < -40, z, np.log(np.logaddexp(0, z)))


def probability(model, name, typical=0.4):
    odds = typical / (1 - typical) * math.exp(0.7 * model.rng.normal())
    shape = model.pick(0.05, 0.5, 0.5, 1, 2)
    prior = model.pick(
        distribution("beta", shape, shape),
        distribution("beta", shape, shape),
        distribution("beta", 2, rounded(2 / typical - 2)),
        distribution("uniform", 0, 1),
        distribution("triangular", 0, typical, 1),
        distribution("normal", typical, 0.3, lower=0, upper=1),
    )
    return model.unknown(name, prior, odds / (1 + odds), 0, 1)


def count(model, name, typical):
    """A whole number of at most about 10."""
    prior = model.pick(
        distribution("poisson", typical),
        distribution("negative_binomial", typical, model.pick(2, 10)),
        distribution("geometric", rounded(1 / typical)),
        distribution("binomial", 2 * typical, 0.5),
        distribution("discrete_uniform", 1, 3 * typical),
    )
    possible = np.arange(1 if prior.name == "geometric" else 0, LARGEST_COUNT)
    possible = possible[prior.log_density(Number(possible), {}) > -np.inf]
    actual = max(prior.quantiles([model.rng.uniform(0.3, 0.9)], {})[0], 1)
    return model.whole_number(name, prior.text(), prior.log_density, possible, actual)
