import numpy as np
import pytest
from arviz_stats.base import array_stats as arviz
from harness import failures, run, runs_at_seeds, value_and_error
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from sampler_cli.diagnostics import mixing
from sampler_cli.diagnostics.series import Chains
from sampler_cli.result import Draws

MH = "metropolis_hastings"


def autoregressive(chains, draws, memory, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(chains, draws)))


def series(values, groups=None):
    return Chains(values, Draws(values[None], "chains", groups, started_apart=True))


SERIES = {
    "independent": autoregressive(4, 1000, 0),
    "slow": autoregressive(4, 20_000, 0.99),
    "moderate": autoregressive(3, 5001, 0.8),
    "antithetic": autoregressive(4, 1000, -0.5),
    "apart": autoregressive(4, 500, 0.5) + np.arange(4)[:, None],
    "repeats": np.repeat(autoregressive(4, 300, 0.3), 7, axis=1),
    "heavy": np.exp(2 * autoregressive(2, 3000, 0.6)),
    "counts": np.round(autoregressive(4, 2000, 0.7)),
    "ties across chunks": np.round(autoregressive(2, 150_000, 0.1)),
    "short": autoregressive(8, 20, 0.2),
}


@pytest.mark.parametrize("values", SERIES.values(), ids=SERIES)
def test_equal_to_arviz(values):
    ours = series(values)
    assert ours.ess == pytest.approx(arviz.ess(values, method="bulk"), rel=1e-8)
    assert ours.ess_tail == pytest.approx(arviz.ess(values, method="tail", prob=(0.05, 0.95)), rel=1e-8)
    assert ours.r_hat == pytest.approx(arviz.rhat(values, method="rank"), rel=1e-8)
    assert ours.mean()[1] == pytest.approx(arviz.mcse(values, method="mean"), rel=1e-8)


def test_a_long_chain_is_transformed_in_stretches():
    values = autoregressive(1, 200_000, 0.99)
    centred = values[0] - values.mean()
    expected = signal.fftconvolve(centred, centred[::-1])[199_999:][:1000] / values.size
    np.testing.assert_allclose(mixing.autocovariance(values, 1000), expected, atol=1e-9)


def test_nested_r_hat_equals_arviz():
    values, groups = autoregressive(64, 40, 0.7), np.repeat(np.arange(8), 8)
    ours = series(values, groups)
    assert ours.nested
    assert ours.r_hat == pytest.approx(arviz.rhat_nested(values, groups), rel=1e-8)


@given(st.integers(1, 4), st.integers(2, 400), st.integers(1, 400))
def test_autocovariance_equals_its_definition(chains, draws, lags):
    values, lags = autoregressive(chains, draws, 0.5), min(lags, draws)
    centred = values - values.mean(axis=1, keepdims=True)
    expected = [(centred[:, lag:] * centred[:, : draws - lag]).sum() / values.size for lag in range(lags)]
    np.testing.assert_allclose(mixing.autocovariance(values, lags), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("inverse_transform", {"iterations": 4000}),
        (MH, {"sigma_q": 2, "chains": 16, "iterations": 1000, "burn_in": 100}),
    ],
)
def test_every_error_matches_the_spread_between_seeds(method, params):
    summaries = runs_at_seeds(50, "normal(1, 1)", method, {"quantities": {"bent": "tanh(x)"}}, **params)
    for subject in ("x.mean", "x.sd", "x.variance", "x.skewness", "x.q05", "x.q50", "x:bent"):
        values, errors = np.transpose([value_and_error(summary, subject) for summary in summaries])
        low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 49) / 49)
        assert low < values.std(ddof=1) / errors.mean() < high, subject
    assert sum(summary["passed"] for summary in summaries) >= 49


def test_exact_sees_a_wrong_shape_with_the_right_mean_and_variance(monkeypatch):
    from sampler_cli.methods.direct.inverse_transform import InverseTransform

    def logistic(self, state, streams, steps):
        return {"first_uniforms": np.zeros(1)}, {
            "points": streams.moves.logistic(0, 3**0.5 / np.pi, (1, steps))
        }

    monkeypatch.setattr(InverseTransform, "advance", logistic)
    assert failures(run("normal(0, 1)", "inverse_transform", iterations=20_000)).keys() == {"exact"}


def test_a_rare_event_gets_a_bound_and_fails():
    summary = run("normal(0, 1)", "inverse_transform", {"quantities": {"far": "x > 6"}}, iterations=10_000)
    assert "far was true only 0 times" in failures(summary)["ess"]
    assert summary["estimates"]["far"]["mcse"] is None
    assert summary["estimates"]["far"]["upper_bound"] == pytest.approx(3e-4, rel=0.01)


def test_what_is_constant_by_the_model_is_exempt():
    assert run(
        "gamma(3, 2)", MH, {"quantities": {"two": "2", "sure": "x > 0", "none": "x - x"}}, iterations=500
    )["passed"]


@pytest.mark.parametrize(("quantity", "check"), [("log(x)", "quantities"), ("1 / (x - y)^2", "pareto_k")])
def test_a_quantity_without_a_trustworthy_mean_fails(quantity, check):
    summary = run(
        "two_gaussians", "rejection", {"quantities": {"q": quantity}}, proposal="normal(1, 4)", samples=5000
    )
    assert failures(summary).keys() == {check}


def test_checks_can_be_moved_and_turned_off():
    strict = run(
        "normal(0, 1)", "inverse_transform", {"checks": {"ess": 5000, "exact": "off"}}, iterations=1000
    )
    assert [(check["name"], check["passed"]) for check in strict["checks"]] == [
        ("inversion", True),
        ("ess", False),
    ]


def test_report_and_quantiles_choose_what_is_estimated():
    sections = {"quantities": {"far": "x > 6", "twice": "2 * x"}, "report": ["twice"], "quantiles": [0.999]}
    summary = run("normal(0, 1)", "inverse_transform", sections)
    value, error = value_and_error(summary, "twice.q99_9")
    assert (list(summary["estimates"]), summary["passed"]) == (["twice"], True)
    assert abs(value - 2 * stats.norm.ppf(0.999)) < 4 * error


@pytest.mark.parametrize(
    ("expect", "holds"),
    [
        ({"x": {"mean": 0, "max_mcse": 0.01}}, True),
        ({"x": {"mean": 0, "max_mcse": 0.001}}, False),
        ({"x": {"mean": 0.1}}, False),
        ({"x": {"mean": 0.1, "within": 0.2}}, True),
        ({"x.q95": {"max": 1.5}}, False),
        ({"x.q95": {"min": 1.5}}, True),
        ({"acceptance_rate": {"min": 0.6}}, False),
        ({"results.log_z": {"value": 0}}, True),
    ],
)
def test_expect(expect, holds):
    summary = run("normal(0, 1)", "rejection", {"expect": expect}, proposal="normal(0, 2)")
    assert failures(summary).keys() == (set() if holds else {"expect"})


def test_a_smooth_quantity_in_one_chain_is_no_rare_event():
    summary = run(
        "normal(0, 1)", "slice", {"quantities": {"shifted": "x + 1"}}, chains=1, iterations=1000, burn_in=50
    )
    assert summary["passed"] and summary["estimates"]["shifted"]["mcse"] > 0
