"""The complete-data log density as a function of the parameters, averaged over draws of everything else."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import substitute
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.unconstrained import Unconstrained

GROUPS, _BATCHES = 8, 64
_LONGEST_LOG_STEP = 2.0
_NEWTON_STEPS = 30
_SURE_GAIN = 0.005  # below which the quadratic model is trusted


def _batch_means(values: Array, batches: int) -> Array:
    """Along the last axis, which runs through one chain after another."""
    edges = np.linspace(0, values.shape[-1], batches + 1).astype(int)
    return np.asarray(np.add.reduceat(values, edges[:-1], axis=-1) / np.maximum(np.diff(edges), 1))


class Scores(NamedTuple):
    """What one sample says of the observed-data log density at a point."""

    level: float  # of the averaged complete-data log density
    slope: Array  # by Fisher's identity, of both
    slope_covariance: Array  # from Monte Carlo error
    curvature: Array  # of the complete data
    information: Array  # (GROUPS, parameters, parameters): the curvature less the scores' covariance (Louis)


class CompleteData:
    """On the parameters' unconstrained scale, with no Jacobian, so that the maximum is the model's own."""

    def __init__(self, target: ModelTarget, names: Sequence[str]) -> None:
        own = Target([variable for variable in target.variables if variable.name in names], {})
        self.names, self.rows = own.names, target.rows_of(own.rows)
        self.scale = scale = Unconstrained(own, constant(0))
        pieces = substitute([own.scope[name] for name in own.rows], {own.point: scale.constrained})
        density = substitute(
            [target.log_density_node],
            dict(zip((target.scope[name] for name in own.rows), pieces, strict=True)),
        )[0]
        self._program = Program([target.point, scale.point], [density, *gradient(density, [scale.point])])

    def _each(self, free: Array, draws: Array) -> list[Array]:
        return self._program.outputs(draws, np.broadcast_to(free[:, None], (len(free), draws.shape[1])))

    def _curvatures(self, free: Array, draws: Array, widths: Array) -> Array:
        """By group, from differences of the gradient."""
        sizes = np.maximum(1e-3 * widths, 1e-9 * np.abs(free))
        rows = [
            _batch_means(self._each(free - step, draws)[1] - self._each(free + step, draws)[1], GROUPS)
            / (2 * size)
            for step, size in zip(np.diag(sizes), sizes, strict=True)
        ]
        stacked = np.nan_to_num(np.moveaxis(np.array(rows), -1, 0), posinf=0, neginf=0)
        return np.asarray((stacked + stacked.swapaxes(1, 2)) / 2)

    def scores(self, free: Array, draws: Array, widths: Array, for_curvature: int) -> Scores:
        levels, slopes = self._each(free, draws)
        centred = np.nan_to_num(slopes - slopes.mean(axis=1, keepdims=True))
        batches = _batch_means(centred, _BATCHES)
        missing = np.array(
            [part @ part.T / part.shape[1] for part in np.array_split(centred, GROUPS, axis=1)]
        )
        curvatures = self._curvatures(free, draws[:, shown_draws(draws.shape[1], for_curvature)], widths)
        return Scores(
            float(levels.mean()),
            np.nan_to_num(slopes.mean(axis=1), posinf=0, neginf=0),
            batches @ batches.T / (_BATCHES * (_BATCHES - 1)),
            curvatures.mean(axis=0),
            curvatures - missing,
        )

    def maximised(self, free: Array, draws: Array, widths: Array, scores: Scores) -> Array:
        """Newton's method. The curvature only steers, so a few draws give it."""
        some = draws[:, shown_draws(draws.shape[1], 64)]
        level, slope, curvature = scores.level, scores.slope, scores.curvature
        for _ in range(_NEWTON_STEPS):
            widths = widths_of(curvature, widths)
            strengths, axes = np.linalg.eigh(curvature * np.outer(widths, widths))
            step = widths * (axes @ (axes.T @ (widths * slope) / np.maximum(np.abs(strengths), 1e-8)))
            step *= _LONGEST_LOG_STEP / np.abs(step[self.scale.is_transformed]).max(initial=_LONGEST_LOG_STEP)
            is_short = slope @ step < 2 * _SURE_GAIN and strengths[0] > 1e-8
            if is_short and np.isfinite(self._each(free + step, some)[0]).all():
                return np.asarray(free + step)
            for length in 0.3 ** np.arange(12):
                levels, slopes = self._each(free + length * step, draws)
                if level + 1e-12 * abs(level) < levels.mean() < np.inf and np.isfinite(slopes).all():
                    break
            else:
                break
            free, level, slope = free + length * step, float(levels.mean()), slopes.mean(axis=1)
            curvature = self._curvatures(free, some, widths).mean(axis=0)
        return free


def widths_of(curvature: Array, fallback: Array) -> Array:
    """The scale of each parameter given the others."""
    diagonal = np.abs(np.diag(curvature))
    return np.where(diagonal > 1e-200, diagonal**-0.5, fallback)


def covariance_root(information: Array) -> Array | None:
    """A square root of its inverse. None unless it is positive definite by more than rounding."""
    if not (np.diag(information) > 1e-200).all():
        return None
    widths = np.diag(information) ** -0.5
    strengths, axes = np.linalg.eigh(information * np.outer(widths, widths))
    return np.asarray(widths[:, None] * axes / np.sqrt(strengths)) if strengths[0] > 1e-9 else None
