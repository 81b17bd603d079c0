import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sampler_cli.distributions.catalogue import distribution
from sampler_cli.errors import InvalidInput
from sampler_cli.exact.named import DistributionMarginal
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import placeholder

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
    "skew_normal(1, 2, 3)": stats.skewnorm(3, 1, 2),
    "skew_normal(0, 1, -0.5)": stats.skewnorm(-0.5),
    "pareto(2, 4.5)": stats.pareto(4.5, scale=2),
    "triangular(0, 1, 4)": stats.triang(0.25, 0, 4),
    "tabulated([0, 1, 3, 4], [0, 5, 5, 0])": stats.trapezoid(0.25, 0.75, 0, 4),
    "tabulated(1 + 2 * [0, 1, 4], [0, 7, 0])": stats.triang(0.25, 1, 8),
    "histogram([0, 1, 3, 9], [1, 2, 6], lower=0.5, upper=2.5)": stats.uniform(0.5, 2),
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
        np.testing.assert_allclose(ours.moments, theirs.stats("mvs"), rtol=1e-5, atol=1e-12)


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
        ("binomial(2.5, 0.5)", "whole number"),
        ("multivariate_normal([0, 0], [[1]])", "n by n"),
        ("mixture([1, 1], normal(0, 1), poisson(1))", "of one kind"),
        ("dirichlet([1, 1], lower=0)", "cannot be truncated"),
        ("flat()", "no finite mass"),
        ("beta(2)", "'b' is missing"),
        ("uniform(3, 1)", "low must be below high"),
        ("exponential(1, upper=-1)", "No mass"),
        ("normal(0, sigma=1)", "no argument 'sigma'"),
    ],
)
def test_bad_parameters_are_refused(text, words):
    with pytest.raises(InvalidInput, match=words):
        distribution(text, {})


DISCRETE = {
    "bernoulli(0.3)": stats.bernoulli(0.3),
    "bernoulli(logit=-1)": stats.bernoulli(1 / (1 + math.e)),
    "binomial(40, 0.2)": stats.binom(40, 0.2),
    "binomial(7, logit=0)": stats.binom(7, 0.5),
    "poisson(3.5)": stats.poisson(3.5),
    "poisson(1e6)": stats.poisson(1e6),
    "geometric(0.2)": stats.geom(0.2),
    "negative_binomial(6, 2)": stats.nbinom(2, 0.25),
    "poisson(log=1)": stats.poisson(math.e),
    "negative_binomial(log=0, dispersion=3)": stats.nbinom(3, 0.75),
    "beta_binomial(12, 0.7, 2.5)": stats.betabinom(12, 0.7, 2.5),
    "categorical(logit=[0, 1, -1])": stats.rv_discrete(values=(range(3), special.softmax([0, 1, -1]))),
    "ordered_logistic(0.5, [-1, 0, 2])": stats.rv_discrete(
        values=(range(4), np.diff(special.expit([-np.inf, -1.5, -0.5, 1.5, np.inf])))
    ),
    "zero_inflated(0.25, binomial(2, 0.5))": stats.rv_discrete(values=(range(3), np.array([7, 6, 3]) / 16)),
    "hurdle(0.25, binomial(2, 0.5))": stats.rv_discrete(values=(range(3), [0.25, 0.5, 0.25])),
    "discrete_uniform(-2, 4)": stats.randint(-2, 5),
    "categorical([1, 0, 2, 4])": stats.rv_discrete(values=(range(4), np.array([1, 0, 2, 4]) / 7)),
    "binomial(4, 0.5, lower=0.5, upper=3)": stats.rv_discrete(values=([1, 2, 3], np.array([4, 6, 4]) / 14)),
    "mixture([1, 2], discrete_uniform(0, 0), binomial(2, 0.5))": stats.rv_discrete(
        values=([0, 1, 2], np.array([3, 2, 1]) / 6)
    ),
}


@pytest.mark.parametrize("text", DISCRETE)
def test_discrete_families_agree_with_scipy(text):
    ours, theirs = marginal(text), DISCRETE[text]
    for u in (np.random.default_rng(0).random(size) for size in (20, 2000)):  # searched, and from a table
        np.testing.assert_array_equal(ours.quantile(u), theirs.ppf(u))
    x = np.concatenate([theirs.ppf(P), [-3, 0.5]])
    np.testing.assert_allclose(ours.density(x), theirs.pmf(x), rtol=1e-7)
    np.testing.assert_allclose(ours.cdf(x), theirs.cdf(x), rtol=1e-7)
    np.testing.assert_allclose(ours.moments, theirs.stats(moments="mvs"), rtol=1e-7, atol=1e-9)
    draws = distribution(text, {}).draw(np.random.default_rng(1), 20_000)
    assert np.abs((draws <= x[:, None]).mean(axis=1) - theirs.cdf(x)).max() < math.sqrt(
        math.log(2 / 1e-4) / 40_000
    )


def test_a_count_truncated_far_in_its_tail():
    assert marginal("poisson(1, lower=400)").quantile(np.array([0.5, 0.999])).tolist() == [400, 401]


def test_a_continuous_mixture():
    ours = marginal("mixture([0.3, 0.7], normal(-50, 1), gamma(2, 1))")
    x = ours.quantile(P)
    np.testing.assert_allclose(0.3 * stats.norm.cdf(x, -50) + 0.7 * stats.gamma.cdf(x, 2), P, rtol=1e-9)
    assert ours.moments.mean == pytest.approx(-13.6)


COVARIANCE = [[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]]
VECTORS = {
    f"multivariate_normal([1, 2, 3], {COVARIANCE})": (
        stats.multivariate_normal([1, 2, 3], COVARIANCE).logpdf,
        [1, 2, 3],
    ),
    "dirichlet([0.7, 2, 5.3])": (
        lambda x: stats.dirichlet([0.7, 2, 5.3]).logpdf(x.T),
        [0.0875, 0.25, 0.6625],
    ),
    "multinomial(10, [0.2, 0.3, 0.5])": (stats.multinomial(10, [0.2, 0.3, 0.5]).logpmf, [2, 3, 5]),
    f"mixture([1, 1], normal(zeros(3), 1), multivariate_normal(4, {COVARIANCE}))": (
        lambda x: np.log(
            (
                stats.multivariate_normal(np.zeros(3)).pdf(x)
                + stats.multivariate_normal([4] * 3, COVARIANCE).pdf(x)
            )
            / 2
        ),
        [2, 2, 2],
    ),
}


@pytest.mark.parametrize("text", VECTORS)
def test_multivariate_families_agree_with_scipy(text):
    found, (log_density, mean), rng = distribution(text, {}), VECTORS[text], np.random.default_rng(1)
    x, u = placeholder((3,)), placeholder((found.uniforms,))
    for draws in (
        found.draw(rng, 4000),
        Program([u], [found.from_uniforms(u)])(rng.random((found.uniforms, 4000))),
    ):
        np.testing.assert_allclose(Program([x], [found.joint_log_density(x)])(draws), log_density(draws.T))
        assert (np.abs(draws.mean(axis=1) - mean) < 4 * stats.sem(draws, axis=1)).all()
    np.testing.assert_allclose([DistributionMarginal(each).moments.mean for each in found.marginals()], mean)
