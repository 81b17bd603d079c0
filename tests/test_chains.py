import numpy as np
import pytest
from harness import config_of, failures, prepared, refusal, run, stored
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler_cli.mcmc.metropolis import looking_ahead, step_by_step

MH = "metropolis_hastings"


@pytest.mark.parametrize(
    ("target", "params"),
    [
        ("two_gaussians", {"sigma_q": 10}),
        ("two_gaussians", {"sigma_q": 0.3}),
        ("gamma(3, 2)", {"sigma_q": 5}),
        ("gamma(3, 2)", {"proposal": "lognormal(log(x), 2)"}),
        ("gamma(3, 2)", {"proposal": "normal(x, sqrt(x))"}),
    ],
)
def test_look_ahead_gives_the_chain_of_the_plain_loop(target, params):
    method = prepared(config_of(target, MH, **params)).method

    @settings(max_examples=20)
    @given(st.integers(1, 5), st.integers(1, 300), st.integers(2, 400), st.integers(0, 99))
    def check(chains, steps, depth, seed):
        rng = np.random.default_rng(seed)
        position = np.ones((method.target.dimension, chains))
        noise, log_u = method.kernel.noise({}, rng, steps, chains), np.log(rng.random((steps, chains)))
        plain = step_by_step(method.kernel.walk, position, noise, log_u)
        ahead = looking_ahead(method.kernel.walk, position, noise, log_u, depth)
        np.testing.assert_array_equal(ahead[0], plain[0])
        assert ahead[1] == plain[1] == np.count_nonzero(np.diff(plain[0][0], prepend=1))

    check()


@pytest.mark.parametrize(("sigma", "rate"), [(0.1, 0.894), (1, 0.314), (10, 0.0125)])
def test_acceptance_on_two_gaussians(sigma, rate):
    summary = run("two_gaussians", MH, sigma_q=sigma, chains=64, iterations=3000, burn_in=3000, start=[-9, 9])
    assert summary["acceptance_rate"] == pytest.approx(rate, abs=4 * np.sqrt(rate / summary["draws"]))
    assert summary["evaluations"] == 64 * 6000
    assert sigma == 10 or not summary["passed"]


def test_thinning_keeps_every_nth_step_and_the_acceptance_rate():
    full, thinned = (
        run("normal(0, 1)", MH, sigma_q=9, chains=64, iterations=9000, thin=thin) for thin in (1, 7)
    )
    np.testing.assert_array_equal(stored(thinned)["x"], stored(full)["x"][:, 6::7])
    assert thinned["acceptance_rate"] == full["acceptance_rate"]


def test_the_tuned_step_is_frozen_after_burn_in():
    short, long = (run("normal(5, 100)", MH, iterations=iterations) for iterations in (100, 2000))
    assert short["results"]["sigma_q"] == long["results"]["sigma_q"]
    assert 0.3 < long["acceptance_rate"] < 0.5


@pytest.mark.parametrize(
    ("start", "expected"),
    [([1, 2], [[1, 1], [2, 2]]), ({"y": 2, "x": 1}, [[1, 1], [2, 2]]), ([[1, 2], [3, 4]], [[1, 3], [2, 4]])],
)
def test_forms_of_start(start, expected):
    summary = run("two_gaussians", MH, sigma_q=1, chains=2, iterations=10, burn_in=5, start=start)
    assert stored(summary, "extras")["burn_in/points"][:, :, 0].tolist() == expected


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"start": [-1]}, "outside its bounds"),
        ({"start": [0]}, "density is zero"),
        ({"sigma_q": 0}, "above 0"),
        ({"sigma_q": 1, "proposal": "normal(x, 1)"}, "not both"),
        ({"thin": 11, "iterations": 10}, "no draw would be kept"),
        ({"iterations": 1e8, "chains": 16}, "`thin`"),
    ],
)
def test_bad_parameters_are_refused(params, words):
    assert words in refusal(config_of("gamma(3, 2)", MH, **params))


def test_a_chain_that_never_moves_fails():
    summary = run("normal(0, 1)", MH, plots=True, sigma_q=1e9, iterations=500, chains=4, start=[0])
    assert {"r_hat", "ess"} <= failures(summary).keys()
    assert "lower `sigma_q`" in failures(summary)["r_hat"]


def test_metropolis_flags_an_asymmetric_proposal():
    summary = run("gamma(3, 2)", "metropolis", proposal="lognormal(log(x), 0.8)", iterations=500)
    assert failures(summary).keys() == {"symmetry", "exact"}


@pytest.mark.parametrize("chains", [1, 500])
def test_a_density_that_turns_nan_breaks_the_run_and_says_where(chains):
    target = {
        "variables": ["a", "b", "c"],
        "log_density": "-(a^2 + b^2 + c^2)/2 + where(abs(a - 2) < 1e-3, log(-1), 0)",
    }
    summary = run(target, MH, sigma_q=1, chains=chains, iterations=50_000 // chains, start=[0, 0, 0])
    assert summary["status"] == "error"
    assert "NaN" in summary["message"]
    assert "a = 2.00" in summary["message"] or "a = 1.99" in summary["message"]


def test_the_mode_is_found_a_trillion_sds_from_zero():
    assert run("normal(1e9, 1e-3)", MH, iterations=1000)["passed"]
