"""The log density of two_gaussians, written out by hand so that a peer spends nothing on matrices."""

import math

_SPREAD = 1 - 0.9**2
_NORM = -math.log(2 * math.pi * math.sqrt(_SPREAD))


def log_density(x, y, logaddexp):
    a, b, c, d = x + 3, y + 3, x - 3, y - 3
    lower = math.log(0.2) - (a * a - 1.8 * a * b + b * b) / (2 * _SPREAD)
    upper = math.log(0.8) - (c * c + 1.8 * c * d + d * d) / (2 * _SPREAD)
    return logaddexp(lower, upper) + _NORM
