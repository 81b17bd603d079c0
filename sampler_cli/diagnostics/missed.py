"""The `missed_mass` check: would the mass that the draws cannot reach move an estimate?

Weights say nothing of places where no point fell, so such mass comes from a separate search of the target.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import values_of
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.base import Target

_ERRORS_ALLOWED = 1.0  # a bias of up to one Monte Carlo error leaves that error roughly right


def largest_shift(
    sample: WeightedSample,
    estimates: Sequence[Estimate],
    log_z_error: float | None,
    target: Target,
    is_plain: bool,
) -> tuple[float, str]:
    """How far this mass would move an estimate if it were counted, in Monte Carlo errors, and which."""
    shifts = [(0.0, "")]
    if not len(sample.weights):
        return shifts[0]
    if log_z_error is not None:
        shifts.append((_in_errors(sample, np.ones(1), log_z_error + 1e-9), "log_z"))
    outputs = [found.output for found in estimates]
    for found, values in zip(estimates, values_of(outputs, target, Draws.at(sample.points)), strict=True):
        for state, label in enumerate(found.output.labels or ()):
            terms = (values[0] == state) - (0.0 if is_plain else found.values[label])
            shifts.append((_in_errors(sample, terms, found.errors[label]), f"P({found.name} = {label})"))
        if found.output.labels is not None:
            continue
        centred = values[0] - found.values["mean"]
        # The plain estimator lacks the missed terms. The others put their weight on the rest.
        shifts.append(
            (
                _in_errors(sample, values[0] if is_plain else centred, found.errors["mean"]),
                f"the mean of {found.name}",
            )
        )
        excess = centred**2 - (0.0 if is_plain else found.values["variance"])
        shifts.append((_in_errors(sample, excess, found.errors["variance"]), f"the variance of {found.name}"))
    return max(shifts, key=lambda shift: shift[0])


def missed_mass_check(
    draws: Draws, estimates: Sequence[Estimate], log_z_error: float | None, target: Target, advice: str
) -> Check:
    sample = draws.unreached
    assert sample is not None
    size, subject = largest_shift(sample, estimates, log_z_error, target, draws.known_log_z is not None)
    if size <= _ERRORS_ALLOWED:
        return Check(
            "missed_mass",
            True,
            size,
            _ERRORS_ALLOWED,
            "The draws reach all the mass that matters to the estimates.",
        )
    place = target.describe(sample.points[:, sample.weights.argmax()])
    message = (
        f"The draws cannot reach about {100 * sample.weights.sum():.3g}% of the target's mass, as at"
        f" {place}. That would move {subject} by {size:.3g} Monte Carlo errors. {advice}"
    )
    return Check("missed_mass", False, size, _ERRORS_ALLOWED, message, Remedy.BETTER_MIXING)


def _in_errors(sample: WeightedSample, terms: Array, error: float) -> float:
    """The shift that the missed mass would cause in the mean of `terms`, in units of `error`."""
    parts = np.nan_to_num(sample.weights * terms)
    # A sampled estimate of the mass has its own noise, and one stray point must not fail the check.
    shift = abs(float(parts.sum())) - (0 if sample.is_exact else 2 * float(np.linalg.norm(parts)))
    return 0.0 if shift <= 0 or math.isnan(error) else shift / error if error else math.inf
