"""What `auto` spends, what its attempts hand on, when it gives up, and what it says."""

import numpy as np
import pytest
from harness import config_of, failures, misses, prepared, run, stored, write

from sampler_cli.mcmc.adaptation.trajectory_length import TrajectoryLengthAdapter
from sampler_cli.methods import auto, driver
from sampler_cli.methods.chains import hmc
from sampler_cli.methods.chains.hmc import Hmc
from sampler_cli.result import Check, Remedy
from sampler_cli.runs import loop

QUICK = ("--json", "--no-plots")
GAMMAS = {"model": "x[3] ~ gamma(3, 2); log_density += -sum(x)"}
GAMMA_TRUTHS = {"x[0].mean": 1, "x[2].variance": 1 / 3}
NOT_WATCHING = TrajectoryLengthAdapter(enough_decorrelation=0)


def normals(size):
    return {"model": f"x[{size}] ~ normal(0, 1); log_density += -sum(x^2) / 2"}


@pytest.fixture
def first_attempt_fails(monkeypatch):
    """Plant a failure in `auto`'s first `hmc`, whose remedy a test may change."""
    finish, planted = Hmc.finish, {"remedy": Remedy.SMALLER_STEPS}

    def with_failure(method, run):
        result = finish(method, run)
        if type(method) is Hmc and method.params.target_acceptance < 0.95:
            result.checks.append(Check("symmetry", False, None, None, "It is planted.", planted["remedy"]))
        return result

    monkeypatch.setattr(Hmc, "finish", with_failure)
    return planted


@pytest.fixture
def two_modes_taken_for_one(monkeypatch):
    monkeypatch.setattr(auto, "modes_to_cross", lambda target: 1)
    monkeypatch.setattr(auto, "_MOST_FOR_GIBBS", 0)  # to save time
    modes = "log(exp(-((x - 20)^2 + y^2) / 2) + exp(-((x + 20)^2 + y^2) / 2))"
    return {"variables": ["x", "y"], "log_density": modes}


@pytest.fixture
def attempts(monkeypatch):
    """The outcome of every attempt that is made."""
    made, run_attempt = [], loop._run_attempt
    monkeypatch.setattr(loop, "_run_attempt", lambda *given: made.append(run_attempt(*given)) or made[-1])
    return made


@pytest.mark.parametrize("method", ["hmc", "auto"])
@pytest.mark.parametrize(("size", "chains", "burn_in"), [(10, 64, 150), (2000, 8, 200), (40_000, 4, 200)])
def test_a_costly_density_gets_fewer_chains(method, size, chains, burn_in):
    params = prepared(config_of(normals(size), method)).method.params
    assert (params.chains, params.burn_in) == (chains, burn_in)


@pytest.mark.parametrize("given", [{"chains": 64}, {"start": [{"x": each / 64} for each in range(64)]}])
def test_chains_that_were_asked_for_are_run(given):
    assert prepared(config_of(normals(2000), "hmc", **given)).method.params.chains == 64


def test_in_many_dimensions_trajectories_stop_short_of_half_a_period():
    summary = run(normals(1500), "hmc", {"report": ["x[0]"]}, iterations=200)
    assert summary["results"]["step_size"] * summary["results"]["leapfrog_steps"] < 4.5
    assert summary["evaluations"] < 50_000


def test_trajectories_are_lengthened_for_one_slow_unknown(monkeypatch):
    walk = {
        "data": {
            "y": (np.random.default_rng(0).normal(0, 0.3, 60).cumsum() + np.resize([1, -1], 60)).tolist()
        },
        "model": "s ~ half_normal(1); z[60] ~ normal(0, 1); y ~ normal(s * cumsum(z), 1)",
    }

    def effective_draws():
        return run(walk, "hmc", {"report": ["s"]}, iterations=200)["estimates"]["s"]["ess"]

    watching = effective_draws()
    monkeypatch.setattr(TrajectoryLengthAdapter, "affording", lambda chains: NOT_WATCHING)
    assert watching > 1.5 * effective_draws()


@pytest.mark.parametrize(
    ("remedy", "chosen"), [(Remedy.SMALLER_STEPS, "hmc"), (Remedy.OTHER_SETTINGS, "nuts")]
)
def test_a_later_attempt_goes_on_from_the_earlier_chains(first_attempt_fails, attempts, remedy, chosen):
    first_attempt_fails["remedy"] = remedy
    summary = run(GAMMAS, "auto")
    assert (summary["passed"], summary["results"]["chosen"]) == (True, chosen)
    assert not misses(summary, GAMMA_TRUTHS)
    assert summary["results"]["reason"].startswith("It is continuous")
    assert summary["results"]["reason"].endswith("Before it, hmc failed symmetry.")

    earlier, later = attempts
    start = later.attempt.method.start(np.random.default_rng(0))
    np.testing.assert_array_equal(start["position"], earlier.assessment.result.draws.points[:, :, 0])
    np.testing.assert_array_equal(start["root"], earlier.state["root"])
    assert start["step"] < earlier.state["step"]


def test_inherited_chains_still_show_that_they_have_not_met(two_modes_taken_for_one, attempts):
    run(two_modes_taken_for_one, "auto", iterations=100)
    assert attempts[1].attempt.follows == 0
    assert "r_hat" in attempts[1].assessment.failed


@pytest.mark.usefixtures("first_attempt_fails")
def test_an_attempt_that_inherits_extends_to_the_draws_of_a_longer_run(sampler):
    short = sampler("run", write(config_of(GAMMAS, "auto", iterations=64)), *QUICK).json
    extended = sampler("resume", short["folder"], "--iterations", 128, *QUICK).json
    np.testing.assert_equal(stored(extended), stored(run(GAMMAS, "auto", iterations=128)))


@pytest.mark.usefixtures("first_attempt_fails")
@pytest.mark.parametrize("windows", [50, 70])
def test_an_attempt_that_inherits_resumes_to_the_same_draws(sampler, monkeypatch, windows):
    whole = run(GAMMAS, "auto")
    window, left = driver._window, iter(range(windows, -1000, -1))

    def interrupted(*given):
        if next(left) == 0:
            raise KeyboardInterrupt
        return window(*given)

    monkeypatch.setattr(driver, "_window", interrupted)
    cut = run(GAMMAS, "auto")
    assert cut["status"] == "interrupted"
    np.testing.assert_equal(stored(sampler("resume", cut["folder"], *QUICK).json), stored(whole))


def test_a_run_keeps_the_chains_that_an_earlier_release_chose(sampler, monkeypatch):
    short = run(GAMMAS, "auto", iterations=64)
    before = stored(short)["x"]
    monkeypatch.setattr(hmc, "affordable_chains", lambda work: 8)
    extended = sampler("resume", short["folder"], "--iterations", 128, *QUICK).json
    assert extended["params"]["chains"] == 64
    np.testing.assert_array_equal(stored(extended)["x"][:, :64], before)


@pytest.mark.slow
def test_attempts_that_go_nowhere_leave_most_of_the_budget(two_modes_taken_for_one, attempts):
    summary = run(two_modes_taken_for_one, "auto", chains=8)
    assert [each.attempt.name for each in attempts[:2]] == ["hmc", "nuts"]
    assert sum(each.assessment.result.evaluations for each in attempts[:2]) < 2e7 / 20
    assert not failures(summary)


def test_it_says_what_it_is_doing_unless_quiet(sampler):
    config = write(config_of(GAMMAS, "auto", ess=8000))
    outcome = sampler("run", config, *QUICK)
    first, *middle, last = (line for line in outcome.err.splitlines() if line.startswith("auto: "))
    assert first.startswith("auto: trying hmc with 64 chains. It is continuous")
    assert middle and all("goes on to" in line for line in middle)
    assert last.startswith(f"auto: hmc passed, after {outcome.json['draws']:,} draws")
    assert sampler("run", config, "--quiet", *QUICK).err == ""
    assert "auto: " not in sampler("run", write(config_of(GAMMAS, "hmc")), *QUICK).err
