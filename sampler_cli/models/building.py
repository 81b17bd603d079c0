"""Builds a model's statements into graphs."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from sampler_cli.data.columns import Column
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.errors import InvalidInput, collecting, listed, raise_together
from sampler_cli.formula import vectors
from sampler_cli.formula.build import Scope, build, build_unbound, check_new_name
from sampler_cli.formula.ops import as_number, data_input, where
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.supports import declare_support
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Index, Name
from sampler_cli.formula.syntax.walking import calls_in, names_in, names_outside_summaries, without_keywords
from sampler_cli.models.declaring import declared, with_reference
from sampler_cli.models.gaps import NodeFor
from sampler_cli.models.observing import OPTIONS, Observer
from sampler_cli.models.odes import System
from sampler_cli.models.ordering import Block
from sampler_cli.models.parts import Factor, Model, Unknown, factor_of
from sampler_cli.models.recurrences import recurrences
from sampler_cli.models.supports import of_prior


class Written(NamedTuple):
    """A model as its config gives it."""

    blocks: Sequence[Block]
    known: Scope  # the constants and the data
    columns: Mapping[str, Column]
    ode_tolerance: float
    prior_only: bool
    held_out: Mapping[str, Sequence[int]]  # by the left side of a statement


def build_model(written: Written, node_for: NodeFor, imputes_censored: bool) -> Model:
    model = Model()
    blocks = written.blocks
    statements = [statement for block in blocks for statement in block.statements]
    observer = Observer(model, statements, written.columns, node_for, imputes_censored, written.held_out)
    _note_reads(model, written)
    scope = model.unbound
    for given, node in {**written.known, **model.completed}.items():
        scope[given] = data_input(given, node) if given in written.columns else node
    defined = {name for block in blocks for name in block.names}
    mistakes: list[InvalidInput] = []
    for block in blocks:
        if mistakes and any(name in defined and name not in scope for name in block.reads(defined)):
            continue  # it uses a name whose own statement is at fault
        with collecting(mistakes):
            with block.statements[0].located():
                for name in block.names:
                    check_new_name(name, scope)
            if block.kind == "recurrence":
                vectors_by_name = recurrences(block.statements, scope)
                model.derived |= vectors_by_name
                model.recurrences += vectors_by_name
                scope |= vectors_by_name
            elif block.kind == "ode":
                model.functions |= System(block.statements, scope, written.ode_tolerance).names()
                scope |= model.functions
            else:
                with block.statements[0].located():
                    _add_statement(model, block, observer, written.columns, node_for)
    raise_together(mistakes)
    observer.require_all_claimed()
    if written.prior_only:
        _leave_out_likelihood(model, node_for)
    return model


def _note_reads(model: Model, written: Written) -> None:
    """Finds the columns that each statement and each name depends on, apart from summaries like mean(x)."""
    model.reads.update((name, frozenset([name])) for name in written.columns)
    for block in written.blocks:
        of_block: frozenset[str] = frozenset()
        for statement in block.statements:
            right = without_keywords(statement.right, OPTIONS)
            names = [
                name
                for name in names_outside_summaries(right)
                if name in statement.names or name in calls_in(right)
            ]
            if statement.sign == "+=":
                names += statement.names
            columns = frozenset().union(*(model.reads.get(name, ()) for name in names))
            model.statement_reads[statement.line, statement.text] = columns
            of_block |= columns
        if block.statements[0].sign != "~":  # an unknown depends on no data, whatever its prior does
            model.reads.update(dict.fromkeys(block.names, of_block))


def _leave_out_likelihood(model: Model, node_for: NodeFor) -> None:
    """Applies `prior_only`. A missing cell keeps its distribution, which becomes its prior."""
    terms = [each for each in model.other_terms if model.is_likelihood(each)]
    model.other_terms = [each for each in model.other_terms if not any(each is term for term in terms)]
    model.observations, model.left_out = [], model.observations
    texts = listed(f"`{each.statement.text}`" for each in (*model.left_out, *terms)) or "nothing"
    model.notes = [f"These are draws from the prior, since `prior_only` leaves out {texts}."]
    for unknown in model.unknowns:
        if not unknown.prior.is_proper and (unknown.name in model.imputed or not model.other_terms):
            fix = "Add `missing: drop`." if unknown.name in model.imputed else "Give it a proper one."
            raise unknown.statement.refusal(
                f"{unknown.name} has no proper prior for `prior_only` to draw from. {fix}"
            )
        if unknown.name in model.imputed:
            node = node_for(unknown.name, unknown.shape, unknown.levels)
            model.priors.append(factor_of(unknown.statement, node, unknown.prior))


def _add_statement(
    model: Model, block: Block, observer: Observer, columns: Mapping[str, Column], node_for: NodeFor
) -> None:
    (statement,) = block.statements
    scope = model.unbound
    if statement.sign == "+=":
        model.other_terms.append(
            Factor(statement, with_stable_logs(as_number(build(statement.right, scope))))
        )
    elif not block.names:
        if not observer.observed(statement, scope):
            _add_term(model, statement, scope)
    elif statement.sign == "=":
        scope[block.names[0]] = node = build_unbound(statement.right, scope)
        model.derived[block.names[0]] = node.bound
    else:
        _add_unknown(model, declared(statement, block.names[0], scope, columns), node_for)


def _add_unknown(model: Model, unknown: Unknown, node_for: NodeFor) -> None:
    node = node_for(unknown.name, unknown.shape, unknown.levels)
    model.unbound[unknown.name] = with_reference(node, unknown.reference)
    if unknown.reference:
        model.completed[unknown.name] = model.unbound[unknown.name]
    model.unknowns.append(unknown)
    factors = [factor_of(unknown.statement, node, unknown.prior)]
    if unknown.ordered:
        rising = vectors.take(node, slice(1, None)) > vectors.take(node, slice(-1))
        factors.append(
            Factor(unknown.statement, where(rising, unknown.log_orderings / rising.size, -math.inf))
        )
    model.priors += factors
    declare_support(model.unbound, node, partial(of_prior, unknown, node, factors))


def _add_term(model: Model, statement: Statement, scope: Scope) -> None:
    """Adds a `~` on part of a declared unknown, such as x[1:] ~ normal(x[:-1], s)."""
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
    if found.discrete != part_of.prior.discrete or not found.has_density:
        raise InvalidInput(
            f"'{part_of.name}' is declared {'continuous' if found.discrete else 'discrete'}, and this"
            " distribution is not."
        )
    model.other_terms.append(factor_of(statement, value, found))
