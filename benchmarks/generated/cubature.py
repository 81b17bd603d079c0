"""Adaptive Gauss-Lobatto cubature in logs, over boxes that each have one value of a discrete unknown."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

MOST_ROUNDS = 80
MOST_POINTS = 600_000
INSET = 1e-9  # keeps the end nodes off a jump that lies exactly between two boxes
NEGLIGIBLE = 22  # a box this far below the whole, in logs, holds under 1e-9 of it
HOPELESS = 1e7  # and one this far below is not searched for a hidden peak


class Boxes(NamedTuple):
    state: np.ndarray
    low: np.ndarray  # a row for each box, and a column for each axis
    high: np.ndarray


class Sums(NamedTuple):
    """What one rule found in each box. Integrals and errors are in units of exp(log_unit)."""

    log_unit: np.ndarray
    integrals: np.ndarray  # by box and function
    errors: np.ndarray  # by box, function and axis
    headroom: np.ndarray  # by box and axis: how far the log density might rise between the nodes
    is_undefined: np.ndarray  # whether the density was NaN or infinite at some node


def _joined(first, second):
    return type(first)(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))


def _selected(table, rows):
    return type(table)(*(column[rows] for column in table))


@cache
def _lobatto(order):
    """A rule with a node at each end, which sees mass that spills over from the next box."""
    polynomial = legendre.Legendre.basis(order - 1)
    nodes = np.array([-1, *polynomial.deriv().roots().real, 1])
    return nodes * (1 - INSET), 2 / (order * (order - 1) * polynomial(nodes) ** 2)


def _sums(integrand, boxes, order):
    count, axes = boxes.low.shape
    nodes, weights = _lobatto(order)
    places = np.indices([order] * axes).reshape(axes, order**axes).T
    widths = boxes.high - boxes.low
    points = boxes.low[:, None] + widths[:, None] * (nodes[places] + 1) / 2
    logs, functions = integrand(
        np.repeat(boxes.state, len(places)), points.reshape(count * len(places), axes)
    )
    logs = logs.reshape(count, -1)
    is_undefined = ~(logs < np.inf)
    logs = np.where(is_undefined, -np.inf, logs)
    peak = np.maximum(logs.max(axis=1), -1e300)
    terms = np.exp(logs - peak[:, None]) * (weights[places] / 2).prod(axis=1)
    terms = np.where(terms > 0, terms * functions.reshape(-1, count, len(places)), 0)
    errors = np.zeros((count, len(terms), axes))
    headroom = np.zeros((count, axes))
    # The two highest Legendre coefficients along an axis bound what the rule misses there.
    highest = legendre.legvander(nodes, order - 1)[:, -2:]
    best = places[logs.argmax(axis=1)]
    for axis in range(axes):
        errors[..., axis] = np.abs(terms @ highest[places[:, axis]]).sum(axis=-1).T
        is_in_line = (np.delete(places, axis, 1) == np.delete(best, axis, 1)[:, None]).all(axis=2)
        third = np.sort(logs[is_in_line].reshape(count, order))[:, -3]
        headroom[:, axis] = np.where(third > -np.inf, peak - third, 0)
    log_unit = peak + np.log(widths).sum(axis=1)
    return Sums(log_unit, terms.sum(axis=2).T, errors, headroom, is_undefined.any(axis=1))


def _halves(boxes, axis):
    rows = np.arange(len(axis))
    low, high = boxes.low.copy(), boxes.high.copy()
    low[rows, axis] = high[rows, axis] = (boxes.low + boxes.high)[rows, axis] / 2
    return _joined(boxes._replace(high=high), boxes._replace(low=low))


def integrate(integrand, boxes, order, tolerance, wanted):
    """Halve boxes until each one's error is within the tolerance, or the work runs out.

    `integrand(states, points)` gives the log density and an array of functions, of which the first is 1.
    `wanted(boxes, shares)` says which functions to refine for. The result is the log of the integral,
    the boxes, each one's share of each function's mean, and whether the density was undefined in each.
    """
    sums = _sums(integrand, boxes, order)
    axes = boxes.low.shape[1]
    for rounds in range(MOST_ROUNDS + 1):
        top = sums.log_unit.max()
        log_total = top + np.log(np.exp(sums.log_unit - top) @ sums.integrals[:, 0])
        units = np.exp(sums.log_unit - log_total)[:, None]
        shares = units * sums.integrals
        if not axes or rounds == MOST_ROUNDS or len(shares) * order**axes > MOST_POINTS:
            break
        sizes = np.where(wanted(boxes, shares), np.abs(shares).sum(axis=0) + 1e-300, np.inf)
        errors = np.nan_to_num(sums.errors * (units / sizes)[..., None]).max(axis=1)
        is_rough = errors.max(axis=1) > tolerance
        depth, headroom = log_total - sums.log_unit, sums.headroom.max(axis=1)
        may_hide_peak = (headroom > NEGLIGIBLE / 2) & (depth < np.minimum(headroom + NEGLIGIBLE, HOPELESS))
        if not (is_split := is_rough | may_hide_peak).any():
            break
        axis = np.where(is_rough, errors.argmax(axis=1), sums.headroom.argmax(axis=1))
        halves = _halves(_selected(boxes, is_split), axis[is_split])
        boxes = _joined(_selected(boxes, ~is_split), halves)
        sums = _joined(_selected(sums, ~is_split), _sums(integrand, halves, order))
    return log_total, boxes, shares, sums.is_undefined
