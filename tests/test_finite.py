import numpy as np
import pytest
from harness import config_of, failures, refusal, run, stored
from hypothesis import given
from hypothesis import strategies as st

from sampler_cli.numerics.markov import ChainStructure

MH = "metropolis_hastings"


def chain(matrix, **params):
    return run({"transition_matrix": matrix}, "markov_chain", **{"iterations": 2000} | params)


def test_a_two_state_chain():
    summary = run(
        {"transition_matrix": [[0.9, 0.1], [0.5, 0.5]], "states": ["no", "yes"]},
        "markov_chain",
        start="yes",
        iterations=2000,
    )
    results = summary["results"]
    assert results["stationary"] == pytest.approx([5 / 6, 1 / 6], abs=1e-15)
    assert results["mean_return_times"] == pytest.approx({"no": 1.2, "yes": 6})
    assert (results["spectral_gap"], results["period"], results["reversible"]) == (
        pytest.approx(0.6),
        1,
        True,
    )
    assert stored(summary)["state"].dtype == np.int64
    assert summary["variables"]["state"]["labels"] == ["no", "yes"]


def test_a_periodic_chain_still_has_its_averages():
    summary = chain([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    assert [summary["results"][key] for key in ("period", "irreducible", "reversible")] == [3, True, False]
    assert summary["passed"]


def test_gamblers_ruin():
    summary = chain([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]])
    results = summary["results"]
    assert results["classes"] == [["0"], ["1", "2"], ["3"]]
    assert results["absorption"]["1"]["steps"] == pytest.approx(2)
    assert results["absorption"]["1"]["probabilities"] == pytest.approx({"0": 2 / 3, "3": 1 / 3})
    assert (results["stationary"], results["unique_stationary"]) == (None, False)
    assert "irreducible" in failures(summary)


def test_a_transient_state_leaves_one_stationary_distribution():
    summary = chain([[0.5, 0.5, 0], [0, 0.2, 0.8], [0, 0.4, 0.6]])
    assert summary["results"]["stationary"] == pytest.approx([0, 1 / 3, 2 / 3])
    assert (summary["results"]["irreducible"], summary["passed"]) == (False, True)


def test_a_nearly_split_chain_is_solved_exactly_and_its_simulation_is_flagged():
    summary = chain([["1 - 1e-15", 1e-15], [3e-15, "1 - 3e-15"]])
    assert summary["results"]["stationary"] == pytest.approx([0.75, 0.25], rel=1e-12)
    assert not summary["passed"]


@given(
    st.integers(1, 7).flatmap(
        lambda size: st.lists(
            st.lists(st.sampled_from([0, 0, 0, 1, 3]), min_size=size, max_size=size).filter(any),
            min_size=size,
            max_size=size,
        )
    )
)
def test_the_analysis_agrees_with_powers_of_the_matrix(rows):
    matrix = np.array(rows) / np.sum(rows, axis=1, keepdims=True)
    found = ChainStructure(matrix)
    eigenvalues = np.linalg.eigvals(matrix)
    np.testing.assert_allclose(found.stationary @ matrix, found.stationary, atol=1e-12)
    assert len(found.closed) == np.count_nonzero(np.abs(eigenvalues - 1) < 1e-7)
    assert sum(found.periods) == np.count_nonzero(np.abs(eigenvalues) > 1 - 1e-7)
    late = np.linalg.matrix_power(matrix, 2**22)[found.transient]
    for column, states in enumerate(found.closed):
        np.testing.assert_allclose(found.absorption[1][:, column], late[:, states].sum(axis=1), atol=1e-6)


def test_metropolis_hastings_reports_its_exact_matrix():
    proposals = [[0.1, 0.8, 0.1], [0.3, 0.3, 0.4], [0.7, 0.2, 0.1]]
    summary = run({"probabilities": [2, 3, 5]}, MH, proposal_matrix=proposals, iterations=2000)
    expected = [[0.45, 0.45, 0.1], [0.3, 11 / 30, 1 / 3], [0.04, 0.2, 0.76]]
    np.testing.assert_allclose(summary["results"]["transition_matrix"], expected)
    assert summary["results"]["reversible"]
    assert summary["acceptance_rate"] == pytest.approx(0.58, abs=0.01)
    uncorrected = run({"probabilities": [2, 3, 5]}, "metropolis", proposal_matrix=proposals, iterations=2000)
    assert failures(uncorrected).keys() == {"symmetry", "exact"}


@pytest.mark.parametrize(
    ("probabilities", "proposals"),
    [
        ([1, 1, 1], [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]),
        ([1, 1, 1], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        ([1, 0, 1], [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]),
    ],
)
def test_a_proposal_that_cannot_reach_every_state_is_flagged(probabilities, proposals):
    summary = run({"probabilities": probabilities}, MH, proposal_matrix=proposals, iterations=500)
    assert "cannot reach every state" in failures(summary)["irreducible"]


def test_a_state_that_was_never_seen_is_not_called_impossible():
    estimate = run({"probabilities": [1, 1, 1e-9, 0]}, "inverse_transform", iterations=1000)["estimates"][
        "state"
    ]
    assert (estimate["errors"]["2"], estimate["errors"]["3"]) == (0.001, 0)


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"transition_matrix": [[0.9, 0.5], [0.1, 0.5]]}, "transpose"),
        ({"transition_matrix": [[0.9, 0.1], [0.5, 0.4]]}, "transition_matrix[1]"),
        ({"transition_matrix": [[1.1, -0.1], [0.5, 0.5]]}, "negative"),
        ({"transition_matrix": [[1, 0], [1]]}, "2 rows of 2"),
        ({"transition_matrix": [[1]], "states": ["a", "b"]}, "one for each state"),
    ],
)
def test_bad_matrices_are_refused(target, words):
    assert words in refusal(config_of(target, "markov_chain"))


def test_an_asymmetric_matrix_is_flagged_in_a_cycle_too():
    matrix = [[0.3, 0.36, 0.34], [0.33, 0.33, 0.34], [0.33, 0.33, 0.34]]
    kernels = [{"method": "metropolis", "params": {"proposal_matrix": matrix}}]
    summary = run({"probabilities": [0.2, 0.3, 0.5]}, "kernel_cycle", kernels=kernels, iterations=50)
    assert "not symmetric" in failures(summary)["symmetry"]
