"""Effective sample size and R-hat, for series shaped (chains, draws).

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and for nested R-hat of
Margossian and others (2024). Undefined values are NaN.
"""

import math

import numpy as np

from sampler_cli.arrays import Array

_FFT_ELEMENTS = 1 << 17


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
    chains, draws = series.shape
    length = _fast_length(draws + lags)
    power = np.zeros(2 * (length // 2 + 1))
    rows = max(1, _FFT_ELEMENTS // length)
    for first in range(0, chains, rows):
        some = series[first : first + rows]
        spectrum = np.fft.rfft(some - some.mean(axis=1, keepdims=True), length).view(float)
        power += np.einsum("ij,ij->j", spectrum, spectrum)
    return np.asarray(np.fft.irfft(power[::2] + power[1::2], length)[:lags] / (chains * draws))


def effective_size(series: Array) -> float:
    """For the mean of the series as given, by Geyer's initial monotone sequence. Split the chains first."""
    chains, draws = series.shape
    if draws < 2 or not series.min() < series.max():
        return math.nan
    between = float(series.mean(axis=1).var(ddof=1)) if chains > 1 else 0.0
    all_pairs = max((draws - 1) // 2, 1)
    # The sum nearly always ends early, and fewer lags need less padding.
    for pairs in (min(max(draws // 16, 32), all_pairs), all_pairs):
        covariance = autocovariance(series, 2 * pairs)
        correlation = 1 - (covariance[0] * draws / (draws - 1) - covariance) / (covariance[0] + between)
        correlation[0] = 1
        sums = correlation[::2] + correlation[1::2]
        ended = np.flatnonzero(sums <= 0)
        if len(ended) or pairs == all_pairs:
            break
    last = ended[0] if len(ended) else pairs - 1
    leftover = correlation[2 * last] if sums[last] >= 0 else max(correlation[2 * last], 0)
    time = 2 * np.minimum.accumulate(sums[:last]).sum() - 1 + leftover
    return float(series.size / np.maximum(time, 1 / math.log10(series.size)))


def r_hat(series: Array) -> float:
    draws = series.shape[1]
    if draws < 2 or not np.ptp(series, axis=1).any():
        return math.nan
    return math.sqrt(
        series.mean(axis=1).var(ddof=1) / series.var(axis=1, ddof=1).mean() + (draws - 1) / draws
    )


def nested_r_hat(series: Array, groups: Array) -> float:
    """Compares groups of chains, not single ones, so it needs no chain to be long."""
    if series.shape[1] < 2 or not np.ptp(series, axis=1).any():
        return math.nan
    means, variances = series.mean(axis=1), series.var(axis=1, ddof=1)
    members = [groups == group for group in np.unique(groups)]
    between = np.var([means[chosen].mean() for chosen in members], ddof=1)
    within = np.mean([means[chosen].var(ddof=1) + variances[chosen].mean() for chosen in members])
    return math.sqrt(1 + between / within)
