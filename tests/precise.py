"""Each family's textbook formulas in mpmath, and seeded arguments for them from the whole range of floats."""

import math
from collections.abc import Callable
from typing import NamedTuple

import mpmath as mp
import numpy as np
from mpmath import exp, log, loggamma


class Family(NamedTuple):
    """Each function takes x and then the parameters. `tails` gives the log CDF and the log survival."""

    arguments: Callable
    density: Callable
    tails: Callable
    whole_numbers: tuple = ()  # positions of the arguments that have no gradient


def size(rng, lowest=-300, highest=300):
    """As often ordinary, or near where formulas change, as anywhere in the range."""
    reach = rng.choice([1.5, 8, 22, 300])
    return float(10 ** rng.uniform(max(lowest, -reach), min(highest, reach)))


def sign(rng):
    return float(rng.choice([-1, 1]))


def probability(rng):
    return size(rng, highest=0) if rng.random() < 0.7 else 1 - size(rng, -15, -0.1)


def around(rng, mean, shape):
    """Some standard deviations from the mean of a gamma with this shape, or anywhere."""
    if rng.random() < 0.3 or shape > 1e22:
        return size(rng)
    return mean * math.exp(sign(rng) * rng.choice([2.5, 6, 30]) * rng.uniform(1, 1.3) / math.sqrt(1 + shape))


def both(log_cdf):
    return log_cdf, mp.log1p(-exp(log_cdf)) if -1e5 < log_cdf < -1 else complement(log_cdf)


def complement(log_p):
    return mp.mpf(0) if log_p < -1e5 else log(-mp.expm1(log_p))


def fraction(first, term, *shapes):
    """1 / (first + a1 / (b1 + a2 / ...)), by Lentz's method, with digits enough for 1 minus the tail."""
    value = upper = first
    lower, tolerance, settled = 0, mp.mpf(1e-18) * min([1, *shapes]), 0
    for index in range(1, 20_000):
        a, b = term(index)
        lower, upper = 1 / (b + a * lower), b + a / upper
        value *= upper * lower
        settled = settled + 1 if abs(upper * lower - 1) < tolerance else 0
        if settled == 2:
            return 1 / value
    raise AssertionError("The continued fraction did not converge.")


def gamma_tails(a, x):
    front = a * log(x) - x - loggamma(a)
    if x > a + 1 and (x > 30 or a > 1e-3):
        return both(front + log(fraction(x + 1 - a, lambda k: (k * (a - k), x + 2 * k + 1 - a))))[::-1]
    return both(front + log(fraction(a, lambda k: (-(a + k // 2) * x if k % 2 else k // 2 * x, a + k), a)))


def log_beta(a, b):
    return loggamma(a) + loggamma(b) - loggamma(a + b)


def beta_tails(a, b, x, rest):
    if x * (b + 1) > rest * (a + 1):
        return beta_tails(b, a, rest, x)[::-1]

    def term(k):
        m = k // 2
        return (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) * x / ((a + (k - 1)) * (a + k)), 1

    return both(a * log(x) + b * log(rest) - log(a) - log_beta(a, b) + log(fraction(mp.mpf(1), term, a)))


def symmetric(density, lower_tail, shapes=0, reach=300):
    def arguments(rng):
        scale = size(rng, -150, 150)
        loc = rng.choice([0, sign(rng) * scale * size(rng, -5, 5)])
        x = float(loc) + sign(rng) * scale * size(rng, -100, reach)
        return x, *(size(rng) for _ in range(shapes)), loc, scale

    def tails(x, *parameters):
        z = (x - parameters[-2]) / parameters[-1]
        return both(lower_tail(-abs(z), *parameters[:-2]))[:: 1 if z < 0 else -1]

    return Family(arguments, lambda x, *p: density((x - p[-2]) / p[-1], *p[:-2]) - log(p[-1]), tails)


def normal_tail(z):
    return log(mp.ncdf(z)) if z > -30 else gamma_tails(mp.mpf(0.5), z * z / 2)[1] - log(2)


def t_density(z, df):
    return -(df + 1) / 2 * mp.log1p(z * z / df) - log_beta(df / 2, mp.mpf(0.5)) - log(df) / 2


def t_tail(z, df):
    return beta_tails(df / 2, mp.mpf(0.5), df / (df + z * z), z * z / (df + z * z))[0] - log(2)


NORMAL = symmetric(lambda z: -z * z / 2 - log(2 * mp.pi) / 2, normal_tail, reach=150)
CAUCHY = symmetric(lambda z: -log(mp.pi * (1 + z * z)), lambda z: log(mp.atan2(1, -z) / mp.pi))


def half(whole, reach):
    def arguments(rng):
        scale = size(rng, -100, 100)
        return scale * size(rng, -4, reach), scale

    return Family(
        arguments,
        lambda x, scale: whole.density(x, 0, scale) + log(2),
        lambda x, scale: both(whole.tails(x, 0, scale)[1] + log(2))[::-1],
    )


def gamma_arguments(rng):
    shape, rate = size(rng), size(rng)
    return around(rng, shape / rate, shape), shape, rate


def gamma_density(x, a, rate):
    return a * log(rate) + (a - 1) * log(x) - rate * x - loggamma(a)


def inverse_gamma_arguments(rng):
    shape, scale = size(rng), size(rng)
    return around(rng, scale / shape, shape), shape, scale


def chi_squared_arguments(rng):
    df = size(rng)
    return around(rng, df, df / 2), df


def lognormal_arguments(rng):
    return size(rng), sign(rng) * size(rng, highest=50), size(rng, -50, 100)


def weibull_arguments(rng):
    shape, scale = size(rng, highest=12), size(rng)
    x = size(rng) if shape < 0.3 else scale * math.exp(rng.uniform(-60, 5) / shape)
    return x, shape, scale


def gumbel_arguments(rng):
    scale = size(rng, -150, 150)
    return scale * rng.choice([size(rng), -size(rng, highest=2.7)]), scale * rng.choice([0, 0.7]), scale


def beta_arguments(rng):
    a, b = size(rng), size(rng)
    odds = around(rng, a / b, min(a, b))
    return odds / (1 + odds) if odds < 1e15 else probability(rng), a, b


def uniform_arguments(rng):
    width = size(rng)
    low, high = [(0, width), (-width, 0), (-width, 2 * width)][rng.integers(3)]
    return rng.choice([low + width * size(rng, -12, -0.1), high - width * size(rng, -12, -0.1)]), low, high


def triangular_arguments(rng):
    x, low, high = uniform_arguments(rng)
    return x, low, low + (high - low) * size(rng, -12, -0.1), high


def triangular_tails(x, low, mode, high):
    if x < mode:
        return both(log((x - low) ** 2 / (high - low) / (mode - low)))
    return both(log((high - x) ** 2 / (high - low) / (high - mode)))[::-1]


def count(value):
    return float(np.floor(value))


def binomial_arguments(rng):
    n, p = count(size(rng, 0, 15.9)), probability(rng)
    rarer = count(around(rng, n * min(p, 1 - p), n * min(p, 1 - p))) % n
    return rarer if p < 0.5 else n - 1 - rarer, n, p


def binomial_density(x, n, p):
    return loggamma(n + 1) - loggamma(x + 1) - loggamma(n - x + 1) + x * log(p) + (n - x) * mp.log1p(-p)


def poisson_arguments(rng):
    rate = size(rng)
    return count(around(rng, rate, rate)), rate


def negative_binomial_arguments(rng):
    mean, dispersion = size(rng), size(rng)
    return count(around(rng, mean, min(mean, dispersion))), mean, dispersion


def negative_binomial_density(x, mean, k):
    ways = loggamma(x + k) - loggamma(k) - loggamma(x + 1)
    return ways - k * mp.log1p(mean / k) - x * mp.log1p(k / mean)


def discrete_uniform_arguments(rng):
    high = count(size(rng, 0.4, 15))
    return rng.choice([0, high - 1, high // 2]), 0, high


def pareto_arguments(rng):
    scale = size(rng, -150, 150)
    return scale * (1 + size(rng, -6, 100)), scale, size(rng, -150, 150)


def beta_binomial_arguments(rng):
    n = count(size(rng, 0.4, 1.7))
    return float(rng.integers(n)), n, size(rng, -100, 100), size(rng, -100, 100)


def beta_binomial_density(x, n, a, b):
    return log(mp.binomial(n, x)) + log_beta(a + x, b + n - x) - log_beta(a, b)


def beta_binomial_tails(x, n, a, b):
    masses = [exp(beta_binomial_density(k, n, a, b)) for k in range(int(n) + 1)]
    return log(sum(masses[: int(x) + 1])), log(sum(masses[int(x) + 1 :]))


FAMILIES = {
    "pareto": Family(
        pareto_arguments,
        lambda x, scale, k: log(k / x) + k * log(scale / x),
        lambda x, scale, k: both(k * log(scale / x))[::-1],
    ),
    "beta_binomial": Family(beta_binomial_arguments, beta_binomial_density, beta_binomial_tails, (0, 1)),
    "normal": NORMAL,
    "cauchy": CAUCHY,
    "student_t": symmetric(t_density, t_tail, shapes=1),
    "laplace": symmetric(lambda z: -abs(z) - log(2), lambda z: z - log(2)),
    "logistic": symmetric(lambda z: -abs(z) - 2 * mp.log1p(exp(-abs(z))), lambda z: z - mp.log1p(exp(z))),
    "half_normal": half(NORMAL, reach=100),
    "half_cauchy": half(CAUCHY, reach=100),
    "gumbel": Family(
        gumbel_arguments,
        lambda x, loc, scale: (loc - x) / scale - exp((loc - x) / scale) - log(scale),
        lambda x, loc, scale: (-exp((loc - x) / scale), complement(-exp((loc - x) / scale))),
    ),
    "exponential": Family(
        lambda rng: (size(rng), size(rng)),
        lambda x, rate: log(rate) - rate * x,
        lambda x, rate: both(-rate * x)[::-1],
    ),
    "gamma": Family(gamma_arguments, gamma_density, lambda x, a, rate: gamma_tails(a, rate * x)),
    "inverse_gamma": Family(
        inverse_gamma_arguments,
        lambda x, a, scale: gamma_density(1 / x, a, scale) - 2 * log(x),
        lambda x, a, scale: gamma_tails(a, scale / x)[::-1],
    ),
    "chi_squared": Family(
        chi_squared_arguments,
        lambda x, df: gamma_density(x, df / 2, mp.mpf(0.5)),
        lambda x, df: gamma_tails(df / 2, x / 2),
    ),
    "lognormal": Family(
        lognormal_arguments,
        lambda x, mu, sigma: NORMAL.density(log(x), mu, sigma) - log(x),
        lambda x, mu, sigma: NORMAL.tails(log(x), mu, sigma),
    ),
    "weibull": Family(
        weibull_arguments,
        lambda x, k, scale: log(k / x) + k * log(x / scale) - (x / scale) ** k,
        lambda x, k, scale: both(-((x / scale) ** k))[::-1],
    ),
    "uniform": Family(
        uniform_arguments,
        lambda x, low, high: -log(high - low),
        lambda x, low, high: both(log((x - low) / (high - low))),
    ),
    "triangular": Family(
        triangular_arguments,
        lambda x, a, mode, b: log(2 * min((x - a) / (mode - a), (b - x) / (b - mode)) / (b - a)),
        triangular_tails,
    ),
    "beta": Family(
        beta_arguments,
        lambda x, a, b: (a - 1) * log(x) + (b - 1) * mp.log1p(-x) - log_beta(a, b),
        lambda x, a, b: beta_tails(a, b, x, 1 - x),
    ),
    "bernoulli": Family(
        lambda rng: (0, probability(rng)),
        lambda x, p: mp.log1p(-p),
        lambda x, p: (mp.log1p(-p), log(p)),
        (0,),
    ),
    "binomial": Family(
        binomial_arguments, binomial_density, lambda x, n, p: beta_tails(n - x, x + 1, 1 - p, p), (0, 1)
    ),
    "poisson": Family(
        poisson_arguments,
        lambda x, rate: x * log(rate) - rate - loggamma(x + 1),
        lambda x, rate: gamma_tails(x + 1, rate)[::-1],
        (0,),
    ),
    "negative_binomial": Family(
        negative_binomial_arguments,
        negative_binomial_density,
        lambda x, mean, k: beta_tails(k, x + 1, k / (k + mean), mean / (k + mean)),
        (0,),
    ),
    "geometric": Family(
        lambda rng: (count(size(rng, 0)), probability(rng)),
        lambda x, p: log(p) + (x - 1) * mp.log1p(-p),
        lambda x, p: both(x * mp.log1p(-p))[::-1],
        (0,),
    ),
    "discrete_uniform": Family(
        discrete_uniform_arguments,
        lambda x, low, high: -log(high - low + 1),
        lambda x, low, high: both(log((x - low + 1) / (high - low + 1))),
        (0, 1, 2),
    ),
}


def categorical_density(x, *p):
    return log(p[int(x)] / sum(p))


def mixed(function):
    def of(x, weight, sd, rate):
        first, second = function(NORMAL, x, 0, sd), function(CAUCHY, x, 0, rate)
        return log((weight * exp(first) + exp(second)) / (1 + weight))

    return of


def dirichlet_arguments(rng):
    whole = size(rng, highest=22)
    alpha = whole * np.array([size(rng, -6, 0), size(rng, -6, 0), 1])
    x = np.array([around(rng, own, own) for own in alpha]) if whole > 1 else rng.random(3)
    return *np.minimum(x / x.sum(), 0.499)[:2], *alpha


def dirichlet_density(x, y, *alpha):
    terms = ((a - 1) * log(own) - loggamma(a) for own, a in zip((x, y, 1 - x - y), alpha, strict=True))
    return sum(terms) + loggamma(sum(alpha))


def multinomial_arguments(rng):
    n, p = size(rng, 0, 15), np.array([size(rng, highest=0), size(rng, -3, 0), 1])
    return *(count(mean + 2 * math.sqrt(mean) * rng.random()) for mean in n * p), *p


def multinomial_density(*arguments):
    x, p = arguments[:3], arguments[3:]
    return loggamma(sum(x) + 1) + sum(
        k * log(q / sum(p)) - loggamma(k + 1) for k, q in zip(x, p, strict=True)
    )


def bivariate_arguments(rng):
    first, second = size(rng, -60, 60), size(rng, -60, 60)
    return first * size(rng, -9, 30), -second, first**2, first * second * rng.uniform(-1, 1), second**2


def bivariate_density(x, y, first, shared, second):
    volume = first * second - shared**2
    return (
        -(second * x * x - 2 * shared * x * y + first * y * y) / volume / 2 - log(2 * mp.pi) - log(volume) / 2
    )


# For those with vectors: x and the distribution as formulas in the arguments a, b, c, ..., and the family.
WRITTEN_OUT = {
    "categorical": (
        "a",
        "categorical([b, c, d])",
        Family(
            lambda rng: (rng.integers(2), *(size(rng, -70, 70) for _ in range(3))),
            categorical_density,
            lambda x, *p: both(log(sum(p[: int(x) + 1]) / sum(p))),
            (0,),
        ),
    ),
    "mixture": (
        "a",
        "mixture([b, 1], normal(0, c), cauchy(0, d))",
        Family(
            lambda rng: (sign(rng) * size(rng, -50, 50), *(size(rng, -50, 50) for _ in range(3))),
            mixed(lambda part, *rest: part.density(*rest)),
            lambda *given: [mixed(lambda part, *rest, at=at: part.tails(*rest)[at])(*given) for at in (0, 1)],
        ),
    ),
    "dirichlet": (
        "[a, b, 1 - a - b]",
        "dirichlet([c, d, e])",
        Family(dirichlet_arguments, dirichlet_density, None),
    ),
    "multinomial": (
        "[a, b, c]",
        "multinomial(a + b + c, [d, e, f])",
        Family(multinomial_arguments, multinomial_density, None, (0, 1, 2)),
    ),
    "multivariate_normal": (
        "[a, b]",
        "multivariate_normal([0, 0], [[c, d], [d, e]])",
        Family(bivariate_arguments, bivariate_density, None),
    ),
}


def ordinal_arguments(rng):
    first = sign(rng) * size(rng, -5, 3)
    return float(rng.integers(2)), sign(rng) * size(rng, -5, 5), first, first + size(rng, -6, 3)


def ordinal_tails(x, eta, *cutpoints):
    return tuple(-mp.log1p(exp(way * (eta - cutpoints[int(x)]))) for way in (1, -1))


def ordinal_density(x, eta, first, second):
    below = ordinal_tails(0, eta, first)
    return ordinal_tails(0, eta, second)[0] + below[1] + log(-mp.expm1(first - second)) if x else below[0]


def extra_zeros(is_hurdle):
    def density(x, p, rate):
        log_zero, log_rest = log(p), mp.log1p(-p)
        counts = log_rest + x * log(rate) - rate - loggamma(x + 1)
        if is_hurdle:
            return counts - log(-mp.expm1(-rate)) if x else log_zero
        return counts if x else log(exp(log_zero) + exp(counts))

    return Family(
        lambda rng: (float(rng.integers(3)), probability(rng), size(rng, -100, 5)),
        density,
        None,
        (0,),
    )


# The tails of the first two are integrals, which test_responses.py compares with quadrature.
WRITTEN_OUT |= {
    "skew_normal": (
        "a",
        "skew_normal(0, b, c)",
        Family(
            lambda rng: (sign(rng) * size(rng, -20, 20), size(rng, -20, 20), sign(rng) * size(rng, -20, 20)),
            lambda x, scale, shape: (
                NORMAL.density(x, 0, scale) + NORMAL.tails(shape * x, 0, scale)[0] + log(2)
            ),
            None,
        ),
    ),
    "von_mises": (
        "a",
        "von_mises(0, b)",
        Family(
            lambda rng: (sign(rng) * size(rng, -100, 0.4), size(rng, -100, 100)),
            lambda x, k: k * mp.cos(x) - log(2 * mp.pi * mp.besseli(0, k)),
            None,
        ),
    ),
    "ordered_logistic": (
        "a",
        "ordered_logistic(b, [c, d])",
        Family(ordinal_arguments, ordinal_density, ordinal_tails, (0,)),
    ),
    "zero_inflated": ("a", "zero_inflated(b, poisson(c))", extra_zeros(is_hurdle=False)),
    "hurdle": ("a", "hurdle(b, poisson(c))", extra_zeros(is_hurdle=True)),
}
