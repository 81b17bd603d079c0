"""Exact references by quadrature, for densities of one or two variables."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.errors import InvalidInput
from sampler_cli.exact.knots import knots_along, line_knots
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.landmarks import landmark_functions
from sampler_cli.formula.passes.log_domain import log_of
from sampler_cli.numerics import integration, multistart, panel
from sampler_cli.numerics.cubature import Cubature
from sampler_cli.numerics.piecewise import PiecewiseDensity
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.reference import (
    FIFTHS,
    ROUNDING_OF_A_MEAN,
    ExactMean,
    Marginal,
    Moments,
    Partition,
    Reference,
    finite_moments,
    moments_of,
    rectangles,
)

# With more error than this, a quadrature is no use as a reference.
_USABLE_ERROR = 2e-3
PRECISE = 1e-6  # the relative error below which a mean or a moment counts as exact
_DOUBTFUL_ERROR = 1e-4  # above it a box is examined for a pole, and a plane is integrated again
_LOG_OF_NOTHING = -1e299  # a log total below it stands for zero
_NEGLIGIBLE_LOG_MASS = 40  # below the heaviest mode's
# A tail index in a plane is measured between these distances, in units of a mode's width or position.
_NEAR_TAIL = 1e5
_FAR_TAIL = 1e8
_LIGHT_TAIL_DROP = 2000  # in log density below the mode, past which a tail counts as light
# In a plane, each knot of a table cuts a whole row of the first boxes. Past this many, it would take seconds.
_MOST_FIRST_BOXES = 50_000
_USUAL_EDGES = 37  # of those boxes, along an axis with no knots


class NumericalMarginal(Marginal):
    def __init__(self, cubature: Cubature, axis: int, tail_index: float) -> None:
        self.cubature = cubature
        self.axis = axis
        self.table = PiecewiseDensity.marginal(cubature, axis)
        self.finite_moments = finite_moments(tail_index, numerical=True)

    @cached_property
    def moments(self) -> Moments:
        return moments_of(self.cubature.boxes.nodes[self.axis].ravel(), self.cubature.masses.ravel())

    def cdf(self, x: Array) -> Array:
        return self.table.cdf(x)

    def quantile(self, p: Array) -> Array:
        return self.table.quantile(p)

    def density(self, x: Array) -> Array:
        return self.table.density(x)


def reference(target: DensityTarget) -> Reference | None:
    """The exact answer, or None if quadrature would be slow or does not converge."""
    if not target.is_integrable:
        return None
    try:
        return _line_reference(target) if target.dimension == 1 else _plane_reference(target)
    except InvalidInput:
        if target.is_known_proper:
            return None  # only the quadrature has failed
        raise


def _landmarks(target: DensityTarget, node: Node) -> list[BatchFunction]:
    return [target.tolerant(function) for function in landmark_functions(node)]


def _line_integral(target: DensityTarget, log_integrand: Node) -> tuple[Cubature, float]:
    """The integral over the target's one variable, and the index of its heavier tail."""
    function = target.tolerant(log_integrand)
    lower, upper = float(target.lower[0]), float(target.upper[0])
    landmarks = integration.line_landmarks([function, *_landmarks(target, log_integrand)], lower, upper)
    knots = line_knots(target, log_integrand)
    tails = [
        integration.tail_index(function, side) for side, end in ((-1, lower), (1, upper)) if math.isinf(end)
    ]
    return integration.integrate_line(function, landmarks, lower, upper, knots), min(tails, default=math.inf)


def numerical_marginal(target: DensityTarget) -> NumericalMarginal:
    """The distribution of a target of one variable that is known to be proper."""
    cubature, tail_index = _line_integral(target, target.log_density_node)
    return NumericalMarginal(cubature, 0, tail_index)


def _refuse_infinite_tail(name: str, tail_index: float) -> None:
    if finite_moments(tail_index, numerical=True) < 0:
        raise InvalidInput(
            f"The density is improper: it does not fall off as {name} grows in size, so its integral is "
            f"infinite. Check its signs, or give {name} bounds or a proper prior."
        )


def _on_pole(cubature: Cubature) -> bool:
    """Whether the box with the largest error is still in doubt, though too narrow to be halved."""
    worst = cubature.errors.argmax()
    low, high = cubature.boxes.low[worst], cubature.boxes.high[worst]
    return bool(
        cubature.errors[worst] > _DOUBTFUL_ERROR and (high - low < 1e-12 * np.abs(high) + 1e-290).any()
    )


def _line_reference(target: DensityTarget) -> Reference | None:
    cubature, tail_index = _line_integral(target, target.log_density_node)
    target.refuse_undefined(cubature.boxes.nodes.reshape(1, -1), cubature.logs.ravel())
    _refuse_infinite_tail(target.names[0], tail_index)
    if cubature.log_total < _LOG_OF_NOTHING:
        raise target.nowhere_positive()
    if _on_pole(cubature) and cubature.error > _USABLE_ERROR:
        pole = np.round(cubature.boxes.low[cubature.errors.argmax()], 14) + 0.0
        raise InvalidInput(
            f"The density is improper: its integral near {target.describe(pole)} is infinite, or too "
            "concentrated for floating-point numbers. Move the bounds away from that point."
        )
    if cubature.error > _USABLE_ERROR:
        return None
    return Reference([NumericalMarginal(cubature, 0, tail_index)], cubature.log_total, error=cubature.error)


def line_mean(target: DensityTarget, quantity: Node, log_z: float) -> ExactMean | None:
    """A quantity's exact mean under a target of one variable, or None if quadrature does not converge.

    Positive and negative parts are integrated apart, in log space, so rare events keep their digits.
    """

    def integral(log_part: Node) -> float:
        cubature, tail_index = _line_integral(target, target.log_density_node + log_part)
        if finite_moments(tail_index, numerical=True) < 0 or _on_pole(cubature):
            return math.inf
        if cubature.log_total < _LOG_OF_NOTHING:
            return 0.0
        return float(np.exp(cubature.log_total - log_z)) if cubature.error < PRECISE else math.nan

    if quantity.boolean:
        probability = integral(log_of(quantity))
        if not math.isfinite(probability):
            return None
        if probability > 0.5 and integral(log_of(ops.logical_not(quantity))) == 0:
            return ExactMean(1.0, math.inf, constant=True)
        return ExactMean(probability, math.inf, constant=probability == 0)
    quantity = as_number(quantity)
    log_size = log_of(ops.absolute(quantity))
    if quantity.nonnegative:
        above, below = integral(log_size), 0.0
    else:
        above, below = (
            integral(ops.where(side, log_size, -math.inf)) for side in (quantity > 0, quantity < 0)
        )
    if math.isinf(above) or math.isinf(below):
        return ExactMean(math.nan, 0)
    if math.isnan(above - below):
        return None
    mean = 0.0 if abs(above - below) < ROUNDING_OF_A_MEAN * above else above - below

    def lacks_moment(order: int) -> bool:
        return math.isinf(integral((order + 1e-9) * log_size))

    if not lacks_moment(6):  # and so it has all the lower ones
        return ExactMean(mean, math.inf)
    return ExactMean(mean, next(filter(lacks_moment, (2, 3, 4)), 6) - 1)


def _plane_reference(target: DensityTarget) -> Reference | None:
    function = target.tolerant(target.log_density_node)
    modes, log_densities, widths = multistart.local_maxima(
        function, _landmarks(target, target.log_density_node), target.lower, target.upper
    )
    if not len(log_densities):
        raise target.nowhere_positive()
    tails = [_plane_tail_index(target, function, axis, modes[:, 0], widths[axis, 0]) for axis in (0, 1)]
    for name, tail_index in zip(target.names, tails, strict=True):
        _refuse_infinite_tail(name, tail_index)
    masses = log_densities + np.log(widths).sum(axis=0)
    order = np.argsort(-masses)[: np.count_nonzero(masses > masses.max() - _NEGLIGIBLE_LOG_MASS)]
    modes, widths = modes[:, order], widths[:, order]
    knots = [knots_along(target, target.log_density_node, axis, modes[:, 0]) for axis in (0, 1)]
    if math.prod(len(each) + _USUAL_EDGES for each in knots) > _MOST_FIRST_BOXES:
        return None
    cubature = integration.integrate_plane(function, modes, widths, target.lower, target.upper, knots)
    target.refuse_undefined(cubature.boxes.nodes.reshape(2, -1), cubature.logs.ravel())
    error = cubature.error
    if error > _DOUBTFUL_ERROR:
        # A jump inflates the estimate, and slivers can hide between nodes. Other boxes give a truer one.
        shifted = np.clip(modes + 0.37 * widths, target.lower[:, None], target.upper[:, None])
        other = integration.integrate_plane(
            function, shifted, 1.3 * widths, target.lower, target.upper, knots
        )
        error = max(3 * abs(other.log_total - cubature.log_total), error / 30)
    if not error < _USABLE_ERROR:
        return None
    marginals = [NumericalMarginal(cubature, axis, tails[axis]) for axis in (0, 1)]
    return Reference(marginals, cubature.log_total, lambda: [_rectangles(target, cubature, marginals)], error)


def _plane_tail_index(
    target: DensityTarget, function: BatchFunction, axis: int, mode: Array, width: float
) -> float:
    """The index of one variable's heavier tail, from its marginal density at two far places."""
    across = float(target.lower[1 - axis]), float(target.upper[1 - axis])

    def log_marginal(place: float) -> float:
        def along(points: Array) -> Array:
            return function(np.insert(points, axis, place, axis=0))

        landmarks = integration.line_landmarks([along], *across)
        if not len(landmarks) or along(landmarks[None]).max() < floor:
            return -math.inf
        return integration.integrate_line(along, landmarks, *across).log_total

    floor = float(function(mode[:, None])[0]) - _LIGHT_TAIL_DROP
    centre = float(mode[axis])
    reach = max(width, abs(centre), 1.0)
    indices = [math.inf]
    for side, end in ((-1, target.lower[axis]), (1, target.upper[axis])):
        if math.isinf(end) and (far := log_marginal(centre + side * reach * _FAR_TAIL)) > _LOG_OF_NOTHING:
            indices.append(
                (log_marginal(centre + side * reach * _NEAR_TAIL) - far) / math.log(_FAR_TAIL / _NEAR_TAIL)
                - 1
            )
    return min(indices)


def _rectangles(target: DensityTarget, cubature: Cubature, marginals: list[NumericalMarginal]) -> Partition:
    """A partition of the plane at the fifths of each variable, from the joint CDF at its corners."""
    cuts = [marginal.quantile(FIFTHS) for marginal in marginals]
    low, high = cubature.boxes
    weights = [
        panel.integral_weights(panel.position(np.append(cuts[axis], np.inf), low[:, [axis]], high[:, [axis]]))
        for axis in (0, 1)
    ]
    below = (weights[0] @ cubature.values @ weights[1].swapaxes(1, 2)).sum(axis=0)
    probabilities = np.diff(np.diff(below, axis=0, prepend=0), axis=1, prepend=0)
    return rectangles(target.names, 0, cuts, probabilities)
