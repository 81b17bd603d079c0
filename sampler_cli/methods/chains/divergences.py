"""The check on divergent trajectories, and where they began."""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import listed
from sampler_cli.methods.chains.transition import KernelReport
from sampler_cli.result import Check, Remedy
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.reparameterized import Reparameterized

# A share of divergences this many times below the Monte Carlo error, 1 / √draws, moves no estimate.
_SAFETY_FACTOR = 20
_CURVATURE = "The step size is too large for the curvature there, so the draws may miss that region"
_NO_GRADIENT = "The gradient is not finite there, though the density is. Use gibbs, which does not need one"
_ADVICE = "Raise `iterations` and `burn_in`. If the target has modes far apart, use parallel_tempering."


def divergence_report(
    target: DensityTarget,
    coordinates: Reparameterized,
    count: int,
    transitions: float,
    starts: Array,
    aim: float,
) -> KernelReport:
    """Judge `count` divergences, some of which began at the unconstrained points `starts`.

    `aim` is the acceptance rate that the step was tuned to, which divergences in the burn-in have raised.
    """
    unconstrained = coordinates.written
    limit = math.floor(math.sqrt(transitions) / _SAFETY_FACTOR)
    extras = {"divergences/points": unconstrained.constrain(starts)} if count else {}
    message = f"{count:,} of the {transitions:,.0f} trajectories diverged"
    if count > limit:
        place = target.describe(extras["divergences/points"][:, 0])
        has_gradient = np.isfinite(unconstrained.gradient(starts)).all()
        cause = f"{_CURVATURE}. {_fix(coordinates, aim)}" if has_gradient else _NO_GRADIENT
        message += f", for example from {place}. {cause}"
    check = Check("divergences", count <= limit, count, limit, f"{message}.", Remedy.SMALLER_STEPS)
    return KernelReport(_ADVICE, checks=(check,), extras=extras, figures=("divergences",) if count else ())


def _fix(coordinates: Reparameterized, aim: float) -> str:
    usual = f"`target_acceptance` above the {aim:.3g} that the burn-in aimed at, or use gibbs"
    if coordinates.effects:
        return f"Raise {usual}"
    if coordinates.declined:
        return (
            f"The prior of {listed(coordinates.declined)} can make a funnel, so set `reparameterize: auto`."
            f" Otherwise raise {usual}"
        )
    return (
        "If that is a funnel, write it as a model with a prior such as theta ~ normal(mu, tau), and set"
        f" `reparameterize: auto`. Otherwise raise {usual}"
    )
