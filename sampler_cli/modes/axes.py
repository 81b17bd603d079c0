"""Looks along each axis for a second mode of one element, as an outlier has under heavy tails.

Starts in random directions seldom move one element of a long vector far and leave the others alone.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.fitting import Fitter, GaussianFit

_RATIO = 1.35  # between one distance and the next
_DISTANCES = 3 * _RATIO ** np.arange(22)  # up to 1,600 standard deviations
_MOST_SUSPECTS = 200
_MOST_MAXIMA = 16
_BISECTIONS = 8
_SHARE = 0.25  # of the budget that is left


def maxima_on_axes(fitter: Fitter, fit: GaussianFit) -> Array:
    """Points that differ from the centre in one element, at a far maximum of the density in that element."""
    rows, steps = _suspects(fitter, fit)

    def moved(factors: Array | float) -> Array:
        points = np.repeat(fit.centre[:, None], len(rows), axis=1)
        points[rows, np.arange(len(rows))] += factors * steps
        return points

    def rising(factors: Array | float) -> tuple[Array, Array]:
        values, gradients = fitter.log_density_and_gradient(moved(factors))
        return values, np.isfinite(values) & (gradients[rows, np.arange(len(rows))] * steps > 0)

    if len(rows):
        values, rises = rising(1)
        kept = np.flatnonzero(rises)[np.argsort(-values[rises])[:_MOST_MAXIMA]]
        rows, steps = rows[kept], steps[kept]
    if not len(rows):
        return np.empty((len(fit.centre), 0))
    factors = np.ones(len(rows))
    for gap in (_RATIO - 1) / 2 ** np.arange(1, _BISECTIONS + 1):
        factors += gap * rising(factors + gap)[1]
    return moved(factors)


def _suspects(fitter: Fitter, fit: GaussianFit) -> tuple[Array, Array]:
    """Rows, each with the longest step along it after which the density rises away from the centre.

    A vector's elements all move at once, since in most models they are independent given the rest.
    """
    unconstrained = fitter.unconstrained
    steps = np.multiply.outer(fit.widths * ~unconstrained.discrete, [_DISTANCES, -_DISTANCES])
    rises = np.zeros(steps.shape, bool)
    variables = sorted(unconstrained.rows.values(), key=lambda rows: rows.start - rows.stop)
    for rows in variables[: max(int(_SHARE * fitter.budget.left / steps[0].size), 0)]:
        points = np.broadcast_to(fit.centre[:, None, None], steps.shape).copy()
        points[rows] += steps[rows]
        gradients = fitter.log_density_and_gradient(points.reshape(len(points), -1))[1]
        rises[rows] = gradients.reshape(steps.shape)[rows] * steps[rows] > 0
    found, sides = (each[:_MOST_SUSPECTS] for each in np.nonzero(rises.any(axis=2)))
    return found, steps[found, sides, -1 - rises[found, sides, ::-1].argmax(axis=1)]
