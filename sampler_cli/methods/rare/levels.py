"""Subset simulation of one branch of an event (Au and Beck, 2001), in standard normal space.

A pilot run chooses the levels and tunes the moves. The replicates keep both fixed, so each is unbiased,
however few its points. Levels that were chosen from the same points that they count would bias it.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.rare.event import Evaluator

CHAIN_LENGTH = 10  # so a tenth of the points pass each level
_ACCEPTANCE = 0.4  # that the moves are tuned to
_FIRST_SCALE = 0.6  # of a move, in standard deviations of the points that passed the level
_LEAST_RELATIVE_SPREAD = 0.3  # of an input, beside the last level's: a few seeds may agree by chance


class Ending(IntEnum):
    REACHED = 0
    TOO_RARE = 1
    PLATEAU = 2


class Levels(NamedTuple):
    """The intermediate events that lead up to a branch, which is not among them."""

    thresholds: Array  # (levels, the branch's comparisons)
    steps: Array  # (levels, dimension): the sd of the moves beyond each


class Pilot(NamedTuple):
    levels: Levels
    ending: Ending
    probability: float  # of the branch if it was reached, and else of the last level


class Population(NamedTuple):
    scores: Array
    values: Array

    def chosen(self, which: Array) -> "Population":
        return Population(self.scores[:, which], self.values[:, which])

    def beyond(self, rows: Array, thresholds: Array) -> Array:
        return np.asarray((self.values[rows] > thresholds[:, None]).all(axis=0))


def first_population(evaluate: Evaluator, size: int, rng: np.random.Generator) -> Population:
    scores = rng.standard_normal((evaluate.event.dimension, size))
    return Population(scores, evaluate(scores))


def crank_nicolson(scores: Array, steps: Array, rng: np.random.Generator) -> Array:
    """A proposal that keeps the standard normal distribution, so only the level can refuse it."""
    return np.asarray(np.sqrt(1 - steps**2) * scores + steps * rng.standard_normal(scores.shape))


def _seeds(population: Population, passed: Array, rng: np.random.Generator) -> Population:
    """Choose each chain's start from the points that passed, using them as evenly as possible."""
    return population.chosen(np.resize(rng.permutation(np.flatnonzero(passed)), len(passed) // CHAIN_LENGTH))


def _moved(
    evaluate: Evaluator,
    current: Population,
    rows: Array,
    thresholds: Array,
    steps: Array,
    rng: np.random.Generator,
) -> tuple[Population, float]:
    """Return the chains' next points, and the acceptance rate."""
    scores = crank_nicolson(current.scores, steps[:, None], rng)
    proposed = Population(scores, evaluate(scores))
    taken = proposed.beyond(rows, thresholds)
    pairs = zip(proposed, current, strict=True)
    return Population(*(np.where(taken, new, old) for new, old in pairs)), float(taken.mean())


def _pooled(chains: list[Population]) -> Population:
    return Population(*map(np.hstack, zip(*chains, strict=True)))


def _next_thresholds(values: Array, limits: Array) -> Array:
    """The same quantile of each comparison that is still unmet, so that their scales do not matter."""
    size = values.shape[1]
    ranks = np.where(values > limits[:, None], size - 1, values.argsort(axis=1).argsort(axis=1))
    rank = np.sort(ranks.min(axis=0))[-size // CHAIN_LENGTH - 1]
    return np.asarray(np.minimum(np.sort(values, axis=1)[:, rank], limits))


def _is_plateau(population: Population, rows: Array, thresholds: Array, passed: Array) -> bool:
    """Whether the level is held back by different points that tie. A chain's repeats do not count."""
    fewest = len(passed) / CHAIN_LENGTH / 2
    tied = (population.values[rows] == thresholds[:, None]).any(axis=0)
    return not passed.any() or passed.sum() < fewest <= len(np.unique(population.scores[0, tied]))


def pilot(
    evaluate: Evaluator, population: Population, rows: Array, floor: float, rng: np.random.Generator
) -> Pilot:
    """Climb towards the branch with these rows, until it is reached or the probability is below `floor`."""
    limits = evaluate.event.limits[rows]
    dimension = len(population.scores)
    levels = Levels(np.empty((0, len(rows))), np.empty((0, dimension)))
    probability = 1.0
    scale = _FIRST_SCALE
    spreads = np.ones(dimension)
    while (share := float(population.beyond(rows, limits).mean())) < 0.5 / CHAIN_LENGTH:
        if probability < floor:
            return Pilot(levels, Ending.TOO_RARE, probability)
        thresholds = _next_thresholds(population.values[rows], limits)
        passed = population.beyond(rows, thresholds)
        if _is_plateau(population, rows, thresholds, passed):
            return Pilot(levels, Ending.PLATEAU, probability)
        probability *= float(passed.mean())
        spreads = np.clip(population.scores[:, passed].std(axis=1), _LEAST_RELATIVE_SPREAD * spreads, 1)
        chains = [_seeds(population, passed, rng)]
        for step in range(1, CHAIN_LENGTH):
            moved, rate = _moved(evaluate, chains[-1], rows, thresholds, np.minimum(scale * spreads, 1), rng)
            chains.append(moved)
            scale = min(scale * math.exp(2 * (rate - _ACCEPTANCE) / math.sqrt(step)), 1 / spreads.min())
        population = _pooled(chains)
        levels = Levels(
            np.vstack([levels.thresholds, thresholds]),
            np.vstack([levels.steps, np.minimum(scale * spreads, 1)]),
        )
    return Pilot(levels, Ending.REACHED, probability * share)


def climb(
    evaluate: Evaluator, population: Population, rows: Array, levels: Levels, rng: np.random.Generator
) -> tuple[Array, Population]:
    """Return the probability of each level and then of the branch, and the last points that are in it."""
    shares = np.zeros(len(levels.thresholds) + 1)
    for level, (thresholds, steps) in enumerate(zip(*levels, strict=True)):
        passed = population.beyond(rows, thresholds)
        if not passed.any():
            return shares.cumprod(), population.chosen(passed)
        shares[level] = passed.mean()
        chains = [_seeds(population, passed, rng)]
        for _ in range(1, CHAIN_LENGTH):
            chains.append(_moved(evaluate, chains[-1], rows, thresholds, steps, rng)[0])
        population = _pooled(chains)
    passed = population.beyond(rows, evaluate.event.limits[rows])
    shares[-1] = passed.mean()
    return shares.cumprod(), population.chosen(passed)


def climbing_cost(levels: Levels, size: int) -> int:
    """The most evaluations that `climb` makes."""
    return len(levels.thresholds) * (size - size // CHAIN_LENGTH)
