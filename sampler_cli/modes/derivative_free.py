"""Finds the modes of a formula or a user's function from its values alone, and fits a Gaussian to each."""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.formula.passes.landmarks import landmark_functions
from sampler_cli.numerics import multistart, search
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.density import tolerant
from sampler_cli.targets.unconstrained import Unconstrained

# Each of these costs a search or a Hessian.
_MOST_MODES = 16
_MOST_LANDMARKS = 16
_MOST_DIMENSIONS_WITH_EDGES = 9
_MOST_DIMENSIONS_WITH_HESSIAN = 100
_NEGLIGIBLE_LOG_MASS = 30  # below the heaviest mode's, by a rough estimate
_STEP = 0.3  # of a second difference, in standard deviations
# Of the precision, in units of the widths found so far.
_SADDLE_EIGENVALUE = 1e-3  # a more negative one shows a saddle, and not rounding
_LEAST_EIGENVALUE = 1e-8


def find_modes(unconstrained: Unconstrained) -> Modes | None:
    """Laplace approximations at the heaviest maxima. None if the density is zero wherever it was tried."""
    log_density = tolerant(unconstrained.point, unconstrained.log_density)
    has_edges = unconstrained.dimension <= _MOST_DIMENSIONS_WITH_EDGES
    landmarks = landmark_functions(unconstrained.log_density, has_edges)[:_MOST_LANDMARKS]
    far = np.full(unconstrained.dimension, np.inf)
    centres, log_densities, widths = multistart.local_maxima(
        log_density, [tolerant(unconstrained.point, each) for each in landmarks], -far, far
    )
    if not len(log_densities):
        return None
    rough = log_densities + np.log(widths).sum(axis=0)
    count = min(_MOST_MODES, np.count_nonzero(rough >= rough.max() - _NEGLIGIBLE_LOG_MASS))
    best = np.argsort(-rough)[:count]
    factors = np.stack([_covariance_factor(log_density, centres[:, mode], widths[:, mode]) for mode in best])
    return Modes.heaviest_first(centres[:, best], factors, log_densities[best])


def _covariance_factor(log_density: BatchFunction, centre: Array, widths: Array) -> Array:
    """A root of the covariance, from a Hessian by second differences.

    A second pass, along its eigenvectors, resolves a thin ridge.
    """
    dimension = len(centre)
    factor = np.diag(widths)
    if dimension > _MOST_DIMENSIONS_WITH_HESSIAN:
        return factor
    for _ in range(2):
        first, second = _STEP * factor[:, :, None], _STEP * factor[:, None, :]
        corners = np.stack([first + second, -first - second, first - second, second - first], axis=1)
        values = search.values_at(log_density, centre[:, None, None, None] + corners)
        precision = (values[2] + values[3] - values[0] - values[1]) / (4 * _STEP**2)
        if not np.isfinite(precision).all():
            break
        eigenvalues, eigenvectors = np.linalg.eigh(precision)
        if eigenvalues[0] < -_SADDLE_EIGENVALUE:
            break
        factor = factor @ eigenvectors / np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE))
    # A flat Hessian does not mean a wide mode (think of a ring), so measure along the new axes.
    along = search.widths(
        lambda steps: log_density(centre[:, None] + factor @ steps), np.zeros((dimension, 1))
    )
    return np.asarray(factor * along.T)
