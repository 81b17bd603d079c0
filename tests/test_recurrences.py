import numpy as np
import pytest
from harness import (
    assert_gradient_is_right,
    at_point,
    clear_misses,
    misses,
    model_target,
    needs_extra,
    refusal,
    run,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler_cli.formula import ops
from sampler_cli.models import scans

Y = [0.5, -1, 2, 0.3, 1.5, -0.7]
DATA = {"y": Y, "g": list("abbaab"), "M": np.arange(12).reshape(6, 2).tolist()}
A = 0.6


def looped(first, rule):
    values = list(first)
    while len(values) < len(Y):
        values.append(rule(values, len(values)))
    return values


RULES = {
    "v[0] = a; v[t] = a * v[t-1] + y[t-1]^2 for t in range(1, len(y))": looped(
        [A], lambda v, t: A * v[-1] + Y[t - 1] ** 2
    ),
    "v[0] = a; v[i+1] = v[i] * a + i for i in range(5)": looped([A], lambda v, t: A * v[-1] + t - 1),
    "v[0] = 1; v[1] = a * v[0]; v[t] = v[t-1] + v[t-2] for t in range(2, 6)": looped(
        [1, A], lambda v, t: v[-1] + v[-2]
    ),
    "v[:3] = a * y[:3]; v[t] = v[t-3] * a for t in range(3, 6)": looped(
        A * np.array(Y[:3]), lambda v, t: A * v[-3]
    ),
    "v[:2] = 1; v[t] = [a, 2] @ v[t-2:t] + sum(y[t-2:t]) for t in range(2, 6)": looped(
        [1, 1], lambda v, t: A * v[-2] + 2 * v[-1] + Y[t - 2] + Y[t - 1]
    ),
    "v[5] = a; v[t] = a * v[t+1] for t in range(4, -1, -1)": A ** np.arange(6, 0, -1),
    "v[t] = a * y[t] for t in range(6)": A * np.array(Y),
    "v[t] = a * sum(M[t]) + M[t, 1] for t in range(6)": [A * (4 * t + 1) + 2 * t + 1 for t in range(6)],
    "v[0] = a; v[t] = v[0] + v[t-1] for t in range(1, 3); v[t] = 2 * v[t-1] for t in range(3, 6)": A
    * np.array([1, 2, 3, 6, 12, 24]),
    "v[0] = 0; v[t] = where((g == 'a')[t], a, v[t-1] + 1)\n  for t in range(1, 6)": [0, 1, 2, A, A, A + 1],
    "e[t] = y[t] - v[t] for t in range(1, 6); v[t] = a * e[t-1] for t in range(1, 6);"
    "e[0] = y[0] - v[0]; v[0] = a": looped([A], lambda v, t: A * (Y[t - 1] - v[-1])),
    "w[0] = 0; w[t] = a * w[t-1] + M[t] for t in range(1, 6); v = w[:, 1]": looped(
        [0], lambda v, t: A * v[-1] + 2 * t + 1
    ),
    "w[0] = [1, a]; w[t] = [w[t-1, 1], w[t-1][0] * 2] for t in range(1, 6); v = w[:, 0]": [
        1,
        A,
        2,
        2 * A,
        4,
        4 * A,
    ],
}


@pytest.mark.parametrize("rules", RULES)
def test_a_recurrence_equals_the_loop(rules):
    target = model_target(f"a ~ normal(0, 1); {rules}; y ~ normal(v, 1)", DATA)
    np.testing.assert_allclose(at_point(target, "v", A), RULES[rules])
    assert_gradient_is_right(target)


@settings(max_examples=25)
@given(st.dictionaries(st.integers(1, 5), st.floats(-1, 1), min_size=1), st.integers(1, 9))
def test_any_lags_equal_the_loop(weights, steps):
    first = max(weights)
    terms = " + ".join(f"{weight!r} * v[t-{lag}]" for lag, weight in weights.items())
    target = model_target(
        f"a ~ normal(0, 1); v[:{first}] = a + arange({first}); v[t] = a + {terms} for t in range({first},"
        f" {first + steps})"
    )
    values = list(A + np.arange(first))
    for _ in range(steps):
        values.append(A + sum(weight * values[-lag] for lag, weight in weights.items()))
    np.testing.assert_allclose(at_point(target, "v", A), values, atol=1e-12)


def test_the_graph_does_not_grow_with_the_series():
    def size(length):
        model = """a ~ uniform(0, 1); v[0] = 1; v[t] = 1 + a * v[t-1] + y[t-1]^2 for t in range(1, len(y))
        y ~ normal(0, sqrt(v))
        y ~ hidden_markov([a, 1], [[a, 1 - a], [0.5, 0.5]], normal(0, 1), normal(a, 2))"""
        return len(
            ops.with_bodies(
                model_target(model, {"y": np.sin(np.arange(length))}).unconstrained._with_gradient
            )
        )

    assert size(100) == size(3000)


def test_names_that_look_like_the_new_syntax_still_work():
    target = model_target(
        "t ~ normal(0, 1); range ~ normal(0, 1); dx ~ normal(0, 1); dt = 2; r = dx/dt + t + range; v[t] = t"
        " * range for t in range(3)"
    )
    assert at_point(target, "r + v[2]", 1, 2, 6) == 10


WALK = {
    "data": {"y": [1, 2, 4]},
    "model": "z[3] ~ normal(); x[0] = z[0]; x[t] = x[t-1] / 2 + z[t] for t in range(1, 3); y ~ normal(x, 1)",
}


def walk_truth():
    factor = np.array([[1, 0, 0], [0.5, 1, 0], [0.25, 0.5, 1]])
    covariance = np.linalg.inv(np.linalg.inv(factor @ factor.T) + np.eye(3))
    return {"x[2].mean": covariance[2] @ [1, 2, 4], "x[2].sd": covariance[2, 2] ** 0.5}


@pytest.mark.parametrize("backend", ["numpy", pytest.param("compiled", marks=needs_extra)])
@pytest.mark.parametrize("method", ["hmc", "gibbs"])
def test_a_state_space_model_has_its_exact_posterior(method, backend):
    summary = run(WALK, method, {"backend": backend}, iterations=500)
    assert summary["passed"] and summary["backend"] == backend and misses(summary, walk_truth()) == {}


def test_a_scan_that_forgets_its_first_element_misses(monkeypatch):
    right = scans.recorded_by
    monkeypatch.setattr(
        scans,
        "recorded_by",
        lambda initial, *rest: right(dict.fromkeys(initial, ops.constant(-9)), *rest),
    )
    assert clear_misses(run(WALK, "hmc", iterations=500), walk_truth())


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("v[0] = a\nv[t] = v[t+1] + a for t in range(1, 5)", "looks ahead"),
        ("v[0] = a\nv[t] = v[t] + a for t in range(1, 5)", "cycle within one step"),
        ("v[0] = a\nv[t] = v[t-1] for t in range(2, 5)", "v[1] is left undefined"),
        ("v[0] = a\nv[t] = a for t in range(5)", "v[0] is defined twice"),
        ("v[0] = a\nv[t] = v[t-2] for t in range(1, 5)", "reaches -1"),
        ("b = 1\nv[t] = a * y[t-1] for t in range(5)", "reaches -1"),
        ("v[0] = a\nv[t] = v[t-1] + y[t] for t in range(1, 9)", "does not fit a length of 6"),
        ("v[0] = a\nv[t] = sum(v[:t]) for t in range(1, 5)", "same length at every step"),
        ("v[0] = a\nv[t] = mean(v) for t in range(1, 5)", "needs an index"),
        ("v[0] = a\nv[t] = v[floor(t / 2)] for t in range(1, 9)", "fixed number of steps back"),
        ("v[0] = a\nv[t] = v[t-1] for t in range(1, a)", "fixed whole number"),
        ("v[0] = a\nv[t] = v[t-1] for t in 1:5", "range(start, stop)"),
        ("b = 1\nv[0] = v[1]; v[1] = v[0] + a", "comes later"),
        ("b = 1\ny[t] ~ normal(a, 1) for t in range(5)", "whole vectors"),
        ("v[0] = a\nv[6] ~ normal(0, 1)", "cannot be drawn too"),
        ("b = 1\nv[0] = a; v[t] = s[t-1] for t in range(1, 5); s = sqrt(v)", "a rule of its own"),
    ],
)
def test_mistakes_are_refused_with_their_line(rules, words):
    lines = "\n".join(f"    {line}" for line in ("a ~ normal(0, 1)", *rules.split("\n")))
    message = refusal(f"target:\n  data: {{y: {Y}}}\n  model: |\n{lines}\nmethod: auto\n")
    assert words in message and "line 6" in message
