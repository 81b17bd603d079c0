import numpy as np
import pytest
from harness import (
    assert_gradient_is_right,
    at_point,
    clear_misses,
    config_of,
    failures,
    misses,
    model_refusal,
    model_target,
    needs_extra,
    prepared,
    run,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from sampler_cli.formula import ode

TIMES = np.array([2, 0.5, 1, 1, 0, 3.5])
DOSES = np.array([2, 5, 5, 2, 5, 1])
DATA = {"ts": TIMES, "id": list("abbabc"), "dose": DOSES, "y": [1, 2, 1, 1, 3, 1]}
K = 0.8
DECAY = np.exp(-K * TIMES)
SYSTEMS = {
    "dx/dt = -k * x; x(0) = 5; f = x(ts)": 5 * DECAY,
    "dx/dt = -k * x; x(-1) = 1e-12 * k; f = x(ts) * 1e12": K * DECAY * np.exp(-K),
    "dx/dt = cos(k * t); x(0) = 0; f = x(ts)": np.sin(K * TIMES) / K,
    "du/dt = v; dv/dt = -k^2 * u; u(0) = 1; v(0) = 0; f = u(ts) + v(1)": np.cos(K * TIMES) - K * np.sin(K),
    "flow = rate * x; rate = k * t; dx/dt = -flow; x(0) = 1; f = x(ts)": np.exp(-K * TIMES**2 / 2),
    "dx/dt = k * (1.2 < t < 1.2001) * 1e4; x(0) = 1; f = x(ts)": 1 + K * (TIMES > 1.2),
    "dx/dt = -k * x; x(0) = by(dose, id); f = x(ts, id)": DOSES * DECAY,
    "dx/dt = by(dose, id) * k * t; x(0) = 0; f = x(ts, id)": DOSES * K * TIMES**2 / 2,
    "dx/dt = k * (mean(x) - x); x(0) = by(dose, id); f = x(ts, id)": 8 / 3 + (DOSES - 8 / 3) * DECAY,
    "dx/dt = [[0, k], [-k, 0]] @ x; x(0) = [0, 1]; f = x(ts)[:, 0] + x(ts, 1)": np.sin(K * TIMES)
    + np.cos(K * TIMES),
    "dsigmoid/dt = -k * sigmoid; sigmoid(0) = 1; f = sigmoid(ts)": DECAY,
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_solutions_and_their_gradients(system):
    target = model_target(f"k ~ lognormal(0, 1); {system}; y ~ normal(f, 1)", DATA)
    np.testing.assert_allclose(at_point(target, "f", K), SYSTEMS[system], rtol=1e-5, atol=1e-5)
    assert_gradient_is_right(target)


def test_a_state_hides_an_alias():
    model = "k ~ uniform(0, 1); dsigmoid/dt = k; sigmoid(0) = 0; f = sigmoid(2)"
    assert at_point(prepared(config_of({"model": model}, "ancestral")).target, "f", 0.5) == pytest.approx(1)


@settings(max_examples=10)
@given(st.lists(st.floats(0, 8), min_size=1, max_size=6), st.floats(0.3, 2))
def test_any_times_agree_with_scipy(times, a):
    model = "a ~ flat(); du/dt = (a - v) * u; dv/dt = (u - 1) * v; u(0) = 2; v(0) = 0.5"
    solved = integrate.solve_ivp(
        lambda t, y: [(a - y[1]) * y[0], (y[0] - 1) * y[1]],
        (0, 8),
        [2, 0.5],
        rtol=1e-10,
        atol=1e-12,
        dense_output=True,
    )
    np.testing.assert_allclose(
        at_point(model_target(model, {"ts": times}), "u(ts)", a), solved.sol(times)[0], rtol=1e-4
    )


def test_separate_subjects_stop_only_at_their_own_times():
    def work(subjects):
        rng = np.random.default_rng(0)
        data = {
            "id": np.arange(subjects).repeat(4),
            "ts": rng.random(4 * subjects),
            "y": rng.random(4 * subjects),
        }
        model = "k[levels(id)] ~ lognormal(0, 1); dx/dt = -k * x; x(0) = 1; y ~ normal(x(ts, id), 1)"
        return model_target(model, data).work_per_point

    assert work(200) < 11 * work(20)


FIT = {
    "data": {"ts": [0.5, 1, 2], "y": [3.4, 2.6, 1.3]},
    "model": "k ~ uniform(0, 3); dx/dt = -k * x; x(0) = 5; y ~ normal(x(ts), 0.2)",
}


def fit_truth():
    k = np.linspace(0, 3, 6001)
    weights = np.exp(
        -(((5 * np.exp(-np.outer(k, FIT["data"]["ts"])) - FIT["data"]["y"]) / 0.2) ** 2).sum(axis=1) / 2
    )
    return {
        "k.mean": (mean := np.average(k, weights=weights)),
        "k.sd": np.average((k - mean) ** 2, weights=weights) ** 0.5,
    }


@pytest.mark.parametrize(
    ("method", "backend"), [("grid", "numpy"), pytest.param("hmc", "compiled", marks=needs_extra)]
)
def test_a_fit_has_its_exact_posterior(method, backend):
    summary = run(FIT | {"ode_tolerance": 1e-9 if method == "grid" else 1e-6}, method, {"backend": backend})
    assert summary["passed"] and "ode" in [check["name"] for check in summary["checks"]]
    assert summary["estimates"]["k"]["mean"] == pytest.approx(
        fit_truth()["k.mean"], abs=4 * summary["estimates"]["k"]["mcse"] + 1e-8
    )


@pytest.mark.slow
def test_a_wrong_solver_misses(monkeypatch):
    monkeypatch.setattr(ode, "_STAGES", (*ode._STAGES[:-1], tuple(0.9 * each for each in ode._STAGES[-1])))
    assert "k.mean" in clear_misses(run(FIT, "likelihood_weighting", iterations=20_000), fit_truth())


def test_a_coarse_solution_fails_the_check():
    model = "w ~ normal(3, 0.001); du/dt = v; dv/dt = -w^2 * u; u(0) = 1; v(0) = 0; last = u(20)"
    assert (
        "could move last"
        in failures(run({"model": model, "ode_tolerance": 0.01}, "ancestral", iterations=500))["ode"]
    )
    summary = run({"model": model}, "ancestral", iterations=500)
    assert summary["passed"] and misses(summary, {"last.mean": np.cos(60) * np.exp(-0.0002)}) == {}


def test_a_stiff_system_is_flagged_or_refused(monkeypatch):
    monkeypatch.setenv("SAMPLER_MAX_ODE_STEPS", "100")
    model = "k ~ uniform({}); dx/dt = -k * (x - cos(t)); x(0) = 1; y ~ normal(x(1), 1)"
    target = {"model": model.format("1, 2000"), "data": {"y": 0.5}}
    assert "stiff" in failures(run(target, "likelihood_weighting", iterations=500))["ode"]
    assert "too stiff" in model_refusal(model.format("1e6, 2e6"), {"y": 0.5})


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ("dx/dt = -k * x", "no starting value"),
        ("x(0) = k", "no dx/dt"),
        ("dx/dt = k; dx/dt = 1; x(0) = 1", "already defined"),
        ("dx/dt = z; dz/dt = k; x(0) = 1; z(1) = 1", "at one time"),
        ("dx/dt = k; x(k) = 1", "one fixed number"),
        ("dx/dt = k; x(1) = 1; f = x(ts)", "before its start"),
        ("dx/dt = k; x(0) = 1; f = x(k)", "no unknown"),
        ("dx/dt = k; x(0) = 1; f = 2 * x", "as in x(times)"),
        ("dx/dt = k * dose; x(0) = 1; f = x(ts, id)", "by(COLUMN, id)"),
        ("dx/dt = q * x; x(0) = 1", "Unknown name 'q'"),
        ("c = x / 2; dx/dt = -k * c; x(0) = 1; f = c + 1", "only the right side of a derivative"),
        ("dx/dz = k", "such as dx/dt"),
    ],
)
def test_mistakes_are_refused(system, words):
    assert words in model_refusal(
        f"k ~ uniform(0, 1); {system}", {"ts": [0, 1, 2], "id": list("aab"), "dose": [1, 1, 2]}
    )
