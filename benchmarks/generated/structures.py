"""Models with more structure: mixtures, discrete unknowns, vectors, and priors that depend on unknowns."""

import math

import numpy as np
from scipy import special

from . import links, priors
from .families import Number, expit, log1mexp, times
from .model import rounded, rounded_to
from .regressions import row_count
from .terms import Formula, Mixture, as_formula, distribution, in_logs, plain


def _observe_draws(model, likelihood, rows, unit=1.0):
    model.observe(likelihood, rounded_to(likelihood.draw(model.rng, rows, model.actual), unit))


def mixtures(model):
    rows, unit = row_count(model), links.extreme_unit(model)
    form = model.tagged("contamination", "two groups", "zero inflation", "two lifetimes")
    weight = priors.probability(model, "w") if model.chance(0.5) else as_formula(model.pick(0.1, 0.3, 0.5))
    if form == "zero inflation":
        rate = priors.positive(model, "m", model.pick(2, 10, 300))
        zero = model.pick(distribution("poisson", 0), distribution("discrete_uniform", 0, 0))
        _observe_draws(model, Mixture(weight, zero, distribution("poisson", rate)), rows)
        return
    if form == "two lifetimes":
        first = priors.with_rate(model, "exponential", priors.positive(model, "r", 10 / unit))
        likelihood = Mixture(weight, first, distribution("weibull", 2, unit))
        model.observe(likelihood, rounded(likelihood.draw(model.rng, rows, model.actual), 4))
        return
    mean = priors.real(model, "mu", 0, 3 * unit)
    if form == "contamination":
        first = distribution(model.pick("normal", "cauchy"), mean, rounded(unit * model.pick(5, 100)))
    else:
        other = priors.real(model, "nu", 0, 3 * unit) if len(model.unknowns) < 2 else 0
        first = distribution("normal", other, unit)
    _observe_draws(model, Mixture(weight, first, distribution("normal", mean, unit)), rows, unit)
    for unknown in model.unknowns:
        if unknown.name in ("mu", "nu"):  # each may have a narrow mode at any one observation
            unknown.landmarks += model.data["y"]


def _change_point(model):
    rows = model.pick(6, 12, 20)
    time = model.column("t", np.arange(rows))
    prior = distribution("discrete_uniform", 1, rows - 1)
    change = model.whole_number("k", prior.text(), prior.log_density, range(1, rows), rows // 2)
    before = model.pick(1, 4, 50)
    after = priors.positive(model, "m", before * model.pick(0.3, 1, 3))
    text = model.pick("where(t < k, {}, {})", "(t < k) * {} + (t >= k) * {}").format(before, after)
    rate = in_logs(
        text, lambda t, k, m: np.where(t.value < k.value, math.log(before), m.log), time, change, after
    )
    _observe_draws(model, distribution("poisson", rate), rows)


def _indicator(model):
    rows = row_count(model)
    prior = distribution("bernoulli", model.pick(0.5, 0.5, 0.1, 0.001))
    z = model.whole_number("z", prior.text(), prior.log_density, [0, 1], model.pick(0, 1))
    if model.tagged("indicator in the mean", "indicator in the prior") == "indicator in the mean":
        effect = priors.real(model, "b")
        mean = plain(model.pick("z * b", "where(z == 1, b, 0)"), np.multiply, z, effect)
    else:
        spike = model.pick(0.3, 0.1, 0.01)
        sd = plain(f"where(z == 1, 3, {spike})", lambda z: np.where(z == 1, 3, spike), z)
        mean = model.unknown("b", distribution("normal", 0, sd))
    _observe_draws(model, distribution("normal", mean, 1), rows)


def _population(model):
    size = priors.count(model, "total", model.pick(4, 10))
    if model.tagged("serial numbers", "detection", "detection") == "serial numbers":
        _observe_draws(model, distribution("discrete_uniform", 0, size), model.pick(1, 3, 5))
        return
    p = priors.probability(model, "p") if model.chance(0.7) else 0.6
    _observe_draws(model, distribution("binomial", size, p), model.pick(1, 3, 5))


def _class(model):
    shares = np.array(model.pick([0.5, 0.3, 0.2], [0.98, 0.019, 0.001]))
    means = np.array([-1, 0, 2]) * model.pick(1, 4, 20)
    model.column("means", means)
    text = f"categorical({shares.tolist()})"
    k = model.whole_number("k", text, lambda k, _: np.log(shares[k.value.astype(int)]), range(3), 1)
    shift = priors.real(model, "b")
    mean = plain("means[k] + b", lambda k, b: means[k.astype(int)] + b, k, shift)
    _observe_draws(model, distribution("normal", mean, 1), model.pick(1, 3, 8))


def discrete_unknowns(model):
    model.pick(_change_point, _indicator, _indicator, _population, _population, _class)(model)


def _observe_categories(model, text, shares):
    """`shares` holds a Formula for each category."""
    chances = np.array([share.at(model.actual).value.item() for share in shares])
    is_listed = model.chance(0.4)
    total = row_count(model) if is_listed else model.pick(3, 30, 10_000)
    seen = model.rng.multinomial(total, chances / chances.sum())
    model.column("y", np.repeat(range(len(shares)), seen) if is_listed else seen)
    model.lines.append(f"y ~ categorical({text})" if is_listed else f"y ~ multinomial({total}, {text})")
    orders = 0 if is_listed else special.gammaln(total + 1) - special.gammaln(seen + 1).sum()
    pairs = list(zip(seen, shares, strict=True))
    model.terms.append(lambda values: orders + sum(times(n, share.at(values).log) for n, share in pairs))
    model.tags.add("observed")


def _simplex(model):
    """The truth breaks a stick, since a Dirichlet is made of independent betas in that way."""
    alpha = rounded(np.array(model.pick([1, 1, 1], [2, 5, 3])) * model.pick(0.01, 0.5, 1, 1, 100))
    model.lines.append(f"w ~ dirichlet({alpha.tolist()})")
    model.tags.add("simplex")
    first, second = (
        model.unknown(name, distribution("beta", a, b), model.rng.uniform(), 0, 1, is_written=False)
        for name, a, b in (("first", alpha[0], alpha[1] + alpha[2]), ("second", alpha[1], alpha[2]))
    )
    model.scored = {
        "w[0]": first,
        "w[1]": in_logs("", lambda a, b: a.log_complement + b.log, first, second),
        "w[2]": in_logs("", lambda a, b: a.log_complement + b.log_complement, first, second),
    }
    if model.chance(0.8):
        _observe_categories(model, "w", list(model.scored.values()))


def _categories(model):
    if model.tagged("ordinal", "softmax", "genotypes") == "genotypes":
        p = priors.probability(model, "p", model.pick(0.01, 0.4))
        text = "[p^2, 2 * p * (1 - p), (1 - p)^2]"
        logs = [
            lambda p: 2 * p.log,
            lambda p: math.log(2) + p.log + p.log_complement,
            lambda p: 2 * p.log_complement,
        ]
        _observe_categories(model, text, [in_logs("", log, p) for log in logs])
        return
    a = priors.real(model, "a")
    if "ordinal" in model.tags:
        text = "[expit(-1 - a), expit(1 - a) - expit(-1 - a), 1 - expit(1 - a)]"
        logs = [
            lambda a: expit(-1 - a.value).log,
            lambda a: expit(1 - a.value).log + expit(1 + a.value).log + log1mexp(-2.0),
            lambda a: expit(a.value - 1).log,
        ]
        _observe_categories(model, text, [in_logs("", log, a) for log in logs])
        return
    b = priors.real(model, "b")
    text = model.pick("exp({0}) / sum(exp({0}))", "exp({0} - logsumexp({0}))").format("[0, a, b]")

    def softmax(own, a, b):
        return own.value - np.logaddexp(0, np.logaddexp(a.value, b.value))

    _observe_categories(model, text, [in_logs("", softmax, own, a, b) for own in (as_formula(0), a, b)])


def _composition(model):
    base = np.array([0.2, 0.3, 0.5])
    size = priors.positive(model, "kappa", model.pick(3, 30, 1000))
    y = np.maximum(np.round(model.rng.dirichlet(size.at(model.actual).value.item() * base), 4), 1e-4)
    y[y.argmax()] = round(y.max() + 1 - y.sum(), 4)
    model.column("y", y)
    model.lines.append(f"y ~ dirichlet({size} * {base.tolist()})")
    model.tags.add("observed")

    def term(values):
        total = size.at(values).value
        return special.gammaln(total) / 3 + (total * base - 1) * np.log(y) - special.gammaln(total * base)

    model.terms.append(term)


def _correlated_pair(model):
    """The truth takes the second element given the first."""
    unit, rho = links.extreme_unit(model), model.pick(-0.5, 0.3, 0.9, 0.999)
    matrix = f"[[1, {rho}], [{rho}, 1]]"
    rest = math.sqrt(1 - rho**2)
    if model.chance(0.5):
        model.lines.append(f"b ~ multivariate_normal([0, 0], {unit:g}^2 * {matrix})")
        first = model.unknown("b[0]", distribution("normal", 0, unit), is_written=False)
        given = distribution("normal", plain("", lambda b: rho * b, first), unit * rest)
        second = model.unknown("b[1]", given, is_written=False)
        x = model.column("x", np.round(model.rng.normal(size=(rows := row_count(model))), 2))
        mean = plain("b[0] + b[1] * x", lambda a, b, x: a + b * x, first, second, x)
        _observe_draws(
            model, priors.location_scale(model, model.pick(*priors.REAL_FAMILIES), mean, unit), rows, unit
        )
        return
    mean = priors.real(model, "mu", 0, unit)
    sd = priors.positive(model, "s", unit) if model.chance(0.5) else as_formula(unit)
    first = distribution("normal", mean, sd)
    y0 = rounded_to(first.draw(model.rng, 1, model.actual)[0], unit)
    second = distribution(
        "normal",
        plain("", lambda mu: mu + rho * (y0 - mu), mean),
        in_logs("", lambda s: s.log + math.log(rest), sd),
    )
    y1 = rounded_to(second.draw(model.rng, 1, model.actual)[0], unit * rest)
    model.column("y", [y0, y1])
    model.lines.append(f"y ~ multivariate_normal([mu, mu], {sd}^2 * {matrix})")
    model.terms.append(
        lambda values: first.log_density(Number(y0), values) + second.log_density(Number(y1), values)
    )
    model.tags.add("observed")


def vectors(model):
    model.pick(
        _simplex, _simplex, _categories, _categories, _composition, _correlated_pair, _correlated_pair
    )(model)


def _ordered_pair(model, unit):
    prior = distribution(model.pick("normal", "logistic"), 0, rounded(3 * unit))
    model.lines.append(f"m[2] ~ {prior.text('ordered=true')}")
    low = model.unknown("m[0]", prior, -unit, is_written=False)
    high = model.unknown("m[1]", prior, unit, lower=low, is_written=False)
    model.terms.append(lambda values: math.log(2))
    parts = (distribution("normal", mean, unit) for mean in (low, high))
    return Mixture(as_formula(0.5), *parts)


def dependent_priors(model):
    """One unknown bounds another, or sets its scale."""
    unit = links.extreme_unit(model)
    form = model.tagged(
        "uniform below", "truncated below", "truncated above", "between", "ordered", "hierarchy"
    )
    if form == "ordered":
        likelihood = _ordered_pair(model, unit)
    else:
        a = priors.positive_unknown(model, "a", unit)
        name = model.pick("normal", "logistic", "cauchy", "laplace")
        negated = Formula("-a", lambda values: Number(-values["a"].value))
        prior, lower, upper = {
            "uniform below": (distribution("uniform", 0, a), 0, a),
            "truncated below": (distribution("exponential", rounded(1 / unit), upper=a), 0, a),
            "truncated above": (distribution(name, 0, rounded(2 * unit), lower=a), a, None),
            "between": (distribution("uniform", negated, a), negated, a),
            "hierarchy": (distribution(name, 0, a), None, None),
        }[form]
        likelihood = distribution("normal", model.unknown("b", prior, None, lower, upper), unit)
    if model.chance(0.75):
        _observe_draws(model, likelihood, model.pick(1, 3, 8), unit)


def priors_alone(model):
    unit = links.extreme_unit(model)
    for name in model.pick("a", "ab"):
        model.pick(
            lambda name: priors.real(model, name, 0, unit),
            lambda name: priors.positive_unknown(model, name, unit),
            lambda name: priors.probability(model, name),
        )(name)
    if len(model.unknowns) < 2 and model.chance(0.4):
        priors.count(model, "k", model.pick(4, 10))
