"""Automatic reparameterisation: the same density, the right choice, and exact answers."""

import re

import numpy as np
import pytest
from harness import (
    assert_same_run,
    clear_misses,
    config_of,
    failures,
    misses,
    needs_extra,
    prepared,
    refusal,
    run,
    stored,
    write,
)
from scipy import stats

from sampler_cli.config.inputs import Inputs
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.methods.base import Streams
from sampler_cli.targets import reparameterized
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.reparameterized import Reparameterized

HYPER = "m ~ normal(0, 1); s ~ lognormal(0, 1); k ~ gamma(3, 1); "
EFFECTS = [28, 8, -3, 7, -1, 1, 18, 12]
ERRORS = [15, 10, 16, 11, 9, 11, 10, 18]
MIXED_ERRORS = [0.1, 0.1, 0.1, 0.1, 10, 10, 300, 300]
ON = {"reparameterize": "auto", "chains": 16, "burn_in": 150}
QUICK = ("--json", "--no-plots")
SHORT = ON | {"burn_in": 30, "iterations": 40}


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def schools(errors=ERRORS):
    model = "mu ~ normal(0, 5); tau ~ half_cauchy(5); theta[8] ~ normal(mu, tau); y ~ normal(theta, error)"
    return {"data": {"y": EFFECTS, "error": errors}, "model": model}


def truths(errors=ERRORS):
    """Given tau everything is normal, so one sum over its logarithm is exact."""
    y, tau = np.array(EFFECTS)[:, None], np.exp(np.linspace(-12, 8, 4000))
    precisions = 1 / (np.square(errors)[:, None] + tau**2)
    whole = precisions.sum(axis=0) + 1 / 25
    mu = (precisions * y).sum(axis=0) / whole
    logs = (np.log(precisions) - precisions * y**2).sum(axis=0) + whole * mu**2 - np.log(whole)
    weights = np.exp((logs - logs.max()) / 2) * stats.cauchy.pdf(tau, 0, 5) * tau
    theta = mu + tau**2 * precisions[0] * (y[0] - mu)
    values = {"mu.mean": mu, "tau.mean": tau, "theta[0].mean": theta}
    return {name: np.average(each, weights=weights) for name, each in values.items()}


def coordinates_of(model):
    target = ModelTarget({"model": model}, {}, Inputs())
    return Reparameterized(target, list(target.rows))


def log_density(coordinates, points, centring):
    program = Program([coordinates.point, *coordinates.inputs], [coordinates.log_density])
    return program(points, *coordinates.arrays(centring))


EVERY_FAMILY = {
    "a": "normal([m, 0, m^2], s * [1, 2, 3])",
    "b": "student_t(k, a, s)",
    "c": "cauchy(b[0], 2)",
    "d": "laplace(m, exp(m))",
    "e": "logistic(0, s)",
    "f": "gumbel(m, s)",
    "g": "lognormal(m, s / 4)",
    "h": "half_normal(g)",
    "i": "half_cauchy(s)",
    "j": "student_t(k, 2, s, lower=2)",
    "l": "exponential(s)",
    "n": "weibull(k, s)",
    "o": "gamma(k, s, lower=0)",
    "p": "inverse_gamma(k, s)",
    "q": "beta(k, k * s)",
    "r": "normal(bounded, i)",
}
LEFT_ALONE = (
    "bounded ~ uniform(0, l); cut ~ normal(m, s, lower=0); part[2] ~ normal(0, s, lower=[0, -inf]);"
    " sorted[2] ~ normal(m, s, ordered=true); fixed[2] ~ normal(0, 1); shares[3] ~ dirichlet(k * ones(3));"
    " mixed ~ mixture([0.5, 0.5], normal(0, s), normal(1, s)); a[0] ~ normal(1, 2)"
)


def test_the_density_changes_only_by_the_jacobian_for_every_family_and_any_centring():
    priors = "".join(f"{name} ~ {prior}; " for name, prior in EVERY_FAMILY.items())
    coordinates = coordinates_of(HYPER + priors + LEFT_ALONE)
    assert {effects.name for effects in coordinates.effects} == EVERY_FAMILY.keys()
    rng = np.random.default_rng(0)
    size = coordinates.written.dimension
    for _ in range(5):
        centring = rng.uniform(0.1, 2, coordinates.as_written.shape)
        centring[rng.integers(3, size=centring.shape[1]), range(centring.shape[1])] = 0
        written = rng.normal(0, 0.5, (size, 1))
        point = coordinates.from_unconstrained(written, centring)
        np.testing.assert_allclose(coordinates.to_unconstrained(point, centring), written, atol=1e-12)
        up, down = (coordinates.to_unconstrained(point + h * np.eye(size), centring) for h in (1e-6, -1e-6))
        expected = coordinates.written.program(written) + np.linalg.slogdet((up - down) / 2e-6)[1]
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(log_density(coordinates, point, centring), expected, atol=1e-6)
    np.testing.assert_allclose(coordinates.from_unconstrained(written, None), written, atol=1e-12)


def test_nothing_cancels_where_the_scale_is_tiny():
    coordinates = coordinates_of("m ~ normal(0, 1); v ~ normal(0, 100); x ~ normal(m, exp(v))")
    outputs = [coordinates.log_density, *gradient(coordinates.log_density, [coordinates.point])]
    point = np.array([[1.0], [-200], [0.5]])
    value, slope = Program([coordinates.point, *coordinates.inputs], outputs).outputs(
        point, *coordinates.arrays(np.array([[1.0], [3], [2]]))
    )
    assert value == pytest.approx(stats.norm.logpdf(point[:, 0], 0, [1, 100, 1]).sum())
    assert slope[:, 0] == pytest.approx([-1, 0.02, -0.5])


def test_a_scale_that_is_not_positive_is_impossible():
    coordinates = coordinates_of("s ~ normal(1, 1); x ~ normal(0, s)")
    values = log_density(coordinates, np.array([[-1, 0, 1.0], [1, 1, 1]]), np.array([[1.0], [0], [0]]))
    assert list(values > -np.inf) == [False, False, True]


@pytest.mark.parametrize(
    ("method", "backend"), [("hmc", "numpy"), pytest.param("nuts", "compiled", marks=needs_extra)]
)
@pytest.mark.parametrize("errors", [ERRORS, MIXED_ERRORS], ids=["weak", "mixed"])
def test_centred_schools_match_the_exact_answer(method, backend, errors):
    summary = run(schools(errors), method, {"backend": backend}, iterations=300, **ON)
    assert not failures(summary)
    assert not misses(summary, truths(errors))
    assert summary["results"]["reparameterized"] == ["theta"]
    assert summary["results"]["divergences"] == 0
    assert summary["evaluations"] < 8 * 16 * 450


def test_a_missing_jacobian_misses_it(monkeypatch):
    monkeypatch.setattr(reparameterized, "log", lambda root: 0 * root)
    summary = run(schools(MIXED_ERRORS), "hmc", iterations=300, **ON)
    assert clear_misses(summary, truths(MIXED_ERRORS))


def test_each_element_gets_the_precision_of_its_data_from_any_start():
    method = prepared(
        config_of(schools(MIXED_ERRORS), "hmc", start={"mu": -40, "tau": 0.1, "theta": 3}, **ON)
    ).method
    a, b, y = method.start(np.random.default_rng(0))["centring"]
    np.testing.assert_allclose(np.sqrt(a / b), MIXED_ERRORS, rtol=0.01)
    np.testing.assert_allclose(y[:6], EFFECTS[:6], rtol=0.01)


def test_a_group_learns_from_the_data_of_its_subgroups():
    model = "v ~ normal(0, 1); upper ~ normal(0, exp(v)); lower[3] ~ normal(upper, 2); y ~ normal(lower, 1)"
    method = prepared(config_of({"data": {"y": [1, 2, 6]}, "model": model}, "hmc", **ON)).method
    a, b, y = method.start(np.random.default_rng(0))["centring"]
    np.testing.assert_allclose(b / a, [3 / (2**2 + 1), 1, 1, 1])
    np.testing.assert_allclose(y, [3, 1, 2, 6])


def test_the_run_says_what_it_changed():
    (note,) = [note for note in run(schools(MIXED_ERRORS), "hmc", **SHORT)["notes"] if "reparam" in note]
    assert "theta (2 non-centred, 2 partly centred, 4 centred)" in note
    strong = run(schools([0.1] * 8), "hmc", **SHORT)
    assert strong["results"]["reparameterized"] == []
    assert not any("reparam" in note for note in strong["notes"])


@pytest.mark.parametrize("v", [-12, 10])
def test_a_funnel_is_removed_from_a_start_at_either_end(v):
    summary = run(
        "funnel", "hmc", {"report": ["v"]}, start={"v": v, "x": 0.1}, **ON | {"chains": 8, "iterations": 300}
    )
    assert not misses(summary, {"v.sd": 3, "v.q05": 3 * stats.norm.ppf(0.05)})
    assert summary["results"]["divergences"] == 0


@pytest.mark.parametrize("off", ["off", False])
def test_a_funnel_as_written_is_told_of_the_key(off):
    summary = run("funnel", "hmc", reparameterize=off, burn_in=0, iterations=60)
    assert "`reparameterize: auto`" in failures(summary)["divergences"]
    assert summary["results"]["reparameterized"] == []


def test_divergences_are_placed_in_the_written_model():
    model = "v ~ normal(0, 1); x ~ normal(100, exp(v)); log_density += -1e6 * max(x - 100.5, 0)^2"
    summary = run({"model": model}, "hmc", **SHORT | {"burn_in": 0})
    places = stored(summary, "extras")["divergences/points"]
    assert places.size
    assert np.isin(places[1].round(9), stored(summary)["x"].round(9)).mean() > 0.9


@pytest.mark.parametrize("method", ["hmc", "nuts"])
def test_a_run_extends_from_its_folder_to_the_last_digit(sampler, method):
    config = write(config_of(schools(), method, **SHORT | {"iterations": 32}))
    first = sampler("run", config, *QUICK).json
    extended = sampler("resume", first["folder"], "--iterations", 64, *QUICK).json
    assert extended["results"]["reparameterized"] == ["theta"]
    assert_same_run(extended, sampler("run", config, "--set", "iterations=64", *QUICK).json)


def test_a_state_without_a_centring_goes_on_as_written():
    plain, changed = (
        prepared(config_of(schools(), "hmc", reparameterize=key)).method for key in ("off", "auto")
    )
    state = plain.start(np.random.default_rng(0))
    assert "centring" not in state
    one, other = (
        method.advance(state, Streams(*np.random.default_rng(1).spawn(2)), 2)[1]["points"]
        for method in (plain, changed)
    )
    np.testing.assert_allclose(one, other, rtol=1e-6)


GIVEN_MU = {"method": "hmc", "variables": ["tau", "theta"], "params": {"reparameterize": "auto"}}


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("gibbs", {"updates": {"tau": "nuts", "theta": "nuts"}}),
        ("gibbs", {"updates": {"theta": "hmc"}, "reparameterize": "auto"}),
        ("kernel_cycle", {"kernels": [GIVEN_MU, {"method": "slice", "variables": ["mu"]}]}),
    ],
)
def test_it_moves_some_variables_given_the_others(method, params):
    summary = run(schools(MIXED_ERRORS), method, chains=32, burn_in=60, iterations=100, **params)
    assert not misses(summary, truths(MIXED_ERRORS))
    assert any("theta (2 non-centred" in note for note in summary["notes"])


def test_auto_turns_it_on():
    summary = run(schools(), "auto")
    assert summary["results"]["reparameterized"] == ["theta"]
    assert not misses(summary, truths())


def test_gibbs_refuses_it_without_a_hamiltonian_update():
    assert "`updates`" in refusal(config_of(schools(), "gibbs", reparameterize="auto"))


def classrooms(predictor="a[school] + b[room]"):
    """Precise data fix each sum, so the two effects lie along a narrow ridge."""
    room = np.repeat(np.arange(12), 2)
    y = np.random.default_rng(0).normal(size=12)[room]
    data = {"room": room, "school": room // 3, "town": room // 6, "day": np.arange(24) % 5, "y": y}
    model = (
        "s ~ lognormal(0, 0.5); b[12] ~ normal(0, s); a[4] ~ normal(0, s); c[2] ~ normal(0, s);"
        f" d[5] ~ normal(0, s); y ~ normal({predictor}, 0.02)"
    )
    return {"data": {name: column.tolist() for name, column in data.items()}, "model": model}


@pytest.mark.parametrize(
    ("predictor", "nested"),
    [
        ("b[room] + s + a[school] - 1 + c[town]", {"a", "b"}),
        ("exp((b + a[[0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]])[room])", {"b"}),
        ("b[room] + d[day]", set()),
        ("b[room] - a[school]", set()),
        ("b[room] + day * a[school]", set()),
    ],
)
def test_nested_effects_are_found_and_keep_the_density(predictor, nested):
    target = ModelTarget(classrooms(predictor), {}, Inputs())
    coordinates = Reparameterized(target, list(target.rows))
    assert {each.name for each in coordinates.effects if each.described[-1].value is None} == nested
    rng = np.random.default_rng(0)
    centring = rng.uniform(0.1, 2, coordinates.as_written.shape)
    written = rng.normal(0, 0.5, (size := target.dimension, 1))
    point = coordinates.from_unconstrained(written, centring)
    up, down = (coordinates.to_unconstrained(point + h * np.eye(size), centring) for h in (1e-6, -1e-6))
    expected = coordinates.written.program(written) + np.linalg.slogdet((up - down) / 2e-6)[1]
    np.testing.assert_allclose(log_density(coordinates, point, centring), expected, rtol=0, atol=1e-5)
    np.testing.assert_allclose(coordinates.from_unconstrained(written, None), written, atol=1e-12)


def test_an_enclosing_effect_learns_from_the_sum_and_matches_the_exact_answer():
    target = classrooms()
    y, s = np.array(target["data"]["y"][::2]), np.exp(np.linspace(-3, 3, 600))
    within = np.kron(np.eye(4), np.ones((3, 3)))
    covariances = [each**2 * (within + np.eye(12)) + 0.02**2 / 2 * np.eye(12) for each in s]
    weights = [stats.multivariate_normal.pdf(y, cov=each) for each in covariances]
    weights *= stats.norm.pdf(np.log(s), 0, 0.5)
    first = s**2 * [np.linalg.solve(each, y)[:3].sum() for each in covariances]
    exact = {"s.mean": np.average(s, weights=weights), "a[0].mean": np.average(first, weights=weights)}
    summary = run(target, "hmc", iterations=200, **ON)
    assert not failures(summary)
    assert not misses(summary, exact)
    assert "a (partly centred)" in " ".join(summary["notes"])


def test_a_horseshoe_does_not_diverge():
    rng = np.random.default_rng(3)
    columns = rng.normal(size=(60, 30))
    data = {"X": columns.tolist(), "y": (columns[:, :2] @ [2, -1] + rng.normal(size=60)).tolist()}
    model = (
        "tau ~ half_cauchy(0.1); local[30] ~ half_cauchy(1); b[30] ~ normal(0, tau * local);"
        " y ~ normal(X @ b, 1)"
    )
    summary = run({"data": data, "model": model}, "hmc", {"report": ["b"]}, iterations=100, **ON)
    assert summary["results"]["divergences"] == 0
    assert summary["results"]["step_size"] > 0.2


def test_the_advice_on_divergences_names_the_acceptance_rate_to_pass():
    summary = run(schools(), "hmc", chains=32, iterations=200)
    aim = re.search(r"`target_acceptance` above the (\S+) that", failures(summary)["divergences"])[1]
    assert 0.85 < float(aim) < 1
    assert " and 6 more. " in failures(summary)["divergences"]


@pytest.mark.parametrize("key", ["reparameterize", "max_depth", "target_acceptance"])
def test_auto_says_which_method_takes_a_key_of_nuts(key):
    assert f"To set '{key}', name one that has it, such as nuts" in refusal(
        config_of(schools(), "auto", **{key: 1})
    )
