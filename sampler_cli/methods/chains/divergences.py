"""The check on divergent trajectories, and where they began."""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.chains.transition import KernelReport
from sampler_cli.result import Check, Remedy
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.unconstrained import Unconstrained

# A share of divergences this many times below the Monte Carlo error, 1 / √draws, moves no estimate.
_SAFETY_FACTOR = 20
_CURVATURE = (
    "The step size is too large for the curvature there, so the draws may miss that region. In a hierarchical"
    " model, use the non-centred form, theta = mu + tau * z. Otherwise raise `target_acceptance`, or use"
    " gibbs"
)
_NO_GRADIENT = "The gradient is not finite there, though the density is. Use gibbs, which does not need one"
_ADVICE = "Raise `iterations` and `burn_in`. If the target has modes far apart, use parallel_tempering."


def divergence_report(
    target: DensityTarget, unconstrained: Unconstrained, count: int, transitions: float, starts: Array
) -> KernelReport:
    """Judge `count` divergences, some of which began at the unconstrained points `starts`."""
    limit = math.floor(math.sqrt(transitions) / _SAFETY_FACTOR)
    extras = {"divergences/points": unconstrained.constrain(starts)} if count else {}
    message = f"{count:,} of the {transitions:,.0f} trajectories diverged"
    if count > limit:
        place = target.describe(extras["divergences/points"][:, 0])
        has_gradient = np.isfinite(unconstrained.gradient(starts)).all()
        message += f", for example from {place}. {_CURVATURE if has_gradient else _NO_GRADIENT}"
    check = Check("divergences", count <= limit, count, limit, f"{message}.", Remedy.SMALLER_STEPS)
    return KernelReport(_ADVICE, checks=(check,), extras=extras, figures=("divergences",) if count else ())
