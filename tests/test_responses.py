"""Kinds of response: categories, extra zeros, angles, intervals and hidden states."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from harness import (
    assert_gradient_is_right,
    at_point,
    config_of,
    evaluate,
    misses,
    model_refusal,
    model_target,
    refusal,
    run,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sampler_cli.numerics import tail_integrals

X = np.array([-1, 0.5, 2, 0, 1])
A = 0.7
ETA = np.array([0 * X, A * X, 0 * X + 1 - A])
COUNTS = np.array([0, 3, 0, 1, 2])
RATE = stats.poisson(np.exp(A * X))
P = special.expit(X)
LOW, HIGH = np.array([0, 1, 2, 2, 0]), np.array([1, 3, 2, np.inf, np.inf])
DATA = {"x": X, "k": COUNTS, "text": list("bcaab"), "rating": [1, 5, 2, 2, 5], "low": LOW, "high": HIGH}
CODES = ([1, 2, 0, 0, 1], range(5))
CUTS = special.expit(np.array([[-np.inf], [-1], [1], [np.inf]]) - A * X)
LIKELIHOODS = {
    "text ~ categorical(logit=[0, a * x, 1 - a])": special.softmax(ETA, 0)[CODES],
    "eta = [0, a * x, 1 - a]; text ~ categorical(logit=eta)": special.softmax(ETA, 0)[CODES],
    "text ~ categorical(softmax([0, a * x, 1 - a]))": special.softmax(ETA, 0)[CODES],
    "text ~ categorical([1, exp(a * x), exp(1 - a)])": special.softmax(ETA, 0)[CODES],
    "text ~ categorical(softmax(outer(x, [0, a, 0]) + [0, 0, 1 - a]))": special.softmax(ETA, 0)[CODES],
    "rating ~ ordered_logistic(a * x, [-1, 1])": np.diff(CUTS, axis=0)[[0, 2, 1, 1, 2], range(5)],
    "k ~ zero_inflated(expit(x), poisson(log=a * x))": P * (COUNTS == 0) + (1 - P) * RATE.pmf(COUNTS),
    "k ~ zero_inflated(expit(a), poisson(2))": special.expit(A) * (COUNTS == 0)
    + special.expit(-A) * stats.poisson(2).pmf(COUNTS),
    "k ~ hurdle(expit(x), poisson(log=a * x))": np.where(COUNTS, (1 - P) * RATE.pmf(COUNTS) / RATE.sf(0), P),
    "k ~ hurdle(expit(x), lognormal(a, 1))": np.where(
        COUNTS, (1 - P) * stats.lognorm(1, 0, np.exp(A)).pdf(COUNTS), P
    ),
    "k ~ beta_binomial(k + 2, exp(a), 2)": stats.betabinom(COUNTS + 2, np.exp(A), 2).pmf(COUNTS),
    "x ~ mixture([expit(x), 1 - expit(x)], normal(a, 1), cauchy(0, 1))": P * stats.norm(A).pdf(X)
    + (1 - P) * stats.cauchy.pdf(X),
    "3 * x ~ von_mises(a, 2)": stats.vonmises(2, A).pdf(3 * X),
    "3 * x ~ mixture([1, 3], von_mises(a, 2), von_mises(0, 1))": stats.vonmises(2, A).pdf(3 * X) / 4
    + stats.vonmises(1).pdf(3 * X) * 3 / 4,
    "low ~ weibull(2, exp(a), interval_end=high)": np.where(
        LOW == HIGH,
        (WEIBULL := stats.weibull_min(2, 0, np.exp(A))).pdf(LOW),
        WEIBULL.cdf(HIGH) - WEIBULL.cdf(LOW),
    ),
    "low ~ poisson(log=a * x, interval_end=high)": RATE.cdf(HIGH) - RATE.cdf(LOW - 1),
    "log(low) ~ normal(a, 1, interval_end=log(high))": np.where(
        LOW == HIGH,
        stats.norm(A).pdf(np.log(2)),
        np.diff(stats.lognorm(1, 0, np.exp(A)).cdf([LOW, HIGH]), axis=0)[0],
    ),
}


@pytest.mark.parametrize("text", LIKELIHOODS)
def test_each_row_has_its_likelihood(text):
    target = model_target(f"a ~ normal(0, 1); {text}", DATA)
    np.testing.assert_allclose(np.exp(at_point(target, target.terms[-1], A)), LIKELIHOODS[text], rtol=1e-10)
    assert_gradient_is_right(target)


def test_the_angles_of_hidden_states_wrap_around_and_a_missing_one_stays_within_a_turn():
    states = "[0.5, 0.5], [[0.5, 0.5], [0.5, 0.5]], von_mises(a, 2), von_mises(-a, 1)"
    target = model_target(f"a ~ normal(0, 1); y ~ hidden_markov({states})", {"y": [3, -3, "NA"]})
    angles = np.array([3, -3, 1])
    expected = np.log((stats.vonmises(2, A).pdf(angles) + stats.vonmises(1, -A).pdf(angles)) / 2).sum()
    assert at_point(target, target.terms[-1], A, 1) == pytest.approx(expected)
    assert (target.lower[-1], target.upper[-1]) == (-np.pi, np.pi)


def test_a_text_response_says_how_its_levels_are_counted():
    target = model_target(
        "p ~ dirichlet(ones(4)); text ~ categorical(p)", DATA, levels={"text": list("cdba")}
    )
    assert target.notes == ["The categories of text are, in order: c, d, b, a."]
    assert at_point(target, target.terms[-1], 0.1, 0.2, 0.3, 0.4) == pytest.approx(
        np.log([0.3, 0.1, 0.4, 0.4, 0.3])
    )


DRAWN = {
    "y ~ categorical(logit=[0, [1, 2], -1])": {"y[1].mean": special.softmax([0, 2, -1]) @ range(3)},
    "y ~ mixture([[0.2, 0.9] + zeros(2), 0.5], normal(0, 1), normal(7, 1))": {
        "y[0].mean": 5,
        "y[1].mean": 2.5,
    },
    "y ~ hurdle(0.3, gamma(2, 1)); zero = y == 0": {"y.mean": 1.4, "zero.mean": 0.3},
    "y ~ hurdle(0.3, normal(1, 1)); below = y < 0": {"y.mean": 0.7, "below.mean": 0.7 * stats.norm.cdf(-1)},
    "y ~ von_mises(3, 2); c = cos(y - 3)": {"y.mean": 3, "c.mean": special.i1(2) / special.i0(2)},
    "y[3] ~ hidden_markov([1, 0], [[0.9, 0.1], [0.4, 0.6]], poisson(1), poisson(11))": {
        "y[0].mean": 1,
        "y[2].mean": 2.5,
    },
}


@pytest.mark.parametrize("model", DRAWN)
def test_forward_draws(model):
    summary = run({"model": model}, "ancestral", iterations=20_000)
    assert summary["passed"] and misses(summary, DRAWN[model]) == {}


@pytest.mark.parametrize(
    "transitions",
    [[[0.7, 0.2, 0.1], [0.3, 0.3, 0.4], [0.5, 0.1, 0.4]], [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]],
)
@pytest.mark.parametrize("y", [[0.2], [0.1, 2, -1, 0.4], [60, 60, -60, 60]])
def test_hidden_states_are_summed_out(transitions, y):
    states = "normal(a, 1), normal(2, 0.5), normal(-1, 0.1)"
    target = model_target(
        f"a ~ normal(0, 1); y ~ hidden_markov([0.6, 0.4, 0], {transitions}, {states})", {"y": y}
    )
    emissions = stats.norm([A, 2, -1], [1, 0.5, 0.1]).logpdf(np.array(y)[:, None])
    paths = [
        np.log([0.6, 0.4, 0])[path[0]]
        + sum(np.log(transitions[i][j]) for i, j in itertools.pairwise(path))
        + emissions[range(len(y)), path].sum()
        for path in itertools.product(range(3), repeat=len(y))
    ]
    assert at_point(target, target.terms[-1], A) == pytest.approx(special.logsumexp(paths))
    assert_gradient_is_right(target)


def log_integral(log_integrand, start, width, end=mp.inf):
    cuts = [each for each in (start + width * mp.mpf(4) ** k for k in range(-3, 12)) if each < end]
    top = log_integrand(start)
    return float(top + mp.log(mp.quad(lambda t: mp.exp(log_integrand(t) - top), [start, *cuts, end])))


@pytest.mark.parametrize(
    ("z", "shape"), [(-0.3, 2), (-5, 3), (-40, 0.1), (-40, -2), (-2, 1e4), (-1e-5, 1e6), (-300, 50)]
)
def test_a_skew_normal_tail_keeps_its_digits(z, shape):
    width = 1 / (abs(z) * (1 + max(shape, 0) ** 2) + 1 + max(shape, 0))
    expected = log_integral(lambda t: mp.log(2 * mp.npdf(t) * mp.ncdf(-shape * t)), mp.mpf(-z), width)
    found, other_tail = tail_integrals.skew_normal_log_cdf(np.array([z, -z]), np.array([shape, -shape]))
    assert found == pytest.approx(expected, rel=1e-8)
    assert other_tail == pytest.approx(np.log1p(-np.exp(expected)), rel=1e-7, abs=1e-300)


@pytest.mark.parametrize(
    ("angle", "k"), [(1, 1e-9), (0.5, 2), (3.1, 30), (0.01, 1e4), (2, 1e4), (3.14, 1e5), (1, 1e12)]
)
def test_a_von_mises_tail_keeps_its_digits(angle, k):
    with mp.workdps(40):
        normaliser = mp.log(2 * mp.pi * mp.besseli(0, k))
        expected = log_integral(
            lambda t: k * mp.cos(t) - normaliser, mp.mpf(angle), 1 / (1 + k * angle), mp.pi
        )
    assert tail_integrals.von_mises_log_cdf(np.array([-angle]), np.array([k])) == pytest.approx(
        expected, rel=1e-8
    )


@given(
    st.floats(0.01, 0.99),
    st.floats(0.2, 8),
    st.sampled_from(["skew_normal(1, 2, b - 3)", "von_mises(1, b)", "pareto(2, b)"]),
)
def test_ppf_inverts_cdf(p, b, family):
    assert evaluate(f"cdf(ppf(p, {family}), {family})", p=[p], b=[b]) == pytest.approx(p, abs=1e-9)


def test_functions_of_a_distribution():
    z = [-1.0, 0.5]
    np.testing.assert_allclose(evaluate("logpdf(z, student_t(3, 1, 2))", z=z), stats.t(3, 1, 2).logpdf(z))
    np.testing.assert_allclose(evaluate("Phi(z)", z=z), stats.norm.cdf(z))
    assert evaluate("log(1 - Phi(z))", z=[50]) == pytest.approx(stats.norm.logsf(50))
    assert evaluate("ppf(p, gamma(2, 1))", p=[0, 1, 2]).tolist() == pytest.approx(
        [0, np.inf, np.nan], nan_ok=True
    )
    assert evaluate("logpdf(1, normal(0, s))", s=[-1]) == -np.inf
    assert evaluate("logpdf(z, normal([0, 1, 2], 1))", z=z).shape == (3, 2)


def test_they_work_in_constants_and_take_aliases():
    sections = {"constants": {"z": "ppf(0.975, N(0, 1))"}, "quantities": {"inside": "abs(x) < z"}}
    assert misses(run("normal(0, 1)", "inverse_transform", sections), {"inside.mean": 0.95}) == {}


def test_intervals_can_be_imputed():
    target = {"data": DATA | {name: DATA[name].tolist() for name in ("x", "k", "low", "high")}}
    target["model"] = "r ~ gamma(2, 2); low ~ exponential(r, interval_end=high)"
    exact = run(target, "grid")["estimates"]["r"]["mean"]
    assert misses(run(target, "data_augmentation"), {"r.mean": exact}) == {}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("text ~ ordered_logistic(a, [0, 1])", "levels: {text: [...]}"),
        ("rating ~ ordered_logistic(a, [0, 1, 2, 3])", "has 3 levels (1, 2, 5), but 4 cutpoints"),
        ("rating ~ ordered_logistic(a, [1, 0])", "must increase"),
        ("text ~ categorical(logit=[0, a])", "has 3 levels"),
        ("k ~ zero_inflated(0.5, gamma(2, exp(a)))", "Write hurdle"),
        ("k ~ zero_inflated(2, poisson(exp(a)))", "from 0 to 1"),
        ("z ~ hurdle(0.5, gamma(2, 1)); k ~ normal(z + a, 1)", "neither discrete nor continuous"),
        ("k ~ exponential(exp(a), interval_end=rating)", "In row 2"),
        ("100 * k ~ von_mises(a, 1)", "radians"),
        ("k ~ von_mises(a, 1, lower=0, upper=6)", "cannot be truncated"),
        ("k ~ hurdle(0.5, von_mises(a, 1))", "wrap around"),
        ("k ~ hidden_markov([1, 0], [[0.9, 0.5], [0.1, 0.5]], poisson(1), poisson(exp(a)))", "transpose"),
        ("k ~ hidden_markov([1, 0], eye(3), poisson(1), poisson(exp(a)))", "a 3 by 3 matrix"),
        ("f = logpdf(a, 2)", "a value and a distribution"),
        ("f = cdf(a, dirichlet([1, 1]))", "univariate"),
    ],
)
def test_mistakes_are_refused(line, words):
    data = {"k": [0, 6, 0, 1, 2], "text": DATA["text"], "rating": DATA["rating"]}
    assert words in model_refusal(f"a ~ normal(0, 1); {line}", data)


def test_a_method_that_needs_a_density_refuses_a_continuous_hurdle():
    assert "Use ancestral" in model_refusal("y ~ hurdle(0.3, gamma(2, 1))", method="hmc")
    assert "only in a model" in refusal(config_of("hurdle(0.3, gamma(2, 1))", "auto"))
