"""Measures the promise never to be silently wrong, and prints the tables for the manual."""

import argparse
import collections
import dataclasses
import functools
import math
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from scipy import stats

from sampler_cli.config import loading
from sampler_cli.errors import InvalidInput
from sampler_cli.exact.answers import reference_of
from sampler_cli.process import tune_memory
from sampler_cli.runs.loop import run_loop
from sampler_cli.runs.policies import policy_for
from sampler_cli.runs.preparing import prepare

SOUND, MISLEADING = (
    yaml.safe_load(Path(__file__).with_name(f"{name}.yaml").read_text("utf-8"))
    for name in ("sound", "misleading")
)
COVERAGE, FALSE_ALARMS, SILENT_ERRORS = (0.92, 0.98), 0.02, 0.01


class Trial(NamedTuple):
    failed: frozenset
    scores: dict  # each estimate's distance from the truth, in its own errors


@functools.cache
def experiment_for(name, hides_reference, backend):
    """None if there is no exact reference to use."""
    config = {key: value for key, value in (SOUND | MISLEADING)[name].items() if key != "truth"}
    config["backend"] = backend
    experiment = prepare(loading.from_text(yaml.safe_dump(config, sort_keys=False)))
    target = experiment.target
    if not hides_reference:
        return experiment if reference_of(target) is not None or name in SOUND else None
    target.cache = {(reference_of,): None}
    target.known_mean = lambda quantity: None
    target.known_modes = None  # a mixture must then find its own modes, as a formula would
    policy = policy_for(experiment.method_name, target, experiment.policy.params)
    return dataclasses.replace(experiment, policy=policy)


def names_for(setups, pattern, backend):
    """Yields the set-ups that match. `compiled` refuses some, such as a method with no loop."""
    for name in filter(re.compile(pattern).search, setups):
        try:
            experiment_for(name, False, backend)
        except InvalidInput as refusal:
            if "cannot be compiled" not in str(refusal):
                raise
            print(f"Left out, as it cannot be compiled: {name}", file=sys.stderr)
        else:
            yield name


def numbers_of(outcome):
    """Each with its error, and its exact value where the run knows it."""
    numbers = {}
    for found in outcome.diagnosis.estimates:
        for key in found.output.labels or ["mean"]:
            name = f"{found.name}.{key}" if found.output.labels else found.name
            numbers[name] = found.values[key], found.errors[key], found.exact.get(key)
    results = outcome.result.results
    for name in {"log_z", "evidence_probability", "probability"} & results.keys():
        numbers[name] = results[name]["value"], results[name]["mcse"], None
    for kind in {"first_order", "total"} & results.keys():
        numbers |= {
            f"{kind}.{name}": (each["value"], each["mcse"], None) for name, each in results[kind].items()
        }
    if statistic := results.get("statistic"):
        numbers["se"] = statistic["se"], statistic["errors"]["se"], None
    return numbers


@functools.cache
def truths_for(name, backend):
    truths = (SOUND | MISLEADING)[name].get("truth")
    if truths is None:
        numbers = numbers_of(
            run_loop(dataclasses.replace(experiment_for(name, False, backend), seed=0)).assessment
        )
        truths = {key: exact for key, (_, _, exact) in numbers.items() if exact is not None}
    return truths


def trial(name, hides_reference, backend, seed):
    with np.errstate(all="ignore"):
        if (experiment := experiment_for(name, hides_reference, backend)) is None:
            return None
        outcome = run_loop(dataclasses.replace(experiment, seed=seed)).assessment
        numbers, scores = numbers_of(outcome), {}
        for key, truth in truths_for(name, backend).items():
            value, error, _ = numbers.get(key, (math.nan, math.nan, None))
            scores[key] = (
                0.0
                if abs(value - truth) < 1e-12
                else np.nan_to_num(np.float64(abs(value - truth)) / error, nan=np.inf)
            )
    return Trial(frozenset(outcome.failed), scores)


def share(count, total, goal):
    """With its 95% binomial interval, and marked if that interval lies wholly outside the goal."""
    low, high = stats.binomtest(count, total).proportion_ci()
    text = f"{100 * count / total:.1f} ({100 * low:.1f}–{100 * high:.1f})"
    return f"**{text}, a miss**" if high < goal[0] or low > goal[1] else text


def commonest(trials):
    counts = collections.Counter(check for each in trials for check in sorted(each.failed))
    return ", ".join(f"`{check}` {count}" for check, count in counts.most_common(3))


def sound_row(trials):
    covered = sum(bool(next(iter(each.scores.values())) <= 1.96) for each in trials)
    failed = sum(bool(each.failed) for each in trials)
    return [
        share(covered, len(trials), COVERAGE),
        share(failed, len(trials), (0, FALSE_ALARMS)),
        commonest(trials),
    ]


def silent_errors(trials):
    count = sum(bool(not each.failed and max(each.scores.values()) > 5) for each in trials)
    return share(count, len(trials), (0, SILENT_ERRORS)) if trials else ""


def misleading_row(known, unknown):
    wrong = sum(max(each.scores.values()) > 5 for each in unknown) / len(unknown)
    return [f"{100 * wrong:.0f}", silent_errors(known), silent_errors(unknown), commonest(unknown)]


def show(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="?", default=200)
    parser.add_argument("pattern", nargs="?", default="", help="for the names of the set-ups")
    parser.add_argument("--backend", choices=["auto", "numpy", "compiled"], default="auto")
    options = parser.parse_args()
    seeds = range(1, 1 + options.seeds)
    with ProcessPoolExecutor(initializer=tune_memory) as pool:

        def trials_of(name, hides_reference):
            began = time.perf_counter()
            at_seed = functools.partial(trial, name, hides_reference, options.backend)
            found = list(filter(None, pool.map(at_seed, seeds)))
            print(f"{time.perf_counter() - began:.0f} s", file=sys.stderr)
            return found

        show("Sound set-up", "Covered, %", "Failed a check, %", "Which")
        show(*["---"] * 4)
        pooled = []
        for name in names_for(SOUND, options.pattern, options.backend):
            pooled += (trials := trials_of(name, False))
            show(name, *sound_row(trials))
        if pooled:
            show("**All**", *sound_row(pooled))

        print()
        show(
            "Misleading set-up",
            "Wrong, %",
            "Silently, with the exact answer, %",
            "Silently, without it, %",
            "Caught without it by",
        )
        show(*["---"] * 5)
        all_known, all_unknown = [], []
        for name in names_for(MISLEADING, options.pattern, options.backend):
            known, unknown = trials_of(name, False), trials_of(name, True)
            all_known, all_unknown = all_known + known, all_unknown + unknown
            show(name, *misleading_row(known, unknown))
        if all_unknown:
            show("**All**", *misleading_row(all_known, all_unknown))


if __name__ == "__main__":
    main()
