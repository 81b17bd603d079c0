"""One transition of the No-U-Turn sampler (Hoffman and Gelman, 2014), as a graph.

The draw is multinomial over the trajectory, and the U-turn rule is the generalised one (Betancourt, 2017).
Momenta are standard normal, and gradients are whitened to match, so the rule needs no metric.
"""

import math
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node
from sampler_cli.formula.loops import while_loop
from sampler_cli.formula.ops import constant, where
from sampler_cli.formula.vectors import total
from sampler_cli.mcmc.hamiltonian import (
    DIVERGENCE_THRESHOLD,
    Hamiltonian,
    HmcState,
    energy_error,
)
from sampler_cli.mcmc.integrators import PhasePoint, StandardDynamics, kinetic_energy, leapfrog

Nodes = TypeVar("Nodes", bound=tuple[Node, ...])

# An unstable trajectory usually makes a U-turn before its energy error counts as a divergence, so a burn-in
# can see none at a step that gives many later. A stable one has errors of about 1.
_UNSTABLE_ERROR = 10
_ZERO = constant(0)
_ONE = constant(1)


def _either(condition: Node, if_true: Nodes, if_false: Nodes) -> Nodes:
    chosen = [where(condition, *pair) for pair in zip(if_true, if_false, strict=True)]
    return tuple.__new__(type(if_true), chosen)


class Span(NamedTuple):
    """The momenta along a part of a trajectory, as far as the U-turn rule needs them."""

    first: Node
    last: Node
    total: Node


def has_turned(earlier: Span, later: Span) -> Node:
    """Whether two adjacent spans make a U-turn, together or either one with the nearest point of the other.

    The last two checks are Stan's. They catch a trajectory that has gone right round an orbit.
    """
    spans = (
        Span(earlier.first, later.last, earlier.total + later.total),
        Span(earlier.first, later.first, earlier.total + later.first),
        Span(earlier.last, later.last, earlier.last + later.total),
    )
    projections = (total(end * span.total) for span in spans for end in (span.first, span.last))
    return reduce(ops.minimum, projections) <= 0


class _Draw(NamedTuple):
    position: Node
    log_density: Node
    gradient: Node
    energy: Node


class _Tally(NamedTuple):
    """Sums over all the leapfrog steps of a transition."""

    steps: Node
    inside: Node  # the steps that stayed in the support, or diverged
    acceptance: Node
    divergences: Node
    unstable: Node


class _Subtree(NamedTuple):
    end: PhasePoint
    draw: _Draw
    tally: _Tally
    leaves: Node
    log_weight: Node
    is_valid: Node
    waiting: Span  # matrices, whose row k is the latest span of 2^k leaves; last, so as to change in place


class _Merging(NamedTuple):
    first: Node
    total: Node
    level: Node
    pairs: Node  # of spans at this level, that the leaves so far fill
    is_valid: Node


class _Tree(NamedTuple):
    near: PhasePoint  # the end that grew last
    far: PhasePoint
    draw: _Draw
    tally: _Tally
    total: Node  # of the momenta
    log_weight: Node
    depth: Node
    leaves: Node
    step_size: Node  # negative if `near` is the earlier end
    coins: Node
    is_growing: Node


class Noise(NamedTuple):
    """The random numbers of one transition."""

    momentum: Node
    coins: Node  # uniform; each binary digit says whether a doubling changes direction
    phase: Node  # uniform
    spacing: Node  # gamma with shape 2
    allowed_losses: Node  # of log weight; an exponential for each doubling


def _merged(waiting: Span, momentum: Node, leaves: Node, is_valid: Node) -> _Merging:
    """Join a new leaf to every span that it completes, as a binary counter carries."""

    def merge(later: _Merging) -> _Merging:
        earlier = Span(*(ops.row(rows, later.level) for rows in waiting))
        turned = has_turned(earlier, Span(later.first, momentum, later.total))
        return _Merging(
            earlier.first,
            earlier.total + later.total,
            later.level + 1,
            later.pairs / 2,
            ops.logical_not(turned),
        )

    return while_loop(
        merge,
        _Merging(momentum, momentum, _ZERO, leaves / 2, is_valid),
        condition=lambda span: ops.equal(span.pairs, ops.floor(span.pairs)) & span.is_valid,
    )


def replaces_draw(log_weight: Node, new_log_weight: Node, phase: Node, spacing: Node) -> Node:
    """Whether a leaf, which raises its subtree's total weight like this, becomes the subtree's draw.

    It does if the log weight passes a point of a random lattice. From any value, the distance back to the
    last point is a uniform share of a gamma(2) spacing, which is exponential. So each leaf ends as the draw
    in proportion to its weight, for two random numbers in all. Only one subtree's draw is kept in the end,
    so all can share them.
    """
    return ops.floor(new_log_weight / spacing + phase) > ops.floor(log_weight / spacing + phase)


class Transition:
    """The graph of one transition."""

    def __init__(self, hamiltonian: Hamiltonian, state: HmcState, noise: Noise) -> None:
        self._hamiltonian = hamiltonian
        self._state = state
        self._noise = noise
        self._kinetic = kinetic_energy(noise.momentum)
        self._energy = self._kinetic - state.log_density

    def _gradient(self, position: Node) -> Node:
        return self._hamiltonian.metric.whitened_gradient(self._hamiltonian.gradient(position))

    def _with_leaf(self, subtree: _Subtree, step_size: Node) -> _Subtree:
        end = leapfrog(subtree.end, 1, StandardDynamics(self._hamiltonian.metric, step_size), self._gradient)
        log_density = self._hamiltonian.log_density(end.position)
        kinetic_change = kinetic_energy(end.momentum) - self._kinetic
        error = energy_error(self._state.log_density, log_density, kinetic_change)
        is_sound, is_divergent = error < DIVERGENCE_THRESHOLD, error >= DIVERGENCE_THRESHOLD
        log_weight = ops.logaddexp(subtree.log_weight, -error)
        is_drawn = replaces_draw(subtree.log_weight, log_weight, self._noise.phase, self._noise.spacing)
        draw = _Draw(end.position, log_density, end.gradient, self._energy + error)
        added = (
            _ONE,
            is_sound | is_divergent,
            where(is_sound, ops.exp(-ops.maximum(error, 0)), 0),
            is_divergent,
            error >= _UNSTABLE_ERROR,
        )
        # A chain that has stopped must not keep the inner loop going for the others.
        span = _merged(subtree.waiting, end.momentum, subtree.leaves + 1, is_sound & subtree.is_valid)
        rows = zip(subtree.waiting, (span.first, end.momentum, span.total), strict=True)
        return _Subtree(
            end,
            _either(is_drawn, draw, subtree.draw),
            _Tally(*(sum_ + each for sum_, each in zip(subtree.tally, added, strict=True))),
            subtree.leaves + 1,
            log_weight,
            span.is_valid,
            Span(*(ops.with_row(matrix, span.level, values) for matrix, values in rows)),
        )

    def _doubled(self, tree: _Tree) -> _Tree:
        noise = self._noise
        reverses = tree.coins >= 0.5
        near, far = _either(reverses, tree.far, tree.near), _either(reverses, tree.near, tree.far)
        step_size = where(reverses, -tree.step_size, tree.step_size)
        empty = constant(np.zeros((noise.allowed_losses.size, self._hamiltonian.dimension)))
        subtree = while_loop(
            lambda subtree: self._with_leaf(subtree, step_size),
            _Subtree(
                near,
                tree.draw,
                tree.tally,
                _ZERO,
                constant(-math.inf),
                tree.is_growing,
                Span(empty, empty, empty),
            ),
            tree.leaves,
            lambda subtree: subtree.is_valid > 0,
        )
        is_valid = subtree.is_valid > 0
        added = Span(*(ops.row(rows, tree.depth) for rows in subtree.waiting))
        # The new half is favoured, which leaves the target invariant and moves further.
        is_drawn = tree.log_weight - subtree.log_weight < ops.gather(noise.allowed_losses, tree.depth)
        return _Tree(
            subtree.end,
            far,
            _either(is_valid & is_drawn, subtree.draw, tree.draw),
            subtree.tally,
            tree.total + added.total,
            ops.logaddexp(tree.log_weight, subtree.log_weight),
            tree.depth + 1,
            2 * tree.leaves,
            step_size,
            2 * tree.coins - reverses,
            is_valid & ops.logical_not(has_turned(Span(far.momentum, near.momentum, tree.total), added)),
        )

    def grown(self, step_size: Node, max_depth: Node) -> _Tree:
        state, momentum = self._state, self._noise.momentum
        start = PhasePoint(state.position, momentum, state.gradient)
        seed = _Tree(
            near=start,
            far=start,
            draw=_Draw(*state, self._energy),
            tally=_Tally(*[_ZERO] * len(_Tally._fields)),
            total=momentum,
            log_weight=_ZERO,
            depth=_ZERO,
            leaves=_ONE,
            step_size=step_size,
            coins=self._noise.coins,
            is_growing=_ONE,
        )
        return while_loop(self._doubled, seed, max_depth, lambda tree: tree.is_growing > 0)
