"""Univariate density estimates, for values that may be integers, heavily tied, or have far outliers."""

import math

import numpy as np

from sampler_cli.arrays import Array

_CELLS_PER_BANDWIDTH = 8  # values are binned this finely, which barely changes the estimate
_KERNEL_RADIUS = 4  # in bandwidths; the kernel is negligible beyond it
_MOST_VALIDATED = 5000  # values; more are subsampled, and the bandwidth is rescaled by n^(-1/5)


def kernel_density(values: Array, at: Array, bandwidth: float) -> Array:
    """Returns a binned Gaussian kernel density estimate.

    Only occupied bins are stored, so an outlier costs nothing.
    """
    origin = np.median(values)
    width = bandwidth / _CELLS_PER_BANDWIDTH
    cells, counts = np.unique(np.round((values - origin) / width), return_counts=True)
    asked, which = np.unique(np.round(8 * (at - origin) / width) / 8, return_inverse=True)
    density = np.zeros(len(asked))
    radius = _CELLS_PER_BANDWIDTH * _KERNEL_RADIUS
    firsts = cells.searchsorted(asked - radius)
    for offset in range(int((cells.searchsorted(asked + radius, side="right") - firsts).max())):
        near = np.minimum(firsts + offset, len(cells) - 1)
        kernel_values = np.exp(-0.5 * ((cells[near] - asked) / _CELLS_PER_BANDWIDTH) ** 2)
        density += np.where(firsts + offset < len(cells), counts[near] * kernel_values, 0)
    return np.asarray(density[which] / (len(values) * bandwidth * math.sqrt(2 * math.pi)))


def cross_validated_bandwidth(values: Array) -> float:
    """Chooses the bandwidth by leave-one-out likelihood.

    Ties are spread apart first, or it would shrink to 0.
    """
    subsample = np.sort(values)[:: -(-len(values) // _MOST_VALIDATED)]
    distinct, counts = np.unique(subsample, return_counts=True)
    if len(distinct) < 2:
        return float(np.ptp(values)) / 10 or 1.0
    # A point mass, such as many zeros, is capped at three times the count of its larger neighbour.
    counts = np.minimum(counts, 3 * np.maximum(np.append(counts[1:], 0), np.insert(counts[:-1], 0, 0)))
    gaps = np.diff(distinct)
    room = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    turns = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - (counts + 1) / 2, counts)
    spaced = np.repeat(distinct, counts) + turns * np.repeat(room / counts, counts)
    spread = float(np.subtract(*np.quantile(spaced, [0.75, 0.25])))
    floor = 0.01 / (len(spaced) * spread)  # so that a lone outlier cannot decide it

    def score(bandwidth: float) -> float:
        own = 1 / (len(spaced) * bandwidth * math.sqrt(2 * math.pi))
        return float(np.log(np.maximum(kernel_density(spaced, spaced, bandwidth) - own, 0) + floor).sum())

    best = max(spread * np.geomspace(0.02, 2, 25), key=score) * (len(subsample) / len(values)) ** 0.2
    return float(max(best, gaps.min() / 2))


def neighbour_density(values: Array, at: Array, neighbours: int) -> Array:
    """Returns a nearest-neighbour density estimate, in which exact ties do not count as neighbours."""
    ordered = np.sort(values)
    places, which = np.unique(at, return_inverse=True)

    def within(radius: Array | float) -> Array:
        return np.asarray(
            ordered.searchsorted(places + radius, side="right") - ordered.searchsorted(places - radius)
        )

    gaps = np.diff(np.unique(ordered))
    resolution = float(gaps.min()) if len(gaps) else 1.0
    wanted = np.minimum(within(0) + neighbours, len(ordered))
    low, high = (
        np.full(len(places), resolution / 2),
        np.full(len(places), np.ptp([*ordered[[0, -1]], *places[[0, -1]]]) + resolution),
    )
    for _ in range(20):
        middle = np.sqrt(low * high)
        is_enough = within(middle) >= wanted
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return np.asarray(within(high) / (len(ordered) * (2 * high + resolution)))[which]
