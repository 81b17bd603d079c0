"""Estimates that are functions of a maximum. Their errors follow from its own, by the delta method."""

import math

import numpy as np

from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import as_number
from sampler_cli.result import Maximum
from sampler_cli.targets.base import Target

_STEP = 1e-4  # in standard errors


def estimate_at(maximum: Maximum, output: Output, target: Target) -> Estimate:
    roots = np.concatenate([maximum.errors[None], maximum.spreads])
    steps = np.concatenate(list(roots), axis=1) * _STEP
    points = np.zeros((target.dimension, 1 + 2 * steps.shape[1]))
    points[maximum.rows] = maximum.point[:, None] + np.hstack([0 * maximum.point[:, None], steps, -steps])
    values = Program([target.point], [as_number(output.own_node)])(points)
    ahead, behind = values[1:].reshape(2, len(roots), -1)
    error, standard_error, *jackknifed = np.linalg.norm(ahead - behind, axis=1) / (2 * _STEP)
    return Estimate(
        output,
        {"mean": float(values[0]), "se": standard_error},
        {"mean": error, "se": float(np.std(jackknifed)) * math.sqrt(len(jackknifed) - 1)},
        constant=True,
        undefined=float(not np.isfinite(values[0])),
    )
