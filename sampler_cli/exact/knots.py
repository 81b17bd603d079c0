"""Finds where to cut a variable's range: at the points of a table, and around a narrow spike."""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.landmarks import landmark_functions
from sampler_cli.formula.passes.tables import knot_counts
from sampler_cli.numerics import bisection, integration, search
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget

# For one halving. Only a look-up for each of many rows of data has more, and their product is nearly smooth.
_MOST_WORK = 5_000_000
_MOST_COMPONENTS = 12  # each costs a search
_SPIKE_DROP = 2.0  # of its log density within one cell, which for a normal is then two sds wide
_AROUND_A_SPIKE = np.outer([-1, 1], 2.0 ** -np.arange(-3, 40, 0.25)).ravel()  # in cells


def line_knots(target: DensityTarget, node: Node) -> Array:
    """The knots of a node's tables, for a target of one variable."""
    return knots_along(target, node, 0, np.zeros(1))


def knots_along(target: DensityTarget, node: Node, row: int, through: Array) -> Array:
    """Where a node passes the points of its tables, in order along one variable, with the others held."""
    found = [_steps(target, count, row, tuple(through)) for count in knot_counts(node)]
    return np.unique(np.concatenate([np.empty(0), *found]))


def cuts_around_spikes(target: DensityTarget, row: int, through: Array, cell: float) -> Array:
    """Points that close in on each component of a mixture that is narrower than a grid's `cell`."""
    grid = integration.line_grid(float(target.lower[row]), float(target.upper[row]))
    cuts = [np.empty(0)]
    for exponent in landmark_functions(target.log_density_node, edges=False)[:_MOST_COMPONENTS]:
        along = _along(target.tolerant(exponent), row, through)
        for peak in search.line_maxima(along, grid):
            left, top, right = along(peak + cell * np.array([-1, 0, 1]))
            if top - max(left, right) > _SPIKE_DROP:
                cuts.append(peak + cell * _AROUND_A_SPIKE)
    return np.concatenate(cuts)


def _along(function: BatchFunction, row: int, through: Array) -> BatchFunction:
    def along(x: Array) -> Array:
        points = np.repeat(through[:, None], x.size, axis=1)
        points[row] = x
        return function(points)

    return along


@cached_on_target
def _steps(target: DensityTarget, count: Node, row: int, through: tuple[float, ...]) -> Array:
    """Where a count of knots changes.

    It takes bisection, since what is looked up may be any formula, such as log(x).
    """
    program = Program([target.point], [count])
    along = _along(program, row, np.array(through))
    grid = integration.line_grid(float(target.lower[row]), float(target.upper[row]))
    return bisection.steps_of(
        lambda x: along(x).reshape(count.size, len(x)), grid, _MOST_WORK // program.work_per_point
    )
