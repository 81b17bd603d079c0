"""`rejection` and `grid` on a user's function, whose calls are too slow to spend on searches."""

import math
from pathlib import Path

import pytest
from harness import config_of, failures, misses, prepared, write

from sampler_cli.methods.direct import largest_ratio
from sampler_cli.runs import running

TARGET = {"python": "sim.py:density", "variables": ["a", "b"]}
TRUTHS = {"a.mean": 1, "b.sd": 1, "log_z": math.log(2 * math.pi)}
M_STAR = 8 * math.pi * math.exp(1 / 3)  # for normal(0, 2), at a = b = 4/3


@pytest.fixture(autouse=True)
def function():
    write("def density(points):\n    return -((points - 1) ** 2).sum(axis=1) / 2\n", "sim.py")


def run(method, **params):
    return running.run(prepared(config_of(TARGET, method, **params), allow_code=True), Path("outputs"), False)


def test_m_is_found_within_the_share_of_the_checks():
    summary = run("rejection", proposal="normal(0, 2)", iterations=5000)
    assert not failures(summary) and not misses(summary, TRUTHS)
    assert summary["calls"] <= 1.25 * 5000 and "M, away from" in summary["notes"][-1]
    assert summary["results"]["M_star"] == pytest.approx(M_STAR, rel=1e-3)
    assert M_STAR <= summary["results"]["M"] <= 1.06 * M_STAR


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"proposal": "normal(0, 2)", "M": 0.99 * M_STAR}, "is below M*"),
        ({"proposal": "normal(1, 0.9)"}, "tails are lighter"),
    ],
)
def test_an_envelope_that_is_too_low_is_flagged(params, words):
    assert words in failures(run("rejection", iterations=5000, **params))["envelope"]


def test_a_search_that_falls_short_is_shown_up_by_the_proposals(monkeypatch):
    search = largest_ratio._largest_in_few_calls
    monkeypatch.setattr(
        largest_ratio, "_largest_in_few_calls", lambda *given: search(*given)._replace(log_ratio=3.0)
    )
    message = failures(run("rejection", proposal="normal(0, 2)", iterations=5000))["envelope"]
    assert "is below M*" in message and "auto" not in message


def test_an_extended_run_keeps_its_m(sampler):
    first = run("rejection", proposal="normal(0, 2)", iterations=1100)
    longer = sampler(
        "resume", first["folder"], "--iterations", 6000, "--allow-code", "--no-plots", "--json"
    ).json
    assert longer["evaluations"] == 6000 and longer["results"]["M"] == first["results"]["M"]


@pytest.mark.parametrize(("params", "most"), [({}, 50_000), ({"budget": 5000}, 5000)])
def test_a_default_grid_is_smaller_and_fits_the_budget(params, most):
    summary = run("grid", **params)
    assert not failures(summary) and not misses(summary, TRUTHS) and summary["calls"] <= most
