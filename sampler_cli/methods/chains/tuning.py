"""Learns a random walk's step during burn-in, pooled over the chains.

The step's shape starts as the curvature at the main mode and moves to the covariance of the draws. Its size
follows the acceptance rate. Last, longer steps are tried, and taken if they carry the chains clearly
further, as they do when they jump between modes.
"""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.methods.base import State

_SHAPE_FROZEN_AT = 0.85
_STRETCHES = (1, 2, 3, 4.5, 7, 10)
_TRIALS = 3000
_MOST_WORK = 5_000_000


def initial(curvature_factor: Array) -> State:
    dimension = len(curvature_factor)
    return {
        "step": curvature_factor * 2.38 / np.sqrt(dimension),
        # Sums are kept in units of the first guess, where a thin ridge is round and nothing cancels.
        "guess": curvature_factor,
        "weight": np.array(0.0),
        "moves": np.array(0.0),
        "mean": np.zeros(dimension),
        "scatter": np.zeros((dimension, dimension)),
    }


def updated(state: State, points: Array, progress: float) -> State:
    """After a window whose points are shaped (dimension, chains, steps)."""
    dimension = len(points)
    step = state["step"]
    if progress <= _SHAPE_FROZEN_AT:
        state = _with_window(state, points, progress)
        evidence = state["moves"] / dimension  # roughly, independent draws
        trust = evidence / (evidence + 10 * dimension)
        covariance = trust * state["scatter"] / state["weight"] + (1 - trust) * np.eye(dimension)
        shape = state["guess"] @ np.linalg.cholesky(
            covariance + 1e-12 * np.trace(covariance) * np.eye(dimension)
        )
        step = shape * np.exp((np.linalg.slogdet(step)[1] - np.linalg.slogdet(shape)[1]) / dimension)
    proposals = float(state["proposals"])
    rate = (float(state["accepted"]) + 0.3) / (proposals + 1)
    aim = 0.234 + 0.16 / dimension
    change = rate / aim if rate < aim else (1 - aim) / (1 - rate)
    gain = 0.8 * proposals / (proposals + 30) * (1 - 0.7 * progress)
    return state | {"step": step * change**gain}


def _with_window(state: State, points: Array, progress: float) -> State:
    flat = points.reshape(len(points), -1)
    flat = flat[:, :: max(1, flat.shape[1] // (500 + 20 * len(flat)))]
    # Heavy tails would swamp a covariance.
    low, high = np.quantile(flat, [0.1, 0.9], axis=1)[:, :, None]
    usual = ((flat >= low - 3 * (high - low)) & (flat <= high + 3 * (high - low))).all(axis=0)
    rounded = np.linalg.solve(state["guess"], flat[:, usual] if usual.any() else flat)
    mean = rounded.mean(axis=1)
    centred = rounded - mean[:, None]
    weight = progress**3  # the way in from the start is soon forgotten
    total = state["weight"] + weight
    shift = mean - state["mean"]
    scatter = centred @ centred.T / centred.shape[1] + np.outer(shift, shift) * state["weight"] / total
    return state | {
        "weight": total,
        "moves": state["moves"] + state["accepted"] / 2,
        "mean": state["mean"] + shift * weight / total,
        "scatter": state["scatter"] + weight * scatter,
    }


def stretched(
    state: State, points: Array, log_density: BatchFunction, rng: np.random.Generator, work: int
) -> State:
    """Choose among longer steps by their expected squared jump."""
    flat = points.reshape(len(points), -1)
    trials = min(_TRIALS, 8 * flat.shape[1], max(_MOST_WORK // work, 30))
    here = flat[:, rng.integers(flat.shape[1], size=trials)]
    level = log_density(here)
    steps = state["step"] @ rng.standard_normal(here.shape)
    spread = np.maximum(np.subtract(*np.quantile(flat, [0.95, 0.05], axis=1)), 1e-300)[:, None]
    scores = []
    for stretch in _STRETCHES:
        chance = np.exp(np.minimum(log_density(here + stretch * steps) - level, 0))
        jumps = chance * np.minimum((stretch * steps / spread) ** 2, 1).mean(axis=0)
        scores.append(
            1.2 * jumps.mean() if stretch == 1 else jumps.mean() - 1.5 * jumps.std() / np.sqrt(trials)
        )
    evaluations = state["evaluations"] + trials * (1 + len(_STRETCHES))
    return state | {"step": state["step"] * _STRETCHES[int(np.argmax(scores))], "evaluations": evaluations}
