"""Learns the covariance of a random-walk proposal, pooled over the chains.

Its shape starts as the Laplace approximation at the main mode and moves to the covariance of the draws. Its
scale follows the acceptance rate. Last, longer steps are tried, and taken if they carry the chains clearly
further, as they do when they jump between modes.

In many dimensions the covariance is diagonal. Its root is then a column of standard deviations.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.mcmc.proposals import OPTIMAL_ACCEPTANCE, OPTIMAL_SCALE
from sampler_cli.mcmc.state import Record, Shared, StoredAs
from sampler_cli.numerics.covariance_roots import dense, is_diagonal, times

_JITTER = 1e-12  # of the trace, so that a Cholesky factor exists


class WalkTuning(Record):
    """The moments are kept in units of `initial_root`, where a thin ridge is round and nothing cancels."""

    root: Annotated[Shared, StoredAs("step")]  # of the proposal's covariance
    initial_root: Annotated[Shared, StoredAs("guess")]
    weight: Shared
    moves: Shared  # half of the accepted moves, since early windows count for less
    mean: Shared
    scatter: Shared


@dataclass(frozen=True)
class RandomWalkAdapter:
    most_dense: int = 300  # dimensions; in more, no burn-in could learn a covariance that costs so much
    shape_frozen_at: float = 0.85  # the rest of the burn-in tunes the scale for the final shape
    prior_draws: int = 10  # for each dimension: the weight of the initial shape, in independent draws
    forgetting: int = 3  # a window's weight is this power of the progress, so the way in is soon forgotten
    # A window is thinned to about this many draws and so many more for each dimension, to bound the cost.
    window_draws: int = 500
    window_draws_per_dimension: int = 20
    # Heavy tails would swamp a covariance, so draws this many ranges outside these quantiles are left out.
    bulk: tuple[float, float] = (0.1, 0.9)
    outlier_ranges: int = 3
    low_dimension_bonus: float = 0.16  # over the dimension; the best acceptance rate is higher in few
    prior_acceptance: float = 0.3  # of one imagined proposal, which keeps the rate off 0 and 1
    # The gain falls over the burn-in, to average out the noise, and is halved for a window of few proposals.
    initial_gain: float = 0.8
    gain_decay: float = 0.7
    half_gain_proposals: int = 30

    def start(self, root: Array) -> WalkTuning:
        dimension = len(root)
        root = np.linalg.norm(root, axis=1, keepdims=True) if dimension > self.most_dense else dense(root)
        return WalkTuning(
            root=root * OPTIMAL_SCALE / np.sqrt(dimension),
            initial_root=root,
            weight=np.array(0.0),
            moves=np.array(0.0),
            mean=np.zeros(dimension),
            scatter=np.zeros(root.shape),
        )

    def update(
        self, state: WalkTuning, draws: Array, proposals: float, accepted: float, progress: float
    ) -> WalkTuning:
        """Learn from a window whose draws are shaped (dimension, chains, steps)."""
        dimension = len(draws)
        root = state.root
        if progress <= self.shape_frozen_at:
            state = self._observe(state, draws, accepted, progress)
            root = self._reshaped(state)
        rate = (accepted + self.prior_acceptance) / (proposals + 1)
        target = OPTIMAL_ACCEPTANCE + self.low_dimension_bonus / dimension
        change = rate / target if rate < target else (1 - target) / (1 - rate)
        gain = self.initial_gain * proposals / (proposals + self.half_gain_proposals)
        return replace(state, root=root * change ** (gain * (1 - self.gain_decay * progress)))

    def _reshaped(self, state: WalkTuning) -> Array:
        """Return a root with the shape of the draws' covariance and the determinant of the present one."""
        dimension = len(state.root)
        effective_draws = state.moves / dimension
        if is_diagonal(state.root):
            # Each variance needs no more draws in many dimensions than in one.
            trust = effective_draws / (effective_draws + self.prior_draws)
            shape = state.initial_root * np.sqrt(trust * state.scatter / state.weight + 1 - trust)
            return np.asarray(shape * np.exp(np.log(state.root / shape).mean()))
        trust = effective_draws / (effective_draws + self.prior_draws * dimension)
        covariance = trust * state.scatter / state.weight + (1 - trust) * np.eye(dimension)
        shape = state.initial_root @ np.linalg.cholesky(
            covariance + _JITTER * np.trace(covariance) * np.eye(dimension)
        )
        log_ratio = np.linalg.slogdet(state.root)[1] - np.linalg.slogdet(shape)[1]
        return np.asarray(shape * np.exp(log_ratio / dimension))

    def _observe(self, state: WalkTuning, draws: Array, accepted: float, progress: float) -> WalkTuning:
        flat = draws.reshape(len(draws), -1)
        wanted = self.window_draws + self.window_draws_per_dimension * len(flat)
        flat = flat[:, :: max(1, flat.shape[1] // wanted)]
        low, high = np.quantile(flat, self.bulk, axis=1)[:, :, None]
        margin = self.outlier_ranges * (high - low)
        usual = ((flat >= low - margin) & (flat <= high + margin)).all(axis=0)
        flat = flat[:, usual] if usual.any() else flat
        root = state.initial_root
        whitened = flat / root if is_diagonal(root) else np.linalg.solve(root, flat)
        mean = whitened.mean(axis=1)
        centred = whitened - mean[:, None]
        weight = progress**self.forgetting
        total = state.weight + weight
        shift = mean - state.mean

        def products(columns: Array) -> Array:
            return np.asarray(
                np.vecdot(columns, columns)[:, None] if is_diagonal(root) else columns @ columns.T
            )

        scatter = products(centred) / centred.shape[1] + products(shift[:, None]) * state.weight / total
        return replace(
            state,
            weight=total,
            moves=state.moves + accepted / 2,
            mean=state.mean + shift * weight / total,
            scatter=state.scatter + weight * scatter,
        )


@dataclass(frozen=True)
class JumpDistanceAdapter:
    """Chooses among multiples of the tuned step by their expected squared jump distance."""

    multiples: tuple[float, ...] = (1, 2, 3, 4.5, 7, 10)
    # Jumps between modes are rare, so they take many trials, as far as the draws and the cost allow.
    trial_range: tuple[int, int] = (30, 3000)
    trials_per_draw: int = 8
    most_work: int = 5_000_000
    bulk: tuple[float, float] = (0.95, 0.05)  # a jump counts up to this range, so that tails do not decide
    # A longer step must beat the tuned one by this factor, and by this many standard errors.
    required_gain: float = 1.2
    standard_errors: float = 1.5

    def update(
        self, state: WalkTuning, draws: Array, log_density: BatchFunction, rng: np.random.Generator, work: int
    ) -> tuple[WalkTuning, int]:
        """Return the new tuning, and the number of evaluations that it took, each of which costs `work`."""
        flat = draws.reshape(len(draws), -1)
        fewest, most = self.trial_range
        trials = min(most, self.trials_per_draw * flat.shape[1], max(self.most_work // work, fewest))
        starts = flat[:, rng.integers(flat.shape[1], size=trials)]
        at_starts = log_density(starts)
        steps = times(state.root, rng.standard_normal(starts.shape))
        spread = np.maximum(np.subtract(*np.quantile(flat, self.bulk, axis=1)), 1e-300)[:, None]
        scores = []
        for multiple in self.multiples:
            acceptance = np.exp(np.minimum(log_density(starts + multiple * steps) - at_starts, 0))
            jumps = acceptance * np.minimum((multiple * steps / spread) ** 2, 1).mean(axis=0)
            if multiple == 1:
                scores.append(self.required_gain * jumps.mean())
            else:
                scores.append(jumps.mean() - self.standard_errors * jumps.std() / np.sqrt(trials))
        best = self.multiples[int(np.argmax(scores))]
        return replace(state, root=state.root * best), trials * (1 + len(self.multiples))
