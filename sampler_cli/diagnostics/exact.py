"""The `exact` check: do the draws fall into each region as often as the exact answer says they should?

Regions are the cells of the reference's partitions, and everything up to each cell. Each gets a z-score
from the binomial likelihood ratio, which stays accurate for rare cells, at the region's own ESS.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, chunks
from sampler_cli.diagnostics.batches import BATCHES, batch_edges
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.numerics.logspace import xlogy
from sampler_cli.numerics.special import normal_limit
from sampler_cli.result import Draws
from sampler_cli.targets.reference import Partition, Reference

# The chance that a correct sampler fails, shared among all regions.
_FALSE_ALARMS = 0.002
# A mean is tested only where it is nearly normal: its own skewness, or its relative error, is below these.
_MOST_SKEWNESS = 0.05
_MOST_RELATIVE_ERROR = 0.1
_FAR = 5.0  # Monte Carlo errors. An estimate that is further from its exact value is wrong, however skewed.
_FAR_FOR_AN_SD = 8.0  # whose own error is less sure
_LEAST_ESS = 100  # below it, the error is too rough to measure that distance by
_EXACT_PRECISION = 1e-6  # relative, of an exact value that comes from quadrature


class Fit(NamedTuple):
    score: float  # the worst z-score
    limit: float
    distance: float  # the largest gap between a cumulative frequency and its probability
    worst: str
    ess: float = math.inf  # behind the tests of regions


def fit(
    draws: Draws,
    partitions: Sequence[Partition],
    reference: Reference,
    estimates: Sequence[Estimate],
    ess: float,
) -> Fit | None:
    """Test the draws against the exact distribution.

    `ess` caps each region's effective sample size, which cannot be estimated where chains seldom go.
    """
    estimates = [found for found in estimates if found.output.labels is None]
    outcomes = [outcome for found in estimates if (outcome := _test_of_mean(found, reference))]
    if draws.known_log_z is not None:
        outcomes += [outcome for found in estimates if (outcome := _test_of_quantity(found))]
    tests = len(outcomes)
    distance = 0.0
    for partition, table in zip(partitions, _tables(draws, partitions), strict=True):
        cells = len(partition.probabilities)
        totals = table.sum(axis=1)
        expected = partition.probabilities
        if partition.is_ordered:
            table = np.concatenate([table, np.cumsum(table, axis=1)[:, :-1]], axis=1)
            expected = np.concatenate([expected, np.cumsum(expected)[:-1]]).clip(0, 1)
        seen = np.clip(table.sum(axis=0) / totals.sum(), 0, 1)
        sizes: Array | float = ess
        if draws.kind != "independent":
            variance = np.square(table - np.outer(totals, seen)).sum(axis=0) / totals.sum() ** 2
            sizes = np.fmin(np.where(variance > 1e-24, seen * (1 - seen) / variance, np.inf), ess)
        scores = _scores(seen, expected, sizes, reference.error)
        worst = int(scores.argmax())
        region = partition.describe(worst, worst) if worst < cells else partition.describe(0, worst - cells)
        words = (
            f"{_percent(seen[worst])} of the draws have {region}, against {_percent(expected[worst])} exactly"
        )
        outcomes.append((float(scores[worst]), words))
        tests += len(scores)
        distance = max(distance, float(np.abs(seen - expected).max()))
    if not outcomes:
        return None
    score, words = max(outcomes)
    degrees_of_freedom = math.inf if draws.kind == "independent" else (draws.replicates or BATCHES) - 1
    return Fit(
        score,
        normal_limit(_FALSE_ALARMS / (2 * tests), degrees_of_freedom),
        distance if partitions else math.nan,
        words,
        ess if partitions else math.inf,
    )


def with_far_moments(
    found_so_far: Fit | None, estimates: Sequence[Estimate], reference_error: float
) -> Fit | None:
    """The same fit, unless it passes although some mean or sd is far from its exact value."""
    if found_so_far is not None and found_so_far.score > found_so_far.limit:
        return found_so_far
    outcomes = [(0.0, 0.0, "")]
    for found, (name, limit) in itertools.product(estimates, {"mean": _FAR, "sd": _FAR_FOR_AN_SD}.items()):
        is_judged = found.output.labels is None and found.ess >= _LEAST_ESS
        if is_judged and name in found.exact and found.errors[name] > 0:
            exact = found.exact[name]
            slack = _EXACT_PRECISION * abs(exact) + 10 * reference_error * found.values["sd"]
            # A design's error rests on its few most extreme points, so it is too unsure to judge by.
            error = max(found.errors[name], found.errors_if_random.get(name, 0))
            if (score := (abs(found.values[name] - exact) - slack) / error) > limit:
                words = f"the sd of {found.name} is {found.values[name]:.5g}, against {exact:.5g} exactly"
                outcomes.append((score, limit, _describe_mean(found) if name == "mean" else words))
    score, limit, words = max(outcomes)
    if not words:
        return found_so_far
    return Fit(score, limit, found_so_far.distance if found_so_far else math.nan, words)


def fit_of_means(estimates: Sequence[Estimate]) -> Fit | None:
    """Test the means alone, where no more is known exactly, as by symmetry."""
    outcomes = [
        (abs(found.values["mean"] - found.exact["mean"]) / found.errors["mean"], _describe_mean(found))
        for found in estimates
        if found.output.labels is None and "mean" in found.exact and found.errors["mean"] > 0
    ]
    if not outcomes:
        return None
    score, words = max(outcomes)
    return Fit(score, normal_limit(_FALSE_ALARMS / (2 * len(outcomes)), BATCHES - 1), math.nan, words)


def _describe_mean(found: Estimate) -> str:
    return (
        f"the mean of {found.name} is {found.values['mean']:.5g}, against {found.exact['mean']:.5g} exactly"
    )


def _tables(draws: Draws, partitions: Sequence[Partition]) -> list[Array]:
    """For each partition, the weight in each batch and cell. A chain's repeats are looked up once."""
    edges = batch_edges(draws)
    tables = [np.zeros((len(edges) - 1, len(partition.probabilities))) for partition in partitions]
    for part in chunks(draws.count):
        points = draws.flat[:, part]
        weights = None if draws.weights is None else draws.weights[part]
        own = np.clip(edges - part.start, 0, points.shape[1])
        if draws.kind == "chains":
            is_new = np.concatenate([[True], (points[:, 1:] != points[:, :-1]).any(axis=0), [True]])
            is_new[own] = True
            bounds = np.flatnonzero(is_new)
            points = points.take(bounds[:-1], 1)
            weights = np.diff(bounds)
            own = bounds.searchsorted(own)
        batch = np.repeat(np.arange(len(edges) - 1), np.diff(own))
        for partition, table in zip(partitions, tables, strict=True):
            places = batch * table.shape[1] + partition.cell_of(points)
            table += np.bincount(places, weights, table.size).reshape(table.shape)
    return tables


def _scores(seen: Array, expected: Array, sizes: Array | float, reference_error: float) -> Array:
    slack = reference_error + 1e-12
    nearest = np.clip(np.clip(seen, expected - slack, expected + slack), 1e-300, 1 - 1e-16)
    divergence = xlogy(seen, seen / nearest) + xlogy(1 - seen, (1 - seen) / (1 - nearest))
    return np.asarray(np.sqrt(2 * sizes * np.maximum(divergence, 0)))


def _test_of_mean(found: Estimate, reference: Reference) -> tuple[float, str] | None:
    """Test a variable's mean, which shows a shift that is too small for any one region."""
    skewness = abs(found.exact.get("skewness", math.nan))
    if found.output.row is None or not skewness < _MOST_SKEWNESS * math.sqrt(found.ess):
        return None
    mean = found.values["mean"]
    exact = found.exact["mean"]
    sd = found.exact["sd"]
    error = max(
        found.errors["mean"], sd / math.sqrt(found.ess), 10 * reference.error * sd, 1e-14 * abs(exact)
    )
    if not (error > 0 and found.errors["sd"] >= 0):
        return None
    return abs(mean - exact) / error, _describe_mean(found)


def _test_of_quantity(found: Estimate) -> tuple[float, str] | None:
    """Test a quantity's mean. A proposal may be tailored to it, and its variables then go untested."""
    exact, mean, error = (each.get("mean", math.nan) for each in (found.exact, found.values, found.errors))
    if found.output.row is not None or math.isnan(exact) or not 0 < error < _MOST_RELATIVE_ERROR * abs(mean):
        return None
    return abs(mean - exact) / max(error, 1e-7 * abs(exact)), _describe_mean(found)


def _percent(share: float) -> str:
    return f"{100 * share:.{4 if share > 0.9 else 3}g}%"
