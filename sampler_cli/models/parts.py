"""What a model is made of: unknowns, and the factors of its log density."""

import math
from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import Distribution, Univariate, fitted, given_conditions
from sampler_cli.distributions.constraints import Constraint, Ordered
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.ops import as_node
from sampler_cli.formula.passes.inspection import may_be_infinite
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.models.censoring import Censoring
from sampler_cli.models.transformed import response_column

if TYPE_CHECKING:
    from sampler_cli.models.copula import Copula


class Reference(NamedTuple):
    """The level whose element is fixed at 0, and so is no part of the unknown."""

    levels: Levels  # with it among them
    position: int


class Unknown(NamedTuple):
    name: str
    shape: Shape
    levels: Levels | None
    prior: Distribution
    ordered: bool
    statement: Statement
    reference: Reference | None = None

    @property
    def constraint(self) -> Constraint:
        own = Ordered(*self.prior.bounds) if self.ordered else self.prior.constraint
        return own.repeated(self.prior.shape, self.shape) if len(self.shape) == 2 else own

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
        """The log of n!, by which sorting n draws from one distribution multiplies their density."""
        is_shared = self.ordered and self.prior.is_proper and not self.prior.shape
        return math.lgamma(self.shape[0] + 1) if is_shared else 0.0


class Factor(NamedTuple):
    """One statement's part of the log density, with an element for each row or element that it covers."""

    statement: Statement
    log_density: Node
    value: Node | None = None
    distribution: Distribution | None = None
    censoring: Censoring | None = None  # of an observation, which also holds what was recorded
    weights: Array | None = None  # by which the log density has been multiplied
    categories: Levels | None = None  # that the values 0, 1, ... stand for

    @property
    def is_censored(self) -> bool:
        return self.censoring is not None and bool(self.censoring.cells.any())


@dataclass
class Model:
    unknowns: list[Unknown] = field(default_factory=list)
    derived: dict[str, Node] = field(default_factory=dict)
    priors: list[Factor] = field(default_factory=list)
    observations: list[Factor] = field(default_factory=list)
    other_terms: list[Factor] = field(default_factory=list)
    copula: "Copula | None" = None  # from `rank_correlations`; its factor is among the priors
    left_out: list[Factor] = field(default_factory=list)  # the observations, under `prior_only`
    reads: dict[str, frozenset[str]] = field(default_factory=dict)  # the columns that each name depends on
    # The same for the right side of each statement, by its line and its text.
    statement_reads: dict[tuple[int, str], frozenset[str]] = field(default_factory=dict)
    recurrences: list[str] = field(default_factory=list)
    functions: dict[str, Node] = field(default_factory=dict)  # the solutions of its ODEs
    notes: list[str] = field(default_factory=list)
    imputed: list[str] = field(default_factory=list)  # the unknowns that are missing or censored cells
    # Names that hold more than an unknown: a column with imputed cells, or a vector with its reference level.
    completed: dict[str, Node] = field(default_factory=dict)
    # Every name's graph with the data as inputs. A formula built in it can be bound to other rows.
    unbound: dict[str, Node] = field(default_factory=dict)

    @property
    def is_censored(self) -> bool:
        return any(factor.is_censored for factor in self.observations)

    @property
    def bound(self) -> dict[str, Node]:
        """Every name's graph with the model's own data in it."""
        return {name: node.bound for name, node in self.unbound.items()}

    @property
    def responses(self) -> list[Factor]:
        return [*self.observations, *self.left_out]

    def reads_of(self, factor: Factor) -> frozenset[str]:
        """The columns that the right side of a factor's statement depends on."""
        return self.statement_reads[factor.statement.line, factor.statement.text]

    def is_likelihood(self, term: Factor) -> bool:
        """Whether one of the other terms is part of the likelihood, and not of the prior."""
        return term.statement.sign == "+=" and bool(self.reads_of(term))

    def outcomes(self, columns: Container[str]) -> list[Factor]:
        """The responses, less those of columns that predict others, which are modelled to impute them."""
        own = [(factor, response_column(factor.statement.left, columns)) for factor in self.responses]
        predictors = {name for factor, column in own for name in self.reads_of(factor) - {column}}
        return [factor for factor, column in own if column not in predictors] or self.responses

    @property
    def factors(self) -> list[Factor]:
        return [*self.priors, *self.observations, *self.other_terms]


def factor_of(statement: Statement, value: Node, found: Distribution, logs: Node | None = None) -> Factor:
    """The factor of `value ~ found`. `logs`, if given, takes the place of its log density."""
    found = fitted(found, value.shape, "the left side")
    logs = with_stable_logs(logs or found.log_density(value))
    logs = ops.broadcast(logs, value.shape) if isinstance(found, Univariate) else logs
    return Factor(statement, given_conditions(found, logs, -math.inf), value, found)
