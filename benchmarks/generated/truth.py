"""A model's posterior means, sds and log Z, from two integrations that must agree."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .cubature import Boxes, integrate
from .families import Number, expit

# The order of the rule, its tolerance in each box, and a shift that keeps the two from sharing boxes.
RULES = ((8, 1e-5, 0.0), (11, 1e-7, 0.37))
AGREEMENT = 2e-4  # in posterior sds, or in log Z. The best runs have errors of about 3e-3
LEAST_ERROR = 1e-6  # likewise
# An unbounded unknown is followed to 1e9 times its prior's range. The last factor of 100 is the rim, and a
# moment with more than this share there is taken not to exist.
REACH, RIM, MOST_IN_RIM = math.log(1e9), math.log(100), 1e-4
LOG_REACH = 65_536  # towards a bound, which gamma(0.001, 0.001) needs


class NotConverged(Exception):
    pass


class Value(NamedTuple):
    value: float
    error: float


class Truth(NamedTuple):
    log_z: Value
    moments: dict  # for each name, a Value for whichever of `mean` and `sd` exist


class Axis:
    """Maps the real line onto an unknown's support: by sinh, by exp from one bound, or by expit."""

    def __init__(self, unknown, actual):
        self.unknown = unknown
        marks = np.array(unknown.landmarks)
        self.centre = np.median(marks)
        self.spread = np.ptp(marks) / 6
        self.start = self._coordinates(actual[unknown.name].value, actual).item()
        marks = self._coordinates(marks, actual).ravel()
        self.marks = marks[np.isfinite(marks)]
        if unknown.lower and unknown.upper:
            self.ends = (-LOG_REACH, LOG_REACH)
        elif unknown.lower or unknown.upper:
            self.ends = (-LOG_REACH, np.nanmax([*self.marks, self.start]) + REACH)
        else:
            self.ends = (-REACH, REACH)

    def _bounds(self, values):
        return (end and end.at(values) for end in (self.unknown.lower, self.unknown.upper))

    def _coordinates(self, x, values):
        lower, upper = self._bounds(values)
        if not lower and not upper:
            return np.arcsinh((x - self.centre) / self.spread)
        if lower and upper:
            return np.log(x - lower.value) - np.log(upper.value - x)
        return np.log(x - lower.value if lower else upper.value - x)

    def at(self, u, values):
        """The unknown's value, and the log of the map's slope."""
        lower, upper = self._bounds(values)
        if not lower and not upper:
            return Number(self.centre + self.spread * np.sinh(u)), np.log(self.spread * np.cosh(u))
        if not lower:
            return Number(upper.value - np.exp(u)), u
        starts_at_zero = not lower.value.any()
        if not upper:
            return Number(log=u) if starts_at_zero else Number(lower.value + np.exp(u)), u
        share = expit(u)
        log_width = upper.log if starts_at_zero else np.log(upper.value - lower.value)
        log_slope = log_width + share.log + share.log_complement
        if not starts_at_zero:
            return Number(np.minimum(lower.value + np.exp(log_width + share.log), upper.value)), log_slope
        if (upper.value == 1).all():
            return share, log_slope
        return Number(upper.value * share.value, log=log_width + share.log), log_slope

    def cuts(self, shift):
        low, high = self.ends
        steps = np.array([0.1, 1, 3, 8, 24, 100, 1000]) * (1 + shift)
        start = self.start if math.isfinite(self.start) else 0
        cuts = np.concatenate([start - steps, start + steps, self.marks, [low + RIM, high - RIM]])
        return np.unique([low, *cuts[(low < cuts) & (cuts < high)], high])


def _first_boxes(states, axes, shift):
    panels = itertools.product(states, *(itertools.pairwise(axis.cuts(shift)) for axis in axes))
    states, ends = zip(*((state, ends) for state, *ends in panels), strict=True)
    ends = np.array(ends).reshape(len(states), len(axes), 2)
    return Boxes(np.array(states), ends[..., 0], ends[..., 1])


def _integrated(model, centres, order, tolerance, shift):
    """Log Z, and the moments that exist of each scored formula. Each is taken about its centre."""
    axes = [Axis(unknown, model.actual) for unknown in model.unknowns]
    lows, highs = np.array([axis.ends for axis in axes]).reshape(-1, 2).T

    def integrand(states, points):
        values = {name: Number(states[:, None]) for name in model.discrete}
        logs = 0
        for axis, u in zip(axes, points.T, strict=True):
            values[axis.unknown.name], log_slope = axis.at(u[:, None], values)
            logs = logs + log_slope[:, 0]
        offsets = [each.at(values).value[:, 0] - centres[name] for name, each in model.scored.items()]
        functions = [np.ones(len(states)), *(power for each in offsets for power in (each, each * each))]
        return logs + model.log_density(values), np.array(functions)

    def in_rim(boxes, shares):
        is_rim = ((boxes.high <= lows + RIM) | (boxes.low >= highs - RIM)).any(axis=1)
        return np.abs(shares[is_rim]).sum(axis=0) / (np.abs(shares).sum(axis=0) + 1e-300)

    boxes = _first_boxes(next(iter(model.discrete.values()), [0.0]), axes, shift)
    log_z, boxes, shares, is_undefined = integrate(
        integrand, boxes, order, tolerance, lambda *found: in_rim(*found) < MOST_IN_RIM
    )
    rims = in_rim(boxes, shares)
    if not (log_z > -1e200 and rims[0] < LEAST_ERROR):
        raise NotConverged("the posterior is improper")
    if shares[is_undefined, 0].sum() > 1e-9:
        raise NotConverged("the study's own density is undefined")
    moments = {}
    sums = shares.sum(axis=0)[1:].reshape(-1, 2) / shares[:, 0].sum()
    for name, (first, second), rim in zip(model.scored, sums, rims[1:].reshape(-1, 2), strict=True):
        moments[name] = {}
        if rim[0] < MOST_IN_RIM:
            moments[name]["mean"] = Value(centres[name] + first, rim[0] * abs(first))
            if rim[1] < MOST_IN_RIM:
                sd = math.sqrt(max(second - first**2, 0))
                moments[name]["sd"] = Value(sd, rim[1] * sd)
    return log_z, moments


def _agreed(rough, fine, unit):
    gap = abs(rough - fine.value)
    if not gap <= AGREEMENT * unit:
        raise NotConverged("two integrations disagree")
    return Value(float(fine.value), float(gap + fine.error + LEAST_ERROR * unit))


def truth_of(model):
    with np.errstate(all="ignore"):
        centres = {name: each.at(model.actual).value.item() for name, each in model.scored.items()}
        rough_log_z, rough = _integrated(model, centres, *RULES[0])
        means = {name: found["mean"].value for name, found in rough.items() if found}
        log_z, fine = _integrated(model, centres | means, *RULES[1])
    moments = {}
    for name, found in fine.items():
        if found.keys() != rough[name].keys():
            raise NotConverged("two integrations disagree")
        moments[name] = {}
        for key, value in found.items():
            unit = found["sd"].value if "sd" in found else abs(value.value) + abs(value.value - centres[name])
            # A discrete unknown may be certain, and its sd then no more than rounding.
            unit = max(unit, LEAST_ERROR) if name in model.discrete else unit
            moments[name][key] = _agreed(rough[name][key].value, value, unit)
    return Truth(_agreed(rough_log_z, Value(log_z, 0), 1), moments)
