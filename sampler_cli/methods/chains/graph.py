"""Gibbs sampling of a network or an undirected model, by each variable's Markov blanket.

Zeros in a table can leave no way to change its variables one at a time. So the variables that such tables
link are drawn together. If every linked group is one block, any possible state can be reached.
"""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import listed
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.base import Kernel, KernelReport, counted, never_moved, scan_order
from sampler_cli.numerics import elimination
from sampler_cli.numerics.colouring import BlockUpdate, ColourUpdate, colour_updates
from sampler_cli.numerics.elimination import Factor, neighbours_in
from sampler_cli.result import Check
from sampler_cli.targets.graph import GraphTarget

_MOST_CELLS = 20_000  # in a block's tables, for each chain
_NEARLY_ZERO = np.log(2e-3)  # beside a table's largest entry


def _linked_groups(factors: Sequence[Factor]) -> list[set[int]]:
    group_of: dict[int, set[int]] = {}
    for factor in factors:
        groups = sorted((group_of.get(row, {row}) for row in factor.over), key=len)
        groups[-1].update(*groups[:-1])
        group_of |= {row: groups[-1] for group in groups[:-1] for row in group} | dict.fromkeys(
            factor.over, groups[-1]
        )
    return list({id(group): group for group in group_of.values()}.values())


def _has_safe_states(factors: Sequence[Factor]) -> bool:
    """If each variable has a state that is never worse than its others, all paths lead through those."""
    safe: dict[int, Array] = {}
    for factor in factors:
        for axis, row in enumerate(factor.over):
            allowed = np.moveaxis(factor.logs > -np.inf, axis, 0).reshape(factor.logs.shape[axis], -1)
            safe[row] = safe.get(row, np.array(True)) & (allowed >= allowed.any(axis=0)).all(axis=1)
    return all(states.any() for states in safe.values())


class GraphKernel(Kernel):
    def __init__(self, target: GraphTarget, scan: str, blocks: bool) -> None:
        self.target, self.scan = target, scan
        links = [factor for factor in target.factors if len(factor.over) > 1]
        self._strict = [factor for factor in links if factor.logs.min() == -np.inf]
        self._tight = [factor for factor in links if factor.logs.min() - factor.logs.max() < _NEARLY_ZERO]
        self.blocks = (
            [block for group in _linked_groups(self._tight) for block in self._blocks_in(group)]
            if blocks
            else []
        )
        self._blocked = [set(block.variables.tolist()) for block in self.blocks]
        alone = sorted(set(target.free).difference(*self._blocked))
        self.updates: list[ColourUpdate | BlockUpdate] = [
            *colour_updates(alone, target.factors, target.sizes),
            *self.blocks,
        ]

    def _block(self, group: set[int]) -> BlockUpdate | None:
        factors = [factor for factor in self.target.factors if not group.isdisjoint(factor.over)]
        scopes = [tuple(row for row in factor.over if row in group) for factor in factors]
        plan = elimination.plan(sorted(group), scopes, self.target.sizes, _MOST_CELLS)
        return None if plan is None else BlockUpdate(plan, factors)

    def _blocks_in(self, group: set[int]) -> list[BlockUpdate]:
        """The whole group, or else the parts that exact zeros link, or else each such table's variables."""
        if whole := self._block(group):
            return [whole]
        blocks = []
        for part in _linked_groups([factor for factor in self._strict if factor.over[0] in group]):
            own = [factor for factor in self._strict if factor.over[0] in part]
            if block := self._block(part):
                blocks.append(block)
            elif not _has_safe_states(own):
                blocks += filter(None, (self._block(set(factor.over)) for factor in own))
        return blocks

    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        states, rng = position.astype(np.intp), streams.moves
        points = np.empty((steps, *position.shape), self.target.stored_type)
        for step in range(steps):
            for number in scan_order(self.scan, len(self.updates), rng):
                self.updates[number](states, rng)
            points[step] = states
        sweeps = steps * position.shape[1]
        return counted(state, sweeps, sweeps, sweeps), points.transpose(1, 2, 0)

    def _unblocked(self) -> list[str]:
        """The variables among which the chains may be trapped."""
        return [
            self.target.names[row]
            for group in _linked_groups(self._strict)
            if not any(group <= block for block in self._blocked)
            and not _has_safe_states([factor for factor in self._strict if factor.over[0] in group])
            for row in sorted(group)
        ]

    def _certain(self, points: Array) -> frozenset[int]:
        """Variables that never moved for a good reason, and not because they hold each other in place."""
        still, reference = set(never_moved(points, self.target.free)), self.target.reference
        if reference is None:
            neighbours = neighbours_in(self.target.free, (factor.over for factor in self.target.factors))
            return frozenset(row for row in still if still.isdisjoint(neighbours[row]))
        chances = {row: reference.marginals[row].density(points[row, :1, 0])[0] for row in still}
        return frozenset(row for row in still if (1 - chances[row]) * points[0].size < 20)

    def report(self, state: State, points: Array) -> KernelReport:
        target, unblocked = self.target, self._unblocked()
        other_way = ", or use likelihood_weighting" * target.is_directed
        advice, checks = f"Raise `iterations`{other_way}.", []
        if unblocked:
            mend = "They are too many to draw together" if self.blocks else "Set `blocks: auto`"
            advice = f"Zeros in the tables of {listed(unblocked)} can trap the chains. {mend}{other_way}."
            if target.reference is None:
                checks = [
                    Check("irreducible", False, None, None, f"The chains may not reach every state. {advice}")
                ]
        results = {
            "colours": len(self.updates) - len(self.blocks),
            "blocks": [[target.names[row] for row in block.variables] for block in self.blocks],
        }
        return KernelReport(advice, results, tuple(checks), certain=self._certain(points))
