"""Rewrites differences such as 1 - p, so that they keep their digits where p rounds to 1.

Many functions have a complement in closed form: 1 - expit(x) is expit(-x). A difference is first read as a
polynomial in such terms, linear in each. If it has one sign wherever the terms lie between 0 and 1, it can be
written as a sum of products of the terms and their complements, in which nothing cancels. For example,
1 - (g + (1 - g) p) becomes (1 - g) (1 - p).
"""

import itertools
import math
from functools import reduce

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import constant, where

# Longer and deeper formulas are left as they are written. The `precision` check still watches over them.
_MOST_TERMS = 5
_DEEPEST = 12
_ROUNDING = 1e-15  # a coefficient this small beside its parts is zero, as 1 - 0.02 - 0.98 is

_LINEAR = (ops.add, ops.subtract, ops.negative)
_SELECTIONS = (ops.take, ops.gather, ops.reshape, ops.transpose)
# The relative error of these is that of their first argument, or of all of them.
_KEEP_FIRST = (*_SELECTIONS, ops.power, ops.square, ops.sqrt, ops.absolute, ops.reduce_sum, ops.reduce_prod)
_KEEP_ALL = (*_LINEAR, ops.multiply, ops.divide, ops.stack, ops.minimum, ops.maximum)

# A coefficient for each product of terms.
_Polynomial = dict[frozenset[Node], Array]


def without_cancellation(root: Node, depth: int = 0) -> Node:
    """The same value. The root itself if no better form is known."""
    better: dict[Node, Node] = {}

    def children(node: Node) -> tuple[Node, ...]:
        may_cancel = node.operation in (ops.add, ops.subtract) and not node.nonnegative
        if may_cancel and depth < _DEEPEST and (form := _Expansion(depth + 1).stable_form(node)):
            better[node] = ops.broadcast(form, node.shape)
            return ()
        if node.operation is ops.where:
            return node.arguments[1:]
        if node.operation in _KEEP_FIRST:
            return node.arguments[:1]
        return node.arguments if node.operation in _KEEP_ALL else ()

    in_order([root], children)
    return substitute([root], better)[0] if better else root


def _summands(node: Node) -> list[Node]:
    nodes = in_order([node], lambda each: each.arguments if each.operation is ops.add else ())
    parts = [part for each in nodes if each.operation is ops.add for part in each.arguments]
    return [part for part in parts if part.operation is not ops.add]


def _as_probabilities(node: Node) -> Node | None:
    """An equal formula, in which a function that levels off is written by a term between 0 and 1."""
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation:
        case ops.erf:
            return 2 * ops.exp(ops.normal_log_cdf(math.sqrt(2) * first)) - 1
        case ops.tanh:
            return 2 * ops.expit(2 * first) - 1
        case ops.arctan:
            return math.pi * ops.cauchy_cdf(first) - math.pi / 2
        case ops.expm1:
            return ops.exp(first) - 1
        case ops.power if last.scalar == -1:
            return 1 / first
        case ops.divide if last.operation is ops.add and first not in (summands := _summands(last)):
            if first.operation is ops.multiply:
                for share, factor in itertools.permutations(first.arguments):
                    if share in summands:
                        return factor * (share / last)
            return first * (1 / last) if constant(1) in summands else None
    return None


class _Expansion:
    """Reads one difference as a polynomial, and writes it again in a form that does not cancel."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._terms: dict[Node, None] = {}
        self._has_gained = False  # some term is now computed more exactly than as it was written

    def stable_form(self, node: Node) -> Node | None:
        polynomial = self._polynomial(node, 0)
        if len(self._terms) > _MOST_TERMS:
            return None
        terms = [term for term in self._terms if any(term in product for product in polynomial)]
        if _is_nonnegative(polynomial, terms):
            form = self._positive_sum(polynomial, terms)
        elif _is_nonnegative(negated := _scaled(polynomial, -1.0), terms):
            form = self._positive_sum(negated, terms)
            form = form and -form
        else:
            form = self._difference(polynomial)
        return form if self._has_gained else None

    def _polynomial(self, node: Node, depth: int) -> _Polynomial:
        if node.value is not None:
            return {frozenset(): node.value.astype(float)}
        if node.arguments and depth < _DEEPEST and len(self._terms) <= _MOST_TERMS:
            if (equal := _as_probabilities(node)) is not None:
                self._has_gained |= node.operation in (ops.erf, ops.tanh, ops.arctan, ops.expm1)
                return self._polynomial(equal, depth + 1)
            if (expanded := self._expanded(node, depth + 1)) is not None:
                return expanded
        self._terms[node] = None
        return {frozenset([node]): np.array(1.0)}

    def _expanded(self, node: Node, depth: int) -> _Polynomial | None:
        """None unless the node is linear in each term."""
        divisor = node.arguments[-1].value
        if node.operation is ops.divide and divisor is not None and divisor.all():
            return _scaled(self._polynomial(node.arguments[0], depth), 1 / divisor)
        if node.operation not in (*_LINEAR, ops.multiply):
            return None
        first, *others = (self._polynomial(argument, depth) for argument in node.arguments)
        if node.operation is ops.negative:
            return _scaled(first, -1.0)
        if node.operation is not ops.multiply:
            total = _sum(first, _scaled(others[0], 1.0 if node.operation is ops.add else -1.0))
            self._has_gained |= len(total) < len(first | others[0])  # as in 1 - (1 - p)
            return total
        pairs = list(itertools.product(first.items(), others[0].items()))
        if any(left & right for (left, _), (right, _) in pairs):
            return None
        return _sum(*({left | right: a * b} for (left, a), (right, b) in pairs))

    def _positive_sum(self, polynomial: _Polynomial, terms: list[Node]) -> Node | None:
        """A nonnegative polynomial as a sum of nonnegative products. None stands for zero."""
        if not polynomial:
            return None
        if not terms:
            return constant(polynomial[frozenset()])
        term, *others = terms
        at_zero = {product: factor for product, factor in polynomial.items() if term not in product}
        rise = {product - {term}: factor for product, factor in polynomial.items() if term in product}
        at_one = _sum(at_zero, rise)
        fall = _scaled(rise, -1.0)
        # What multiplies 1, the term and its complement.
        shares: tuple[_Polynomial, _Polynomial, _Polynomial] = ({}, at_one, at_zero)
        if _is_nonnegative(rise, others):
            shares = (at_zero, rise, {})
        elif _is_nonnegative(fall, others):
            shares = (at_one, {}, fall)
        plain, of_term, of_complement = (self._positive_sum(share, others) for share in shares)
        parts = [
            plain,
            of_term and of_term * without_cancellation(term, self._depth),
            of_complement and of_complement * (self._complement(term) or 1 - term),
        ]
        present = [part for part in parts if part is not None]
        return reduce(ops.add, present) if present else None

    def _difference(self, polynomial: _Polynomial) -> Node | None:
        """F(b) - F(a), for a distribution function F. In the upper tail it is taken from the complements."""
        if [len(product) for product in polynomial] != [1, 1]:
            return None
        ((first,), factor), ((second,), opposite) = polynomial.items()
        if not np.array_equal(factor, -opposite) or not all(map(_is_cdf, (first, second))):
            return None
        upper_first, upper_second = self._complement(first), self._complement(second)
        assert upper_first is not None and upper_second is not None
        return constant(factor) * where(second > 0.5, upper_second - upper_first, first - second)

    def _complement(self, term: Node) -> Node | None:
        """1 - term, or None if no form of it is known that is better than the subtraction."""
        found = self._known_complement(term) if term.arguments else None
        self._has_gained |= found is not None
        return found

    def _one_minus(self, node: Node) -> Node | None:
        if node.operation is ops.subtract and node.arguments[0].scalar == 1:
            return without_cancellation(node.arguments[1], self._depth)
        if node.value is not None or self._depth >= _DEEPEST:
            return None
        return _Expansion(self._depth + 1).stable_form(1 - node)

    def _known_complement(self, term: Node) -> Node | None:
        first, last = term.arguments[0], term.arguments[-1]
        if (logit := ops.logit_inside(term)) is not None:
            return ops.expit(-logit)
        match term.operation:
            case ops.exp if first.operation is ops.normal_log_cdf:
                return ops.exp(ops.normal_log_cdf(-first.arguments[0]))
            case ops.cauchy_cdf:
                return ops.cauchy_cdf(-first)
            case ops.exp:
                return -ops.expm1(first)
            case ops.divide if last.operation is ops.add and first in (others := _summands(last)):
                others.remove(first)
                return reduce(ops.add, others) / last
            case ops.square if gap := self._one_minus(first):
                return gap * (1 + first)
            case ops.sqrt if gap := self._one_minus(first):
                return gap / (1 + term)
            case ops.power if gap := self._one_minus(first):
                return where(gap < 0.5, -ops.expm1(last * ops.log1p(-gap)), 1 - term)
            case ops.reduce_prod if gap := self._one_minus(first):
                return where(ops.reduce_max(gap) < 0.5, -ops.expm1(ops.reduce_sum(ops.log1p(-gap))), 1 - term)
            case ops.where:
                gaps = [self._one_minus(side) for side in term.arguments[1:]]
                sides = (gap or 1 - side for gap, side in zip(gaps, term.arguments[1:], strict=True))
                return where(first, *sides) if any(gaps) else None
            case operation if operation in _SELECTIONS and (gap := self._one_minus(first)):
                return term.with_arguments([ops.broadcast(gap, first.shape), *term.arguments[1:]])
        return None


def _is_cdf(term: Node) -> bool:
    is_normal = term.operation is ops.exp and term.arguments[0].operation is ops.normal_log_cdf
    return is_normal or term.operation is ops.cauchy_cdf or ops.logit_inside(term) is not None


def _scaled(polynomial: _Polynomial, factor: Array | float) -> _Polynomial:
    return {product: factor * own for product, own in polynomial.items()}


def _sum(*polynomials: _Polynomial) -> _Polynomial:
    whole: _Polynomial = {}
    for polynomial in polynomials:
        for product, factor in polynomial.items():
            total = whole.get(product, 0.0) + factor
            whole[product] = np.where(np.abs(total) < _ROUNDING * np.abs(factor), 0.0, total)
    return {product: factor for product, factor in whole.items() if factor.any()}


def _is_nonnegative(polynomial: _Polynomial, terms: list[Node]) -> bool:
    """Wherever every term is from 0 to 1. Being linear in each, it is least at a corner."""
    for corner in itertools.product((False, True), repeat=len(terms)):
        ones = set(itertools.compress(terms, corner))
        parts = ({frozenset[Node](): factor} for product, factor in polynomial.items() if product <= ones)
        if not all((value >= 0).all() for value in _sum(*parts).values()):
            return False
    return True
