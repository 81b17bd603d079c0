"""Effective sample size and R-hat, for series shaped (chains, draws). Some take a stack of series too.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and for nested R-hat of
Margossian and others (2024). Undefined values are NaN.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sampler_cli.arrays import CHUNK, Array, chunks

# Up to this many lags, matrix products are quicker than a Fourier transform.
_FEW_LAGS = 128
# Geyer's sum seldom runs for more than this many autocorrelation times, as the first lag suggests them.
_TIMES_SUMMED = 12
_FIRST_LAGS = 24  # by dot products, for a stack of series. Those of chains that mix well need no more.


def split(series: Array) -> Array:
    """Split each chain in two, so that a drift shows as disagreement. An odd middle draw is dropped."""
    *stack, chains, draws = series.shape
    half = draws // 2
    halves = np.delete(series, half, axis=-1) if draws % 2 else series
    return halves.reshape(*stack, 2 * chains, half)


def _fast_length(least: int) -> int:
    return min(factor << max(math.ceil(math.log2(least / factor)), 0) for factor in (1, 3, 5, 9, 15, 25, 45))


def autocovariance(series: Array, lags: int) -> Array:
    """The autocovariance at lags 0 to lags - 1, averaged over chains, each about its own mean."""
    rows = max(1, CHUNK // series.shape[1])
    parts = (series[first : first + rows] for first in range(0, len(series), rows))
    centred = (part - part.mean(axis=1, keepdims=True) for part in parts)
    lagged_sums = _by_products if lags <= _FEW_LAGS else _by_transform
    return lagged_sums(centred, series.shape[1], lags) / series.size


def _by_transform(parts: Iterable[Array], draws: int, lags: int) -> Array:
    """Lagged sums by FFT. A long chain is cut into stretches, each with the start of the next."""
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
    """Lagged sums by matrix products. In rows of `lags` draws, a pair lies in one row or in two adjacent."""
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
    """The effective sample size of the mean. Split the chains first."""
    draws = series.shape[1]
    if draws < 2 or not series.min() < series.max():
        return math.nan
    stride = max(1, series.size // 5000)
    before, after = series[:, :-1:stride], series[:, 1::stride]
    return geyer_size(
        lambda lags: autocovariance(series, lags),
        series.mean(axis=1),
        draws,
        float(before.var()),
        float(np.square(after - before).mean()),
    )


def geyer_size(
    autocovariance_to: Callable[[int], Array], means: Array, draws: int, variance: float, change: float
) -> float:
    """The effective sample size by Geyer's initial monotone sequence, given the mean of each chain.

    The variance and the mean squared `change` in one step may be rough, since only speed depends on them.
    """
    between = float(means.var(ddof=1)) if len(means) > 1 else 0.0
    likely = _likely_pairs(variance, change, between, draws)
    # The sum nearly always ends early, and fewer lags cost less.
    for pairs in sorted({likely, max(likely, draws // 8, 200), draws}):
        covariance = autocovariance_to(min(2 * pairs, _all_lags(draws)))
        size, has_ended = _geyer_sum(covariance[None], np.array([between]), len(means), draws)
        if has_ended[0] or len(covariance) == _all_lags(draws):
            break
    return float(size[0])


def _all_lags(draws: int) -> int:
    return 2 * max((draws - 1) // 2, 1)


def _geyer_sum(covariance: Array, between: Array, chains: int, draws: int) -> tuple[Array, Array]:
    """For each row of autocovariances: the effective size, and whether the sum ended within these lags."""
    within = covariance[:, :1]
    correlation = 1 - (within * draws / (draws - 1) - covariance) / (within + between[:, None])
    correlation[:, 0] = 1
    sums = correlation[:, ::2] + correlation[:, 1::2]
    is_end = sums <= 0
    has_ended = np.asarray(is_end.any(axis=1))
    last = np.where(has_ended, is_end.argmax(axis=1), sums.shape[1] - 1)
    rows = np.arange(len(sums))
    leftover = correlation[rows, 2 * last]
    leftover = np.where(sums[rows, last] >= 0, leftover, np.maximum(leftover, 0))
    total = np.minimum.accumulate(sums, axis=1).sum(axis=1, where=np.arange(sums.shape[1]) < last[:, None])
    size = chains * draws
    return size / np.maximum(2 * total - 1 + leftover, 1 / math.log10(size)), has_ended


def effective_sizes(stack: Array) -> Array:
    """The `effective_size` of each of many short series, shaped (series, chains, draws)."""
    count, chains, draws = stack.shape
    means = stack.mean(axis=2)
    between = means.var(axis=1, ddof=1)
    lags = min(_FIRST_LAGS, _all_lags(draws))
    # With zeros after each chain, a lagged sum over all of them is one dot product.
    padded = np.zeros((count, chains, draws + lags))
    centred = np.subtract(stack, means[:, :, None], out=padded[:, :, :draws])
    flat = padded.reshape(count, -1)
    lagged = sliding_window_view(flat, flat.shape[1] - lags + 1, axis=1)
    covariance = np.vecdot(lagged[:, :1], lagged) / (chains * draws)
    sizes, has_ended = _geyer_sum(covariance, between, chains, draws)
    if lags < _all_lags(draws) and len(slow := np.flatnonzero(~has_ended)):
        length = _fast_length(2 * draws)
        spectrum = np.fft.rfft(centred[slow], length)
        power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
        covariance = np.fft.irfft(power, length)[:, : _all_lags(draws)] / (chains * draws)
        sizes[slow] = _geyer_sum(covariance, between[slow], chains, draws)[0]
    return np.where(stack.min(axis=(1, 2)) < stack.max(axis=(1, 2)), sizes, np.nan)


def _likely_pairs(variance: float, change: float, between: float, draws: int) -> int:
    """Guess how many pairs of lags are needed, from the lag-1 correlation and the spread of chain means."""
    time = max(4 * variance / change, draws * between / variance) if change and variance else math.inf
    if time < 20:
        return 16 if time < 4 else _FEW_LAGS // 2
    return max(int(np.fmin(_TIMES_SUMMED * time / 2, draws)), 200)  # the time is NaN if a square overflows


def standard_deviation(values: Array) -> float:
    """The standard deviation of all values, without a copy of them."""
    flat = values.ravel()
    mean = flat.mean()
    squares = sum(np.square(flat[part] - mean).sum() for part in chunks(len(flat)))
    return float(np.sqrt(squares / np.float64(len(flat) - 1)))


class Moments(NamedTuple):
    """The mean and the variance of each chain."""

    means: Array
    variances: Array
    draws: int
    has_moved: bool


def moments(series: Array) -> Moments:
    draws = series.shape[1]
    means = series.mean(axis=1)
    rows = max(1, CHUNK // draws)
    parts = [series[first : first + rows] for first in range(0, len(series), rows)]
    variances = np.hstack(
        [standard_deviation(part) ** 2 if rows == 1 else part.var(axis=1, ddof=1) for part in parts]
    )
    return Moments(means, variances, draws, bool(np.ptp(series, axis=1).any()))


def r_hat(chains: Moments) -> Array:
    means, variances, draws, has_moved = chains
    ratio = means.var(axis=-1, ddof=1) / variances.mean(axis=-1) if has_moved else np.nan
    return np.asarray(np.sqrt(ratio + (draws - 1) / draws))


def nested_r_hat(chains: Moments, groups: Array) -> Array:
    """R-hat between groups of chains, not single ones, so that no chain needs to be long."""
    means, variances, _, has_moved = chains
    if not has_moved:
        return np.array(np.nan)
    members = groups[:, None] == np.arange(groups.max() + 1)
    counts = members.sum(axis=0)
    centres = means @ members / counts
    spreads = np.square(means - centres[..., groups]) @ members / (counts - 1)
    within = (spreads + variances @ members / counts).mean(axis=-1)
    return np.asarray(np.sqrt(1 + centres.var(axis=-1, ddof=1) / within))
