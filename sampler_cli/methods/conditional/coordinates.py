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

_WIDEST_KEPT = 2000  # a wider value is computed anew each time, so that memory stays bounded
_MOST_ELEMENTS = 1 << 21


def terms_of(target: DensityTarget) -> list[Node]:
    """The parts of the log density, each written in the variables rather than in the whole point."""
    variables = [target.scope[name] for name in target.rows]
    by_variable = {node: node for node in variables} | {target.point: vectors.concatenate(variables)}
    return dependence.additive_terms(substitute(target.terms or [target.log_density_node], by_variable))


class Blanket:
    """The terms in which a variable appears."""

    def __init__(self, target: DensityTarget, variable: Variable, all_terms: list[Node]) -> None:
        self.target, self.variable, self.node = target, variable, target.scope[variable.name]
        self.spans = dependence.spans(all_terms, self.node)
        self.terms = [term for term in all_terms if term in self.spans]

    def groups(self, positions: Array) -> Iterator[Coordinates]:
        """No term reaches further than `stride` elements, so those a stride apart share none."""
        reaches = [np.max(self.spans[term].last - self.spans[term].first) for term in self.terms]
        stride = int(max([0, *reaches])) + 1 if self.variable.constraint.has_volume else self.variable.size
        for colour in range(stride):
            if len(chosen := positions[positions % stride == colour]):
                yield Coordinates(self, chosen)


class Coordinates:
    """Each element has a free coordinate on the whole line. That of a whole number is rounded down."""

    def __init__(self, blanket: Blanket, positions: Array) -> None:
        self.blanket, self.positions = blanket, positions
        self.target, self.variable = blanket.target, blanket.variable
        self.size = len(positions)
        self.rows = self.target.rows[self.variable.name].start + positions
        self.own = self.variable.constraint.of_elements(positions, self.variable.size)
        self._unconstrained = placeholder((self.size,))

    def placed(self, values: Node) -> Node:
        """The whole variable, with these elements replaced."""
        return vectors.with_elements(self.blanket.node, self.positions, values)

    def of(self, whole: Node) -> Node:
        return vectors.elements_of(whole, self.positions)

    def _own_shares(self, whole: Node) -> Node:
        """For each element, the sum of the terms that it appears in."""
        shares = constant(np.zeros(self.size))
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
                shares += total(flat)
            else:
                in_order_already = np.array_equal(owners[owned], np.arange(self.size))
                shares += flat if in_order_already else vectors.scatter(flat, (self.size,), (owners[owned],))
        return shares

    @cached_property
    def _transformed(self) -> Transformed:
        return self.variable.constraint.conditional_transform(
            self._unconstrained, self.blanket.node, self.positions
        )

    @cached_property
    def _programs(self) -> tuple[Program, Program]:
        """What does not change during an update is computed once, by the first, and handed to the second."""
        whole, jacobian, _ = self._transformed
        shares = self._own_shares(whole) + jacobian
        density = shares if jacobian.value is not None else where(jacobian > -math.inf, shares, -math.inf)
        changing = set(dependence.dependents([density], {self._unconstrained}))

        def is_kept(node: Node) -> bool:
            return (
                node not in changing
                and node.value is None
                and (node.size <= _WIDEST_KEPT or node is self.target.point)
            )

        kept = list(
            filter(is_kept, in_order([density], lambda node: () if is_kept(node) else node.arguments))
        )
        return Program([self.target.point], kept), Program([self._unconstrained, *kept], [density])

    @cached_property
    def _conversions(self) -> tuple[Program, Program]:
        whole, _, current = self._transformed
        return Program([self.target.point], [current]), Program(
            [self._unconstrained, self.target.point], [whole]
        )

    @property
    def work_per_point(self) -> int:
        return self._programs[1].work_per_point

    def free(self, position: Array) -> Array:
        return finite(self._conversions[0](position))

    def moved(self, position: Array, free: Array) -> Array:
        moved = position.copy()
        moved[self.target.rows[self.variable.name]] = self._conversions[1](free, position)
        return moved

    def given(self, position: Array) -> BatchFunction:
        """Each element's log density, at free values shaped (elements, [trials,] chains)."""
        prepare, density = self._programs
        kept = prepare.outputs(position)
        together = max(
            _MOST_ELEMENTS // (sum(values.size for values in kept) + self.size * position.shape[1]), 1
        )

        def at_trials(free: Array) -> Array:
            repeated = (np.concatenate([values] * free.shape[1], axis=-1) for values in kept)
            return density(free.reshape(self.size, -1), *repeated).reshape(free.shape)

        def at(free: Array) -> Array:
            if free.ndim == 2:
                heights = density(free, *kept)
            elif free.shape[1] > together:
                firsts = range(0, free.shape[1], together)
                heights = np.concatenate(
                    [at_trials(free[:, first : first + together]) for first in firsts], axis=1
                )
            else:
                heights = at_trials(free)
            return heights if heights.max() < np.inf else self._without_faults(heights, free, position)

        return at

    def _without_faults(self, heights: Array, free: Array, position: Array) -> Array:
        """One term may be undefined where another rules the point out. The whole density tells."""
        element, *trial, chain = np.argwhere(~(heights < np.inf))[0]
        suspect = self.free(position[:, [chain]])
        suspect[element] = free[element, *trial, chain]
        if (
            np.abs(suspect).max() < 30 or not self.target.unconstrained.is_transformed.any()
        ):  # further out, floats overflow
            self.target.log_density(self.moved(position[:, [chain]], suspect))
        return np.where(heights < np.inf, heights, -np.inf)
