import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.distributions.catalogue import distribution
from sampler_cli.errors import InvalidInput
from sampler_cli.targets.named import DistributionMarginal

CONTINUOUS = {
    "normal(1, 2)": stats.norm(1, 2),
    "lognormal(0.3, 0.5)": stats.lognorm(0.5, scale=math.exp(0.3)),
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "exponential(2)": stats.expon(scale=0.5),
    "exponential(scale=2)": stats.expon(scale=2),
    "gamma(0.5, rate=3)": stats.gamma(0.5, scale=1 / 3),
    "gamma(3, scale=2)": stats.gamma(3, scale=2),
    "inverse_gamma(5, 2)": stats.invgamma(5, scale=2),
    "beta(2, 5)": stats.beta(2, 5),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "student_t(df=5, loc=1, scale=2)": stats.t(5, 1, 2),
    "half_normal(2)": stats.halfnorm(0, 2),
    "half_cauchy(2)": stats.halfcauchy(0, 2),
    "laplace(1, 2)": stats.laplace(1, 2),
    "logistic(1, 2)": stats.logistic(1, 2),
    "weibull(1.5, 2)": stats.weibull_min(1.5, scale=2),
    "chi_squared(3)": stats.chi2(3),
    "gumbel(1, 2)": stats.gumbel_r(1, 2),
    "triangular(0, 1, 4)": stats.triang(0.25, 0, 4),
    "normal(10, 2, lower=9, upper=13)": stats.truncnorm(-0.5, 1.5, 10, 2),
    "normal(0, 1, lower=9)": stats.truncnorm(9, np.inf),  # further out SciPy's skewness drifts
    "normal(0, 1, lower=-9, upper=-8)": stats.truncnorm(-9, -8),
}
P = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])


def marginal(text):
    return DistributionMarginal(distribution(text, {}))


@pytest.mark.parametrize("text", CONTINUOUS)
def test_continuous_families_agree_with_scipy(text):
    ours, theirs = marginal(text), CONTINUOUS[text]
    x = theirs.ppf(P)
    np.testing.assert_allclose(ours.quantile(P), x, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(ours.cdf(x), P, rtol=1e-6)
    np.testing.assert_allclose(ours.density(x), theirs.pdf(x), rtol=1e-8)
    assert not ours.density(
        np.nan_to_num(np.add(theirs.support(), [-0.1, 0.1]), posinf=1e200, neginf=-1e200)
    ).any()
    if "cauchy" in text:
        assert ours.finite_moments == 0
    else:
        np.testing.assert_allclose(ours.moments, theirs.stats("mvs"), rtol=1e-5)


@pytest.mark.parametrize("text", CONTINUOUS)
def test_direct_draws_are_within_the_dkw_bound(text):
    draws = distribution(text, {}).draw(np.random.default_rng(1), 20_000)
    assert stats.kstest(draws, CONTINUOUS[text].cdf).statistic < math.sqrt(math.log(2 / 1e-4) / 40_000)


@pytest.mark.parametrize(
    ("text", "lower", "survival"),
    [
        ("gamma(3, 1", 2000, lambda x: mpmath.gammainc(3, x)),
        ("normal(0, 1", 300, lambda x: mpmath.erfc(x / mpmath.sqrt(2))),
        ("exponential(1", 5000, lambda x: mpmath.exp(-x)),
        ("weibull(2, 1", 100, lambda x: mpmath.exp(-x * x)),
        ("logistic(0, 1", 900, lambda x: 1 / (1 + mpmath.exp(x))),
        ("gumbel(0, 1", 900, lambda x: -mpmath.expm1(-mpmath.exp(-x))),
        ("student_t(400, 0, 1", 200, lambda x: mpmath.betainc(200, 0.5, 0, 400 / (400 + x * x))),
    ],
)
def test_truncation_beyond_where_floats_underflow(text, lower, survival):
    quantiles = marginal(f"{text}, lower={lower})").quantile(P[1:])
    reached = [float(1 - survival(mpmath.mpf(x)) / survival(mpmath.mpf(lower))) for x in quantiles]
    np.testing.assert_allclose(reached, P[1:], rtol=1e-6)


@given(
    st.sampled_from(
        [
            "normal({a}, {b}",
            "gamma({a}, {b}",
            "student_t({a}, 0, {b}",
            "laplace({a}, {b}",
            "lognormal({a}, {b}",
        ]
    ),
    st.floats(0.5, 20),
    st.floats(0.1, 10),
    st.floats(0.01, 30),
    st.floats(0.1, 100),
)
def test_a_truncated_quantile_inverts_its_cdf(family, a, b, lower, width):
    found = marginal(family.format(a=a, b=b) + f", lower={lower}, upper={lower + width})")
    np.testing.assert_allclose(found.cdf(found.quantile(P)), P, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("normal(0, -1)", "sd must be positive"),
        ("gaussian(0, 1)", "Did you mean 'normal'"),
        ("gamma(2, rate=1, scale=1)", "a second time"),
        ("beta(2)", "'b' is missing"),
        ("uniform(3, 1)", "low must be below high"),
        ("exponential(1, upper=-1)", "No mass"),
        ("normal(0, sigma=1)", "no argument 'sigma'"),
    ],
)
def test_bad_parameters_are_refused(text, words):
    with pytest.raises(InvalidInput, match=words):
        distribution(text, {})
