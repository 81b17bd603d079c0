"""Slice sampling (Neal, 2003): step out until both ends are below a random level, then shrink."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.base import Stepping, counted
from sampler_cli.methods.conditional.coordinates import Coordinates

_MOST_STEPS_OUT = 40
_MOST_SHRINKS = 200
_WIDTH_IN_JUMPS = 5  # wide, since the slowest chain sets the pace of stepping out
_OUTWARDS = np.array([[-1.0], [1.0]])


class SliceUpdate(Stepping):
    adapts = True
    effort = 15

    def __init__(self, coordinates: Coordinates, probes: Array) -> None:
        self.coordinates = coordinates
        self._narrowest = 2.0 if coordinates.variable.discrete else 1e-300
        spread = coordinates.unconstrained(probes).std(axis=1)
        self._first_width = np.maximum(3 * np.where(spread > 0, spread, 1), self._narrowest)

    def start(self, position: Array) -> State:
        return super().start(position) | {
            "width": self._first_width,
            "travel": np.zeros(self.coordinates.size),
        }

    def step(self, state: State, position: Array, streams: Streams) -> tuple[State, Array]:
        density, rng = self.coordinates.given(position), streams.moves
        x = self.coordinates.unconstrained(position)
        if self.coordinates.variable.discrete:
            x = x + rng.random(x.shape)
        width = state["width"][:, None]
        place, split = rng.random((2, *x.shape))
        left = x - width * place
        first = np.stack([x, left, left + width], axis=1)
        heights = density(first)
        level, ends = heights[:, 0] - streams.verdicts.standard_exponential(x.shape), first[:, 1:]
        evaluations = heights.size

        growing = heights[:, 1:] > level[:, None]
        if growing.any():
            leftwards = np.floor(_MOST_STEPS_OUT * split)
            budget = np.stack([leftwards, _MOST_STEPS_OUT - 1 - leftwards], axis=1)
            while count := np.count_nonzero(growing := growing & (budget > 0)):
                ends, budget = ends + growing * _OUTWARDS * width[:, None], budget - 1
                growing &= density(ends) > level[:, None]
                evaluations += int(count)

        left, right, result, pending = ends[:, 0], ends[:, 1], x, np.ones(x.shape, bool)
        for _ in range(_MOST_SHRINKS):
            trial = left + rng.random(x.shape) * (right - left)
            evaluations += int(np.count_nonzero(pending))
            inside = pending & (density(trial) > level)
            result, pending = np.where(inside, trial, result), pending ^ inside
            if not pending.any():
                break
            left, right = np.where(trial < x, trial, left), np.where(trial < x, right, trial)
        chains = x.shape[1]
        state = counted(state, chains, chains, evaluations // len(x))
        return state | {"travel": state["travel"] + np.abs(result - x).sum(axis=1)}, self.coordinates.moved(
            position, result
        )

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        if not state["proposals"]:
            return state
        wanted = np.maximum(_WIDTH_IN_JUMPS * state["travel"] / state["proposals"], self._narrowest)
        gain = 0.7 - 0.5 * progress
        return state | {
            "width": state["width"] * np.clip(wanted / state["width"], 1e-3, 1e3) ** gain,
            "travel": 0 * state["travel"],
        }
