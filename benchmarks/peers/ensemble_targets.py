"""The log densities of benchmarks/ensemble.py, for points shaped (n, dimension). Both sides call these."""

import numpy as np

_SCALES = np.geomspace(0.1, 10, 10)
_PRECISION = np.linalg.inv(
    0.9 ** np.abs(np.subtract.outer(range(10), range(10))) * np.outer(_SCALES, _SCALES)
)
_TIMES = np.linspace(0.25, 6, 12)
_READINGS = np.array([4.9, 3.71, 3.22, 2.26, 2.11, 1.52, 1.6, 1.33, 0.97, 1.21, 1.14, 0.88])


def correlated_normal(points):
    return -((points @ _PRECISION) * points).sum(axis=1) / 2


def banana(points):
    x, y = points.T
    return -(x**2) / 2 - ((y - x**2) / 0.5) ** 2 / 2


def decay_curve(points):
    """The posterior of a decay to a floor, with unknown noise. All four unknowns are logarithms."""
    height, rate, floor, noise = np.exp(points.T[:, :, None])
    residuals = (_READINGS - floor - height * np.exp(-rate * _TIMES)) / noise
    return -(residuals**2 / 2 + np.log(noise)).sum(axis=1) - (points**2).sum(axis=1) / 2


STARTS = {"correlated_normal": [1.0] * 10, "banana": [0.5, 0.5], "decay_curve": [1.5, -0.5, 0.1, -1.5]}
