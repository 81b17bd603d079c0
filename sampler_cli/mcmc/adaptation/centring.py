"""Chooses how far to centre each element of a hierarchy, from how much the data say about it.

Gorinova, Moore and Hoffman (2020) learn a weight for each element by variational inference. Here it comes
from the slope of the likelihood's gradient between pairs of draws. For a group with its own data that is the
data's precision, whether or not the chains have settled.
"""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

_LEAST_CURVATURE = 1e-12  # of a prior far out in a heavy tail, to keep a ratio finite
# A few correlated draws give a variance only to about this factor. Elements that differ by less share one,
# since a mixture of weights would bend any sum of them that the data fix.
_VARIANCE_ERROR = 2


class Elements(NamedTuple):
    """The elements of one unknown, in the terms of `targets.reparameterized`, with a column for each draw."""

    value: Array
    standard: Array
    scale: Array
    root: Array  # the derivative of the coordinate in the standard value
    prior_score: Array  # the derivative of the log prior in the standard value
    outer: Array  # the sum of the effects that enclose the element
    coordinate: Array
    gradient: Array  # of the whole log density, in the coordinate

    @property
    def likelihood_score(self) -> Array:
        """The derivative of all the other factors in the value."""
        return np.asarray((self.gradient * self.root - self.prior_score) / self.scale)


def centring_for(here: Elements, there: Elements) -> Array:
    """Return the rows a, b and y, or NaN. `there` differs from `here` only in this unknown's coordinates."""
    moved = (there.coordinate - here.coordinate) * here.scale / here.root
    slopes = (here.likelihood_score - there.likelihood_score) / moved
    if not (usable := np.isfinite(slopes).all(axis=0)).any():
        return np.full((3, len(slopes)), np.nan)
    here = Elements(*(values[:, usable] for values in here))
    scale = _median(here.scale)
    # It is 1 for a normal prior. A heavy tail hardly holds an outlier, which is then better centred.
    curvatures = np.where(here.standard == 0, 1, -here.prior_score / here.standard)
    curvature = np.maximum(_median(curvatures), _LEAST_CURVATURE)

    # A horseshoe's scale is large in rare draws, which its median misses, and there the data bind.
    mean_square = np.mean(here.scale**2, axis=1, keepdims=True)
    prior_variance = np.where(mean_square > _VARIANCE_ERROR * scale**2, mean_square, scale**2)
    narrowing = prior_variance / here.value.var(axis=1, keepdims=True)
    narrowing = np.clip(np.median(narrowing), narrowing / _VARIANCE_ERROR, narrowing * _VARIANCE_ERROR)
    implied = (narrowing - curvature) / prior_variance
    precision = np.maximum(_within_error(implied, slopes[:, usable]), 0)
    whole = here.outer + here.value
    location = _median(whole - here.scale * here.standard)
    observation = _within_error(location, whole + here.likelihood_score / precision)

    odds = precision * scale**2 / curvature
    # At the typical scale a coordinate keeps its units, so the metric's scales still hold.
    unit = _median(here.root) ** 2 / (1 + odds)
    return np.hstack([unit, unit * precision / curvature, np.where(precision > 0, observation, 0)]).T


def _median(values: Array) -> Array:
    return np.asarray(np.median(values, axis=1, keepdims=True))


def _within_error(guess: Array, samples: Array) -> Array:
    """Move each guess into the 95% interval for the median of its samples.

    Gradients are exact for independent groups, and noisy for elements that share their data, such as the
    weights of a spline. The guess is from the draws alone, and counts only as far as that noise reaches.
    """
    margin = min(samples.shape[1] ** -0.5, 0.5)
    return np.asarray(np.clip(guess, *np.quantile(samples, [0.5 - margin, 0.5 + margin], 1, keepdims=True)))
