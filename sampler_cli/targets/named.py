"""A named distribution as a target. Its variable is x."""

from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import validated
from sampler_cli.data.keys import DataKeys
from sampler_cli.distributions.base import Distribution
from sampler_cli.distributions.catalogue import distribution
from sampler_cli.distributions.tables import figure_data_of
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.build import Scope
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.targets.base import Variable
from sampler_cli.targets.columns import Columns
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

    def figure_data(self, points: Array) -> dict[str, Array]:
        return figure_data_of(self.distribution)


class NamedSpec(DataKeys):
    distribution: str


class NamedTarget(DistributionTarget):
    """A distribution whose arguments may be columns of `data`."""

    def __init__(self, written: Any, constants: Scope, inputs: Inputs) -> None:
        spec = validated(NamedSpec, written, constants)
        columns = Columns(spec, constants, inputs)
        with at("distribution"):
            tree = parse(spec.distribution)
        columns.match(tree)
        with at("distribution"), columns.locating():
            super().__init__(distribution(spec.distribution, columns.scope()), columns.scope(without=["x"]))
        self.warnings, self.notes = columns.warnings, columns.notes
