"""Every method against an exact answer, and the same test against a wrong sampler."""

import numpy as np
import pytest
from cases import CASES, on_both_backends
from harness import clear_misses, config_of, failures, misses, prepared, run

from sampler_cli.methods.driver import drive
from sampler_cli.methods.registry import METHODS


def test_every_method_has_a_case():
    assert {case.method for case in CASES.values()} == set(METHODS)


@on_both_backends(is_thorough=True)
def test_right_sampler_matches_and_passes(case):
    summary = run(case.target, case.method, case.sections, **case.params)
    assert not misses(summary, case.truths)
    assert not failures(summary)
    assert summary["backend"] == (case.sections or {}).get("backend", "numpy")


@on_both_backends()
def test_wrong_sampler_misses(case, monkeypatch):
    case.fault(monkeypatch)
    summary = run(case.target, case.method, case.sections, **case.params)
    assert clear_misses(summary, case.truths), misses(summary, case.truths)


@pytest.mark.parametrize(
    ("mean", "mcse", "is_clear"),
    [(1.1, 0.01, True), (1.05, 0.01, False), (1.0, 0.5, False), (9.0, 0.5, False), (9.0, None, False)],
)
def test_a_wide_or_undefined_error_is_no_clear_miss(mean, mcse, is_clear):
    summary = {"results": {}, "estimates": {"x": {"mean": mean, "mcse": mcse}}}
    assert misses(summary, {"x.mean": 1})
    assert bool(clear_misses(summary, {"x.mean": 1})) == is_clear


@on_both_backends()
def test_n_iterations_and_n_more_equal_2n(case, monkeypatch):
    brief = {"burn_in": 30, "chains": 3} if "chains" in case.params else {}

    config = config_of(case.target, case.method, case.sections, **case.params | {"iterations": 75} | brief)
    experiment = prepared(config)
    experiment.backend.apply(0, shorter := experiment.method)
    monkeypatch.setattr(type(shorter), "block_size", 32)
    method = shorter.resized

    first, checkpoint = drive(method(75), 7)
    resumed = drive(method(150), 7, resume=checkpoint)[0]
    whole = drive(method(150), 7)[0]
    for name, values in whole.data.items():
        np.testing.assert_array_equal(resumed.data[name], values)
        np.testing.assert_array_equal(first.data[name], values[..., : first.data[name].shape[-1]])
    for name, values in whole.state.items():
        np.testing.assert_array_equal(resumed.state[name], values)
