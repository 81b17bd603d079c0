"""An open-ended run gives up on an event that no longer run would show, and on no other."""

import numpy as np
import pytest
from harness import run
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.diagnostics.extrapolation import tail_probability

PAIR = {"model": "a ~ normal(0, 1)\nb ~ normal(a, 1)"}
TAILS = [stats.norm(), stats.expon(), stats.lognorm(1), stats.t(3), stats.pareto(1.5), stats.uniform()]


@given(st.sampled_from(TAILS), st.floats(4, 7), st.integers(2000, 20_000))
def test_the_chance_is_not_understated_by_much_whatever_the_tail(tail, decades, count):
    values = tail.ppf((np.arange(count) + 0.5) / count)
    assert tail_probability(values, tail.isf(10**-decades), count) > 10**-decades / 3


def test_ties_tell_nothing():
    assert tail_probability(np.zeros(5000), 1, 5000) == 1


@pytest.mark.parametrize("event", ["a > 15", "abs(b) < 25", "a > 15 or b < -20", "a > 0 and b > 20"])
def test_an_event_that_is_far_out_of_reach_ends_the_run_early(event):
    summary = run(PAIR, "hmc", {"quantities": {"far": event}})
    assert summary["message"] == "Failed checks: ess." and summary["draws"] < 30_000


def test_a_rare_event_within_reach_is_waited_for():
    summary = run(PAIR, "hmc", {"quantities": {"rare": "a > 3.9"}})
    rare = summary["estimates"]["rare"]
    assert summary["passed"] and abs(rare["mean"] - stats.norm.sf(3.9)) < 4 * rare["mcse"]


def test_a_bound_that_is_asked_for_is_waited_for():
    summary = run(PAIR, "hmc", {"quantities": {"far": "a > 15"}, "expect": {"far": {"max": 5e-5}}})
    assert summary["passed"] and summary["draws"] > 60_000
