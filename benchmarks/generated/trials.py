"""Runs the product on a model, through the stages of `sampler run` but without a folder."""

import contextlib
import dataclasses
import signal
import time
import traceback
from pathlib import Path

import numpy as np
import yaml

from sampler_cli.config import loading
from sampler_cli.config.sections import validated
from sampler_cli.diagnostics.outputs import StoredQuantities
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.methods import registry
from sampler_cli.runs.backends import BackendChoice
from sampler_cli.runs.loop import run_loop
from sampler_cli.runs.policies import policy_for
from sampler_cli.runs.preparing import prepare
from sampler_cli.runs.summarising import summarise

from .grammar import problem_for
from .scoring import CRASH, REFUSED, STOPPED, score

SIZES = {
    "auto": {},
    "hmc": {"iterations": 96},
    "hmc_reparameterized": {"iterations": 96, "reparameterize": "auto"},
    "nuts": {},
    "metropolis_hastings": {"chains": 32, "iterations": 1000, "burn_in": 500},
    "gibbs": {"chains": 32, "iterations": 120, "burn_in": 50},
    "slice": {"chains": 32, "iterations": 120, "burn_in": 50},
    "arms": {"chains": 32, "iterations": 120, "burn_in": 50},
    "data_augmentation": {"chains": 32, "iterations": 120, "burn_in": 50},
    "parallel_tempering": {"iterations": 384, "burn_in": 200},
    "smc": {"iterations": 4000},
    "likelihood_weighting": {"iterations": 30_000},
    "ancestral": {"iterations": 20_000},
    "inverse_transform": {"iterations": 20_000},
    "grid": {},
}
# Each of these costs about half as much as `auto`, so the models take turns at them.
COSTLY = (
    "hmc",
    "hmc_reparameterized",
    "nuts",
    "metropolis_hastings",
    "gibbs",
    "slice",
    "arms",
    "data_augmentation",
    "parallel_tempering",
    "smc",
)
HANG_SECONDS = 120  # of CPU


class Hang(BaseException):
    """Not an Exception, so that the product cannot catch it."""


def methods_for(model):
    """Those that the manual offers for such a model. The product is not asked, so a refusal counts."""
    tags = model.tags
    applies = {
        "hmc": not model.discrete,
        "hmc_reparameterized": not model.discrete,
        "nuts": not model.discrete,
        "data_augmentation": "censored" in tags,
        "likelihood_weighting": "observed" in tags and not tags & {"flat", "added term"},
        "ancestral": not tags & {"observed", "flat", "added term"},
        "inverse_transform": len(model.unknowns) == 1 and not model.discrete and "padded" not in tags,
        "grid": not tags & {"padded", "simplex"},
    }
    return [method for method in SIZES if applies.get(method, True)]


def in_turn(methods, seed, most_costly):
    """Keep the cheap methods, and so many of the costly ones, chosen by the seed alone."""
    costly = [method for method in methods if method in COSTLY]
    kept = np.random.default_rng([seed, 0, 1]).permutation(costly)[:most_costly]
    return [method for method in methods if method not in COSTLY or method in kept]


def config_for(target, method, seed):
    name = method.removesuffix("_reparameterized")
    return {"target": target, "method": name, "params": SIZES[method] | {"seed": seed}}


@contextlib.contextmanager
def _cpu_limit(seconds):
    def interrupt(*_):
        raise Hang(f"Still running after {seconds} s.")

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


class Runner:
    """Runs methods on one target, which is built and searched for modes only once."""

    def __init__(self, target, seed):
        self._target = target
        self._seed = seed
        self._prepared = None

    def _experiment(self, method):
        config = config_for(self._target, method, self._seed)
        if self._prepared is None:
            self._prepared = prepare(loading.from_text(yaml.safe_dump(config, sort_keys=False)))
            return self._prepared
        method, target = config["method"], self._prepared.target
        registry.require_fit(method, target)
        kind = registry.method_type(method)
        params = validated(kind.params_type, config["params"], target.constants)
        if kind.own_target(target, params) is not target:
            return prepare(loading.from_text(yaml.safe_dump(config, sort_keys=False)))
        policy = policy_for(method, target, params)
        backend = BackendChoice(
            self._prepared.source, self._prepared.config.backend, method, policy, has_stop=False
        )
        return dataclasses.replace(self._prepared, method_name=method, policy=policy, backend=backend)

    def trial(self, method, truth):
        try:
            with _cpu_limit(HANG_SECONDS), np.errstate(all="ignore"):
                experiment = self._experiment(method)
                summary = summarise(Path(), experiment, run_loop(experiment), StoredQuantities({}, []))
        except InvalidInput as error:
            return {"outcome": REFUSED, "message": str(error)}
        except RunError as error:
            return {"outcome": STOPPED, "message": str(error)}
        except (Exception, Hang):
            return {"outcome": CRASH, "message": traceback.format_exc(limit=-4)}
        chosen = {"chosen": summary["results"]["chosen"]} if method == "auto" else {}
        return chosen | {"backend": summary["backend"]} | score(summary, truth)


def records_for(seed, methods=None, most_costly=None):
    """One record for each run of this seed's model, by those of the methods that apply to it."""
    model, truth, replaced = problem_for(seed)
    runner = Runner(model.target, seed)
    records = []
    wanted = [method for method in methods_for(model) if method in (methods or SIZES)]
    for method in in_turn(wanted, seed, most_costly):
        began = time.process_time()
        found = runner.trial(method, truth)
        about = {
            "seconds": round(time.process_time() - began, 3),
            "tags": sorted(model.tags),
            "replaced": replaced,
        }
        records.append({"seed": seed, "method": method} | found | about)
    return records
