"""Elements of a variable that are independent given everything else, and so can be updated together."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.distributions.constraints import Transformed
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import constant, placeholder, where
from sampler_cli.formula.passes import dependence
from sampler_cli.formula.vectors import total
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.unconstrained import finite

_LARGEST_CACHED = 2000  # a larger value is computed anew each time, so that memory stays bounded
_MOST_ELEMENTS = 1 << 21  # in the arrays of one call; more trial values are evaluated in batches
_LARGEST_UNCONSTRAINED = 30  # further out, a transformed value can overflow or round onto its bound


def terms_of(target: DensityTarget) -> list[Node]:
    """Splits the log density into additive terms, each a function of the named variables."""
    variables = [target.scope[name] for name in target.rows]
    by_variable = {node: node for node in variables} | {target.point: vectors.concatenate(variables)}
    return dependence.additive_terms(substitute(target.terms or [target.log_density_node], by_variable))


class MarkovBlanket:
    """The terms of the log density in which a variable appears, which determine its full conditional."""

    def __init__(self, target: DensityTarget, variable: Variable, all_terms: list[Node]) -> None:
        self.target = target
        self.variable = variable
        self.node = target.scope[variable.name]
        self.spans = dependence.spans(all_terms, self.node)
        self.terms = [term for term in all_terms if term in self.spans]

    def groups(self, positions: Array) -> Iterator[Coordinates]:
        """Splits these elements into conditionally independent groups.

        No term spans more than `stride` consecutive elements, so elements that are `stride` apart share no
        term.
        """
        spans = [np.max(self.spans[term].last - self.spans[term].first) for term in self.terms]
        stride = int(max([0, *spans])) + 1 if self.variable.constraint.has_volume else self.variable.size
        for colour in range(stride):
            if len(chosen := positions[positions % stride == colour]):
                yield Coordinates(self, chosen)


class Coordinates:
    """Conditionally independent elements of a variable, each with an unconstrained coordinate.

    An integer element is its coordinate rounded down.
    """

    def __init__(self, blanket: MarkovBlanket, positions: Array) -> None:
        self.blanket = blanket
        self.positions = positions
        self.target = blanket.target
        self.variable = blanket.variable
        self.size = len(positions)
        self.rows = self.target.rows[self.variable.name].start + positions
        self.constraint = self.variable.constraint.of_elements(positions, self.variable.size)
        self._input = placeholder((self.size,))

    def placed(self, values: Node) -> Node:
        """Returns the whole variable, with these elements replaced by `values`."""
        return vectors.with_elements(self.blanket.node, self.positions, values)

    def of(self, whole: Node) -> Node:
        return vectors.elements_of(whole, self.positions)

    def _log_density_by_element(self, whole: Node) -> Node:
        """Returns, for each element, the sum of the terms that it appears in."""
        sums = constant(np.zeros(self.size))
        terms = self.blanket.terms
        for term, changed in zip(terms, substitute(terms, {self.blanket.node: whole}), strict=True):
            first, last = (np.ravel(end) for end in self.blanket.spans[term])
            owners = np.minimum(self.positions.searchsorted(first), self.size - 1)
            owned = np.flatnonzero((self.positions[owners] >= first) & (self.positions[owners] <= last))
            if not len(owned):
                continue
            flat = vectors.reshape(ops.broadcast(changed, term.shape), (term.size,))
            flat = flat if len(owned) == term.size else vectors.take(flat, owned)
            if self.size == 1:
                sums += total(flat)
            else:
                in_order_already = np.array_equal(owners[owned], np.arange(self.size))
                sums += flat if in_order_already else vectors.scatter(flat, (self.size,), (owners[owned],))
        return sums

    @cached_property
    def _transformed(self) -> Transformed:
        return self.variable.constraint.conditional_transform(self._input, self.blanket.node, self.positions)

    @cached_property
    def _programs(self) -> tuple[Program, Program]:
        """One program for the values that are fixed during an update, and one for the log density."""
        whole, log_jacobian, _ = self._transformed
        sums = self._log_density_by_element(whole) + log_jacobian
        density = sums if log_jacobian.value is not None else where(log_jacobian > -math.inf, sums, -math.inf)
        changing = set(dependence.dependents([density], {self._input}))

        def is_cached(node: Node) -> bool:
            return (
                node not in changing
                and node.value is None
                and (node.size <= _LARGEST_CACHED or node is self.target.point)
            )

        cached = list(
            filter(is_cached, in_order([density], lambda node: () if is_cached(node) else node.arguments))
        )
        return Program([self.target.point], cached), Program([self._input, *cached], [density])

    @cached_property
    def _conversions(self) -> tuple[Program, Program]:
        whole, _, current = self._transformed
        return Program([self.target.point], [current]), Program([self._input, self.target.point], [whole])

    @property
    def work_per_point(self) -> int:
        return self._programs[1].work_per_point

    def unconstrained(self, position: Array) -> Array:
        return finite(self._conversions[0](position))

    def moved(self, position: Array, unconstrained: Array) -> Array:
        moved = position.copy()
        moved[self.target.rows[self.variable.name]] = self._conversions[1](unconstrained, position).reshape(
            self.variable.size, -1
        )
        return moved

    def given(self, position: Array) -> BatchFunction:
        """Returns each element's conditional log density, as a function of its unconstrained value.

        The function takes values shaped (elements, [trials,] chains).
        """
        prepare, density = self._programs
        cached = prepare.outputs(position)
        trials_per_call = max(
            _MOST_ELEMENTS // (sum(values.size for values in cached) + self.size * position.shape[1]), 1
        )

        def at_trials(unconstrained: Array) -> Array:
            repeated = (np.concatenate([values] * unconstrained.shape[1], axis=-1) for values in cached)
            return density(unconstrained.reshape(self.size, -1), *repeated).reshape(unconstrained.shape)

        def at(unconstrained: Array) -> Array:
            if unconstrained.ndim == 2:
                log_densities = density(unconstrained, *cached)
            elif unconstrained.shape[1] > trials_per_call:
                firsts = range(0, unconstrained.shape[1], trials_per_call)
                log_densities = np.concatenate(
                    [at_trials(unconstrained[:, first : first + trials_per_call]) for first in firsts], axis=1
                )
            else:
                log_densities = at_trials(unconstrained)
            return (
                log_densities
                if log_densities.max() < np.inf
                else self._checked_finite(log_densities, unconstrained, position)
            )

        return at

    def _checked_finite(self, log_densities: Array, unconstrained: Array, position: Array) -> Array:
        """Replaces NaN and +inf by -inf, unless the joint density is undefined there too, which raises.

        One term may be undefined at a point that another term rules out.
        """
        element, *trial, chain = np.argwhere(~(log_densities < np.inf))[0]
        suspect = self.unconstrained(position[:, [chain]])
        suspect[element] = unconstrained[element, *trial, chain]
        if (
            np.abs(suspect).max() < _LARGEST_UNCONSTRAINED
            or not self.target.unconstrained.is_transformed.any()
        ):
            self.target.log_density(self.moved(position[:, [chain]], suspect))
        return np.where(log_densities < np.inf, log_densities, -np.inf)
