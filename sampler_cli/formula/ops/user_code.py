"""A user's own Python function of a vector of numbers. The function is the node's parameter."""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction, Shape
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops.base import Operation
from sampler_cli.formula.ops.special import RELATIVE_STEP

_ASSUMED_COST = 1000  # its true cost is unknown, and timing it would make the draws depend on the machine
_SMALLEST_SCALE = 1e-3  # so that a coordinate near zero still gets a usable step


class UserCode(Operation):
    def cost(self, node: Node) -> int:
        return _ASSUMED_COST


def _shape_of(function: BatchFunction) -> Shape:
    return getattr(function, "shape", ())


def _pulled_back(function: BatchFunction, points: Array, adjoint: Array) -> Array:
    """The gradient by one-sided differences of the second order, with all the calls in one batch.

    The steps go towards the function's `typical` arguments, so that they cross no bound of a prior.
    """
    size, count = points.shape
    typical = np.reshape(getattr(function, "typical", 0.0), (-1, 1))
    least = np.where(typical == 0, _SMALLEST_SCALE, np.minimum(np.abs(typical), _SMALLEST_SCALE))
    steps = np.copysign(RELATIVE_STEP * np.maximum(np.abs(points), least), typical - points)
    shifts = np.eye(size)[:, None, :, None] * np.arange(3)[:, None, None] * steps
    values = function((points[:, None, None] + shifts).reshape(size, -1)).reshape(-1, 3, size, count)
    here, near, far = values.swapaxes(0, 1)
    slopes = (4 * (near - here) - (far - here)) / (2 * steps)
    return np.asarray((slopes * np.reshape(adjoint, (len(slopes), 1, -1))).sum(axis=0))


def _no_second_derivative(node: Node, position: int, adjoint: Node) -> Node:
    raise NotImplementedError("The gradient of a user's function cannot be differentiated.")


user_function = UserCode(
    "user_function",
    lambda function, points: function(points),
    lambda node, _, adjoint: user_gradient(*node.arguments, adjoint, parameters=node.parameters),
    shape=lambda function, point: _shape_of(function),
)
user_gradient: UserCode = UserCode(
    "user_gradient", _pulled_back, _no_second_derivative, shape=lambda function, point, adjoint: point.shape
)
