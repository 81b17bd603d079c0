"""Effective sample size and R-hat, for series shaped (chains, draws).

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and for nested R-hat of
Margossian and others (2024). Undefined values are NaN.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import CHUNK, Array, chunks

# Up to this many lags, matrix products are quicker than a Fourier transform.
_FEW_LAGS = 128


def split(series: Array) -> Array:
    """Each chain as two, so that a drift shows as disagreement. An odd middle draw is dropped."""
    chains, draws = series.shape
    half = draws // 2
    halves = np.delete(series, half, axis=1) if draws % 2 else series
    return halves.reshape(2 * chains, half)


def _fast_length(least: int) -> int:
    return min(factor << max(math.ceil(math.log2(least / factor)), 0) for factor in (1, 3, 5, 9, 15, 25, 45))


def autocovariance(series: Array, lags: int) -> Array:
    """The mean over chains, each about its own mean, at lags 0 to lags - 1."""
    rows = max(1, CHUNK // series.shape[1])
    parts = (series[first : first + rows] for first in range(0, len(series), rows))
    centred = (part - part.mean(axis=1, keepdims=True) for part in parts)
    lagged_sums = _by_products if lags <= _FEW_LAGS else _by_transform
    return lagged_sums(centred, series.shape[1], lags) / series.size


def _by_transform(parts: Iterable[Array], draws: int, lags: int) -> Array:
    """A long chain is cut into stretches. Each pair lies within one and the start of the next."""
    stretch = draws if draws < 8 * lags or draws <= CHUNK else _fast_length(max(8 * lags, CHUNK // 4)) - lags
    length = _fast_length(stretch + lags)
    power = np.zeros(length // 2 + 1, complex)
    for part in parts:
        for first in range(0, draws, stretch):
            own = np.fft.rfft(part[:, first : first + stretch], length)
            reach = own if stretch == draws else np.fft.rfft(part[:, first : first + stretch + lags], length)
            power += (own.conj() * reach).sum(axis=0)
    return np.fft.irfft(power, length)[:lags]


def _by_products(parts: Iterable[Array], draws: int, lags: int) -> Array:
    """With a chain folded into rows of `lags` draws, each pair lies in one row or in two adjacent ones."""
    products = np.zeros((lags, 2 * lags + 1))
    for part in parts:
        padded = np.zeros((len(part), (math.ceil(draws / lags) + 1) * lags))
        padded[:, :draws] = part
        folded = padded.reshape(-1, lags)
        products[:, :lags] += folded.T @ folded
        products[:, lags:-1] += folded[:-1].T @ folded[1:]
    rows = np.arange(lags)[:, None]
    return np.asarray(products[rows, rows + rows.T].sum(axis=0))


def effective_size(series: Array) -> float:
    """For the mean of the series as given, by Geyer's initial monotone sequence. Split the chains first."""
    chains, draws = series.shape
    if draws < 2 or not series.min() < series.max():
        return math.nan
    between = float(series.mean(axis=1).var(ddof=1)) if chains > 1 else 0.0
    all_pairs = max((draws - 1) // 2, 1)
    # The sum nearly always ends early, and fewer lags cost less.
    for pairs in dict.fromkeys(
        min(pairs, all_pairs) for pairs in (_likely_pairs(series), max(draws // 8, 200), draws)
    ):
        covariance = autocovariance(series, 2 * pairs)
        correlation = 1 - (covariance[0] * draws / (draws - 1) - covariance) / (covariance[0] + between)
        correlation[0] = 1
        sums = correlation[::2] + correlation[1::2]
        if len(ended := np.flatnonzero(sums <= 0)):
            break
    last = ended[0] if len(ended) else pairs - 1
    leftover = correlation[2 * last] if sums[last] >= 0 else max(correlation[2 * last], 0)
    time = 2 * np.minimum.accumulate(sums[:last]).sum() - 1 + leftover
    return float(series.size / np.maximum(time, 1 / math.log10(series.size)))


def _likely_pairs(series: Array) -> int:
    """From the correlation of a sample of neighbouring draws. It steers only the speed."""
    stride = max(1, series.size // 5000)
    before, after = series[:, :-1:stride], series[:, 1::stride]
    change = float(np.square(after - before).mean())
    time = 4 * float(before.var()) / change if change else math.inf
    return (
        16
        if time < 4
        else _FEW_LAGS // 2
        if time < 20
        else max(int(min(20 * time, series.shape[1] // 8)), 200)
    )


def error_of_mean(series: Array, time: float) -> float:
    """Quicker than `effective_size`: stretches that are short beside the memory `time` are averaged."""
    length = int(np.clip(max(time / 4, 16), 1, max(series.shape[1] // 200, 1)))
    usable = series.shape[1] // length * length
    means = series[:, :usable].reshape(len(series), -1, length) @ np.full(length, 1 / length)
    if not means.min() < means.max():
        return 0.0
    return float(means.std(ddof=1)) / math.sqrt(effective_size(split(means)) * series.shape[1] / usable)


def spread(values: Array) -> float:
    """The standard deviation of all values, without a copy of them."""
    flat = values.ravel()
    mean = flat.mean()
    squares = sum(np.square(flat[part] - mean).sum() for part in chunks(len(flat)))
    return float(np.sqrt(squares / np.float64(len(flat) - 1)))


class Moments(NamedTuple):
    """Of each chain."""

    means: Array
    variances: Array
    draws: int
    has_moved: bool


def moments(series: Array) -> Moments:
    draws, means = series.shape[1], series.mean(axis=1)
    rows = max(1, CHUNK // draws)
    parts = [series[first : first + rows] for first in range(0, len(series), rows)]
    variances = np.hstack([spread(part) ** 2 if rows == 1 else part.var(axis=1, ddof=1) for part in parts])
    return Moments(means, variances, draws, bool(np.ptp(series, axis=1).any()))


def r_hat(chains: Moments) -> float:
    means, variances, draws, has_moved = chains
    return math.sqrt(means.var(ddof=1) / variances.mean() + (draws - 1) / draws) if has_moved else math.nan


def nested_r_hat(chains: Moments, groups: Array) -> float:
    """Compares groups of chains, not single ones, so it needs no chain to be long."""
    means, variances, _, has_moved = chains
    if not has_moved:
        return math.nan
    members = [groups == group for group in np.unique(groups)]
    between = np.var([means[chosen].mean() for chosen in members], ddof=1)
    within = np.mean([means[chosen].var(ddof=1) + variances[chosen].mean() for chosen in members])
    return math.sqrt(1 + between / within)
