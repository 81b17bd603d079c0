"""A named distribution as a target. Its variable is x."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget


class DistributionTarget(DensityTarget):
    log_z = 0.0

    def __init__(
        self,
        distribution: Distribution,
        constants: Scope,
        name: str = "x",
        labels: tuple[str, ...] | None = None,
    ) -> None:
        if len(distribution.shape) > 1:
            raise InvalidInput("A target's parameters are numbers or vectors, not matrices.")
        super().__init__([Variable(name, distribution.shape, distribution.constraint, labels)], constants)
        self.description = f"a {'discrete' if distribution.discrete else 'named'} distribution"
        self.distribution = distribution
        self.log_density_node = distribution.joint_log_density(self.scope[name])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.distribution.draw(rng, count).reshape(self.dimension, count)
