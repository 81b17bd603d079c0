"""A statistic without each unit in turn, in linear time, where it is made of sums and order statistics.

The graph is run with other values. A single number becomes an array with an element for each unit left out.
A vector becomes a sum of products, each of an array over the rows and an array over the units. Summing such
a product over the rows that remain is a subtraction.
"""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.operations import ELEMENTWISE
from sampler_cli.methods.resampling.statistic import Graph

_MOST_TERMS = 32


class Unsupported(Exception):
    pass


class Term(NamedTuple):
    rows: Array
    units: Array | None = None  # None stands for ones


class Sorted(NamedTuple):
    values: Array


Terms = list[Term]
Value = Array | Terms | Sorted


def _as_terms(value: Value) -> Terms:
    """A number is split into its usual size and its small changes, so that nothing large cancels later."""
    if isinstance(value, Sorted):
        raise Unsupported
    if isinstance(value, list):
        return value
    usual = np.median(value)
    return [Term(np.array(usual))] + [Term(np.ones(()), value - usual)] * (value.size > 1)


def _merged(terms: Terms) -> Terms:
    plain = [term.rows for term in terms if term.units is None]
    merged = [Term(sum(plain[1:], plain[0]))] if plain else []
    merged += [term for term in terms if term.units is not None]
    if len(merged) > _MOST_TERMS:
        raise Unsupported
    return merged


def _product(first: Terms, second: Terms) -> Terms:
    return _merged(
        [
            Term(
                a.rows * b.rows,
                a.units if b.units is None else b.units if a.units is None else a.units * b.units,
            )
            for a in first
            for b in second
        ]
    )


def _plain(value: Value) -> Array:
    """Of a vector that is the same whichever unit is left out."""
    terms = _as_terms(value)
    if len(terms) > 1 or terms[0].units is not None:
        raise Unsupported
    return terms[0].rows


def _elementwise(node: Node, arguments: list[Value]) -> Terms:
    each = [_as_terms(argument) for argument in arguments]
    if all(term.units is None for terms in each for term in terms):
        return [Term(node.function(*map(_plain, each)))]
    first, last = each[0], each[-1]
    match node.operation:
        case "add":
            return _merged(first + last)
        case "subtract" | "negative":
            return _merged(
                first * (node.operation == "subtract") + [term._replace(rows=-term.rows) for term in last]
            )
        case "multiply" | "square":
            return _product(first, last)
        case "divide":
            divisor = arguments[1]
            return _product(
                first,
                [
                    Term(np.ones(()), 1 / divisor)
                    if isinstance(divisor, np.ndarray)
                    else Term(1 / _plain(last))
                ],
            )
        case "where":
            holds = _plain(first).astype(bool)
            sides = ((holds, each[1]), (~holds, last))
            return _merged(
                [term._replace(rows=np.where(side, term.rows, 0)) for side, terms in sides for term in terms]
            )
    raise Unsupported


def _order_statistic(values: Array, rank: Array, unit_of: Array) -> Array:
    if unit_of.max() + 1 < len(unit_of) or not ((rank >= 0) & (rank < len(values) - 1)).all():
        raise Unsupported
    order, own_rank = np.argsort(values, kind="stable"), np.empty(len(values), np.intp)
    own_rank[unit_of[order]] = np.arange(len(values))
    return np.asarray(values[order[rank.astype(np.intp) + (own_rank <= rank)]])


def _step(node: Node, arguments: list[Value], unit_of: Array, units: Array) -> Value:
    size, first = len(unit_of), arguments[0]
    if node.operation in ELEMENTWISE:
        is_numbers = all(isinstance(argument, np.ndarray) for argument in arguments)
        return np.asarray(node.function(*arguments)) if is_numbers else _elementwise(node, arguments)
    match node.operation, first:
        case "sum", list():
            owns = (np.bincount(unit_of, np.broadcast_to(term.rows, size)) for term in first)
            return np.asarray(
                sum(
                    (own.sum() - own[units]) * (1 if term.units is None else term.units)
                    for own, term in zip(owns, first, strict=True)
                )
            )
        case "sort", list():
            return Sorted(np.broadcast_to(_plain(first), size))
        case "min" | "max", list():
            return _order_statistic(
                np.broadcast_to(_plain(first), size),
                np.array((size - 2) * (node.operation == "max")),
                unit_of,
            )
        case "take", Sorted() if not node.shape:
            return _order_statistic(first.values, np.array(node.detail.key[0] % (size - 1)), unit_of)
        case "gather", Sorted() if isinstance(arguments[1], np.ndarray):
            return _order_statistic(first.values, arguments[1], unit_of)
    raise Unsupported


def without_each(graph: Graph, columns: list[Array], unit_of: Array, units: Array) -> Array:
    """For units whose removal leaves as many rows as the graph was built for."""
    roots = [
        part for node in graph.outputs for part in (node.arguments if node.operation == "stack" else [node])
    ]
    values: dict[Node, Value] = {
        node: [Term(column)] for node, column in zip(graph.inputs, columns, strict=True)
    }
    for node in in_order(roots):
        if node in values:
            continue
        if node.shape not in ((), graph.inputs[0].shape) or (
            node.value is not None and node.value.min() < node.value.max()
        ):
            raise Unsupported
        if node.value is not None:
            values[node] = [Term(np.array(node.value.flat[0]))] if node.shape else node.value
        else:
            values[node] = _step(node, [values[argument] for argument in node.arguments], unit_of, units)
    return np.array([np.broadcast_to(np.asarray(values[root], float), len(units)) for root in roots])
