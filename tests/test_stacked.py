"""Many series diagnosed at once get the statistics that each would get alone."""

import numpy as np
import pytest

from sampler_cli.config.schema import Checks
from sampler_cli.diagnostics import checks
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.series import Chains
from sampler_cli.diagnostics.stacked import with_stacked_series
from sampler_cli.formula.ops import constant
from sampler_cli.methods.chains.starts import groups
from sampler_cli.result import Draws

PROBABILITIES = (0.05, 0.3, 0.5, 0.95)


def autoregressive(correlations, chains, length, rng):
    """Stationary standard normal series, shaped (series, chains, draws)."""
    rho = np.asarray(correlations)[:, None]
    values = rng.standard_normal((length, len(rho), chains))
    for step in range(1, length):
        values[step] = rho * values[step - 1] + np.sqrt(1 - rho**2) * values[step]
    return np.ascontiguousarray(values.transpose(1, 2, 0))


def statistics(series):
    values, errors = series.moments()
    quantiles = [number for p in PROBABILITIES for number in series.quantile(p)]
    mixing = [series.ess, series.ess_tail, series.r_hat, series.nested, series.initial_bias(errors["mean"])]
    return [*values.values(), *errors.values(), *quantiles, *mixing]


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (4, 333), (1, 7001), (64, 96), (17, 9), (3, 4)])
def test_a_stack_agrees_with_one_series_at_a_time(chains, length):
    values = autoregressive(
        [-0.5, 0, 0.5, 0.9, 0.995, 0.3, 0.3, 0.3], chains, length, np.random.default_rng(1)
    )
    values[5] = np.round(2 * values[5])
    values[6] = 1e6 + np.exp(2 * values[6])
    values[7] += np.arange(chains)[:, None]
    draws = Draws(values, "chains", groups(chains), started_apart=True)
    with np.errstate(all="ignore"):
        for own, stacked in with_stacked_series(values, draws, PROBABILITIES):
            np.testing.assert_allclose(
                statistics(stacked), statistics(Chains(own, draws)), rtol=1e-7, atol=1e-9
            )


def test_special_series_are_left_out_of_a_stack():
    values = np.random.default_rng(2).standard_normal((5, 4, 50))
    values[0] = values[0] > 0
    values[1] = np.arange(4)[:, None]
    values[3, 2, 7] = np.nan
    found = [series for _, series in with_stacked_series(values, Draws(values, "chains"), PROBABILITIES)]
    assert [series is not None for series in found] == [False, False, True, False, True]
    assert found[4].moments()[0]["mean"] == pytest.approx(values[4].mean())


def verdicts(values, settings=None):
    """The checks on chains, by name, for a scalar and a vector that these series stand for."""
    draws = Draws(values, "chains", groups(values.shape[1]), started_apart=True)
    estimates = []
    for row, (_, series) in enumerate(with_stacked_series(values, draws, ())):
        output = Output(f"a[{row}]", "a", constant(0), row) if row else Output("tau", "tau", constant(0), 0)
        mixing = {name: getattr(series, name) for name in ("ess", "ess_tail", "r_hat", "nested")}
        estimates.append(Estimate(output, **mixing))
    settings = Checks.model_validate(settings or {})
    made = checks.r_hat_check(estimates, draws, settings, "") + checks.ess_check(estimates, settings, "")
    return {check.name: check for check in made}


@pytest.fixture(scope="module")
def long_vector():
    return autoregressive([0] + [0.25] * 2000, 4, 400, np.random.default_rng(3))


def test_a_long_vector_passes_where_the_usual_limit_would_fail_by_chance(long_vector):
    assert all(check.passed for check in verdicts(long_vector).values())
    assert not verdicts(long_vector, {"r_hat": 1.01})["r_hat"].passed


def test_one_faulty_element_of_a_long_vector_fails(long_vector):
    values = long_vector.copy()
    values[7, 0] += 0.7
    values[9] = autoregressive([0.9], 4, 400, np.random.default_rng(4))
    found = verdicts(values)
    assert not found["r_hat"].passed and "a[7]" in found["r_hat"].message
    assert not found["ess"].passed and "a[9]" in found["ess"].message


@pytest.mark.parametrize(
    ("family", "count", "passes"), [("a", 1, True), ("a", 600, False), ("tau", 1, False)]
)
def test_only_a_few_elements_of_a_vector_may_pass_the_usual_limits(family, count, passes):
    def made(family, r_hat, ess):
        return Estimate(Output(family, family, constant(0), 0), r_hat=r_hat, ess=ess)

    estimates = [made("a", 1.001, 2000)] * 5000 + [made(family, 1.011, 380)] * count
    draws = Draws(np.zeros((1, 4, 10)), "chains")
    assert checks.r_hat_check(estimates, draws, Checks(), "")[0].passed is passes
    assert checks.ess_check(estimates, Checks(), "")[0].passed is passes
