"""A user's own Python function of a whole point. The function is the node's parameter."""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops.base import Operation
from sampler_cli.formula.ops.special import RELATIVE_STEP
from sampler_cli.numerics.search import along_axes

_ASSUMED_COST = 1000  # its true cost is unknown, and timing it would make the draws depend on the machine
_SMALLEST_SCALE = 1e-3  # so that a coordinate near zero still gets a usable step


class UserCode(Operation):
    def cost(self, node: Node) -> int:
        return _ASSUMED_COST


def _differences_along_axes(function: BatchFunction, points: Array) -> Array:
    steps = RELATIVE_STEP * np.maximum(np.abs(points), _SMALLEST_SCALE)
    down, up = along_axes(function, points, steps)
    return np.asarray((up - down) / (2 * steps))


def _no_second_derivative(node: Node, position: int, adjoint: Node) -> Node:
    raise NotImplementedError("The gradient of a user's function cannot be differentiated.")


user_function = UserCode(
    "user_function",
    lambda function, points: function(points),
    lambda node, _, adjoint: adjoint * user_gradient(*node.arguments, parameters=node.parameters),
    shape=lambda function, point: (),
)
user_gradient: UserCode = UserCode(
    "user_gradient", _differences_along_axes, _no_second_derivative, shape=lambda function, point: point.shape
)
