"""Finds a target's knots: the values of a variable at which a look-up passes one of its table's points."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.tables import knot_counts
from sampler_cli.numerics import bisection, integration
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget

# For one halving. Only a look-up for each of many rows of data has more, and their product is nearly smooth.
_MOST_WORK = 5_000_000


def line_knots(target: DensityTarget, node: Node) -> Array:
    """For a target of one variable."""
    return knots_along(target, node, 0, np.zeros(1))


def knots_along(target: DensityTarget, node: Node, row: int, through: Array) -> Array:
    """In order, along one variable, with the others held at a point."""
    found = [_steps(target, count, row, tuple(through)) for count in knot_counts(node)]
    return np.unique(np.concatenate([np.empty(0), *found]))


@cached_on_target
def _steps(target: DensityTarget, count: Node, row: int, through: tuple[float, ...]) -> Array:
    """By bisection, since what is looked up may be any formula, such as log(x)."""
    program = Program([target.point], [count])

    def along(x: Array) -> Array:
        points = np.repeat(np.array(through)[:, None], len(x), axis=1)
        points[row] = x
        return program(points).reshape(count.size, len(x))

    grid = integration.line_grid(float(target.lower[row]), float(target.upper[row]))
    return bisection.steps_of(along, grid, _MOST_WORK // program.work_per_point)
