"""For each method: a run, its exact answer, and a fault that turns it into a wrong sampler."""

import importlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats


class Case(NamedTuple):
    target: object
    method: str
    params: dict
    truths: dict
    fault: Callable
    sections: dict | None = None


def fault(path, change):
    """Replaces a function or method, named from the package down, by `change(original, *arguments)`."""

    def apply(monkeypatch):
        module, _, rest = path.partition(":")
        *owners, name = rest.split(".")
        owner = importlib.import_module(f"sampler_cli.{module}")
        for step in owners:
            owner = getattr(owner, step)
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: change(original, *arguments))

    return apply


def moments(frozen, name="x"):
    return {f"{name}.mean": frozen.mean(), f"{name}.variance": frozen.var(), f"{name}.q95": frozen.ppf(0.95)}


MIXTURE = {"x.mean": 1.8, "y.variance": 6.76, "x:y": 5.22 / 6.76}
_MASSES = np.array([0.3 * math.sqrt(math.pi), 0.7 * math.sqrt(0.3 * math.pi)])
_MEAN = _MASSES @ [0.3, 2] / _MASSES.sum()
BUMPS = {"x.mean": _MEAN, "x.variance": _MASSES @ [0.3**2 + 0.5, 2**2 + 0.15] / _MASSES.sum() - _MEAN**2}
GAMMA = moments(stats.gamma(3, scale=0.5))

accepts_too_readily = fault(
    "methods.chains.walk:_trials", lambda trials, walk, state, noise: trials(walk, state, _lower_bar(noise))
)


def _lower_bar(noise):
    noise[-1] *= 1.3
    return noise


CASES = {
    "inversion in closed form": Case(
        "gamma(3, 2)",
        "inverse_transform",
        {},
        GAMMA,
        fault(
            "targets.named:DistributionMarginal.quantile", lambda quantile, self, p: quantile(self, p * 0.99)
        ),
    ),
    "numerical inversion": Case(
        "two_bumps",
        "inverse_transform",
        {},
        BUMPS,
        fault("numerics.inversion:InverseCdf._invert", lambda invert, self, u: invert(self, u**1.05)),
    ),
    "rejection": Case(
        "two_bumps",
        "rejection",
        {"proposal": "normal(1.4, 1.2)", "M": 2.5},
        BUMPS | {"log_z": math.log(_MASSES.sum() / 1.2113)},
        fault("targets.density:DensityTarget.log_density", lambda density, self, x: 0.9 * density(self, x)),
    ),
    "rejection in the plane": Case(
        "two_gaussians",
        "rejection",
        {"proposal": "uniform(-10, 10)", "iterations": 1_000_000},
        MIXTURE | {"log_z": 0},
        fault(
            "methods.coverage:largest_ratio", lambda largest, *given: largest(*given)._replace(log_ratio=3.5)
        ),
    ),
    "random walk with look-ahead": Case(
        "two_gaussians",
        "metropolis_hastings",
        {"sigma_q": 6, "chains": 16, "iterations": 40_000, "start": [-9, 9]},
        MIXTURE,
        accepts_too_readily,
    ),
    "tuned walk with a bound": Case(
        "gamma(3, 2)", "metropolis_hastings", {"iterations": 3000}, GAMMA, accepts_too_readily
    ),
    "asymmetric proposal": Case(
        "gamma(3, 2)",
        "metropolis_hastings",
        {"proposal": "lognormal(log(x), 0.8)", "iterations": 2000},
        GAMMA,
        fault(
            "methods.chains.kernels:ProposalKernel.correction",
            lambda correction, *given: 0 * correction(*given),
        ),
    ),
    "independence proposal": Case(
        "two_bumps",
        "metropolis_hastings",
        {"proposal": "student_t(4, 1, 1.5)", "iterations": 2000},
        BUMPS,
        fault(
            "methods.chains.kernels:ProposalKernel.correction", lambda correction, *given: -correction(*given)
        ),
    ),
    "metropolis": Case(
        "two_bumps",
        "metropolis",
        {"proposal": "uniform(x - 3, x + 3)", "iterations": 3000},
        BUMPS,
        accepts_too_readily,
    ),
}
