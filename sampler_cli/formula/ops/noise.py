"""A value that is drawn afresh at each point. The node's parameter draws it.

The parameter has a `shape`, and is called with the points. `models/replicating.py` makes it.
"""

import numpy as np

from sampler_cli.formula.ops.base import PIECEWISE_CONSTANT, Operation

simulated = Operation(
    "simulated",
    lambda simulation, points: np.asarray(simulation(points)),
    PIECEWISE_CONSTANT,
    shape=lambda simulation, point: simulation.shape,
)
