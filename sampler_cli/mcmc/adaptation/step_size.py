"""Tunes the leapfrog step size to a rejection rate, which is estimated from the energy errors.

The rejection rate grows about as the square of the step size, so one window of many chains says how far to
move. Dual averaging would need many more windows.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.adaptation.schedule import SETTLED_AT, Window
from sampler_cli.mcmc.state import Record, Shared, StoredAs, WindowCounter

_TINY_RATE = 1e-9  # stands for a rate of zero, to keep a ratio finite


class StepSize(Record):
    value: Annotated[Shared, StoredAs("step")]
    target_rejection: Annotated[Shared, StoredAs("rejection")]
    expected_rejections: Annotated[WindowCounter, StoredAs("shortfall")]
    trajectories: Annotated[WindowCounter, StoredAs("judged")]  # those that stayed in the support


@dataclass(frozen=True)
class StepSizeAdapter:
    target_acceptance: float
    # The step for a standard normal target. It shrinks as dimension^(-1/4) (Beskos and others, 2013).
    initial_step: float = 0.8
    # The leapfrog is unstable on a standard normal target from a step of 2.
    step_range: tuple[float, float] = (1e-12, 1.6)
    # One window can shrink the step faster than it can grow it, since too large a step stalls the chains.
    change_range: tuple[float, float] = (0.3, 1.5)
    # A gain of 1/2 would reach the target at once. It falls over the burn-in, to average out the noise.
    initial_gain: float = 0.5
    gain_decay: float = 0.35
    half_gain_trajectories: int = 10  # a window with so few is too noisy for more than half the gain
    # A window with divergences multiplies the target rejection rate by this, down to a floor that bounds the
    # cost. If that ever happened, the final step gets a safety margin as well.
    divergence_backoff: float = 0.6
    lowest_rejection: float = 0.004
    safety_margin: float = 0.85
    # The estimated rate cannot pass 1/2. Above this it is turned into odds, so that a bad step shrinks fast.
    saturated_rate: float = 0.25
    lowest_acceptance: float = 0.05  # keeps those odds finite

    def start(self, dimension: int) -> StepSize:
        step = self.initial_step * dimension**-0.25
        return StepSize(np.array(step), np.array(1 - self.target_acceptance), np.array(0.0), np.array(0.0))

    def following(self, earlier: StepSize) -> StepSize:
        """Start from the tuning of an attempt that failed, and back off once more from its rejection rate."""
        before = float(earlier.target_rejection)
        target = min(1 - self.target_acceptance, self.divergence_backoff * before)
        step = earlier.value * (target / before) ** 0.5
        return StepSize(np.array(step), np.array(target), np.array(0.0), np.array(0.0))

    def observe(self, state: StepSize, rejections: Array) -> StepSize:
        """Count trajectories, by their estimates of the rejection rate. NaN tells nothing."""
        known = rejections[~np.isnan(rejections)]
        return StepSize(
            state.value,
            state.target_rejection,
            state.expected_rejections + known.sum(),
            state.trajectories + len(known),
        )

    def update(self, state: StepSize, divergences: float, window: Window) -> StepSize:
        if not (count := float(state.trajectories)):
            return state
        target = float(state.target_rejection)
        if divergences and window.end > SETTLED_AT:
            target = max(self.divergence_backoff * target, min(target, self.lowest_rejection))
        rate = float(state.expected_rejections) / count
        if rate > self.saturated_rate:
            rate /= max(1 - rate - divergences / count / 2, self.lowest_acceptance)
        gain = (
            (self.initial_gain - self.gain_decay * window.end) * count / (count + self.half_gain_trajectories)
        )
        change = np.clip((target / max(rate, _TINY_RATE)) ** gain, *self.change_range)
        if window.is_last and target < 1 - self.target_acceptance:
            change *= self.safety_margin
        step = np.clip(state.value * change, *self.step_range)
        return replace(state, value=step, target_rejection=np.array(target))
