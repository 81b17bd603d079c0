"""Exact answers and Gibbs sampling for networks, factor tables and lattices."""

from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from cases import FACTORS, SHORT, network
from harness import config_of, failures, misses, prepared, refusal, run, stored
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler_cli.numerics import elimination
from sampler_cli.numerics.elimination import Factor
from sampler_cli.targets import graph


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_elimination_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 4, 6).tolist()
    scopes = [tuple(rng.permutation(6)[: rng.integers(0, 4)].tolist()) for _ in range(6)]
    tables = [rng.random([sizes[v] for v in scope]) for scope in scopes]
    tables = [
        np.where((table < 0.2) & (np.arange(table.size).reshape(table.shape) > 0), 0, table)
        for table in map(np.asarray, tables)
    ]
    joint = np.einsum(
        np.ones(sizes), range(6), *(x for pair in zip(tables, scopes, strict=True) for x in pair), range(6)
    )
    plan = elimination.plan(range(6), scopes, sizes, 1e6)
    found, log_total = graph.solved(plan, [Factor(s, np.log(t)) for s, t in zip(scopes, tables, strict=True)])
    assert log_total == pytest.approx(np.log(joint.sum()))
    for scope in [*scopes, *((v,) for v in range(6))]:
        assert found.of(scope) == pytest.approx(np.einsum(joint, range(6), scope) / joint.sum())


def test_a_trapped_chain_is_flagged():
    start = {"rain": "yes", "hose": "on", "wet": "yes"}
    target = network(slip="yes")
    trapped = failures(run(target, "gibbs", {"report": ["rain"]}, **SHORT, blocks="none", start=start))
    assert "rain, hose, wet can trap" in trapped["irreducible"]
    freed = run(target, "gibbs", **SHORT, start=start)
    assert freed["results"]["blocks"] == [["rain", "hose", "wet"]]
    assert not failures(freed) and not misses(freed, {"rain.yes": 0.3})


def test_a_block_given_its_neighbours():
    factors = [*FACTORS["factors"], {"over": ["c", "d"], "table": [[1, 0], [0, 2], [0, 1]]}]
    summary = run({"factors": factors}, "gibbs", **SHORT, scan="random")
    assert summary["results"]["blocks"] == [["c", "d"]]
    assert not failures(summary)


def test_zeros_with_a_way_round_need_no_block(monkeypatch):
    monkeypatch.setattr(graph, "MOST_CELLS", 0)
    factors = [{"over": list(pair), "table": [[1, 1], [1, 0]]} for pair in pairwise("abc")]
    summary = run({"factors": factors}, "gibbs", **SHORT)
    assert summary["results"]["blocks"] == []
    assert not failures(summary) and not misses(summary, {"a.1": 0.4, "b.1": 0.2})


def test_impossible_evidence_without_an_exact_answer(monkeypatch):
    monkeypatch.setattr(graph, "MOST_CELLS", 0)
    factors = [{"over": list(pair), "table": [[1, 0], [0, 1]]} for pair in pairwise("abcd")]
    assert "seems impossible" in refusal(
        config_of({"factors": factors, "evidence": {"a": 0, "d": 1}}, "gibbs")
    )


def test_a_state_that_is_all_but_certain_passes_with_an_error():
    summary = run({"factors": [*FACTORS["factors"], {"over": ["d"], "table": [1, 1e-9]}]}, "gibbs", **SHORT)
    assert not failures(summary)
    assert summary["estimates"]["d"]["errors"]["1"] > 1e-9
    assert stored(summary)["d"].dtype == np.int8


@pytest.mark.parametrize("method", ["logic_sampling", "likelihood_weighting"])
def test_evidence_too_rare_to_meet_fails(method):
    target = network(wet="yes", hose="off")
    target["network"]["rain"]["table"] = [1e-9, 1 - 1e-9]
    assert "evidence" in failures(run(target, method, plots=True, iterations=1000))["ess"]


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        ({"over": ["a", "c"], "table": [[1, 2], [3, 4]]}, "2 entries along c, which has 3 states"),
        ({"over": ["a", "b"], "table": [1, 2]}, "Nest the table 2 deep"),
        ({"over": ["a"], "table": [1, -2]}, "cannot be negative"),
    ],
)
def test_mistakes_in_a_factor(factor, words):
    assert words in refusal(config_of({"factors": [*FACTORS["factors"], factor]}, "gibbs"))


@pytest.mark.parametrize(
    ("shape", "periodic"), list(product([[4, 4], [3, 5], [2, 7], [3, 3, 3], [1, 5]], [True, False]))
)
def test_no_neighbours_share_a_colour(shape, periodic):
    target = prepared(
        config_of({"ising": {"shape": shape, "coupling": 1, "periodic": periodic}}, "gibbs")
    ).target
    first, second = target.colours[target.pairs]
    assert (first != second).all()
    assert len(first) == sum(np.prod(shape) // side * (side - (not periodic or side < 3)) for side in shape)


def test_lattice_against_a_plain_sum():
    spins = np.array(list(product([-1, 1], repeat=9))).reshape(-1, 3, 3)
    aligned = sum((spins * np.roll(spins, 1, axis)).sum(axis=(1, 2)) for axis in (1, 2))
    weights = np.exp(-0.3 * aligned + 0.4 * spins.sum(axis=(1, 2)))
    truths = {
        "energy.mean": np.average(-aligned / 9, weights=weights),
        "magnetization.mean": np.average(spins.mean(axis=(1, 2)), weights=weights),
    }
    summary = run({"ising": {"shape": [3, 3], "coupling": -0.3, "field": 0.4}}, "gibbs", **SHORT)
    assert not misses(summary, truths) and not failures(summary)
    assert summary["estimates"]["energy"]["exact"]["mean"] == pytest.approx(truths["energy.mean"])


def test_a_cold_lattice_that_keeps_its_sign_is_flagged():
    cold = {"ising": {"shape": [8, 8], "coupling": 0.7}}
    assert "abs_magnetization" in failures(run(cold, "gibbs", iterations=2000, burn_in=50, chains=1))["exact"]
    assert not failures(run(cold, "gibbs", {"report": ["abs_magnetization", "energy"]}, **SHORT))


def test_a_sweep_draws_the_lattices_and_their_order(sampler):
    settings = ["iterations=100", "burn_in=20", "figures.dpi=40", "target.ising.shape=[6, 6]"]
    arguments = [part for setting in settings for part in ("--set", setting)]
    assert sampler("sweep", "ising_transition", "--values", "0.6", *arguments).code == 0
    assert {"draws", "estimates", "lattices"} <= {
        path.stem for path in Path("outputs/latest").resolve().rglob("*.png")
    }
