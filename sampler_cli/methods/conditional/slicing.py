"""Slice sampling (Neal, 2003): step out until both ends are outside the slice, then shrink."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.state import Shared, StoredAs, WindowCounter
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import Counts, Transition
from sampler_cli.methods.conditional.coordinates import Coordinates

_MOST_STEPS_OUT = 40  # Neal's m, which bounds the cost of a width that is far too small
_MOST_SHRINKS = 200  # by then the interval has shrunk to rounding error
_FIRST_WIDTH_IN_SDS = 3  # covers most of a slice
_NARROWEST_DISCRETE = 2.0  # reaches the neighbouring whole numbers
# The gain falls over the burn-in, to average out the noise, and one window's change is bounded.
_INITIAL_GAIN = 0.7
_GAIN_DECAY = 0.5
_CHANGE_RANGE = (1e-3, 1e3)
_WIDTH_IN_JUMPS = 5  # wide, since the slowest chain sets the pace of stepping out
_OUTWARDS = np.array([[-1.0], [1.0]])


class SliceState(Counts):
    width: Shared
    distance: Annotated[WindowCounter, StoredAs("travel")]  # that each element has moved, over all chains


class SliceUpdate(Transition[SliceState]):
    state_type = SliceState
    adapts = True
    effort = 15

    def __init__(self, coordinates: Coordinates, probes: Array) -> None:
        self.coordinates = coordinates
        self._narrowest = _NARROWEST_DISCRETE if coordinates.variable.discrete else 1e-300
        spread = coordinates.unconstrained(probes).std(axis=1)
        self._first_width = np.maximum(_FIRST_WIDTH_IN_SDS * np.where(spread > 0, spread, 1), self._narrowest)

    def start(self, position: Array) -> SliceState:
        return SliceState.starting(width=self._first_width, distance=np.zeros(self.coordinates.size))

    def step(self, state: SliceState, position: Array, streams: Streams) -> tuple[SliceState, Array]:
        density = self.coordinates.given(position)
        rng = streams.moves
        x = self.coordinates.unconstrained(position)
        if self.coordinates.variable.discrete:
            x = x + rng.random(x.shape)
        width = state.width[:, None]
        place, split = rng.random((2, *x.shape))
        left = x - width * place
        first = np.stack([x, left, left + width], axis=1)
        log_densities = density(first)
        threshold = log_densities[:, 0] - streams.acceptance.standard_exponential(x.shape)
        ends = first[:, 1:]
        evaluations = log_densities.size

        growing = log_densities[:, 1:] > threshold[:, None]
        if growing.any():
            leftwards = np.floor(_MOST_STEPS_OUT * split)
            budget = np.stack([leftwards, _MOST_STEPS_OUT - 1 - leftwards], axis=1)
            while count := np.count_nonzero(growing := growing & (budget > 0)):
                ends = ends + growing * _OUTWARDS * width[:, None]
                budget = budget - 1
                growing &= density(ends) > threshold[:, None]
                evaluations += int(count)

        left, right = ends[:, 0], ends[:, 1]
        result = x
        pending = np.ones(x.shape, bool)
        for _ in range(_MOST_SHRINKS):
            trial = left + rng.random(x.shape) * (right - left)
            evaluations += int(np.count_nonzero(pending))
            inside = pending & (density(trial) > threshold)
            result = np.where(inside, trial, result)
            pending ^= inside
            if not pending.any():
                break
            left, right = np.where(trial < x, trial, left), np.where(trial < x, right, trial)
        chains = x.shape[1]
        state = state.counted(chains, chains, evaluations // len(x))
        distance = state.distance + np.abs(result - x).sum(axis=1)
        return replace(state, distance=distance), self.coordinates.moved(position, result)

    def adapt(self, state: SliceState, points: Array, streams: Streams, progress: float) -> SliceState:
        if not state.proposals:
            return state
        wanted = np.maximum(_WIDTH_IN_JUMPS * state.distance / state.proposals, self._narrowest)
        gain = _INITIAL_GAIN - _GAIN_DECAY * progress
        return replace(state, width=state.width * np.clip(wanted / state.width, *_CHANGE_RANGE) ** gain)
