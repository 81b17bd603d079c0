"""The `missed_mass` check for weighted draws: would the mass that they cannot reach move an estimate?

Weights say nothing of places where no point fell, so such mass is taken from a survey of the target.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import values_of
from sampler_cli.result import Check, Draws
from sampler_cli.targets.base import Target
from sampler_cli.targets.scouting import Cloud

_ERRORS_ALLOWED = 1.0


def missed_mass_check(
    draws: Draws, estimates: Sequence[Estimate], log_z_error: float | None, target: Target, advice: str
) -> Check:
    cloud = draws.unreached
    assert cloud is not None
    shifts = [(0.0, "")]
    if len(cloud.weights):
        if log_z_error is not None:
            shifts.append((_in_errors(cloud, np.ones(1), log_z_error + 1e-9), "log_z"))
        outputs = [found.output for found in estimates]
        for found, values in zip(
            estimates, values_of(outputs, target, Draws(cloud.points[:, None], "independent")), strict=True
        ):
            centred = values[0] - found.values["mean"]
            # The plain estimator lacks the missed terms. The other puts their weight on the rest.
            terms = centred if draws.known_log_z is None else values[0]
            shifts.append((_in_errors(cloud, terms, found.errors["mean"]), f"the mean of {found.name}"))
            shifts.append(
                (_in_errors(cloud, centred**2, found.errors["variance"]), f"the variance of {found.name}")
            )
    size, subject = max(shifts)
    if size <= _ERRORS_ALLOWED:
        return Check(
            "missed_mass",
            True,
            size,
            _ERRORS_ALLOWED,
            "The proposal reaches all the mass that matters to the estimates.",
        )
    place = target.describe(cloud.points[:, cloud.weights.argmax()])
    message = (
        f"The proposal cannot reach about {100 * cloud.weights.sum():.3g}% of the target's mass, as at"
        f" {place}. That would move {subject} by {size:.3g} Monte Carlo errors. {advice}"
    )
    return Check("missed_mass", False, size, _ERRORS_ALLOWED, message)


def _in_errors(cloud: Cloud, terms: Array, error: float) -> float:
    parts = np.nan_to_num(cloud.weights * terms)
    # A random survey has its own noise, and one stray point must not raise the alarm.
    shift = abs(float(parts.sum())) - (0 if cloud.is_exact else 2 * float(np.linalg.norm(parts)))
    return 0.0 if shift <= 0 or math.isnan(error) else shift / error if error else math.inf
