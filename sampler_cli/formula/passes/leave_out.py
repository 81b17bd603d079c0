"""Rewrites a statistic so that one evaluation gives its value without each unit of rows in turn.

This makes the jackknife take linear time, for a statistic that is made of sums and order statistics. A single
number becomes a vector with an element for each unit left out. A vector over the rows becomes a sum of terms,
each a vector over the rows times a vector over the units. Summing a term over the rows that remain is then a
subtraction from its total.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.functions import median
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import as_number, broadcast, constant, placeholder, where

_MOST_TERMS = 32  # each product multiplies their number


class Unsupported(Exception):
    """The statistic is not made of sums and order statistics alone."""


class _Term(NamedTuple):
    rows: Node
    units: Node | None = None  # None stands for ones


class _Sorted(NamedTuple):
    unsorted: Node


_Terms = list[_Term]
_Form = Node | _Terms | _Sorted


def without_each_unit(
    columns: Sequence[Node], statistics: Sequence[Node], unit_of: Array, units: Array
) -> tuple[list[Node], list[Node]]:
    """Inputs for the whole columns, and for each element of the statistics a vector over `units`.

    `unit_of` numbers each row's unit. `columns` have as many rows as remain without any one of `units`.
    """
    whole = [placeholder(unit_of.shape) for _ in columns]
    roots = [
        part for node in statistics for part in (node.arguments if node.operation is ops.stack else [node])
    ]
    forms: dict[Node, _Form] = {column: [_Term(own)] for column, own in zip(columns, whole, strict=True)}
    for node in in_order(roots):
        if node in forms:
            continue
        if node.shape not in ((), columns[0].shape):
            raise Unsupported
        if node.value is None:
            forms[node] = _rewritten(node, [forms[each] for each in node.arguments], unit_of, units)
        elif node.value.min() < node.value.max():
            raise Unsupported
        else:
            forms[node] = [_Term(constant(node.value.flat[0]))] if node.shape else node
    return whole, [broadcast(as_number(_by_unit(forms[root])), units.shape) for root in roots]


def _rewritten(node: Node, arguments: list[_Form], unit_of: Array, units: Array) -> _Form:
    first = arguments[0]
    if isinstance(node.operation, ops.Elementwise):
        if all(isinstance(argument, Node) for argument in arguments):
            return node.with_arguments(map(_by_unit, arguments))
        return _elementwise(node, arguments)
    match node.operation, first:
        case ops.reduce_sum, list():
            return sum((_remaining_sum(term, unit_of, units) for term in first), constant(0))
        case ops.sort, list():
            return _Sorted(_by_row(first))
        case ops.reduce_min, list():
            return _order_statistic(_by_row(first), constant(0), unit_of, units)
        case ops.reduce_max, list():
            return _order_statistic(_by_row(first), constant(-1), unit_of, units)
        case ops.take, _Sorted(values) if not node.shape:
            return _order_statistic(values, constant(node.parameters.key[0]), unit_of, units)
        case ops.gather, _Sorted(values):
            return _order_statistic(values, _by_unit(arguments[1]), unit_of, units)
    raise Unsupported


def _elementwise(node: Node, arguments: list[_Form]) -> _Terms:
    each = [_as_terms(argument) for argument in arguments]
    if all(term.units is None for terms in each for term in terms):
        return [_Term(node.with_arguments(map(_by_row, each)))]
    first, last = each[0], each[-1]
    match node.operation:
        case ops.add:
            return _merged(first + last)
        case ops.subtract:
            return _merged(first + _negated(last))
        case ops.negative:
            return _negated(first)
        case ops.multiply | ops.square:
            return _product(first, last)
        case ops.divide if isinstance(divisor := arguments[1], Node):
            return _product(first, [_Term(constant(1), 1 / divisor)])
        case ops.divide:
            return _product(first, [_Term(1 / _by_row(last))])
        case ops.where:
            holds = _by_row(first)
            if_true = [term._replace(rows=where(holds, term.rows, 0)) for term in each[1]]
            return _merged(if_true + [term._replace(rows=where(holds, 0, term.rows)) for term in last])
    raise Unsupported


def _as_terms(form: _Form) -> _Terms:
    """A number is split into its median and its small changes, so that nothing large cancels later."""
    if isinstance(form, _Sorted):
        raise Unsupported
    if isinstance(form, list):
        return form
    if not form.shape:
        return [_Term(form)]
    usual = median(form)
    return [_Term(usual), _Term(constant(1), form - usual)] if form.size > 1 else [_Term(usual)]


def _by_unit(form: _Form) -> Node:
    if not isinstance(form, Node):
        raise Unsupported
    return form


def _by_row(terms: _Terms) -> Node:
    """A vector that is the same whichever unit is left out."""
    if len(terms) > 1 or terms[0].units is not None:
        raise Unsupported
    return terms[0].rows


def _negated(terms: _Terms) -> _Terms:
    return [term._replace(rows=-term.rows) for term in terms]


def _merged(terms: _Terms) -> _Terms:
    plain = [term.rows for term in terms if term.units is None]
    merged = [_Term(sum(plain[1:], plain[0]))] if plain else []
    merged += [term for term in terms if term.units is not None]
    if len(merged) > _MOST_TERMS:
        raise Unsupported
    return merged


def _product(first: _Terms, second: _Terms) -> _Terms:
    return _merged(
        [
            _Term(a.rows * b.rows, a.units * b.units if a.units and b.units else a.units or b.units)
            for a in first
            for b in second
        ]
    )


def _remaining_sum(term: _Term, unit_of: Array, units: Array) -> Node:
    rows = broadcast(as_number(term.rows), unit_of.shape)
    by_unit = ops.scatter_add(rows, constant(unit_of), parameters=int(unit_of.max()) + 1)
    return (ops.reduce_sum(by_unit) - vectors.take(by_unit, units)) * (term.units or 1)


def _order_statistic(values: Node, rank: Node, unit_of: Array, units: Array) -> Node:
    """Leaving out a row at or below this rank moves the next value down into it."""
    if unit_of.max() + 1 < len(unit_of):  # some units have several rows
        raise Unsupported
    values = broadcast(as_number(values), unit_of.shape)
    remaining = len(unit_of) - 1
    rank = where(rank < 0, rank + remaining, rank)
    own_rank = vectors.take(ops.ranks(values), np.argsort(unit_of)[units])
    found = ops.gather(ops.sort(values), rank + (own_rank <= rank))
    return where((rank >= 0) & (rank < remaining), found, math.nan)
