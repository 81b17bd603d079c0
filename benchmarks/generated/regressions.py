"""Models of one response with a link: measurements, durations, counts, trials and proportions."""

import math

import numpy as np

from . import links, priors
from .families import LOG_ROOT_2_PI, Number, log_choose
from .model import rounded, rounded_to
from .terms import Formula, as_formula, distribution, in_logs, plain, reciprocal


def row_count(model):
    return model.pick(3, 5, 8, 8, 12, 20)


def _named(model, formula):
    """Sometimes give a formula a line of its own, which makes the run report and check it."""
    if formula.text.isidentifier() or not model.sometimes("derived value", 0.2):
        return formula
    model.lines.append(f"fitted = {formula}")
    return Formula("fitted", formula.at)


def _second(model, name, typical):
    """A second parameter, which is often unknown if there is room."""
    if len(model.unknowns) < 2 and model.chance(0.6):
        return priors.positive(model, name, typical)
    return as_formula(rounded(typical))


def _observe_by_hand(model, likelihood, y, text, left_out):
    """Write the likelihood as an added term, without the constant `left_out`."""
    model.observe(likelihood, y)
    model.lines[-1] = f"log_density += sum({text})"
    model.terms.append(lambda values: -left_out)
    model.tags.add("added term")


def _observe_censored(model, likelihood, y):
    side = model.tagged("right_censored", "right_censored", "left_censored")
    limit = np.sort(y)[model.rng.integers(len(y) // 3, len(y) - len(y) // 3)]
    is_beyond = y >= limit if side == "right_censored" else y <= limit
    recorded = model.column("y", np.where(is_beyond, limit, y))
    model.column("beyond", is_beyond)
    model.lines.append(f"y ~ {likelihood.text(f'{side}=beyond')}")
    model.tags |= {"observed", "censored"}

    def term(values):
        cdf = likelihood.cdf(Number(limit), values)
        tail = cdf.log_complement if side == "right_censored" else cdf.log
        return np.where(is_beyond, tail, likelihood.log_density(recorded.at(values), values))

    model.terms.append(term)


def _observe_truncated(model, likelihood, y):
    """Put bounds just around the data, as if whatever lay beyond had been lost."""
    low, high = np.sort(y)[[0, -1]]
    gap = 0.05 * (high - low)
    ends = model.tagged("lower end", "upper end", "both ends")
    if ends != "upper end":
        likelihood.lower = as_formula(max(rounded_to(low - gap, gap), low / 2 if low > 0 else -math.inf))
    if ends != "lower end":
        likelihood.upper = as_formula(rounded_to(high + gap, gap))
    model.observe(likelihood, y)


def _observe_continuous(model, likelihood, y):
    if likelihood.family.cdf and model.chance(0.4) and np.ptp(y) > 0:
        model.pick(_observe_censored, _observe_truncated)(model, likelihood, y)
    else:
        model.observe(likelihood, y)


def measurements(model):
    rows, unit = row_count(model), links.extreme_unit(model)
    mean = _named(model, links.location(model, rows, model.pick(1, 2), unit))
    name = model.pick(*priors.REAL_FAMILIES)
    if name == "student_t" and model.chance(0.5):
        likelihood = distribution(name, _second(model, "nu", 5), mean, scale := as_formula(unit))
    else:
        scale = _second(model, "s", unit * model.pick(1, 1, 0.3, 0.01))
        likelihood = priors.location_scale(model, name, mean, scale)
    noise = scale.at(model.actual).value.item()
    y = likelihood.draw(model.rng, rows, model.actual)
    if model.sometimes("outlier", 0.25):
        y[model.rng.integers(rows)] += noise * model.pick(8, -8, 40, 1000)
    y = rounded_to(y, noise)
    if name == "normal" and model.chance(0.15):
        text = f"-(y - ({mean}))^2 / (2 * {scale}^2) - log({scale})"
        _observe_by_hand(model, likelihood, y, text, -rows * LOG_ROOT_2_PI)
    else:
        _observe_continuous(model, likelihood, y)


def _duration(model, name, size):
    if name == "exponential":
        return distribution(name, reciprocal(size), arguments=model.pick(f"1 / ({size})", f"scale={size}"))
    if name in ("half_normal", "half_cauchy", "chi_squared"):
        return distribution(name, size)
    if name == "lognormal":
        log = Formula(f"log({size})", lambda values: Number(size.at(values).log))
        return distribution(name, log, _second(model, "s", model.pick(0.1, 0.5, 1.5)))
    shape = _second(model, "shape", model.pick(0.5, 1.5, 3, 20))
    if name == "gamma":
        rate = in_logs(f"{shape} / ({size})", lambda shape, mean: shape.log - mean.log, shape, size)
        return priors.with_rate(model, name, shape, rate)
    return distribution(name, shape, size)


def durations(model):
    rows = row_count(model)
    usual = ("exponential", "gamma", "lognormal", "weibull")
    name = model.pick(*usual, *usual, "inverse_gamma", "half_normal", "half_cauchy", "chi_squared")
    typical = 4 if name == "chi_squared" else 2 * links.extreme_unit(model)
    likelihood = _duration(
        model, name, _named(model, links.positive_mean(model, rows, model.pick(1, 2), typical))
    )
    y = likelihood.draw(model.rng, rows, model.actual)
    if model.sometimes("outlier", 0.25):
        y[model.rng.integers(rows)] *= model.pick(1e-6, 10, 100)
    if name in ("exponential", "half_normal") and model.sometimes("zeros", 0.2):
        y[0] = 0
        model.observe(likelihood, rounded(y, 4))
    else:
        _observe_continuous(model, likelihood, rounded(y, 4))


def counts(model):
    rows = row_count(model)
    typical = model.pick(0.2, 2, 2, 10, 10, 300, 1e6)
    mean = _named(model, links.positive_mean(model, rows, model.pick(1, 2), typical, may_be_zero=True))
    if model.chance(0.6):
        likelihood = distribution("poisson", mean)
    else:
        dispersion = _second(model, "phi", model.pick(0.5, 3, 30, 1e4, 1e12))
        likelihood = distribution("negative_binomial", mean, dispersion)
    y = likelihood.draw(model.rng, rows, model.actual)
    if model.sometimes("outlier", 0.2):
        y[-1] = model.pick(0, 10 * y[-1] + 20)
    elif typical <= 2 and model.sometimes("zeros", 0.2):
        y[:] = 0
    if likelihood.name == "poisson" and "zero covariate" not in model.tags and "power" not in model.tags:
        if model.chance(0.2):
            _observe_by_hand(model, likelihood, y, f"y * log({mean}) - ({mean}) - lgamma(y + 1)", 0)
            return
        if model.sometimes("truncated counts", 0.3):
            y = np.maximum(y, 1)
            likelihood.lower = as_formula(1)
            likelihood.upper = model.pick(None, as_formula(y.max() + 1))
    model.observe(likelihood, y)


def trials(model):
    rows = row_count(model)
    name = model.pick("binomial", "binomial", "binomial", "bernoulli", "bernoulli", "geometric")
    p = _named(model, links.probability(model, rows, model.pick(1, 2), is_interior=name == "geometric"))
    written = f"logit={p.logit}" if p.logit and name != "geometric" and model.chance(0.25) else p.text
    sizes = np.full(rows, model.pick(5, 20, 200, 200, 100_000) if name == "binomial" else 1)
    if "far row" in model.tags:
        sizes[-1] = 1
    if name == "binomial":
        likelihood = distribution(name, model.column("n", sizes), p, arguments=f"n, {written}")
    else:
        likelihood = distribution(name, p, arguments=written)
    y = np.maximum(likelihood.draw(model.rng, rows, model.actual), name == "geometric")
    if "far row" in model.tags and model.sometimes("outlier", 0.7):
        y[-1] = 1 - y[-1]
    elif name != "geometric" and model.sometimes("zeros", 0.1):
        y[np.ravel(p.at(model.actual).value) * np.ones(rows) < 1] = 0
    if name != "geometric" and "zero covariate" not in model.tags and model.chance(0.12):
        text = f"y * log({p}) + ({'n' if name == 'binomial' else 1} - y) * log(1 - ({p}))"
        _observe_by_hand(model, likelihood, y, text, log_choose(sizes, y).sum())
    else:
        model.observe(likelihood, y)


def proportions(model):
    rows = row_count(model)
    mean = _named(model, links.probability(model, rows, model.pick(1, 2), is_interior=True))
    size = _second(model, "kappa", model.pick(2, 10, 1000))
    a = in_logs(f"({mean}) * {size}", lambda mean, size: mean.log + size.log, mean, size)
    b = in_logs(f"(1 - ({mean})) * {size}", lambda mean, size: mean.log_complement + size.log, mean, size)
    likelihood = distribution("beta", a, b)
    y = likelihood.draw(model.rng, rows, model.actual)
    if model.sometimes("outlier", 0.2):
        y[-1] = model.pick(0, 1)
    model.observe(likelihood, np.clip(np.round(y, 6), 1e-6, 1 - 1e-6))


def ranges(model):
    """A likelihood whose support or peak is unknown."""
    rows, unit = row_count(model), links.extreme_unit(model)
    form = model.tagged("unknown maximum", "unknown peak", "unknown threshold")
    if form == "unknown peak":
        peak = priors.probability(model, "p")
        likelihood = distribution("triangular", 0, plain(f"{unit:g} * p", lambda p: unit * p, peak), unit)
        y = rounded(likelihood.draw(model.rng, rows, model.actual), 6)
        model.unknowns[0].landmarks += list(y / unit)
    elif form == "unknown maximum":
        likelihood = distribution("uniform", 0, priors.positive_unknown(model, "top", unit))
        y = rounded(likelihood.draw(model.rng, rows, model.actual), 6)
        model.unknowns[0].landmarks.append(y.max())
    else:
        start = priors.positive_unknown(model, "start", unit)
        likelihood = distribution("exponential", _second(model, "r", 1 / unit), lower=start)
        y = rounded(likelihood.draw(model.rng, rows, model.actual), 6)
        model.unknowns[0].landmarks.append(y.min())
        model.terms.append(lambda values: np.where(start.at(values).value <= y.min(), 0, -np.inf))
    model.observe(likelihood, y)
