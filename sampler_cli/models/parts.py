"""What a model is made of: unknowns, and the factors of its log density."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.constraints import Constraint, Ordered
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Levels, Node, describe_shape
from sampler_cli.formula.ops import as_node, where
from sampler_cli.formula.passes.inspection import may_be_infinite
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.syntax.statements import Statement


class Unknown(NamedTuple):
    name: str
    shape: Shape
    levels: Levels | None
    prior: Distribution
    ordered: bool
    statement: Statement

    @property
    def constraint(self) -> Constraint:
        return Ordered(*self.prior.bounds) if self.ordered else self.prior.constraint

    @property
    def with_varying_bounds(self) -> Constraint | None:
        """Its constraint, if a bound is a formula in other unknowns, as in uniform(0, a)."""
        ends = map(as_node, self.prior.support)
        lower, upper = (None if end.value is not None or may_be_infinite(end) else end for end in ends)
        if self.prior.discrete or self.ordered or not (lower or upper):
            return None
        return replace(self.constraint, varying_lower=lower, varying_upper=upper)

    @property
    def log_orderings(self) -> float:
        """Sorting draws from one distribution gathers the mass of every order into one."""
        is_shared = self.ordered and self.prior.is_proper and not self.prior.shape
        return math.lgamma(self.shape[0] + 1) if is_shared else 0.0


class Factor(NamedTuple):
    """One statement's part of the log density, with an element for each row or element that it covers."""

    statement: Statement
    log_density: Node
    value: Node | None = None
    distribution: Distribution | None = None
    recorded: Array | None = (
        None  # what was observed: NaN where a cell is missing, and None if any is censored
    )
    is_censored: bool = False


@dataclass
class Model:
    unknowns: list[Unknown] = field(default_factory=list)
    derived: dict[str, Node] = field(default_factory=dict)
    priors: list[Factor] = field(default_factory=list)
    observations: list[Factor] = field(default_factory=list)
    other_terms: list[Factor] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    imputed: list[str] = field(default_factory=list)  # the unknowns that are missing or censored cells
    completed: dict[str, Node] = field(default_factory=dict)  # their columns, with them in place
    # Every name's graph with the data as inputs. A formula built in it can be bound to other rows.
    unbound: dict[str, Node] = field(default_factory=dict)

    @property
    def is_censored(self) -> bool:
        return any(factor.is_censored for factor in self.observations)

    @property
    def factors(self) -> list[Factor]:
        return [*self.priors, *self.observations, *self.other_terms]


def fitted(found: Distribution, shape: Shape, left: str) -> Distribution:
    """Refuses a distribution that does not draw a value of this shape."""
    fits = found.shape in (shape, shape[1:]) or (
        isinstance(found, Univariate) and (not found.shape or (found.shape == (1,) and bool(shape)))
    )
    if not fits:
        raise InvalidInput(
            f"The shapes do not match: {left} is {describe_shape(shape)}, but the distribution gives "
            f"{describe_shape(found.shape)}. Give them the same length."
        )
    return found


def factor_of(statement: Statement, value: Node, found: Distribution, logs: Node | None = None) -> Factor:
    """`logs` takes the place of the density at the value."""
    logs = with_stable_logs(logs or fitted(found, value.shape, "the left side").log_density(value))
    logs = ops.broadcast(logs, value.shape) if isinstance(found, Univariate) else logs
    for condition in found.conditions:
        holds = (
            condition
            if condition.shape in ((), logs.shape) and isinstance(found, Univariate)
            else vectors.reduce_all(ops.reduce_min, condition)
        )
        logs = where(holds, logs, -math.inf)
    return Factor(statement, logs, value, found)
