"""Sobol and Latin hypercube designs: their points, their errors, and the map from scores to draws."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from harness import assert_same_run, config_of, failures, misses, model_target, refusal, run, stored, write
from scipy import stats

from sampler_cli.diagnostics.scrambled import Scrambled
from sampler_cli.errors import InvalidInput
from sampler_cli.methods.direct.quantile_map import from_standard_normal
from sampler_cli.methods.driver import streams_for
from sampler_cli.numerics.designs import DESIGNS, SCRAMBLES, error_of_sum
from sampler_cli.numerics.replicates import error_of_mean
from sampler_cli.result import Draws
from sampler_cli.targets.catalogue import build_target

both_designs = pytest.mark.parametrize("design", list(DESIGNS))
CUBE = {"model": "x[4] ~ uniform(0, 1)"}
EXP_SUM = {"quantities": {"f": "exp(sum(x))"}, "report": ["f"]}
RUNS = {
    "ancestral": ({"model": "s ~ gamma(3, 2)\nx ~ normal(1, s)"}, {}),
    "inverse_transform": ("two_bumps", {}),
    "importance": ("gamma(3, 2)", {"proposal": "exponential(0.5)"}),
}


def points_of(design, dimension, count, seed=0, start=0):
    return DESIGNS[design](dimension, seed).uniforms(start, count, np.random.default_rng(seed))


@both_designs
@pytest.mark.parametrize("each", [16, 64, 256])
def test_every_scramble_has_one_point_in_each_stratum(design, each):
    points = points_of(design, 3, SCRAMBLES * each).reshape(3, each, SCRAMBLES)
    assert (np.sort((points * each).astype(int), axis=1) == np.arange(each)[:, None]).all()


@both_designs
def test_a_design_can_be_taken_up_anywhere(design):
    whole, rng = DESIGNS[design](2, 5), np.random.default_rng(0)
    expected = whole.uniforms(0, 1500, rng)
    for start in (777, 64, 1031):
        np.testing.assert_allclose(whole.uniforms(start, 99, rng), expected[:, start : start + 99], atol=1e-9)


@both_designs
def test_errors_match_the_scatter_between_seeds(design):
    scores = []
    for seed in range(60):
        terms = np.exp(points_of(design, 3, 1000, seed).sum(axis=0))
        error = error_of_sum((terms - terms.mean()) / len(terms), SCRAMBLES)
        scores.append((terms.mean() - (math.e - 1) ** 3) / error)
    assert abs(np.mean(scores)) < 4 / math.sqrt(60)
    assert 0.7 < np.std(scores) < 1.4


def test_the_error_of_a_few_skewed_replicates_covers_more_often_than_the_plain_one():
    replicates = np.random.default_rng(0).lognormal(size=(4000, SCRAMBLES))
    gaps = np.abs(replicates.mean(axis=1) - math.exp(0.5))
    plain = np.mean(gaps < 1.96 * replicates.std(axis=1, ddof=1) / math.sqrt(SCRAMBLES))
    widened = np.mean(gaps < 1.96 * np.array([error_of_mean(each) for each in replicates]))
    assert plain < 0.9 < widened < 0.96


def test_scrambles_that_round_alike_do_not_claim_to_be_exact():
    points = points_of("sobol", 1, 2048)
    share = 20.01 / 64
    series = Scrambled(
        (points < share).astype(float), Draws(points[:, None], "independent", scrambles=SCRAMBLES)
    )
    value, error = series.mean()
    assert 0 < abs(value - share) < 2 * error


@pytest.mark.parametrize(("design", "gain"), [("sobol", 20), ("latin_hypercube", 2)])
def test_a_design_beats_random_points_without_a_false_alarm(design, gain):
    plain, even = (
        run(CUBE, "ancestral", EXP_SUM, iterations=2**14, design=own) for own in ("random", design)
    )
    assert even["estimates"]["f"]["mcse"] * gain < plain["estimates"]["f"]["mcse"]
    assert even["estimates"]["f"]["ess"] > gain**2 * plain["estimates"]["f"]["ess"]
    assert not misses(even, {"f.mean": (math.e - 1) ** 4})
    assert not failures(even) and not even["warnings"]
    assert even["results"] == {"design": design, "replicates": SCRAMBLES}


def test_the_sd_is_as_precise_as_its_error_says():
    summary = run("uniform(0, 1)", "inverse_transform", design="sobol", iterations=2**14)
    assert not misses(summary, {"x.sd": 12**-0.5, "x.variance": 1 / 12})
    assert not failures(summary)


def test_random_points_are_the_plain_stream():
    summary = run("uniform(0, 1)", "inverse_transform", iterations=500)
    np.testing.assert_array_equal(stored(summary)["x"].ravel(), streams_for(1, 2, 0).moves.random(500))
    assert "design" not in summary["results"]


def command(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "sampler_cli", *arguments, "--json"],
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("method", list(RUNS))
def test_show_gives_the_same_errors(method):
    target, params = RUNS[method]
    summary = run(target, method, {"quantities": {"f": "sin(x)"}}, design="sobol", iterations=5000, **params)
    shown = command("show", summary["folder"], "--set", "quantities.g=sin(x)")["estimates"]
    assert shown["g"]["mcse"] == pytest.approx(summary["estimates"]["f"]["mcse"], rel=1e-6)
    assert shown["g"]["errors"] == pytest.approx(summary["estimates"]["f"]["errors"], rel=1e-6)


@pytest.mark.slow
@both_designs
def test_an_extended_run_is_the_longer_run(design):
    short, long = (run(CUBE, "ancestral", design=design, iterations=size) for size in (20_001, 40_000))
    assert_same_run(command("resume", short["folder"], "--iterations", "40000"), long)


@pytest.mark.slow
def test_random_points_do_not_import_scipys_designs():
    script = "import sys, sampler_cli; sampler_cli.run(sys.argv[1]); print('scipy.stats' in sys.modules)"
    name = write(config_of(CUBE, "ancestral", iterations=1000))
    done = subprocess.run([sys.executable, "-c", script, name], capture_output=True, text=True, check=True)
    assert done.stdout.split()[-1] == "False"


@pytest.mark.parametrize(
    ("prior", "frozen"),
    [
        ("gamma(2, 3)", stats.gamma(2, scale=1 / 3)),
        ("weibull(2, 3)", stats.weibull_min(2, scale=3)),
        ("student_t(3)", stats.t(3)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=math.e)),
        ("gumbel(20, 3)", stats.gumbel_r(20, 3)),
        ("poisson(4)", stats.poisson(4)),
    ],
)
def test_scores_reach_both_far_tails(prior, frozen):
    tails = np.array([1e-12, 1e-6, 0.3])
    scores = np.concatenate([stats.norm.ppf(tails), stats.norm.isf(tails)])[None]
    expected = np.concatenate([frozen.ppf(tails), frozen.isf(tails)])
    for target in (model_target(f"a ~ {prior}"), build_target(prior, {})):
        np.testing.assert_allclose(from_standard_normal(target)(scores)[0], expected, rtol=1e-8)


def test_conditional_and_multivariate_priors_have_their_moments():
    model = """
    s ~ gamma(3, 2)
    x[2] ~ multivariate_normal([s, 0], [[1, 0.5], [0.5, 2]])
    p ~ dirichlet([1, 3])
    k ~ poisson(s)
    """
    summary = run({"model": model}, "ancestral", design="sobol", iterations=4096)
    truths = {"x[0].variance": 1.75, "x[0]:x[1]": 0.5 / 3.5**0.5, "p[1].mean": 0.75, "k.variance": 2.25}
    assert not misses(summary, truths)


def test_a_network_takes_a_design():
    network = {"a": {"table": [0.2, 0.8]}, "b": {"parents": ["a"], "table": {0: [0.1, 0.9], 1: [0.5, 0.5]}}}
    summary = run({"network": network}, "ancestral", design="sobol", iterations=4096)
    assert not misses(summary, {"b.0": 0.42})
    assert summary["estimates"]["b"]["errors"]["0"] < math.sqrt(0.42 * 0.58 / 4096) / 2


VECTOR_MIXTURE = "mixture([0.5, 0.5], dirichlet([1, 2]), dirichlet([5, 1]))"


def test_no_inverse_cdf_is_refused_by_its_statement():
    message = refusal(config_of({"model": f"p ~ {VECTOR_MIXTURE}"}, "ancestral", design="sobol"))
    assert "In `p ~ mixture(" in message and "no inverse CDF" in message
    with pytest.raises(InvalidInput, match="y ~ normal"):
        from_standard_normal(model_target("a ~ normal(0, 1)\ny ~ normal(a, 1)", {"y": [1, 2]}))


def test_sir_takes_no_design():
    assert "design" in refusal(config_of("two_bumps", "sir", proposal="normal(1, 2)", design="sobol"))
