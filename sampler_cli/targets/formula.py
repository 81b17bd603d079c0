"""A density written as a formula, normalised or not."""

from typing import Annotated, Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.fields import number_or_infinity, reading
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.keys import canonical
from sampler_cli.config.sections import validated
from sampler_cli.data.keys import DataKeys
from sampler_cli.distributions.base import Distribution
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.distributions.constraints import Constraint
from sampler_cli.distributions.tables import Histogram, Tabulated, figure_data_of
from sampler_cli.errors import InvalidInput, at, shortened
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops import as_number, constant, where
from sampler_cli.formula.passes.log_domain import log_of, with_stable_logs
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tree import Call, Syntax
from sampler_cli.formula.syntax.walking import names_in, parts_of
from sampler_cli.numerics import multistart
from sampler_cli.targets.base import Variable
from sampler_cli.targets.columns import Columns
from sampler_cli.targets.density import DensityTarget

_WHOLE_LINE = (-np.inf, np.inf)
_TABLES = (Tabulated.name, Histogram.name)  # distributions that may stand as a whole `density`
_PROBES = 2000  # points at which a formula is tested for being defined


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


def _refuse_tables(tree: Syntax, scope: Scope) -> None:
    for part in parts_of(tree):
        if isinstance(part, Call) and part.name in _TABLES and part.name not in scope:
            raise InvalidInput(
                f"{part.name} is a distribution, so it must be the whole `density`. Within a formula, read a"
                " table with interp(x, points, values)."
            )


class FormulaSpec(DataKeys):
    variables: BoundsByName = {"x": _WHOLE_LINE}
    density: str | None = None
    log_density: str | None = None


class FormulaTarget(DensityTarget):
    description = "a formula"

    def __init__(self, written: Any, constants: Scope, inputs: Inputs | None = None) -> None:
        # The bounds may be formulas in the columns, so the data are read first.
        unbounded = {key: value for key, value in written.items() if canonical(key) != "variables"}
        spec = validated(FormulaSpec, unbounded, constants)
        if (spec.density is None) == (spec.log_density is None):
            raise InvalidInput("Give either `density` or `log_density`.")
        self.written_under = "log_density" if spec.density is None else "density"
        with at(self.written_under):
            tree = parse(spec.density or spec.log_density or "")
        columns = Columns(spec, constants, inputs or Inputs())
        bounds = validated(FormulaSpec, written, columns.scope()).variables
        is_table = spec.density is not None and isinstance(tree, Call) and tree.name in _TABLES
        columns.match(tree, () if is_table else bounds)
        if columns.notes:  # rows have been left out
            bounds = validated(FormulaSpec, written, columns.scope()).variables
        with at("variables"):
            super().__init__(bounded_variables(bounds), columns.scope(without=bounds))
        self.warnings, self.notes = columns.warnings, columns.notes
        self._table: Distribution | None = None
        with at(self.written_under), columns.locating():
            if is_table:
                self._table = from_syntax(tree, self.scope | columns.scope())
                self.terms = [self._of_table(self._table)]
            else:
                _refuse_tables(tree, self.scope)
                columns.refuse_hidden(name for name in names_in(tree) if name in bounds)
                self.terms = [self._of_formula(as_number(build(tree, self.scope)))]
            self.log_density_node = where(self._finite_bounds_hold(), self.terms[0], -np.inf)
            if not self.has_unknown_cost:
                probes = multistart.scattered(self.lower, self.upper, _PROBES)
                self.refuse_undefined(probes, self.tolerant(self.log_density_node)(probes))

    def _finite_bounds_hold(self) -> Node:
        """Unlike `is_within_bounds`, it tests no infinite bound, so an unbounded formula pays nothing."""
        inside = constant(True)
        for name, lower, upper in zip(self.names, self.lower, self.upper, strict=True):
            if lower > -np.inf:
                inside &= self.scope[name] >= constant(lower)
            if upper < np.inf:
                inside &= self.scope[name] <= constant(upper)
        return inside

    def _of_formula(self, node: Node) -> Node:
        if node.shape:
            raise InvalidInput(
                f"A density is one number, not {describe_shape(node.shape)}. Use sum() or prod()."
            )
        if self.written_under == "log_density":
            return with_stable_logs(node)
        self.written_density = node
        return log_of(node)

    def _of_table(self, table: Distribution) -> Node:
        if self.dimension > 1:
            raise InvalidInput(f"{table.name} is the density of one variable. Leave one in `variables`.")
        return table.joint_log_density(self.scope[self.names[0]])

    def figure_data(self, points: Array) -> dict[str, Array]:
        return figure_data_of(self._table)
