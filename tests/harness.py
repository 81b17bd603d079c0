"""Runs configs for the tests, and compares what comes out with exact answers."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from sampler_cli.config import loading
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.backends.compiled.support import is_installed
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.ops import placeholder
from sampler_cli.runs import running
from sampler_cli.runs.preparing import prepare
from sampler_cli.targets.catalogue import build_target

SEED = 1
ERRORS_ALLOWED = 4
ERRORS_OF_A_CLEAR_MISS = 6  # a right sampler is this far off about twice in a billion estimates


def config_of(target, method, sections=None, **params):
    return {"target": target, "method": method, "params": {"seed": SEED} | params} | (sections or {})


def write(config, name="config.yaml"):
    text = config if isinstance(config, str) else yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    Path(name).write_text(text, "utf-8")
    return name


def prepared(config, allow_code=False):
    return prepare(loading.read(write(config), allow_code))


def run(target, method, sections=None, plots=False, **params):
    return running.run(prepared(config_of(target, method, sections, **params)), Path("outputs"), plots)


def runs_at_seeds(count, target, method, sections=None, **params):
    """What no seed changes is worked out once."""
    experiment = prepared(config_of(target, method, sections, **params))
    return [running.run(replace(experiment, seed=seed), Path("outputs"), False) for seed in range(count)]


def refusal(config):
    with pytest.raises(InvalidInput) as caught:
        prepared(config)
    return str(caught.value)


def failures(summary):
    return {check["name"]: check["message"] for check in summary["checks"] if not check["passed"]}


def stored(summary, name="samples"):
    with np.load(Path(summary["folder"], f"{name}.npz"), allow_pickle=False) as archive:
        return dict(archive)


def value_and_error(summary, subject):
    """For `x.mean`, `state.wet`, `x:y` (a correlation) or a result such as `log_z`."""
    if subject == "acceptance_rate":
        return (rate := summary[subject]), (rate * (1 - rate) / summary["evaluations"]) ** 0.5
    if subject.startswith("results.statistic."):
        found, key = summary["results"]["statistic"], subject.rpartition(".")[2]
        return found[key], found["errors"][key]
    if subject.startswith(("results.first_order.", "results.total.")):
        _, kind, name = subject.split(".")
        return summary["results"][kind][name]["value"], summary["results"][kind][name]["mcse"]
    if subject in summary["results"]:
        return summary["results"][subject]["value"], summary["results"][subject]["mcse"]
    if ":" in subject:
        first, second = subject.split(":")
        return summary["correlations"][first][second], summary["correlation_errors"][first][second]
    name, statistic = subject.rsplit(".", 1)
    estimate = summary["estimates"][name]
    error = estimate["mcse"] if statistic == "mean" else estimate["errors"][statistic]
    return estimate.get("probabilities", estimate)[statistic], error


def _is_vague(subject, error, truth):
    """Whether the error is undefined, or too wide to tell a right estimate from a wrong one."""
    return error is None or not error <= 0.1 * (1 if subject == "log_z" else abs(truth) or 1)


def _is_beyond(errors, value, error, truth):
    return abs(value - truth) > errors * error + 1e-9 * abs(truth)


def misses(summary, truths):
    """The estimates that are too many of their own errors from the truth, or whose errors say nothing."""
    found = {}
    for subject, truth in truths.items():
        value, error = value_and_error(summary, subject)
        if _is_vague(subject, error, truth) or _is_beyond(ERRORS_ALLOWED, value, error, truth):
            found[subject] = f"{value} ± {error}, against {truth}"
    return found


def clear_misses(summary, truths):
    """The subjects whose error is defined and narrow, and whose estimate is many errors from the truth."""
    found = []
    for subject, truth in truths.items():
        value, error = value_and_error(summary, subject)
        if not _is_vague(subject, error, truth) and _is_beyond(ERRORS_OF_A_CLEAR_MISS, value, error, truth):
            found.append(subject)
    return found


def evaluate(text, **inputs):
    """A formula's value. Each input has its batch on the last axis."""
    arrays = {name: np.asarray(values, float) for name, values in inputs.items()} or {"_": np.zeros(1)}
    scope = {name: placeholder(values.shape[:-1]) for name, values in arrays.items()}
    return Program(list(scope.values()), [formula(text, scope)])(*arrays.values())


@contextmanager
def start(*arguments, **options):
    """The real command, in a process of its own that answers Ctrl-C even under a shell's `&`."""
    with subprocess.Popen(
        [sys.executable, "-m", "sampler_cli", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **{"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)} | options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process=None):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.02)
    return found


def assert_same_run(first, second):
    one, other = stored(first), stored(second)
    assert one.keys() == other.keys()
    for name in one:
        np.testing.assert_array_equal(one[name], other[name])
    for key in ("status", "estimates", "results", "acceptance_rate", "evaluations"):
        assert first.get(key) == second.get(key)


needs_extra = pytest.mark.skipif(not is_installed(), reason="needs the extra `fast`")
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals or a POSIX shell")


def model_target(model, data=None, **keys):
    return build_target({"model": model, **({"data": as_written(data)} if data else {}), **keys}, {})


def as_written(data):
    """As the config's reader gives it: every value as text."""
    if isinstance(data, dict):
        return {name: as_written(each) for name, each in data.items()}
    return list(map(as_written, data)) if np.ndim(data) else str(data)


def at_point(target, node, *point):
    """A name or a graph of the target, at one point."""
    node = formula(node, target.users_scope) if isinstance(node, str) else node
    return Program([target.point], [node])(np.array(point, float)[:, None])[..., 0]


def model_refusal(model, data=None, method="auto", **keys):
    return refusal(config_of({"model": model, **({"data": data} if data else {}), **keys}, method))


def assert_gradient_is_right(target, seed=0):
    unconstrained = target.unconstrained
    point = np.random.default_rng(seed).normal(0, 0.3, (unconstrained.dimension, 1))
    steps = 1e-5 * np.eye(len(point))
    expected = (unconstrained.program(point + steps) - unconstrained.program(point - steps)) / 2e-5
    value, found = unconstrained.log_density_and_gradient.outputs(point)
    assert np.isfinite(value) and value == pytest.approx(unconstrained.program(point))
    np.testing.assert_allclose(found[:, 0], expected, rtol=2e-4, atol=1e-6 * np.abs(expected).max())
