import math
from pathlib import Path

import numpy as np
import pytest
from cases import fault
from harness import (
    assert_same_run,
    clear_misses,
    config_of,
    failures,
    misses,
    model_target,
    prepared,
    refusal,
    run,
    stored,
    write,
)
from scipy import stats

from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.ops import placeholder
from sampler_cli.formula.passes.events import branches_of
from sampler_cli.methods.direct import quantile_map
from sampler_cli.runs import running

METHOD = "subset_simulation"
NORMALS = {"model": "x[3] ~ normal(0, 1)"}
tail = stats.norm.sf


def either(first, second):
    return first + second - first * second


EXACT = {
    "sum(x) / sqrt(3) > 6": tail(6),
    "abs(x[0]) > 5": 2 * tail(5),
    "x[0]^2 > 25": 2 * tail(5),
    "x[0] > 5 or exp(20 * x[1]) > exp(90)": either(tail(5), tail(4.5)),
    "min(5 - x[0], 1000 * (4.5 - x[1])) < 0": either(tail(5), tail(4.5)),
    "x[0] > 4 or 2 * x[0] > 8.1": tail(4),
    "x[0] > 2.5 and 1e6 * x[1] < -3e6": tail(2.5) * tail(3),
    "x[0] > 4 or x[1] > 30": tail(4),
    "x[0] > 0 and log(x[0]) > 1.4": tail(math.exp(1.4)),
    "x[0] > 1": tail(1),
}


@pytest.mark.parametrize("event", EXACT)
def test_it_matches_the_exact_probability_to_8_per_cent(event):
    summary = run(NORMALS, METHOD, event=event)
    assert not failures(summary) and not misses(summary, {"probability": EXACT[event]})
    assert summary["results"]["probability"]["mcse"] <= 0.08 * summary["results"]["probability"]["value"]


def test_an_input_may_be_a_hurdle_which_has_no_density():
    summary = run({"model": "n ~ hurdle(0.5, lognormal(0, 1))"}, METHOD, event="n > exp(4)")
    assert not failures(summary) and not misses(summary, {"probability": tail(4) / 2})


def test_a_discrete_input_is_not_searched_for_at_each_step(monkeypatch):
    searches = []
    fault("numerics.bisection:among_integers", lambda find, *given: searches.append(1) or find(*given))(
        monkeypatch
    )
    model = "n ~ binomial(1000, 0.3); x ~ normal(0, 10)"
    summary = run({"model": model}, METHOD, event="n + x > 385")
    counts = np.arange(1001)
    exact = stats.binom.pmf(counts, 1000, 0.3) @ tail((385 - counts) / 10)
    assert not failures(summary) and not misses(summary, {"probability": exact})
    assert len(searches) < 100


@pytest.mark.parametrize(
    "prior",
    [
        "poisson([0.1, 40])",
        "bernoulli(0.1)",
        "categorical([0.2, 0, 0.8])",
        "discrete_uniform(-3, 3)",
        "geometric(1e-9)",
        "poisson(4, lower=2, upper=6)",
        "hurdle(0.3, poisson(3))",
        "mixture([0.5, 0.5], poisson(1), poisson(30))",
    ],
)
def test_tabulated_quantiles_are_those_that_are_computed(prior, monkeypatch):
    target = model_target(f"n[2] ~ {prior}")
    scores = np.tile(np.linspace(-8, 8, 500), (2, 1))
    tabulated = quantile_map.from_standard_normal(target)(scores)
    monkeypatch.setattr(quantile_map, "_LARGEST_TABLE", 0)
    np.testing.assert_array_equal(tabulated, quantile_map.from_standard_normal(target)(scores))


def test_counting_an_overlap_twice_misses(monkeypatch):
    fault("methods.rare.event:Event.true_branches", lambda count, *given: count(*given) > 0)(monkeypatch)
    summary = run(NORMALS, METHOD, event="x[0] > 4 or 2 * x[0] > 8.1", iterations=100_000)
    assert clear_misses(summary, {"probability": tail(4)})


@pytest.mark.slow
def test_small_levels_have_no_bias():
    summary = run(NORMALS, METHOD, event="x[0] > 3.7", particles=100, iterations=300_000)
    assert not misses(summary, {"probability": tail(3.7)})
    assert summary["results"]["probability"]["mcse"] < 0.03 * tail(3.7)


@pytest.mark.parametrize(
    "event", ["where(x[1] > 4.9, 9, x[0]) > 4.7", "-logaddexp(x[0] - 5, 20 * (x[1] - 5)) < 0"]
)
def test_a_way_to_fail_that_the_margin_hides_is_flagged(event):
    assert "also happens near" in failures(run(NORMALS, METHOD, event=event))["missed_mass"]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("x[0] > 20", "did not reach"),
        ("sin(x[0]) > 2", "impossible"),
        ("floor(x[0]) > 4", "plateau"),
        ("x[0] > 4 or floor(x[1]) > 3", "plateau"),
        ("sqrt(x[0] + 2) + x[1] > 6", "NaN"),
        ("sqrt(4.2 - x[0]) < 0.01", "NaN"),
    ],
)
def test_what_cannot_be_answered_is_flagged_with_no_number(event, words):
    summary = run(NORMALS, METHOD, plots=True, event=event)
    assert words in failures(summary)["levels"]
    assert summary["results"]["probability"] == {"value": None, "mcse": None}


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("x[0]", "must compare"),
        ("x[0] == 3", "must compare"),
        ("x > 3", "max(x)"),
        ("2 > 1", "any unknown"),
        ("y > 1", "'y'"),
    ],
)
def test_a_bad_event_is_refused(event, words):
    message = refusal(config_of(NORMALS, METHOD, event=event))
    assert "params.event" in message and words in message


def test_a_posterior_is_refused():
    target = {"data": {"y": [1]}, "model": "m ~ normal(0, 1); y ~ normal(m, 1)"}
    assert "nothing observed" in refusal(config_of(target, METHOD, event="m > 5"))


@pytest.mark.parametrize("most", [2, 24])
@pytest.mark.parametrize(
    "text",
    [
        "not (abs(x[0]) <= 1 or x[1] >= 0)",
        "1 - 2 * max(x) > x[1] / -3",
        "min(x) >= 0 or exp(abs(x[2])) > 3",
        "(x[0] > 0 or x[1] < 0) and (abs(x[2]) > 1 or x[0] > x[1])",
        "max(x[0], min(x[1], x[2])) / -2 < -max(x[1], 0.25)",
    ],
)
def test_the_branches_make_up_the_event(text, most):
    x = placeholder((3,))
    points = np.random.default_rng(0).normal(size=(3, 2000))
    event = formula(text, {"x": x})
    holds = [
        np.all([Program([x], [value])(points) > limit for value, limit in branch], axis=0)
        for branch in branches_of(event, most)
    ]
    np.testing.assert_array_equal(np.any(holds, axis=0), Program([x], [event])(points))


def test_it_takes_derived_values_quantities_stop_and_expect():
    sections = {
        "quantities": {"fails": "total > 6"},
        "stop": {"relative_mcse": {"probability": 0.03}},
        "expect": {"results.probability": {"value": float(tail(6 / 2**0.5))}},
    }
    summary = run({"model": "x[2] ~ normal(0, 1); total = sum(x)"}, METHOD, sections, True, event="fails")
    assert not failures(summary) and {"stop", "expect"} <= {check["name"] for check in summary["checks"]}
    assert summary["results"]["probability"]["mcse"] <= 0.03 * summary["results"]["probability"]["value"]
    assert (stored(summary)["x"].sum(axis=-1) > 6).all()
    assert Path(summary["folder"], "figures", "levels.png").exists()


def test_the_event_may_be_a_quantity_of_any_name():
    summary = run(NORMALS, METHOD, {"quantities": {"P(fail)": "x[0] > 3"}}, event="P(fail)")
    assert not failures(summary) and not misses(summary, {"probability": tail(3)})


def test_the_stored_config_repeats_the_run():
    first = run(NORMALS, METHOD, event="x[0] > 3")
    again = prepared(Path(first["folder"], "config.yaml").read_text("utf-8"))
    assert_same_run(first, running.run(again, Path("again"), False))


LOGGING_FUNCTION = """
def f(a, b):
    with open("calls.txt", "a") as log:
        print(a, b, file=log)
    return a
"""
FUNCTIONS = {"functions": {"f": "sim.py:f"}}


def with_python_function(**params):
    write(LOGGING_FUNCTION, "sim.py")
    sections = FUNCTIONS | {"quantities": {"margin": "f(x[0], x[1]) - 3"}}
    return prepared(config_of(NORMALS, METHOD, sections, event="margin > 0", **params), allow_code=True)


def calls_made():
    return Path("calls.txt").read_text("utf-8").splitlines()


@pytest.mark.slow
def test_a_python_function_is_called_once_at_each_point_and_only_for_its_shape_in_preparing():
    experiment = with_python_function()
    assert len(calls_made()) == 1
    summary = running.run(experiment, Path("outputs"), True)
    assert len(set(calls_made())) == len(calls_made()) == summary["calls"] <= summary["evaluations"] + 1
    assert summary["params"]["particles"] == 500
    assert not failures(summary) and not misses(summary, {"probability": tail(3)})


@pytest.mark.parametrize(("budget", "failed"), [(400, "levels"), (2000, "replicates"), (12_000, "stop")])
def test_it_stops_before_a_replicate_that_would_pass_the_budget(budget, failed):
    summary = running.run(with_python_function(budget=budget), Path("outputs"), False)
    assert budget / 2 < len(calls_made()) == summary["calls"] <= budget
    assert "`budget`" in failures(summary)[failed]


def test_validating_calls_a_function_in_the_event_only_once(sampler):
    write(LOGGING_FUNCTION, "sim.py")
    config = write(config_of(NORMALS, METHOD, FUNCTIONS, event="f(x[0], 1) > 3"))
    assert sampler("validate", config, "--allow-code").code == 0
    assert len(calls_made()) == 1
