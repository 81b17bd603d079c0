"""A density written as a formula, normalised or not."""

from typing import Annotated, Any

import numpy as np

from sampler_cli.config.fields import Section, number_or_infinity, reading, validated
from sampler_cli.distributions.constraints import Constraint
from sampler_cli.errors import InvalidInput, at, shortened
from sampler_cli.formula.build import Scope, formula
from sampler_cli.formula.graph import describe_shape
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.log_domain import log_of, with_stable_logs
from sampler_cli.numerics import multistart
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget

_WHOLE_LINE = (-np.inf, np.inf)


def _bounds_by_name(value: Any, constants: Scope) -> dict[str, tuple[float, float]]:
    if isinstance(value, dict) and value:
        return {name: _bounds(name, ends, constants) for name, ends in value.items()}
    names = [value] if isinstance(value, str) else value
    if not names or not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InvalidInput("Give a list of names, as in [x, y], or bounds by name, as in {x: [0, inf]}.")
    if len(set(names)) < len(names):
        raise InvalidInput("A name is given twice. Remove one.")
    return dict.fromkeys(names, _WHOLE_LINE)


def _bounds(name: str, ends: Any, constants: Scope) -> tuple[float, float]:
    if ends is None:
        return _WHOLE_LINE
    with at(name):
        if not isinstance(ends, list) or len(ends) != 2:
            raise InvalidInput(f"Bounds are a pair such as [0, 1] or [0, inf], not '{shortened(ends)}'.")
        lower, upper = (
            far if end is None else number_or_infinity(end, constants)
            for end, far in zip(ends, _WHOLE_LINE, strict=True)
        )
        if not lower < upper:
            raise InvalidInput(f"The lower bound, {lower:g}, must be below the upper one, {upper:g}.")
    return lower, upper


BoundsByName = Annotated[dict[str, tuple[float, float]], reading(_bounds_by_name)]


def bounded_variables(bounds: dict[str, tuple[float, float]]) -> list[Variable]:
    return [
        Variable(name, (), Constraint(np.array(lower), np.array(upper)))
        for name, (lower, upper) in bounds.items()
    ]


class FormulaSpec(Section):
    variables: BoundsByName = {"x": _WHOLE_LINE}
    density: str | None = None
    log_density: str | None = None


class FormulaTarget(DensityTarget):
    description = "a formula"

    def __init__(self, written: Any, constants: Scope) -> None:
        spec = validated(FormulaSpec, written, constants)
        if (spec.density is None) == (spec.log_density is None):
            raise InvalidInput("Give either `density` or `log_density`.")
        with at("variables"):
            super().__init__(bounded_variables(spec.variables), constants)
        self.written_under = "log_density" if spec.density is None else "density"
        with at(self.written_under):
            node = as_number(formula(spec.density or spec.log_density or "", self.scope))
            if node.shape:
                raise InvalidInput(
                    f"A density is one number, not {describe_shape(node.shape)}. Use sum() or prod()."
                )
            self.written_density = None if spec.density is None else node
            self.terms = [with_stable_logs(node) if spec.density is None else log_of(node)]
            self.log_density_node = self.within_bounds(self.terms[0])
            probes = multistart.scattered(self.lower, self.upper, 2000)
            self.refuse_undefined(probes, self.tolerant(self.log_density_node)(probes))
