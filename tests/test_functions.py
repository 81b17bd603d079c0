"""Users' own functions: their answers, the count and the cap of their calls, and their faults."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from harness import assert_same_run, clear_misses, config_of, misses, prepared, write

from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.targets import counted

SIM = """
import math, os, time
import numpy as np

def note(*values):
    with open("calls.txt", "a") as log:
        log.write(" ".join(map(repr, values)) + "\\n")

def fit(a, b):
    note(a, b)
    assert type(a) is float
    return -((a + b - 3) ** 2) / 2 - (a - 1) ** 2 / 2

def line(a, b, x):
    note(a, b)
    return [a + b * each for each in x]

def lines(a, b, x):
    for pair in zip(a.tolist(), b.tolist()):
        note(*pair)
    return a[:, None] + b[:, None] * x

def density(points):
    for point in points.tolist():
        note(*point)
    return -(points**2).sum(axis=1) / 2

def root(a):
    note(a)
    return math.sqrt(a)

def square(a):
    note(a)
    return a * a

def two_bumps(a, b):
    return np.logaddexp(-((a - 4) ** 2) * 8, -((a + 4) ** 2) * 8) - b**2 / 2

def slow(a, b):
    time.sleep(0.004)
    note(os.getpid())
    return fit(a, b)

def once(a, b):
    if os.path.exists("fuse") and os.path.getsize("calls.txt") > 9000:
        raise OSError("no licence")
    return fit(a, b)

def nan(a):
    return a if a < 2 else math.nan

def ragged(a):
    return a if a < 2 else [a, a]

def nothing(a):
    return a if a < 2 else None
"""
NAMES = ["fit", "line", "root", "square", "two_bumps", "slow", "once", "nan", "ragged", "nothing"]
FUNCTIONS = {name: f"sim.py:{name}" for name in NAMES} | {
    "lines": {"python": "sim.py:lines", "vectorized": True}
}
PRIORS = "a ~ normal(0, 5)\nb ~ normal(0, 5)\n"
FIT = {"model": PRIORS + "log_density += fit(a, b)"}
FIT_TRUTHS = {"a.mean": 1.0342368, "a.sd": 0.96293655, "b.mean": 1.8901569, "b.sd": 1.3486401}
X, Y = np.array([0.0, 1, 2]), np.array([1.0, 2.5, 2.9])
DATA = {"x": X.tolist(), "y": Y.tolist()}
DESIGN = np.stack([np.ones(3), X], axis=1)
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN + np.eye(2) / 25)
LINE_TRUTHS = dict(zip(["a.mean", "b.mean"], COVARIANCE @ DESIGN.T @ Y, strict=True))
PYTHON = {"python": "sim.py:density", "variables": ["a", "b", "c"]}
SHORT = {"chains": 4, "iterations": 150, "burn_in": 50}


def logged():
    path = Path("calls.txt")
    return path.read_text().splitlines() if path.exists() else []


@pytest.fixture
def go(sampler):
    write(SIM, "sim.py")

    def call(target, method, sections=None, *, command=("run", "--no-plots"), **params):
        Path("calls.txt").write_text("")
        functions = {} if "python" in target else {"functions": FUNCTIONS}
        config = write(config_of(target, method, functions | (sections or {}), **params))
        return sampler(command[0], config, *command[1:], "--allow-code", "--json")

    return call


def assert_every_call_is_counted_once(summary):
    assert summary["calls"] == len(logged()) == len(set(logged()))


def test_a_density_one_point_at_a_time(go):
    summary = go(FIT, "auto").json
    assert summary["passed"] and not misses(summary, FIT_TRUTHS) and summary["calls"] < 60_000
    assert_every_call_is_counted_once(summary)


def test_values_that_are_looked_up_too_loosely_miss(go, monkeypatch):
    monkeypatch.setattr(counted, "_IGNORED_BITS", np.uint64(54))
    assert clear_misses(go(FIT, "metropolis_hastings", chains=16, iterations=4000).json, FIT_TRUTHS)


@pytest.mark.parametrize(
    ("name", "method"),
    [("line", "auto"), ("lines", "auto"), pytest.param("lines", "nuts", marks=pytest.mark.slow)],
)
def test_a_vector_in_the_likelihood_is_computed_once_for_each_draw(go, name, method):
    target = {"data": DATA, "model": PRIORS + f"m = {name}(a, b, x)\ny ~ normal(m, 1)"}
    sections = {"quantities": {"top": "max(m)", "twice": "2 * top"}}
    summary = go(target, method, sections, ess=400, chains=4, burn_in=150).json
    assert not misses(summary, LINE_TRUTHS)
    assert_every_call_is_counted_once(summary)
    assert method == "nuts" or summary["calls"] < 1.25 * summary["evaluations"]


@pytest.mark.parametrize("target", [FIT, PYTHON, PYTHON | {"variables": ["a"]}])
@pytest.mark.parametrize(
    ("method", "params"), [("auto", {}), ("nuts", {}), ("smc", {}), ("slice", {"start": {"a": 1}})]
)
def test_validate_tries_one_point_at_most(go, target, method, params):
    assert go(target, method, command=["validate"], **params).code == 0 and len(logged()) <= 1


@pytest.mark.parametrize("target", [FIT, PYTHON])
@pytest.mark.parametrize("params", [{}, {"sigma_q": 8}])
def test_checks_and_figures_get_a_fifth_at_most(go, target, params):
    summary = go(target, "metropolis_hastings", command=["run"], **SHORT, **params).json
    assert summary["calls"] <= 1.25 * 804 + 1 and "Left unchecked" in summary["notes"][-1]
    assert_every_call_is_counted_once(summary)


PROPOSAL = {"proposal": "normal(1.5, 3)"}
CAPPED = {name: {} for name in ("auto", "metropolis_hastings", "gibbs", "slice", "hmc", "nuts", "grid")}
CAPPED |= {
    "ensemble": {},
    "smc": {},
    "parallel_tempering": {},
    "importance": PROPOSAL,
    "sir": PROPOSAL,
    "rejection": PROPOSAL,
}


@pytest.mark.parametrize("method", CAPPED)
@pytest.mark.parametrize("budget", [5, 2500])
def test_a_budget_is_a_hard_cap(go, method, budget):
    outcome = go(FIT, method, {"quantities": {"q": "root(a^2)"}}, budget=budget, **CAPPED[method])
    assert len(logged()) <= budget and "budget" in outcome.out + outcome.err
    assert outcome.code == 2 or (outcome.code in (0, 3) and outcome.json["calls"] == len(logged()))


@pytest.mark.parametrize(
    ("model", "method", "params"),
    [
        ("c ~ normal(0, root(a^2))", "ancestral", {}),
        ("", "sensitivity", {"output": "fit(a, b)"}),
        ("", "subset_simulation", {"event": "fit(a, b) < -900"}),
        ("log_density += fit(a, b)", "rejection", PROPOSAL | {"M": 1}),
    ],
)
def test_other_methods_make_no_hidden_calls(go, model, method, params):
    target = {"model": PRIORS + model}
    assert go(target, method, command=["validate"], **params).code == 0 and len(logged()) == 1
    size = {"budget": 6000} if method == "subset_simulation" else {"iterations": 1024}
    summary = go(target, method, **params, **size).json
    assert summary["calls"] == len(logged()) <= min(1.25 * summary["evaluations"], 6000)


BY_A_MAP = {"base": {"u": "normal(0, 1)"}, "map": {"a": "u", "b": "u"}}
IN_A_PRIOR = {"model": "a ~ normal(0, 1)\nb ~ normal(square(a), 1)"}


@pytest.mark.parametrize("iterations", [50, 200])
@pytest.mark.parametrize(
    ("target", "method", "params"),
    [
        (FIT, "importance", PROPOSAL),
        (PYTHON, "sir", PROPOSAL),
        (FIT, "rejection", PROPOSAL),
        (PYTHON, "rejection", PROPOSAL | {"M": 500}),
        (FIT, "transform", BY_A_MAP),
        (FIT, "likelihood_weighting", {}),
        (IN_A_PRIOR, "likelihood_weighting", {}),
    ],
)
def test_a_short_run_gives_its_draws_and_keeps_its_checks_to_a_fifth(go, target, method, params, iterations):
    summary = go(target, method, command=["run"], iterations=iterations, **params).json
    assert summary["status"] == "failed" and summary["evaluations"] == iterations
    assert summary["calls"] <= 1.25 * iterations + 1
    assert_every_call_is_counted_once(summary)


@pytest.mark.parametrize("method", ["inverse_transform", "adaptive_rejection"])
def test_a_method_that_needs_quadrature_says_so(go, method):
    outcome = go({"log_density": "-square(x)"}, method)
    assert outcome.code == 2 and "thousands of calls" in outcome.err and len(logged()) == 1


def test_smc_is_refused_before_it_spends_a_budget_that_is_too_small(go):
    outcome = go(FIT, "smc", budget=10_000)
    assert outcome.code == 2 and "at least 20,000 calls" in outcome.err and len(logged()) == 1


def test_whole_numbers_that_come_up_again_do_not_shorten_the_run(go):
    summary = go(
        {"model": "n ~ poisson(3)\nlog_density += -square(n) / 9"},
        "likelihood_weighting",
        iterations=5000,
        budget=500,
    ).json
    assert summary["draws"] == 5000 and summary["calls"] < 50


@pytest.mark.parametrize("prior", ["normal(0, 1, ordered=true)", "flat(lower=0, upper=0.5, ordered=true)"])
@pytest.mark.parametrize("method", ["gibbs", "grid"])
def test_an_ordered_vector_is_passed_only_in_order(go, prior, method):
    outcome = go({"model": f"c[2] ~ {prior}\nlog_density += -root(c[1] - c[0])"}, method, budget=3000)
    assert outcome.code in (0, 3) and min(map(float, logged())) > 0


def test_a_budget_is_mostly_spent_on_draws(go):
    summary = go(PYTHON, "auto", budget=3000).json
    assert 1500 < summary["draws"] < summary["calls"] <= 3000


def test_one_variable_keeps_its_exact_answer_unless_the_budget_forbids_it(go):
    line = PYTHON | {"variables": ["a"]}
    assert go(line, "metropolis_hastings", **SHORT).json["estimates"]["a"]["exact"]["sd"] == pytest.approx(1)
    summary = go(line, "metropolis_hastings", budget=2000, **SHORT).json
    assert not summary["estimates"]["a"].get("exact") and "exact answer" in summary["notes"][-1]


@pytest.mark.parametrize("prior", ["exponential(1)", "uniform(b^2, b^2 + 1)", "normal(0, 1, lower=0)"])
@pytest.mark.parametrize(
    ("method", "params"),
    [("metropolis_hastings", {"sigma_q": 3} | SHORT), ("importance", PROPOSAL | {"iterations": 500})],
)
def test_a_function_is_called_only_within_the_priors(go, prior, method, params):
    model = f"b ~ normal(0, 1)\na ~ {prior}\nlog_density += -root(a)"
    outcome = go({"model": model}, method, {"quantities": {"q": "root(2 * a)"}}, **params)
    assert outcome.code in (0, 3) and min(map(float, logged())) >= 0


@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2), (0, 1e-12), (-3, -2)])
def test_a_gradient_steps_over_no_bound(go, low, high):
    model = f"a ~ uniform({low}, {high})\nlog_density += square(a / {high - low})"
    data = config_of({"model": model}, "hmc", {"functions": FUNCTIONS})
    target = prepared(data, allow_code=True).target
    ends = np.array([[low + (high - low) * 1e-9, high - (high - low) * 1e-9]])
    Path("calls.txt").write_text("")
    (slope,) = gradient(target.log_density_node, [target.point])
    found = Program([target.point], [slope])(ends)
    np.testing.assert_allclose(found * (high - low), 2 * ends / (high - low), atol=1e-7)
    assert logged() and all(low <= float(line) * (high - low) <= high for line in logged())


def test_a_function_in_a_quantity_alone_leaves_the_burn_in_as_it_is(go):
    quantity = {"quantities": {"r": "root(a)"}}
    summary = go({"model": "a ~ exponential(1)"}, "slice", quantity, budget=4000).json
    assert summary["params"]["burn_in"] == 1000 and 3900 < summary["draws"] <= summary["calls"] <= 4000
    assert summary["passed"] and not misses(summary, {"r.mean": math.gamma(1.5)})


def test_an_ensemble_leaves_some_of_a_small_budget_for_draws(go):
    summary = go(FIT, "ensemble", budget=2000).json
    assert 400 < summary["draws"] < summary["calls"] <= 2000
    assert summary["draws"] == summary["params"]["iterations"] * summary["params"]["chains"]


@pytest.mark.parametrize(
    ("method", "params"), [("ensemble", {}), ("auto", {}), ("metropolis_hastings", {"iterations": 2000})]
)
def test_a_spent_budget_is_raised_by_resume(go, sampler, method, params):
    first = go(FIT, method, budget=3000, **params).json
    resume = ("resume", first["folder"], "--allow-code", "--json", "--no-plots")
    for more in (["--iterations", 5000], ["--budget", 2000]):
        refused = sampler(*resume, *more)
        assert refused.code == 2 and "--budget" in refused.err
    assert sampler(*resume).json["draws"] == first["draws"] > 0
    longer = sampler(*resume, "--budget", 12_000).json
    assert longer["draws"] > 2 * first["draws"] and longer["calls"] <= 12_000
    assert not misses(longer, {"b.mean": FIT_TRUTHS["b.mean"]})
    assert "budget: 12000" in Path(first["folder"], "config.yaml").read_text()
    assert_every_call_is_counted_once(longer)


@pytest.mark.parametrize(("params", "most"), [({}, 60_000), ({"budget": 6000}, 6000)])
def test_a_grid_is_coarser_for_a_function_in_a_quantity(go, params, most):
    summary = go({"model": PRIORS}, "grid", {"quantities": {"q": "line(a, b, [1])[0]^2"}}, **params).json
    assert summary["estimates"]["q"]["mean"] == pytest.approx(50, rel=1e-3) and summary["calls"] <= most


def test_a_grid_runs_again_from_its_folder(go, sampler):
    first = go(FIT, "grid", points=30).json
    again = sampler("run", Path(first["folder"], "config.yaml"), "--allow-code", "--json", "--no-plots").json
    assert again["estimates"] == first["estimates"]


def test_rejection_to_a_number_of_samples_keeps_its_checks_to_a_fifth(go):
    summary = go(FIT, "rejection", samples=500, **PROPOSAL).json
    assert summary["draws"] == 500 and summary["calls"] <= 1.25 * summary["evaluations"] + 1024


def test_a_failure_that_is_out_of_reach_does_not_spend_the_calls(go):
    sections = {"quantities": {"fails": "root(a) > 3"}}
    summary = go({"model": "a ~ uniform(0, 1)"}, "auto", sections).json
    assert not summary["passed"] and summary["estimates"]["fails"]["hits"] == 0 and summary["calls"] < 5000


def test_a_quantity_is_computed_once_and_reused_by_resume_and_report(go, sampler):
    sections = {"quantities": {"r": "root(a)", "s": "r^2", "unreported": "s + root(a)"}, "report": ["r", "s"]}
    summary = go({"model": "a ~ exponential(1)"}, "ancestral", sections, iterations=3000).json
    assert not misses(summary, {"r.mean": math.gamma(1.5), "s.mean": 1}) and summary["calls"] == 3001
    assert sampler("report", summary["folder"]).code == 0
    longer = sampler(
        "resume", summary["folder"], "--iterations", 4000, "--allow-code", "--json", "--no-plots"
    ).json
    assert longer["calls"] == 4001
    assert_every_call_is_counted_once(longer)


@pytest.mark.parametrize(
    ("name", "says"),
    [
        ("root", "ValueError"),
        ("nan", "returned NaN"),
        ("ragged", "shaped (2,)"),
        ("nothing", "returned None"),
    ],
)
def test_a_fault_is_reported_with_the_name_and_the_arguments(go, name, says):
    outcome = go({"model": f"a ~ normal(1, 1)\nlog_density += {name}(a) / 100"}, "metropolis_hastings")
    assert outcome.code == 1 and f"sim.py:{name}, called as {name}(" in outcome.err and says in outcome.err


def test_the_calls_before_a_fault_are_kept(go, sampler):
    model = {"model": PRIORS + "log_density += once(a, b)"}
    whole = go(model, "metropolis_hastings", **SHORT).json
    Path("fuse").touch()
    broken = go(model, "metropolis_hastings", **SHORT).json
    assert broken["status"] == "error" and "no licence" in broken["message"]
    Path("fuse").unlink()
    resumed = sampler("resume", broken["folder"], "--allow-code", "--json", "--no-plots").json
    assert_same_run(whole, resumed)
    assert len(logged()) == len(set(logged())) == whole["calls"]


@pytest.mark.slow
def test_workers_share_the_calls_and_change_no_number(go):
    model, size = {"model": PRIORS + "log_density += slow(a, b)"}, SHORT | {"iterations": 40, "burn_in": 20}
    alone = go(model, "metropolis_hastings", **size).json
    shared = go(model, "metropolis_hastings", command=["run", "--no-plots", "--workers", 2], **size).json
    assert_same_run(alone, shared)
    assert alone["calls"] == shared["calls"] and len({line for line in logged() if " " not in line}) == 3


def test_chains_in_one_of_two_modes_are_flagged(go):
    model = {"model": PRIORS + "log_density += two_bumps(a, b)"}
    summary = go(model, "metropolis_hastings", chains=4, iterations=3000, start=[4, 0], sigma_q=0.5).json
    assert "missed_mass" in summary["message"]


def test_a_prediction_calls_the_function_only_with_consent(go, sampler):
    target = {"data": DATA, "model": PRIORS + "y ~ normal(lines(a, b, x), 1)"}
    folder = go(target, "auto", ess=400).json["folder"]
    Path("calls.txt").write_text("")
    command = ("predict", folder, "--data", write("x\n5\n6\n", "new.csv"), "--json", "--no-plots")
    assert sampler(*command).code == 2 and not logged()
    assert sampler("loo", folder, "--allow-code", "--no-plots").code in (0, 3) and not logged()
    truth = LINE_TRUTHS["a.mean"] + 5 * LINE_TRUTHS["b.mean"]
    assert not misses(sampler(*command, "--allow-code").json, {"y[0].mean": truth})
    assert len(logged()) == len(set(logged()))


def test_the_folder_runs_its_own_copy(go):
    folder = Path(go(FIT, "metropolis_hastings", **SHORT).json["folder"])
    assert "inputs/sim.py:fit" in (folder / "config.yaml").read_text()
    assert json.loads((folder / "summary.json").read_text())["calls"] == len(logged())


@pytest.mark.parametrize(
    ("functions", "says"),
    [
        ({"f": "sim.py"}, "Name a file and a function"),
        ({"f": "sim.py:fitt"}, "Did you mean 'fit'"),
        ({"f": [1]}, "Give a name"),
    ],
)
def test_a_wrong_entry_is_refused(go, functions, says):
    outcome = go({"log_density": "f(x)"}, "auto", {"functions": functions})
    assert outcome.code == 2 and says in outcome.err and "functions.f" in outcome.err
