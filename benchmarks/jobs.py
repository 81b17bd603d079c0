"""The jobs of the speed tables. Each run returns its measurements, once its answer has been checked."""

import shutil
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from sides import SAMPLER, NoAnswer, ours, peer, require, timed

MIXTURE_AS_FORMULA = {
    "variables": ["x", "y"],
    "density": (
        "(0.2 * exp(-((x + 3)^2 - 1.8 * (x + 3) * (y + 3) + (y + 3)^2) / 0.38)"
        " + 0.8 * exp(-((x - 3)^2 + 1.8 * (x - 3) * (y - 3) + (y - 3)^2) / 0.38)) / (2 * pi * sqrt(0.19))"
    ),
}
# Rubin (1981).
SCHOOLS = {
    "data": {"effect": [28, 8, -3, 7, -1, 1, 18, 12], "error": [15, 10, 16, 11, 9, 11, 10, 18]},
    "model": (
        "mu ~ normal(0, 5); tau ~ half_cauchy(5); z[8] ~ normal(0, 1); effect ~ normal(mu + tau * z, error)"
    ),
}
# Gaver and O'Muircheartaigh (1987).
PUMPS = {
    "data": {
        "failures": [5, 1, 5, 14, 3, 19, 1, 1, 4, 22],
        "time": [94.32, 15.72, 62.88, 125.76, 5.24, 31.44, 1.048, 1.048, 2.096, 10.48],
    },
    "model": "beta ~ gamma(0.01, 1); lambda[10] ~ gamma(1.802, beta); failures ~ poisson(lambda * time)",
}
REGRESSION = {
    "data": "regression.csv",
    "model": (
        "b[9] ~ normal(0, 10); sigma ~ half_normal(5); y ~ normal(b[0] +"
        f" {' + '.join(f'b[{n}] * x{n}' for n in range(1, 9))}, sigma)"
    ),
}
ACCEPTANCE = {10: 0.01248, 1: 0.3141}  # by sigma_q


class Measure(NamedTuple):
    key: str
    unit: str
    suffix: str = ""


class Job(NamedTuple):
    name: str
    measures: list[Measure]
    ours: Callable
    peers: dict[str, Callable]
    warms_caches: bool = False
    is_against_itself: bool = False  # the peer is sampler too, and runs on the same back end


def rate(unit):
    return [Measure("rate", f"{unit}/s")]


def wall():
    return [Measure("wall", "s")]


def with_rate(cost, amount):
    return cost | {"rate": amount / cost["seconds"]}


def our_walk(sigma, chains, steps, target="two_gaussians", checkout=None, **more):
    """Short steps stay in one mode for long, and may rightly fail a check."""
    params = {"sigma_q": sigma, "chains": chains, "iterations": steps, "burn_in": 0, "start": [-9, 9]}
    summary, cost = ours(
        target, "metropolis_hastings", process={"exits": (0, 3), "checkout": checkout}, **params, **more
    )
    require(summary["acceptance_rate"], ACCEPTANCE[sigma], 0.1 * ACCEPTANCE[sigma])
    return with_rate(cost, chains * steps)


def their_walk(sigma, chains, steps, *modes, fused=False):
    found = peer("blackjax", sigma, chains, steps, *modes, fused=fused)
    require(found["acceptance_rate"], ACCEPTANCE[sigma], 0.1 * ACCEPTANCE[sigma])
    return with_rate(found, chains * steps)


def walks():
    for sigma, chains, steps in [(1, 4, 2_000_000), (10, 4, 2_000_000), (1, 1024, 8000)]:
        size = (sigma, chains, steps)
        yield Job(
            f"Metropolis-Hastings, `sigma_q` {sigma}, {chains:,} chains of {steps:,} steps",
            rate("steps"),
            partial(our_walk, *size),
            {"fused BlackJAX": partial(their_walk, *size, fused=True)},
        )
    size = (10, 4, 2_000_000)
    yield Job(
        "The second job, with its target written as a formula",
        rate("steps"),
        partial(our_walk, *size, MIXTURE_AS_FORMULA),
        {"the built-in target": partial(our_walk, *size)},
        is_against_itself=True,
    )


def short_walk(released):
    own = partial(our_walk, 10, 4, 100_000)
    peers = {"the earlier commit": partial(own, checkout=released)} if released else {}
    name = "Metropolis-Hastings, 4 chains of 100,000 steps, whole command"
    return Job(name, wall(), own, peers, warms_caches=True)


def whole_walks():
    script = {"BlackJAX script": partial(their_walk, 10, 4, 100_000, "whole")}
    name = "Metropolis-Hastings, 4 chains of 100,000 steps, whole command"
    yield Job(name, wall(), partial(our_walk, 10, 4, 100_000), script)
    drawn = partial(our_walk, 10, 4, 100_000, plots=True)
    yield Job("The same, with figures and report", wall(), drawn, script, warms_caches=True)


def our_posterior(target, method, answer, **params):
    summary, cost = ours(target, method, **params)
    name, truth, within = answer
    require(summary["estimates"][name]["mean"], truth, within)
    return with_rate(cost, at_least_2000(min(each["ess"] for each in summary["estimates"].values())))


def their_posterior(answer, *arguments, fused=False):
    found = peer(*arguments, fused=fused)
    require(found["mean"], *answer[1:])
    return with_rate(found, at_least_2000(found["ess"]))


def at_least_2000(ess):
    if not ess >= 2000:
        raise NoAnswer(f"stops at an ESS of {ess:,.0f}")
    return ess


def schools_answer():
    """The mean of mu, by quadrature over tau."""
    effect, error = map(np.array, SCHOOLS["data"].values())
    tau = np.linspace(0.005, 200, 20_000)[:, None]
    weights = 1 / (error**2 + tau**2)
    precision = weights.sum(axis=1) + 1 / 25
    mean = weights @ effect / precision
    logs = (np.log(weights).sum(axis=1) - np.log(precision) - weights @ effect**2 + precision * mean**2) / 2
    return "mu", np.average(mean, weights=np.exp(logs) / (25 + tau[:, 0] ** 2)), 0.3


def pumps_answer():
    failures, time = map(np.array, PUMPS["data"].values())
    beta = np.linspace(0.01, 20, 20_000)
    logs = (10 * 1.802 - 0.99) * np.log(beta) - beta - np.log(time + beta[:, None]) @ (failures + 1.802)
    return "beta", np.average(beta, weights=np.exp(logs - logs.max())), 0.02


def write_survey(rows):
    """A table like a survey's: correlated predictors on scales of 1 to 5 or so, and not centred."""
    rng = np.random.default_rng(1)
    predictors = np.round(3 + rng.normal(size=(rows, 8)) + 0.6 * rng.normal(size=(rows, 1)))
    response = 1 + predictors @ np.linspace(-0.5, 0.9, 8) + 2 * rng.normal(size=rows)
    header = ",".join(["y", *(f"x{n}" for n in range(1, 9))])
    np.savetxt("regression.csv", np.c_[response, predictors], "%.6g", ",", header=header, comments="")
    return predictors, response


def regression_answer():
    predictors, response = write_survey(1330)
    return "b[1]", np.linalg.lstsq(np.c_[np.ones(1330), predictors], response)[0][1], 0.006


def schools_rate(chains):
    answer = schools_answer()
    own = partial(our_posterior, SCHOOLS, "hmc", answer, chains=chains, iterations=1000)
    peers = {
        "fused NumPyro": partial(their_posterior, answer, "numpyro", 10_000, fused=True),
        "nutpie": partial(their_posterior, answer, "pymc", "schools", "nutpie", 10_000),
    }
    return Job(f"Eight schools, `hmc`, {chains} chains of 1,000 steps", rate("ESS"), own, peers)


def posteriors():
    yield schools_rate(256)
    answer = schools_answer()
    own, theirs = partial(our_posterior, SCHOOLS, "hmc", answer), partial(their_posterior, answer)
    peers = {name: partial(theirs, "pymc", "schools", name.lower(), 1000) for name in ("PyMC", "nutpie")}
    yield Job("Eight schools, `hmc`, whole command to an ESS of 2,000", wall(), own, peers, warms_caches=True)

    answer = regression_answer()
    peers = {
        name: partial(their_posterior, answer, "pymc", "regression", name.lower(), 1000)
        for name in ("PyMC", "nutpie")
    }
    own = partial(our_posterior, REGRESSION, "hmc", answer)
    name = "Regression with 1,330 rows and 10 unknowns, `hmc`, whole command to an ESS of 2,000"
    yield Job(name, wall(), own, peers, warms_caches=True)

    if shutil.which("jags"):
        answer = pumps_answer()
        own = partial(our_posterior, PUMPS, "gibbs", answer, chains=1024, iterations=1000, burn_in=50)
        jags = {"JAGS": partial(their_posterior, answer, "jags", 500_000)}
        yield Job("Pump failures, `gibbs`, 1,024 chains of 1,000 steps", rate("ESS"), own, jags)


def networks(path):
    def own(method, evidence, truth):
        summary, cost = ours({"network": str(path), "evidence": evidence}, method, iterations=2_000_000)
        require(summary["estimates"]["TPR"]["probabilities"]["LOW"], truth, 0.005)
        return with_rate(cost, summary["draws"])

    def theirs(name, evidence, truth):
        found = peer(name, path, 200_000, *(f"{node}={state}" for node, state in evidence.items()))
        require(found["share"], truth, 0.015)
        return with_rate(found, found["draws"])

    seen = {"BP": "LOW", "HRBP": "HIGH", "CVP": "NORMAL"}
    for method, evidence, truth in [("ancestral", {}, 0.3068), ("likelihood_weighting", seen, 0.8231)]:
        peers = {name: partial(theirs, name.lower(), evidence, truth) for name in ("pyAgrum", "pgmpy")}
        yield Job(f"ALARM network, `{method}`", rate("draws"), partial(own, method, evidence, truth), peers)


def our_draws(target, method, mean, **params):
    summary, cost = ours(target, method, iterations=20_000_000, **params)
    require(summary["estimates"]["x"]["mean"], mean, 4 * summary["estimates"]["x"]["mcse"] + 1e-4)
    return with_rate(cost, 20_000_000)


def their_draws(job, mean):
    found = peer("scipy", job, 20_000_000)
    require(found["mean"], mean, 0.002)
    return with_rate(found, 20_000_000)


def direct_draws():
    own = partial(our_draws, "two_bumps", "inverse_transform", 1.2537)
    peers = {"SciPy's PINV": partial(their_draws, "pinv", 1.2537)}
    yield Job("`inverse_transform`, `two_bumps`", rate("draws"), own, peers)
    own = partial(our_draws, "gamma(3, 1)", "adaptive_rejection", 3)
    peers = {"SciPy's TDR": partial(their_draws, "tdr", 3)}
    yield Job("`adaptive_rejection`, gamma(3)", rate("draws"), own, peers)


def rejection():
    own = partial(our_draws, "two_gaussians", "rejection", 1.8, proposal="uniform(-10, 10)", M=120)
    uniforms = {"only generating three uniform numbers per proposal": partial(their_draws, "uniforms", 0.5)}
    return Job("`rejection`, `two_gaussians`", rate("proposals"), own, uniforms)


def resamples():
    sample = np.random.default_rng(1).lognormal(size=1000)
    np.savetxt("sample.csv", sample, header="y", comments="")
    middle = np.sort(sample) @ np.diff(stats.binom.sf(499, 1000, np.arange(1001) / 1000))
    spreads = {
        "mean": sample.std() / 1000**0.5,
        "median": (
            ((np.sort(sample) - middle) ** 2 @ np.diff(stats.binom.sf(499, 1000, np.arange(1001) / 1000)))
            ** 0.5
        ),
    }

    def own(statistic):
        summary, cost = ours(
            {"table": "sample.csv"}, "bootstrap", statistic=f"{statistic}(y)", iterations=9999
        )
        require(summary["results"]["statistic"]["se"] / spreads[statistic], 1, 0.05)
        return cost

    def theirs(statistic):
        found = peer("scipy", statistic, 9999)
        require(found["se"] / spreads[statistic], 1, 0.05)
        return found

    for statistic in spreads:
        measures = [Measure("seconds", "s"), Measure("megabytes", "MB", ", peak memory")]
        name = f"`bootstrap`, BCa interval of a {statistic}, 9,999 resamples of 1,000 rows"
        yield Job(name, measures, partial(own, statistic), {"SciPy": partial(theirs, statistic)})


def overheads():
    estimates = {}

    def checks():
        summary, cost = ours(
            "two_gaussians", "metropolis_hastings", sigma_q=10, chains=4, iterations=1_000_000
        )
        estimates.update(summary["estimates"])
        return cost | {"seconds": summary["timing"]["checks"]}

    def arviz():
        found = peer("arviz", "outputs/latest/samples.npz")
        for key in ("ess", "ess_tail", "r_hat"):
            require(found[key] / estimates["x"][key], 1, 1e-6)
        return found

    yield Job(
        "ESS and R-hat of 4 chains of 1,000,000 draws", [Measure("seconds", "s")], checks, {"ArviZ": arviz}
    )

    numpy = {"importing NumPy": lambda: timed(sys.executable, "-c", "import numpy")[1]}
    for words in (["--help"], ["validate", "mixture_metropolis"], ["validate", "eight_schools"]):
        yield Job(
            f"`sampler {' '.join(words)}`",
            wall(),
            lambda words=words: timed(SAMPLER, *words)[1],
            numpy,
            True,
        )

    def sweep(workers):
        options = ["--param", "sigma_q", "--values", "2,3,4,5", "--workers", workers]
        params = {"chains": 4, "iterations": 2_000_000, "thin": 20}
        return ours(
            "two_gaussians", "metropolis_hastings", *options, command="sweep", process={"cores": 2}, **params
        )[1]

    yield Job(
        "A sweep of four long runs, two workers", wall(), partial(sweep, 2), {"one worker": partial(sweep, 1)}
    )

    def rule_of_thumb():
        with zipfile.ZipFile("outputs/latest/samples.npz") as archive:
            return {"megabytes": 200 + 4 * sum(each.file_size for each in archive.infolist()) / 1e6}

    for name, run in {
        "4 chains of 5,000,000 steps": lambda: our_walk(10, 4, 5_000_000),
        "20,000,000 weighted draws": lambda: ours(
            "two_bumps", "importance", proposal="cauchy(1, 1)", iterations=2e7
        )[1],
        "20,000,000 independent draws": lambda: ours("two_bumps", "inverse_transform", iterations=2e7)[1],
    }.items():
        yield Job(f"Peak memory, {name}", [Measure("megabytes", "MB")], run, {"rule of thumb": rule_of_thumb})


def on_both_backends(released):
    """The jobs whose inner loops have a compiled form. Our side of each takes a `backend`."""
    return [*walks(), schools_rate(64), rejection(), short_walk(released)]


def others(alarm):
    for group in (
        whole_walks(),
        posteriors(),
        networks(alarm) if alarm else (),
        direct_draws(),
        resamples(),
        overheads(),
    ):
        yield from group
