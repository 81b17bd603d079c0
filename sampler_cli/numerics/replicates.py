"""The standard error of a mean of a few independent estimates, which may be skewed."""

import math

import numpy as np

from sampler_cli.arrays import Array


def error_of_mean(estimates: Array) -> float:
    """It is widened by the Edgeworth term for a studentised mean, so that two errors cover about 95%."""
    count = len(estimates)
    unit = float(np.abs(estimates).max()) or 1.0  # so that no power underflows
    centred = (estimates - estimates.mean()) / unit
    spread = float(centred.std(ddof=1))
    skewness = float(np.mean((centred / spread) ** 3)) if spread else 0.0
    return unit * spread / math.sqrt(count) * (1 + (1.7 + 1.1 * skewness**2) / count)
