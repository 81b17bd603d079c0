import zipfile
from pathlib import Path

import numpy as np
import pytest
from harness import run, stored
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from sampler_cli.diagnostics import traces
from sampler_cli.numerics.special import normal_quantile


def rejecting(chains, draws, acceptance, seed):
    generator = np.random.default_rng(seed)
    moves = np.cumsum(generator.random((chains, draws)) < acceptance, axis=1)
    return 5 + np.take_along_axis(generator.normal(size=(chains, draws + 1)).round(1), moves, axis=1)


@given(st.integers(1, 4), st.integers(40, 900), st.floats(0.01, 0.2), st.integers(0, 1000))
def test_runs_give_the_statistics_of_the_draws(chains, draws, acceptance, seed):
    plain = traces.Trace(rejecting(chains, draws, acceptance, seed))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(traces, "FEWEST_ENCODED", 0)
        patch.setattr(traces, "_MOST_MOVES", 1)
        encoded = plain.encoded()
    assert encoded.values.size < plain.values.size
    for ours, theirs in ((encoded, plain), (encoded.split(), plain.split())):
        np.testing.assert_array_equal(ours.expanded(), theirs.values)
        assert ours.has_moved() == theirs.has_moved()
        assert ours.with_values(ours.values > 5).visits() == theirs.with_values(theirs.values > 5).visits()
        for statistic in (
            lambda trace: trace.mean(),
            lambda trace: trace.mean_product(trace.values**2),
            lambda trace: trace.standard_deviation(),
            lambda trace: trace.moments()[:2],
            lambda trace: trace.effective_size(),
            lambda trace: trace.batch_means(7, trace.draws // 7),
        ):
            np.testing.assert_allclose(statistic(ours), statistic(theirs), rtol=1e-8, atol=1e-12)


def test_pairs_of_jumps_are_summed_in_chunks(monkeypatch):
    plain = traces.Trace(rejecting(4, 20_000, 0.01, 0))
    monkeypatch.setattr(traces, "CHUNK", 50)
    monkeypatch.setattr(traces.RunLengthTrace, "expanded", None)  # which the FFT would need
    assert plain.encoded().effective_size() == pytest.approx(plain.effective_size(), rel=1e-9)


def _numbers(value):
    if isinstance(value, dict):
        return [number for each in value.values() for number in _numbers(each)]
    return [np.nan if value is None else value] if not isinstance(value, str) else []


@pytest.mark.parametrize(("sigma_q", "iterations"), [(2, 4000), (10, 5001), (60, 3000)])
def test_a_run_is_diagnosed_the_same_either_way(monkeypatch, sigma_q, iterations):
    sections = {"quantities": {"lower": "x + y < 0", "far": "x > 6", "big": "exp(x)"}, "quantiles": [0.99]}
    settings = {"sigma_q": sigma_q, "iterations": iterations, "chains": 8}
    encoded = run("two_gaussians", "metropolis_hastings", sections, **settings)
    monkeypatch.setattr(traces, "_MOST_MOVES", 0)
    plain = run("two_gaussians", "metropolis_hastings", sections, **settings)
    np.testing.assert_allclose(_numbers(encoded["estimates"]), _numbers(plain["estimates"]), rtol=1e-7)
    assert [each["message"] for each in encoded["checks"]] == [each["message"] for each in plain["checks"]]


@pytest.mark.parametrize(("sigma_q", "kind"), [(10, zipfile.ZIP_DEFLATED), (0.1, zipfile.ZIP_STORED)])
def test_draws_are_compressed_where_that_pays(sigma_q, kind):
    summary = run("two_gaussians", "metropolis_hastings", sigma_q=sigma_q, iterations=2000, chains=8)
    with zipfile.ZipFile(Path(summary["folder"], "samples.npz")) as archive:
        assert archive.getinfo("x.npy").compress_type == kind
    assert stored(summary)["x"].mean() == pytest.approx(summary["estimates"]["x"]["mean"])


@given(st.floats(-690, np.log(0.5)))
def test_normal_quantile_equals_scipy(log_p):
    p = np.array([np.exp(log_p), min(-np.expm1(log_p), 1 - 1e-16)])
    np.testing.assert_allclose(normal_quantile(p), special.ndtri(p), rtol=1e-14, atol=1e-16)
