"""The complete-data log density as a function of the parameters, averaged over draws of everything else."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import substitute
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes.gradient import gradient as differentiate
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.unconstrained import Unconstrained

GROUPS = 8  # of draws, which a jackknife leaves out in turn for the error of the information
_BATCHES = 64  # for the Monte Carlo error of the gradient, by batch means
_LONGEST_LOG_STEP = 2.0  # on a transformed scale, where a longer step could overflow
_NEWTON_STEPS = 30  # a bound only, since each EM iteration starts near its maximum
_SURE_GAIN = 0.005  # in log density, below which the quadratic model is trusted
_HESSIAN_DRAWS = 64  # the Hessian only steers the search, so a few draws give it
_STEP_LENGTHS = 0.3 ** np.arange(12)  # of the backtracking line search
# A finite difference spans this share of a parameter's width, but is never lost in rounding.
_DIFFERENCE_STEP = 1e-3
SMALLEST_RELATIVE_STEP = 1e-9
_ROUNDING = 1e-12  # a smaller relative gain in log density may be rounding error
# A matrix with a unit diagonal counts as singular below these eigenvalues: for a step, and for an inverse.
_FLAT_EIGENVALUE = 1e-8
_SINGULAR_EIGENVALUE = 1e-9
_TINY = 1e-200  # a smaller second derivative counts as zero


def _batch_means(values: Array, batches: int) -> Array:
    """Average in batches along the last axis, which runs through one chain after another."""
    edges = np.linspace(0, values.shape[-1], batches + 1).astype(int)
    return np.asarray(np.add.reduceat(values, edges[:-1], axis=-1) / np.maximum(np.diff(edges), 1))


class Scores(NamedTuple):
    """What one sample says of the observed-data log density at a point."""

    log_density: float  # of the complete data, averaged over the sample
    gradient: Array  # by Fisher's identity, of the complete and the observed data alike
    gradient_covariance: Array  # from Monte Carlo error
    complete_information: Array  # minus the Hessian of `log_density`
    information: Array  # of the observed data by Louis's identity, shaped (GROUPS, parameters, parameters)


class CompleteData:
    """On the parameters' unconstrained scale, with no Jacobian, so that the maximum is the model's own."""

    def __init__(self, target: ModelTarget, names: Sequence[str]) -> None:
        own = Target([variable for variable in target.variables if variable.name in names], {})
        self.names = own.names
        self.rows = target.rows_of(own.rows)
        self.unconstrained = unconstrained = Unconstrained(own, constant(0))
        pieces = substitute([own.scope[name] for name in own.rows], {own.point: unconstrained.constrained})
        density = substitute(
            [target.log_density_node],
            dict(zip((target.scope[name] for name in own.rows), pieces, strict=True)),
        )[0]
        self._program = Program(
            [target.point, unconstrained.point], [density, *differentiate(density, [unconstrained.point])]
        )

    def _each(self, parameters: Array, draws: Array) -> list[Array]:
        return self._program.outputs(
            draws, np.broadcast_to(parameters[:, None], (len(parameters), draws.shape[1]))
        )

    def _information_by_group(self, parameters: Array, draws: Array, widths: Array) -> Array:
        """Return minus the Hessian for each group of draws, from differences of the gradient."""
        sizes = np.maximum(_DIFFERENCE_STEP * widths, SMALLEST_RELATIVE_STEP * np.abs(parameters))
        rows = [
            _batch_means(
                self._each(parameters - step, draws)[1] - self._each(parameters + step, draws)[1], GROUPS
            )
            / (2 * size)
            for step, size in zip(np.diag(sizes), sizes, strict=True)
        ]
        stacked = np.nan_to_num(np.moveaxis(np.array(rows), -1, 0), posinf=0, neginf=0)
        return np.asarray((stacked + stacked.swapaxes(1, 2)) / 2)

    def scores(self, parameters: Array, draws: Array, widths: Array, hessian_draws: int) -> Scores:
        log_densities, gradients = self._each(parameters, draws)
        centred = np.nan_to_num(gradients - gradients.mean(axis=1, keepdims=True))
        batches = _batch_means(centred, _BATCHES)
        missing = np.array(
            [part @ part.T / part.shape[1] for part in np.array_split(centred, GROUPS, axis=1)]
        )
        by_group = self._information_by_group(
            parameters, draws[:, shown_draws(draws.shape[1], hessian_draws)], widths
        )
        return Scores(
            float(log_densities.mean()),
            np.nan_to_num(gradients.mean(axis=1), posinf=0, neginf=0),
            batches @ batches.T / (_BATCHES * (_BATCHES - 1)),
            by_group.mean(axis=0),
            by_group - missing,
        )

    def maximised(self, parameters: Array, draws: Array, widths: Array, scores: Scores) -> Array:
        """Make the M step, by Newton's method with a line search."""
        some = draws[:, shown_draws(draws.shape[1], _HESSIAN_DRAWS)]
        log_density = scores.log_density
        gradient = scores.gradient
        complete_information = scores.complete_information
        for _ in range(_NEWTON_STEPS):
            widths = widths_of(complete_information, widths)
            eigenvalues, axes = np.linalg.eigh(complete_information * np.outer(widths, widths))
            step = widths * (
                axes @ (axes.T @ (widths * gradient) / np.maximum(np.abs(eigenvalues), _FLAT_EIGENVALUE))
            )
            step *= _LONGEST_LOG_STEP / np.abs(step[self.unconstrained.is_transformed]).max(
                initial=_LONGEST_LOG_STEP
            )
            is_short = gradient @ step < 2 * _SURE_GAIN and eigenvalues[0] > _FLAT_EIGENVALUE
            if is_short and np.isfinite(self._each(parameters + step, some)[0]).all():
                return np.asarray(parameters + step)
            for length in _STEP_LENGTHS:
                log_densities, gradients = self._each(parameters + length * step, draws)
                if (
                    log_density + _ROUNDING * abs(log_density) < log_densities.mean() < np.inf
                    and np.isfinite(gradients).all()
                ):
                    break
            else:
                break
            parameters = parameters + length * step
            log_density = float(log_densities.mean())
            gradient = gradients.mean(axis=1)
            complete_information = self._information_by_group(parameters, some, widths).mean(axis=0)
        return parameters


def widths_of(complete_information: Array, fallback: Array) -> Array:
    """Return the standard error of each parameter given the others."""
    diagonal = np.abs(np.diag(complete_information))
    return np.where(diagonal > _TINY, diagonal**-0.5, fallback)


def covariance_root(information: Array) -> Array | None:
    """Return a square root of the inverse, or None unless it is positive definite by more than rounding."""
    if not (np.diag(information) > _TINY).all():
        return None
    widths = np.diag(information) ** -0.5
    eigenvalues, axes = np.linalg.eigh(information * np.outer(widths, widths))
    return (
        np.asarray(widths[:, None] * axes / np.sqrt(eigenvalues))
        if eigenvalues[0] > _SINGULAR_EIGENVALUE
        else None
    )
