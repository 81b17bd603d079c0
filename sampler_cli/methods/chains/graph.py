"""Gibbs sampling of a network or an undirected model, by each variable's Markov blanket.

Zeros in a table can leave no way to change its variables one at a time. So the variables that such tables
link are drawn together. If every linked group is one block, any possible state can be reached.
"""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import listed
from sampler_cli.exact.answers import reference_of
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import (
    CountingKernel,
    Counts,
    KernelReport,
    never_moved,
    scan_order,
)
from sampler_cli.numerics import elimination
from sampler_cli.numerics.colouring import BlockUpdate, ColourUpdate, colour_updates
from sampler_cli.numerics.elimination import Factor, neighbours_in
from sampler_cli.result import Check, Remedy
from sampler_cli.targets.graph import MOST_CELLS, GraphTarget

# Sizes of a block's tables, which are computed for each chain at each step. Above the first, drawing a whole
# connected component at once is quicker. Above the second, a block costs more than it gains.
_CHEAP_CELLS = 100
_STEP_CELLS = 20_000
# A variable may stay at one value by chance if fewer than this many draws are expected at its others.
_FEW_EXPECTED = 20
_NEARLY_ZERO = np.log(0.02)  # beside a table's largest entry


def _linked_groups(factors: Sequence[Factor]) -> list[set[int]]:
    """Return the connected components of the variables, where a factor links all of its own."""
    group_of: dict[int, set[int]] = {}
    for factor in factors:
        *smaller, largest = sorted((group_of.get(row, {row}) for row in factor.over), key=len)
        largest.update(*smaller)
        group_of |= {row: largest for group in smaller for row in group}
        group_of |= dict.fromkeys(factor.over, largest)
    return list({id(group): group for group in group_of.values()}.values())


def _has_safe_states(factors: Sequence[Factor], least: float = -np.inf) -> bool:
    """Return whether each variable has a state that is allowed whenever any of its states is.

    Every possible state can then be reached through those, one variable at a time.
    """
    safe: dict[int, Array] = {}
    for factor in factors:
        for axis, row in enumerate(factor.over):
            allowed = np.moveaxis(factor.logs > factor.logs.max() + least, axis, 0).reshape(
                factor.logs.shape[axis], -1
            )
            safe[row] = safe.get(row, np.array(True)) & (allowed >= allowed.any(axis=0)).all(axis=1)
    return all(states.any() for states in safe.values())


def _touching(group: set[int], factors: Sequence[Factor]) -> list[Factor]:
    return [factor for factor in factors if not group.isdisjoint(factor.over)]


class GraphKernel(CountingKernel):
    def __init__(self, target: GraphTarget, scan: str, blocks: bool) -> None:
        self.target = target
        self.scan = scan
        self._links = [factor for factor in target.factors if len(factor.over) > 1]
        self._with_zeros = [factor for factor in self._links if factor.logs.min() == -np.inf]
        # Groups of variables that zeros may keep from changing one at a time.
        self._traps = [
            group
            for group in _linked_groups(self._with_zeros)
            if not _has_safe_states(_touching(group, self._with_zeros))
        ]
        self.blocks = (
            [block for part in _linked_groups(self._links) for block in self._blocks_in(part)]
            if blocks
            else []
        )
        self._blocked = [set(block.variables.tolist()) for block in self.blocks]
        alone = sorted(set(target.free).difference(*self._blocked))
        self._colours = colour_updates(alone, target.factors, target.sizes)
        self.updates: list[ColourUpdate | BlockUpdate] = [
            *self._colours,
            *(block for block in self.blocks if not block.is_closed),
        ]
        # A closed block is a whole connected component, so it is drawn for all steps at once.
        closed = {row for block in self.blocks if block.is_closed for row in block.variables.tolist()}
        self.effort = 2 * len(self.updates) + 1
        self._closed = self._block(closed, np.inf) if closed else None

    def _block(self, group: set[int], most_cells: float = _STEP_CELLS) -> BlockUpdate | None:
        factors = _touching(group, self.target.factors)
        scopes = [tuple(row for row in factor.over if row in group) for factor in factors]
        plan = elimination.plan(sorted(group), scopes, self.target.sizes, most_cells)
        return None if plan is None else BlockUpdate(plan, factors)

    def _blocks_in(self, part: set[int]) -> list[BlockUpdate]:
        """Return the blocks of a connected component. If they are large, one for all of it costs less."""
        tight = [
            factor for factor in _touching(part, self._links) if not _has_safe_states([factor], _NEARLY_ZERO)
        ]
        tight += _touching(part.intersection(set().union(*self._traps)), self._with_zeros)
        found = [(group, self._block(group)) for group in _linked_groups(tight)]
        if sum(block.cells if block else np.inf for _, block in found) > _CHEAP_CELLS and (
            whole := self._block(part, MOST_CELLS)
        ):
            return [whole]
        return [
            each for group, block in found for each in ([block] if block else self._smaller_blocks(group))
        ]

    def _smaller_blocks(self, group: set[int]) -> list[BlockUpdate]:
        """Return the blocks that exact zeros need, or failing that, one for each table that has zeros."""
        blocks: list[BlockUpdate | None] = []
        for trap in (trap for trap in self._traps if trap <= group):
            block = self._block(trap)
            blocks += (
                [block]
                if block
                else [self._block(set(factor.over)) for factor in _touching(trap, self._with_zeros)]
            )
        return [block for block in blocks if block]

    def run(self, state: Counts, position: Array, streams: Streams, steps: int) -> tuple[Counts, Array]:
        states = position.astype(np.intp)
        rng = streams.moves
        points = np.empty((len(states), steps, states.shape[1]), self.target.stored_type)
        for step in range(steps):
            for number in scan_order(self.scan, len(self.updates), rng):
                self.updates[number](states, rng)
            points[:, step] = states
        if self._closed:
            self._closed(points.reshape(len(points), -1), streams.acceptance)
        sweeps = steps * position.shape[1]
        return state.counted(sweeps, sweeps, sweeps), points.swapaxes(1, 2)

    def _unblocked(self) -> list[str]:
        """Return the variables among which the chains may be trapped."""
        left = [trap for trap in self._traps if not any(trap <= block for block in self._blocked)]
        return [self.target.names[row] for trap in left for row in sorted(trap)]

    def _certain(self, points: Array) -> frozenset[int]:
        """Return the variables that never moved because they are all but certain, and are not stuck."""
        still = set(never_moved(points, self.target.free))
        reference = reference_of(self.target)
        if reference is None:
            neighbours = neighbours_in(self.target.free, (factor.over for factor in self.target.factors))
            return frozenset(row for row in still if still.isdisjoint(neighbours[row]))
        probabilities = {row: reference.marginals[row].density(points[row, :1, 0])[0] for row in still}
        return frozenset(row for row in still if (1 - probabilities[row]) * points[0].size < _FEW_EXPECTED)

    def report(self, state: Counts, points: Array) -> KernelReport:
        target = self.target
        unblocked = self._unblocked()
        other_way = ", or use likelihood_weighting" if target.is_directed else ""
        advice = f"Raise `iterations`{other_way}."
        checks = []
        if unblocked:
            fix = "They are too many to draw together" if self.blocks else "Set `blocks: auto`"
            advice = f"Zeros in the tables of {listed(unblocked)} can trap the chains. {fix}{other_way}."
            message = f"The chains may not reach every state. {advice}"
            checks = [Check("irreducible", False, None, None, message, Remedy.OTHER_TARGET)]
        results = {
            "colours": len(self._colours),
            "blocks": [[target.names[row] for row in block.variables] for block in self.blocks],
        }
        exact = "A block that covers a whole connected component is drawn exactly at every step."
        notes = (exact,) if self._closed else ()
        return KernelReport(advice, results, tuple(checks), notes=notes, certain=self._certain(points))
