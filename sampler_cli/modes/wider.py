"""A wider search for modes than the one that starts the chains: gradient ascent from many points at once."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.axes import maxima_on_axes
from sampler_cli.modes.distinct import with_modes_from
from sampler_cli.modes.fitting import Fitter, GaussianFit
from sampler_cli.numerics.covariance_roots import times, transposed
from sampler_cli.numerics.multistart import scattered
from sampler_cli.targets.approximations import Modes

_EVALUATIONS_PER_START = 60
_WORK = 3e7  # numbers computed in all, which keeps the search to a fraction of a second
_ASCENT_SHARE = 0.5  # of the budget that is left. The rest is for fits where the ascent ends.
_FEWEST_STARTS = 16
_MOST_STARTS = 400
# In standard deviations of a known mode.
_DISTANCES = (3, 10, 30, 100, 1000)
_ALONG_THE_DIAGONAL = (-100, -30, -10, 10, 30, 100)
_REFLECTIONS = 8
_SMALLEST_GAIN = 1e-4  # in log density, for another step to be worth taking
# In log density below the highest mode, for a point to be fitted. A low mode may be wide, so it is generous.
_MOST_DROP = 30
_MOST_DROP_PER_DIMENSION = 10
_MULTIPLICATIONS_PER_WORK = 20  # in a matrix product, which take as long as one number of a formula


def with_more_modes(fitter: Fitter, known: Modes, candidates: Array | None) -> Modes:
    """The known modes, and any that are fitted where an ascent ends.

    `candidates` are a model's further places to start from, such as its prior's draws.
    """
    unconstrained = fitter.unconstrained
    dimension = unconstrained.dimension
    fits = list(map(fitter.weighed, known.centres.T, known.factors))
    on_axes = np.empty((dimension, 0)) if candidates is None else maxima_on_axes(fitter, fits[0])
    offsets = fitter.smoothing(fits[0])
    work_per_step = (
        unconstrained.log_density_and_gradient.work_per_point
        + fits[0].factor.size / _MULTIPLICATIONS_PER_WORK
    )
    evaluations = min(_WORK / work_per_step, _ASCENT_SHARE * fitter.budget.left)
    count = int(np.clip(evaluations / _EVALUATIONS_PER_START, _FEWEST_STARTS, _MOST_STARTS))
    if candidates is None:
        candidates = scattered(np.full(dimension, -np.inf), np.full(dimension, np.inf), count)
    starts = np.hstack([_starts(known, candidates, count), on_axes])
    starts[unconstrained.discrete] = np.round(starts[unconstrained.discrete])
    points, log_density = _ascended(fitter, starts, fits, offsets)
    lowest = (
        float(fitter.log_density(known.centres).max()) - _MOST_DROP - _MOST_DROP_PER_DIMENSION * dimension
    )
    order = np.argsort(-log_density)[: np.count_nonzero(log_density > lowest)]
    return with_modes_from(fitter, fits, points[:, order]) or known


def _starts(known: Modes, others: Array, count: int) -> Array:
    """Points far from the known modes in random directions, some of the `others`, and mirror images."""
    rng = np.random.default_rng(0)
    dimension = len(known.centres)
    own = np.arange(count // 2) % len(known.shares)
    steps = times(known.factors[0], rng.standard_normal((dimension, len(own))))
    steps *= np.resize(_DISTANCES, len(own))
    # Symmetry hides many modes: at a change of sign, or along the diagonal.
    signs = np.hstack([-np.ones((dimension, 1)), rng.choice([-1, 1], (dimension, _REFLECTIONS - 1))])
    diagonal = np.outer(np.linalg.norm(known.factors[0], axis=1), _ALONG_THE_DIAGONAL)
    return np.hstack(
        [
            known.centres[:, own] + steps,
            others[:, rng.permutation(others.shape[1])[: count // 2]],
            known.centres[:, own[:_REFLECTIONS]] * signs,
            known.centres[:, :1] + diagonal,
        ]
    )


def _ascended(fitter: Fitter, points: Array, known: list[GaussianFit], offsets: Array) -> tuple[Array, Array]:
    """Where gradient ascent leads each point, and the log density there.

    The steps have Barzilai and Borwein's size. A point that joins a known mode is dropped.
    """
    factor = known[0].factor * ~fitter.unconstrained.discrete[:, None]

    def evaluated(points: Array) -> tuple[Array, Array]:
        around = points[:, None] + offsets[:, :, None]
        log_density, gradient = fitter.log_density_and_gradient(around.reshape(len(points), -1))
        gradient = gradient.reshape(around.shape).mean(axis=1)
        return log_density.reshape(around.shape[1:]).mean(axis=0), times(transposed(factor), gradient)

    log_density, gradient = evaluated(points)
    size = 1 / np.maximum(np.linalg.norm(gradient, axis=0), 1) ** 0.5
    for step in range(_EVALUATIONS_PER_START // offsets.shape[1]):
        alive = np.isfinite(log_density) & np.isfinite(gradient).all(axis=0)
        if step % 4 == 0:  # the distances cost as much as a step
            for fit in known:
                alive &= np.square(fit.whitened(points)).sum(axis=0) > len(points)
        points, log_density, gradient, size = (
            each[..., alive] for each in (points, log_density, gradient, size)
        )
        if not (size * np.square(gradient).sum(axis=0) > _SMALLEST_GAIN).any():
            break
        if not fitter.budget.allows(len(size) * offsets.shape[1]):
            break
        trials = points + times(factor, size * gradient)
        new_log_density, new_gradient = evaluated(trials)
        better = (new_log_density > log_density) & (new_log_density < np.inf)
        curvature = 1 - (gradient * new_gradient).sum(axis=0) / np.square(gradient).sum(axis=0)
        growth = np.where(curvature > 0, np.clip(1 / curvature, 0.1, 10), 4)
        backtrack = np.fmin(growth, 0.3) * np.where(np.isfinite(new_log_density), 1, 0.1)
        size = size * np.where(better, growth, backtrack)
        points = np.where(better, trials, points)
        log_density = np.where(better, new_log_density, log_density)
        gradient = np.where(better, new_gradient, gradient)
    return points, log_density
