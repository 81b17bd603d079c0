"""A user's Python function of a whole point, as a log density or a quantity."""

from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import Section, validated
from sampler_cli.errors import InvalidInput, RunError, at
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import user_function, where
from sampler_cli.targets.base import Target
from sampler_cli.targets.counted import CountedFunction
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.formula import BoundsByName, bounded_variables
from sampler_cli.targets.user_code import Code, Signature

_TYPICAL = 0.1  # on the unconstrained scale


class PointFunction(CountedFunction):
    """It is given points shaped (n, dimension). The checks of densities and quantities explain a NaN."""

    forgives_nan = True
    takes_whole_point = True

    def __init__(self, written: str, target: Target, inputs: Inputs) -> None:
        def typical() -> Array:
            assert isinstance(target, DensityTarget)  # only a density is tried out or differentiated
            unconstrained = target.unconstrained
            return unconstrained.constrain(np.full((unconstrained.dimension, 1), _TYPICAL))[:, 0]

        code = Code.read(written, inputs, is_vectorized=True)
        super().__init__(code, Signature(((target.dimension,),), ()), inputs.calls, typical)


def quantity_node(written: str, target: Target, inputs: Inputs) -> Node:
    point = where(target.is_within_bounds, target.point, np.nan)
    return where(
        target.is_within_bounds, user_function(point, parameters=PointFunction(written, target, inputs)), 0
    )


class PythonSpec(Section):
    python: str
    variables: BoundsByName = {"x": (-np.inf, np.inf)}


class PythonTarget(DensityTarget):
    description = "a Python function"
    written_under = "python"

    def __init__(self, written: Any, constants: Scope, inputs: Inputs) -> None:
        spec = validated(PythonSpec, written, constants)
        with at("variables"):
            super().__init__(bounded_variables(spec.variables), constants)
        with at("python"):
            self._function = PointFunction(spec.python, self, inputs)
            inside = where(self.is_within_bounds, self.point, np.nan)
            self.log_density_node = where(
                self.is_within_bounds, user_function(inside, parameters=self._function), -np.inf
            )
            try:
                self._function(self._function.typical[:, None])
            except RunError as error:
                raise InvalidInput(str(error)) from None
        # Samplers try absurd places. An error there is NaN, which `excused` then examines.
        self._function.forgives_errors = True

    def fault(self, point: Array) -> str:
        if problem := self._function.fault(point):
            return f"At {self.describe(point)}, {problem}"
        return super().fault(point)
