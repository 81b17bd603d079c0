"""lcg, transform, box_muller and adaptive_rejection."""

import math

import numpy as np
import pytest
from cases import moments
from harness import config_of, failures, misses, refusal, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.numerics.congruential import Recurrence, prime_factors

UNIT = "uniform(0, 1)"


def recurrences(moduli):
    return moduli.flatmap(lambda m: st.tuples(*[st.integers(0, m - 1)] * 3, st.just(m)))


@given(recurrences(st.integers(2, 2**64) | st.sampled_from([2**64, 2**64 - 59, 2**63, 2**32 + 1, 256])))
def test_jumping_ahead_equals_stepping(numbers):
    x, *constants = numbers
    recurrence, expected = Recurrence(*constants), [x]
    for _ in range(37):
        expected.append((recurrence.a * expected[-1] + recurrence.c) % recurrence.m)
    assert recurrence.states(x, 37).tolist() == expected[1:]


@given(recurrences(st.integers(2, 3000)))
def test_the_period_equals_that_found_by_running(numbers):
    x, *constants = numbers
    recurrence, seen, state = Recurrence(*constants), {}, x
    while state not in seen:
        seen[state], state = len(seen), recurrence.after(state)
    assert recurrence.period(x) == len(seen) - seen[state]


@given(recurrences(st.integers(2, 2**64)))
def test_triples_lie_on_the_planes(numbers):
    recurrence = Recurrence(*numbers[1:])
    h = recurrence.plane_normal()
    assert (h[0] + h[1] * recurrence.a + h[2] * recurrence.a**2) % recurrence.m == 0
    assert 0 < math.hypot(*h) <= 2 ** (1 / 6) * recurrence.m ** (1 / 3) * (1 + 1e-9)  # Hermite's bound


def test_large_numbers_are_factored():
    assert prime_factors(4294967291 * 4294967279) == {4294967291, 4294967279}
    assert prime_factors(4294967291**2) == {4294967291}


@pytest.mark.parametrize(
    ("params", "period", "passes"),
    [
        ({}, 2**64, True),
        ({"a": 16807, "m": "2^31 - 1"}, 2**31 - 2, True),
        ({"a": 437799614237992725, "m": "2^61 - 1"}, 2**61 - 2, True),
        ({"a": 65539, "m": "2^31", "iterations": 10_000}, 2**29, False),
        ({"a": 5, "c": 3, "m": "2^48"}, 2**48, False),
        ({"a": 25173, "c": 13849, "m": 65536}, 65536, False),
    ],
)
def test_known_generators(params, period, passes):
    summary = run(UNIT, "lcg", **params)
    assert summary["results"]["period"] == period
    assert summary["results"]["full_period"] == (period == summary["params"]["m"])
    assert ("uniformity" not in failures(summary)) == passes


def transform(target, base, **mapping):
    return run(target, "transform", base=base, map=mapping, iterations=20_000)


POLAR = {"r": "sqrt(-2*log(u))", "x": "[r*cos(turns*pi*v), r*sin(turns*pi*v)]"}


@pytest.mark.parametrize(
    ("target", "base", "mapping", "one_to_one"),
    [
        ("lognormal(0, 1)", {"z": "normal(0, 1)"}, {"x": "exp(-z)"}, True),
        ("chi_squared(1)", {"z": "normal(0, 1)"}, {"x": "z^2"}, False),
        ("normal(zeros(2), 1)", {"u": UNIT, "v": UNIT}, {"turns": "2"} | POLAR, True),
        ("normal(zeros(2), 1)", {"u": UNIT, "v": UNIT}, {"turns": "4"} | POLAR, False),
        ("geometric(0.3)", {"u": UNIT}, {"x": "ceil(log(u) / log(0.7))"}, False),
    ],
)
def test_a_density_is_derived_where_the_map_is_one_to_one(target, base, mapping, one_to_one):
    summary = transform(target, base, **mapping)
    assert summary["passed"]
    assert any(check["name"] == "map" for check in summary["checks"]) == one_to_one


@pytest.mark.parametrize(
    ("target", "mapping", "failed"),
    [
        ("exponential(2)", {"x": "-log(u) * 2"}, {"exact", "map"}),
        ("uniform(0, 1)", {"x": "u + 0.001"}, {"exact", "map"}),
        ("normal(zeros(2), 1)", {"x": "sqrt(-2*log(u)) * cos(2*pi*v) * [1, 1]"}, {"exact"}),
        (
            {"variables": ["a", "b", "c"], "log_density": "-(a^2 + b^2 + c^2)"},
            {"a": "u", "b": "v", "c": "u * v"},
            {"map"},
        ),
    ],
)
def test_a_wrong_map_is_caught(target, mapping, failed):
    assert (
        failures(
            transform(target, {"u": UNIT, "v": UNIT} if "v" in str(mapping) else {"u": UNIT}, **mapping)
        ).keys()
        == failed
    )


def test_a_map_that_is_undefined_says_where():
    assert (
        "not a finite number at z = -"
        in transform("normal(0, 1)", {"z": "normal(0, 1)"}, x="log(z)")["message"]
    )


@pytest.mark.parametrize(
    ("target", "truths"),
    [
        ("laplace(1, 2)", moments(stats.laplace(1, 2))),
        ("exponential(3)", moments(stats.expon(scale=1 / 3))),
        ("uniform(2, 5)", moments(stats.uniform(2, 3))),
        ("beta(2, 5)", moments(stats.beta(2, 5))),
        ("gumbel(0, 1)", moments(stats.gumbel_r())),
        ("triangular(0, 1, 4)", moments(stats.triang(0.25, 0, 4))),
        ("normal(1e6, 1e-3)", moments(stats.norm(1e6, 1e-3))),
        ("normal(0, 1e8)", {"x.sd": 1e8}),
        ("normal(0, 1, lower=30)", {"x.mean": stats.truncnorm.mean(30, np.inf)}),
        ({"density": "(x > 2) * exp(-x)"}, moments(stats.expon(2))),
        ({"density": "max(0, 1 - x^2)"}, {"x.variance": 0.2}),
        ({"log_density": "-max(abs(x) - 5, 0)"}, {"x.variance": (125 / 3 + 37) / 6}),
        ({"log_density": "1e6*log(x) - x", "variables": {"x": [0, "inf"]}}, moments(stats.gamma(1e6 + 1))),
    ],
)
def test_adaptive_rejection_copes_with_bounds_kinks_and_straight_stretches(target, truths):
    summary = run(target, "adaptive_rejection", iterations=40_000)
    assert not misses(summary, truths)
    assert summary["passed"]
    assert summary["acceptance_rate"] > 0.99
    assert summary["evaluations"] < 2000


@pytest.mark.parametrize("points", [[0], [50], [-300, -299], [1, 1]])
def test_adaptive_rejection_completes_poor_starting_points(points):
    assert run("normal(0, 1)", "adaptive_rejection", points=points, iterations=5000)["passed"]


@pytest.mark.parametrize(
    "target",
    [
        "two_bumps",
        "student_t(30)",
        "gamma(0.9, 1)",
        "lognormal(0, 0.3)",
        {"density": "exp(-x^2/2) * (abs(x) > 0.1)"},
        {"density": "exp(-x^2/2) * (1 + (x > 0))"},
        {"density": "exp(-x^2/2) + exp(-((x - 2) / 1e-4)^2)"},
    ],
)
def test_adaptive_rejection_refuses_what_is_not_log_concave(target):
    assert "arms" in refusal(config_of(target, "adaptive_rejection"))


@pytest.mark.parametrize(
    ("target", "method", "offered", "withheld"),
    [
        ("gamma(2, 1)", "box_muller", "adaptive_rejection", "lcg"),
        ("normal(0, 1, lower=0)", "box_muller", "inverse_transform", "markov_chain"),
        ("two_gaussians", "inverse_transform", "importance", "adaptive_rejection"),
        ("poisson(3)", "adaptive_rejection", "inverse_transform", "box_muller"),
        ({"transition_matrix": [[1]]}, "rejection", "markov_chain", "grid"),
    ],
)
def test_a_method_that_cannot_lists_those_that_can(target, method, offered, withheld):
    able = refusal(config_of(target, method)).partition("These methods can sample it:")[2]
    assert offered in able
    assert withheld not in able
