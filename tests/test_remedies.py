"""The run loop goes by the remedy that a check declares, whatever the check is called."""

from dataclasses import replace

import pytest
from harness import failures, run

from sampler_cli.methods.chains.hmc import Hmc
from sampler_cli.result import Check, Remedy

TARGET = {"variables": ["a", "b", "c"], "log_density": "-a^4 - b^2 - c^2"}


def fail_hmc(monkeypatch, remedy, until=float("inf")):
    """Give HMC a check that is not its own, which fails until it has made this many iterations."""
    finish = Hmc.finish

    def with_check(method, run):
        result = finish(method, run)
        check = Check("symmetry", method.iterations >= until, None, None, "It is planted.", remedy)
        return replace(result, checks=[*result.checks, check])

    monkeypatch.setattr(Hmc, "finish", with_check)


@pytest.mark.parametrize(
    ("remedy", "goes_on"),
    [(Remedy.MORE_DRAWS, True), (Remedy.LONGER_CHAINS, True), (Remedy.OTHER_SETTINGS, False)],
)
def test_a_run_goes_on_only_if_that_would_cure_its_failure(monkeypatch, remedy, goes_on):
    fail_hmc(monkeypatch, remedy, until=600)
    assert run(TARGET, "hmc")["passed"] == goes_on


@pytest.mark.parametrize(
    ("remedy", "chosen", "failed"),
    [(Remedy.OTHER_SETTINGS, "gibbs", []), (Remedy.OTHER_TARGET, "hmc", ["symmetry"])],
)
def test_auto_tries_another_method_unless_the_target_is_at_fault(monkeypatch, remedy, chosen, failed):
    fail_hmc(monkeypatch, remedy)
    summary = run(TARGET, "auto")
    assert (summary["results"]["chosen"], list(failures(summary))) == (chosen, failed)


def test_the_remedy_stays_out_of_the_summary():
    checks = run("normal(0, 1)", "inverse_transform", iterations=1000)["checks"]
    assert {tuple(check) for check in checks} == {("name", "passed", "value", "limit", "message")}
