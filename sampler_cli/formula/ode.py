"""Solves an ODE as a graph, by the Runge-Kutta pair of Dormand and Prince (1980) with adaptive steps.

The gradient goes back through the steps that were taken, with their sizes held fixed. So its cost does not
grow with the number of parameters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order, rewritten, substitute
from sampler_cli.formula.loops import closed_over, compiling, is_compiling, placeholders_like, while_loop
from sampler_cli.formula.ops import absolute, constant, maximum, minimum, placeholder, where
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import take, total

# Each row gives a stage from the slopes before it. The last stage is the fifth-order solution.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)

TOLERANCE = 1e-6  # of each step's error, relative to the state
# Errors are relative in any units, until a state falls this far below its own peak, or below the largest one.
_OWN_FLOOR = 1e-6
_SHARED_FLOOR = 1e-12
# The usual safety factor and limits on a change of step (Hairer, Nørsett and Wanner, 1993).
_SAFETY = 0.9
_MOST_SHRINKING = 0.2
_MOST_GROWTH = 5
_STRETCH = 1.05  # of a step, to reach the end of its interval
# As shares of the whole time.
_FIRST_STEP = 0.01
_SHORTEST_STEP = 1e-13  # which is taken whatever its error, so that a solution that blows up soon overflows
_LONGEST_FINER_STEP = 0.002  # so that the finer solution meets a pulse that the usual one steps over
_INSIDE = 1e-10  # of an interval, by which the time keeps off its ends, where the derivative may jump
# Factors by which the finer solver changes the tolerance, and the steps that it may take.
_FINER_TOLERANCE = 1e-3
_FINER_STEPS = 5
_TYPICAL_STEPS = 40  # besides one for each interval
_CLOCK = 4  # numbers before the state in a recorded step: interval, elapsed, size and is_last


class _Progress(NamedTuple):
    """What the solver's loop carries. An interval lies between two of the times that are asked for."""

    interval: Node
    elapsed: Node  # within the interval
    size: Node  # of the next step
    accepted: Node
    attempts: Node
    state: Node
    peak: Node  # the largest size that each element of the state has had
    tables: tuple[Node, ...]  # the state at the end of each interval, and perhaps each step


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves from a first state and parameters. `slope` is a graph in `state`, `time` and `parameters`.

    `times` starts with the starting time. If it is a matrix, each column is a separate system with times of
    its own, and the state holds each variable for all the systems in turn.
    """

    state: Node
    time: Node
    parameters: tuple[Node, ...]
    slope: Node
    times: Array
    tolerance: float
    spare_steps: int
    is_compiled: bool
    longest_step: float = math.inf

    @property
    def _intervals(self) -> int:
        return len(self.times) - 1

    @property
    def most_steps(self) -> int:
        return self.spare_steps + 2 * self._intervals

    @cached_property
    def _lengths(self) -> Array:
        """Separate systems step together, each through the same share of its own interval."""
        return np.asarray(np.diff(self.times, axis=0).reshape(self._intervals, -1).max(axis=1))

    def _step(self, interval: Node, elapsed: Node, size: Node, state: Node) -> tuple[Node, Node]:
        """The next state, and an estimate of its error."""
        length = ops.gather(constant(self._lengths), interval)
        if self.times.ndim == 1:
            start, pace, span = ops.gather(constant(self.times), interval), constant(1), size
        else:
            start = ops.row(constant(self.times), interval)
            pace = ops.row(constant(np.diff(self.times, axis=0) / self._lengths[:, None]), interval)
            span = size * take(pace, np.arange(state.size) % pace.size)

        def slope_at(share: float, stage: Node) -> Node:
            clock = minimum(maximum(elapsed + share * size, _INSIDE * length), (1 - _INSIDE) * length)
            return substitute([self.slope], {self.state: stage, self.time: start + pace * clock})[0]

        def combined(weights: Sequence[float]) -> Node:
            terms = (weight * slope for weight, slope in zip(weights, slopes, strict=True) if weight)
            return span * sum(terms, constant(0))

        slopes = [slope_at(0, state)]
        for weights in _STAGES:
            slopes.append(slope_at(sum(weights), following := state + combined(weights)))
        return following, combined(_ERROR)

    def _attempt(self, now: _Progress) -> _Progress:
        """Tries one step, keeps it if its error is small enough, and chooses the size of the next."""
        whole = float(self._lengths.sum())
        left = ops.gather(constant(self._lengths), now.interval) - now.elapsed
        is_last = _STRETCH * now.size >= left
        size = where(is_last, left, now.size)
        following, error = self._step(now.interval, now.elapsed, size, now.state)
        scale = maximum(absolute(now.state), absolute(following))
        peak = maximum(now.peak, scale)
        floor = _OWN_FLOOR * peak + (_SHARED_FLOOR * ops.reduce_max(peak) + 1e-300)
        excess = ops.reduce_max(absolute(error) / (scale + floor)) / self.tolerance
        is_accepted = (excess <= 1) | (size <= _SHORTEST_STEP * whole)
        factor = minimum(maximum(_SAFETY * ops.exp(-0.2 * ops.log(excess)), _MOST_SHRINKING), _MOST_GROWTH)
        proposed = size * where(excess < math.inf, factor, _MOST_SHRINKING)
        ends = is_accepted & is_last
        state = where(is_accepted, following, now.state)
        step = vectors.concatenate([now.interval, now.elapsed, size, is_last, now.state])
        # A row is written at every attempt, and the last one to write it is the one that counts.
        rows = [(now.interval, state), (now.accepted, step)]
        return _Progress(
            now.interval + ends,
            where(ends, 0, where(is_accepted, now.elapsed + size, now.elapsed)),
            minimum(where(ends, maximum(proposed, now.size), proposed), self.longest_step * whole),
            now.accepted + is_accepted,
            now.attempts + 1,
            state,
            where(is_accepted, peak, now.peak),
            tuple(ops.with_row(table, *row) for table, row in zip(now.tables, rows, strict=False)),
        )

    def _forwards(self, records_steps: bool) -> _Progress:
        width = self.state.size
        zero = constant(0)
        shapes = [(self._intervals, width), *([(self.most_steps, _CLOCK + width)] if records_steps else [])]
        tables = tuple(constant(np.full(shape, np.nan)) for shape in shapes)
        size = constant(min(_FIRST_STEP, self.longest_step) * self._lengths.sum())
        with compiling(self.is_compiled):
            return while_loop(
                self._attempt,
                _Progress(zero, zero, size, zero, zero, self._first, absolute(self._first), tables),
                self.most_steps,
                lambda now: (now.interval < self._intervals) & _is_finite(now.state),
                self._intervals + _TYPICAL_STEPS,
            )

    @cached_property
    def _first(self) -> Node:
        return placeholder(self.state.shape)

    @cached_property
    def _plain(self) -> _Progress:
        return self._forwards(records_steps=False)

    @cached_property
    def _recorded(self) -> _Progress:
        return self._forwards(records_steps=True)

    def _is_solved(self, end: _Progress) -> Node:
        return ops.equal(end.interval, self._intervals) & _is_finite(end.state)

    def _solution(self, end: _Progress) -> Node:
        return where(self._is_solved(end), end.tables[0], math.nan)

    @cached_property
    def _backwards(self) -> tuple[Node, tuple[Node, ...]]:
        """An input for the adjoint of the solution, and the adjoints of the inputs."""
        end = self._recorded
        seeds = placeholder((self._intervals, self.state.size))

        def step_back(carried: tuple[Node, ...]) -> tuple[Node, ...]:
            left, adjoint, *sums = carried
            step = ops.row(end.tables[1], left - 1)
            interval, elapsed, size, is_last = vectors.items_of(take(step, slice(_CLOCK)))
            state = take(step, slice(_CLOCK, None))
            adjoint += where(is_last, ops.row(seeds, interval), 0)
            adjoint, *shares = self._step_gradient(interval, elapsed, size, state, adjoint)
            return left - 1, adjoint, *map(ops.add, sums, shares)

        steps = where(self._is_solved(end), end.accepted, 0)
        zeros = (constant(np.zeros(each.shape)) for each in (self.state, *self.parameters))
        typical = self._intervals + _TYPICAL_STEPS
        with compiling(self.is_compiled):
            return seeds, while_loop(step_back, (steps, *zeros), steps, typical_steps=typical)[1:]

    def _step_gradient(self, *arguments: Node) -> list[Node]:
        """The adjoints of a step's state and of the parameters, from `_step`'s arguments and its adjoint."""
        inputs = interval, elapsed, size, state, adjoint = placeholders_like(arguments)
        following, _ = self._step(interval, elapsed, size, state)
        shares = gradient(total(adjoint * following), [state, *self.parameters], masks=self._has_branches)
        return substitute(shares, dict(zip(inputs, arguments, strict=True)))

    @property
    def _has_branches(self) -> bool:
        """Whether part of the slope may be undefined along a solution, so that its gradient needs masks."""
        return any(
            node.operation.restricted_domain
            or (node.operation.selects(node) and node.operation is not ops.take)
            for node in in_order([self.slope])
        )

    def _given(self, inputs: Sequence[Node]) -> dict[Node, Node]:
        return dict(zip((self._first, *self.parameters), inputs, strict=True))

    def __call__(self, inputs: Sequence[Node]) -> Node:
        """The state at each time after the first, in rows. NaN if it blows up or takes too many steps."""
        (solution,) = substitute([self._solution(self._plain)], self._given(inputs))
        return ops.ode_solution(solution, *inputs, parameters=self)

    def with_steps_recorded(self, inputs: Sequence[Node]) -> Node:
        return substitute([self._solution(self._recorded)], self._given(inputs))[0]

    def gradient(self, inputs: Sequence[Node], adjoint: Node) -> list[Node]:
        seeds, adjoints = self._backwards
        return substitute(adjoints, self._given(inputs) | {seeds: adjoint})

    def share_of_steps(self, inputs: Sequence[Node]) -> Node:
        return substitute([self._plain.attempts / self.most_steps], self._given(inputs))[0]

    @cached_property
    def finer(self) -> "Solver":
        return replace(
            self,
            tolerance=self.tolerance * _FINER_TOLERANCE,
            spare_steps=self.spare_steps * _FINER_STEPS + math.ceil(1 / _LONGEST_FINER_STEP),
            longest_step=_LONGEST_FINER_STEP,
        )


def _is_finite(state: Node) -> Node:
    return total(absolute(state)) < math.inf


def solved(state: Node, time: Node, slope: Node, first: Node, times: Array, tolerance: float) -> Node:
    """The state at each of the times, in rows. `slope` is a graph in the inputs `state` and `time`."""
    first_row = vectors.reshape(first, (1, first.size))
    if len(times) == 1:
        return first_row
    (slope,), parameters, given = closed_over([slope], {state, time})
    solver = Solver(state, time, parameters, slope, times, tolerance, limits.ODE_STEPS.value, is_compiling())
    return vectors.reshape(
        vectors.concatenate([first_row, solver([first, *given])]), (len(times), first.size)
    )


def solved_more_finely(roots: Sequence[Node]) -> list[Node]:
    """The same graphs with a much smaller tolerance in each ODE, which shows the usual solver's error."""

    def finer(node: Node) -> Node | None:
        return node.parameters.finer(node.arguments[1:]) if node.operation is ops.ode_solution else None

    return rewritten(roots, finer)


def share_of_steps(solution: Node) -> Node:
    """The steps that a solution has taken, as a fraction of those that it may take."""
    share: Node = solution.parameters.share_of_steps(solution.arguments[1:])
    return share
