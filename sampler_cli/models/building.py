"""Builds a model's statements into graphs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Shape
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import vectors
from sampler_cli.formula.build import Scope, build, check_new_name
from sampler_cli.formula.functions import whole_number
from sampler_cli.formula.graph import Node, as_number, describe_shape, where
from sampler_cli.formula.levels import Levels, levels_of
from sampler_cli.formula.statements import Statement, names_in
from sampler_cli.formula.syntax import Call, Index, Name, Slice
from sampler_cli.models.observations import require_possible


class Unknown(NamedTuple):
    name: str
    shape: Shape
    levels: Levels | None
    prior: Distribution
    ordered: bool
    statement: Statement


class Factor(NamedTuple):
    """One statement's part of the log density, with an element for each row or element that it covers."""

    statement: Statement
    log_density: Node
    value: Node | None = None
    distribution: Distribution | None = None


@dataclass
class Model:
    unknowns: list[Unknown] = field(default_factory=list)
    derived: dict[str, Node] = field(default_factory=dict)
    priors: list[Factor] = field(default_factory=list)
    observations: list[Factor] = field(default_factory=list)
    other_terms: list[Factor] = field(default_factory=list)

    @property
    def factors(self) -> list[Factor]:
        return [*self.priors, *self.observations, *self.other_terms]


def build_model(
    statements: Sequence[tuple[Statement, str | None]],
    known: Scope,
    columns: Mapping[str, Column],
    node_for: Callable[[Unknown], Node],
) -> Model:
    model, scope = Model(), dict(known)
    for statement, name in statements:
        with statement.located():
            if name is not None:
                check_new_name(name, scope)
            if statement.sign == "+=":
                model.other_terms.append(Factor(statement, as_number(build(statement.right, scope))))
            elif name is None:
                _add_use(model, statement, scope, columns)
            elif statement.sign == "=":
                scope[name] = model.derived[name] = build(statement.right, scope)
            else:
                unknown = _unknown(statement, name, scope, columns)
                scope[name] = node = node_for(unknown)
                model.unknowns.append(unknown)
                model.priors.append(_factor(statement, node, unknown.prior))
                if unknown.ordered:
                    rising = vectors.take(node, slice(1, None)) > vectors.take(node, slice(-1))
                    model.priors.append(Factor(statement, where(rising, 0, -math.inf)))
    return model


def fitted(found: Distribution, shape: Shape, left: str) -> Distribution:
    """Refuses a distribution that does not draw a value of this shape."""
    fits = found.shape in (shape, shape[1:]) or (
        isinstance(found, Univariate) and found.shape in ((), (1,))[: 1 + bool(shape)]
    )
    if not fits:
        raise InvalidInput(
            f"The shapes do not match: {left} is {describe_shape(shape)}, but the distribution gives "
            f"{describe_shape(found.shape)}. Give them the same length."
        )
    return found


def _factor(statement: Statement, value: Node, found: Distribution) -> Factor:
    logs = fitted(found, value.shape, "the left side").log_density(value)
    logs = vectors.broadcast(logs, value.shape) if isinstance(found, Univariate) else logs
    for condition in found.conditions:
        holds = (
            condition
            if condition.shape in ((), logs.shape) and isinstance(found, Univariate)
            else vectors.reduce_all("min", condition)
        )
        logs = where(holds, logs, -math.inf)
    return Factor(statement, logs, value, found)


def _unknown(statement: Statement, name: str, scope: Scope, columns: Mapping[str, Column]) -> Unknown:
    right, ordered = statement.right, False
    if isinstance(right, Call) and "ordered" in right.keywords:
        keywords = dict(right.keywords)
        ordered = bool(
            whole_number(as_number(build(keywords.pop("ordered"), scope)), "`ordered` (true or false)")
        )
        right = right._replace(keywords=keywords)
    prior = from_syntax(right, scope)
    shape, levels = (
        prior.shape,
        next((node.levels for node in prior.parameters if node.levels and node.shape == prior.shape), None),
    )
    if isinstance(statement.left, Index):
        shape, levels = _declared_length(statement.left, name, scope, columns)
    if len(shape) > 1:
        raise InvalidInput("An unknown is a number or a vector, not a matrix. Use several vectors.")
    limits.DIMENSIONS.enforce(math.prod(shape), f"If '{name}' is meant to be data, check its spelling")
    if ordered and (math.prod(shape) < 2 or prior.discrete or not isinstance(prior, Univariate)):
        raise InvalidInput(
            "Only a vector of continuous, univariate values can be ordered, as in mu[2] ~ normal(0, 2,"
            " ordered=true)."
        )
    return Unknown(name, shape, levels, prior, ordered, statement)


def _declared_length(
    left: Index, name: str, scope: Scope, columns: Mapping[str, Column]
) -> tuple[Shape, Levels | None]:
    if len(left.subscripts) != 1 or isinstance(written := left.subscripts[0], Slice):
        raise InvalidInput("An unknown is a number or a vector, with one length in its brackets.")
    if isinstance(written, Call) and written.name == "levels" and len(written.arguments) == 1:
        levels = levels_of(build(written.arguments[0], scope))
        column = columns.get(source.name) if isinstance(source := written.arguments[0], Name) else None
        if column is not None and column.numbers is not None:  # named as they are written: yes, or 007
            firsts = np.unique(column.numbers, return_index=True)[1]
            levels = levels._replace(names=tuple(column.cells[first] for first in firsts))
        return (len(levels.names),), levels
    size = build(written, scope)
    if size.shape:
        raise InvalidInput(f"A length is one number. For an element per group, write {name}[levels(COLUMN)].")
    if (length := whole_number(size, "A length")) < 1:
        raise InvalidInput(
            f"On a new name the brackets give a length, never an index, and {length} is no length. "
            f"Declare the whole vector first, as in {name}[3] ~ normal(0, 1)."
        )
    return (length,), None


def _add_use(model: Model, statement: Statement, scope: Scope, columns: Mapping[str, Column]) -> None:
    """`~` on something that exists: observed data, or part of a declared unknown."""
    left = statement.left
    if isinstance(left, Index) and isinstance(left.base, Name) and left.base.name in columns:
        lengths = [None if isinstance(item, Slice) else build(item, scope).scalar for item in left.subscripts]
        left = left.base if tuple(lengths) == columns[left.base.name].shape else left  # y[N] is all of y
    value = as_number(build(left, scope))
    found = from_syntax(statement.right, scope)
    if value.value is not None:
        fitted(found, value.shape, "the left side")
        require_possible(left, value, found, columns, scope)
        model.observations.append(_factor(statement, value, found))
        return
    unknowns = {unknown.name: unknown for unknown in model.unknowns}
    part_of = (
        unknowns.get(left.base.name) if isinstance(left, Index) and isinstance(left.base, Name) else None
    )
    if part_of is None:
        sampled = listed(name for name in names_in(left) if name in scope and scope[name].value is None)
        raise InvalidInput(
            f"The left of ~ is a formula in {sampled}, which is not data, so its density would need a"
            " Jacobian. Put the distribution on an unknown itself, or add a term with `log_density +=`."
        )
    if found.discrete != part_of.prior.discrete:
        raise InvalidInput(
            f"'{part_of.name}' is declared {'continuous' if found.discrete else 'discrete'}, and this"
            " distribution is not."
        )
    model.other_terms.append(_factor(statement, value, found))
