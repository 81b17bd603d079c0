"""Builds a model's statements into graphs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Shape
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Univariate
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.errors import InvalidInput, collecting, listed, raise_together
from sampler_cli.formula import vectors
from sampler_cli.formula.build import Scope, build, build_unbound, check_new_name
from sampler_cli.formula.functions import whole_number
from sampler_cli.formula.graph import Levels
from sampler_cli.formula.levels import levels_of
from sampler_cli.formula.ops import as_number, data_input, where
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.syntax.statements import Statement, names_in
from sampler_cli.formula.syntax.tree import Call, Index, Name, Slice
from sampler_cli.models.gaps import NodeFor
from sampler_cli.models.observing import Observer
from sampler_cli.models.parts import Factor, Model, Unknown, factor_of


def build_model(
    statements: Sequence[tuple[Statement, str | None]],
    known: Scope,
    columns: Mapping[str, Column],
    node_for: NodeFor,
    imputes_censored: bool,
) -> Model:
    model = Model()
    observer = Observer(
        model, [statement for statement, _ in statements], columns, node_for, imputes_censored
    )
    scope = model.unbound
    for given, node in {**known, **model.completed}.items():
        scope[given] = data_input(given, node) if given in columns else node
    defined = {name for _, name in statements}
    mistakes: list[InvalidInput] = []
    for statement, name in statements:
        used = {*names_in(statement.left), *names_in(statement.right)} - {name} if mistakes else set()
        if any(each in defined and each not in scope for each in used):
            continue  # it uses a name whose own statement is at fault
        with collecting(mistakes), statement.located():
            if name is not None:
                check_new_name(name, scope)
            if statement.sign == "+=":
                model.other_terms.append(
                    Factor(statement, with_stable_logs(as_number(build(statement.right, scope))))
                )
            elif name is None:
                if not observer.observed(statement, scope):
                    _add_term(model, statement, scope)
            elif statement.sign == "=":
                scope[name] = build_unbound(statement.right, scope)
                model.derived[name] = scope[name].bound
            else:
                unknown = _unknown(statement, name, scope, columns)
                scope[name] = node = node_for(name, unknown.shape, unknown.levels)
                model.unknowns.append(unknown)
                model.priors.append(factor_of(statement, node, unknown.prior))
                if unknown.ordered:
                    rising = vectors.take(node, slice(1, None)) > vectors.take(node, slice(-1))
                    model.priors.append(
                        Factor(statement, where(rising, unknown.log_orderings / rising.size, -math.inf))
                    )
    raise_together(mistakes)
    observer.require_all_claimed()
    return model


def _unknown(statement: Statement, name: str, scope: Scope, columns: Mapping[str, Column]) -> Unknown:
    right = statement.right
    ordered = False
    if isinstance(right, Call) and "ordered" in right.keywords:
        keywords = dict(right.keywords)
        ordered = bool(
            whole_number(as_number(build(keywords.pop("ordered"), scope)), "`ordered` (true or false)")
        )
        right = right._replace(keywords=keywords)
    prior = from_syntax(right, scope)
    shape = prior.shape
    levels = next((node.levels for node in prior.parameters if node.levels and node.shape == shape), None)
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


def _add_term(model: Model, statement: Statement, scope: Scope) -> None:
    """`~` on part of a declared unknown."""
    left = statement.left
    value = as_number(build(left, scope))
    found = from_syntax(statement.right, scope)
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
    model.other_terms.append(factor_of(statement, value, found))
