"""When Monte Carlo EM needs a larger sample, when it has converged, and how well the maximum is known.

Each sample gives the gradient and the Hessian of the observed-data log density, and so a Newton estimate of
the maximum with its Monte Carlo error. Once the path is near, those estimates are averaged.
"""

from dataclasses import replace
from enum import IntEnum
from typing import Annotated, Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import listed
from sampler_cli.mcmc.state import Counter, Record, Shared, StoredAs, Unsplittable
from sampler_cli.methods.chains.composite import CompositeState
from sampler_cli.methods.latent.likelihood import (
    GROUPS,
    SMALLEST_RELATIVE_STEP,
    CompleteData,
    Scores,
    covariance_root,
    widths_of,
)
from sampler_cli.result import Check, Maximum

FIRST_SIZE = 256  # of an E step's sample; far from the maximum a rough gradient is enough
# Averaging begins within this many standard errors of the maximum, and ends if the path strays further.
_NEAR = 0.05
_STRAYED = 4 * _NEAR
# A maximum on a boundary or at infinity seems near too, but its variances keep changing by more than this in
# the logarithm, or its Newton step on a transformed scale stays longer than this.
_STEADY_LOG_VARIANCE = 0.5
_STEADY_STEP = 0.2
# A gradient is noise within this many Monte Carlo errors, plus this much for each standard error.
_NOISE_ERRORS = 3
_NEGLIGIBLE_GRADIENT = 0.01
_SADDLE_ERRORS = 6  # of a negative share of information, whose Monte Carlo error is about 1 / √size
_MOST_STALLS = 6  # iterations at the largest size whose gradient is noise, before it gives up
_SIZE_MARGIN = 1.2  # on the sample that is forecast to reach the tolerance
_JACOBIAN_STEP = 1e-4  # of a parameter's width, for the finite differences of the delta method
_LARGE_LOADING = 0.3  # beside the largest, for a parameter to be named in a poorly identified direction


class Stage(IntEnum):
    CLIMBING = 0
    AVERAGING = 1
    CONVERGED = 2
    STALLED = 3


class Pool(Record):
    """Sums over the iterations that are averaged, each weighted by its sample size."""

    size: Annotated[Counter, StoredAs("pool_size")]
    estimates: Annotated[Counter, StoredAs("pool_sum")]
    errors: Annotated[Counter, StoredAs("pool_errors")]  # Monte Carlo covariances, weighted by the square
    information: Annotated[Counter, StoredAs("pool_information")]

    @classmethod
    def empty(cls, dimension: int) -> Self:
        square = (dimension, dimension)
        return cls(np.array(0.0), np.zeros(dimension), np.zeros(square), np.zeros((GROUPS, *square)))

    def relative_error(self) -> float:
        """Return the largest Monte Carlo error of the average, in standard errors."""
        variances = np.diag(np.linalg.inv(self.information.mean(axis=0) / self.size))
        return float(np.sqrt(np.diag(self.errors) / variances).max() / self.size)


class EmState(Record):
    kernel: CompositeState
    draws: Unsplittable  # of the latest E step
    drawn: Counter  # over all E steps
    evaluations: Counter  # beside the kernel's
    first: Shared  # the parameters at the start, constrained
    parameters: Annotated[Shared, StoredAs("free")]  # unconstrained
    widths: Shared  # of each parameter given the others
    information: Shared  # of the observed data, by group of draws
    newton_step: Annotated[Shared, StoredAs("correction")]  # from `parameters` to the estimated maximum
    stage: Shared
    stalls: Shared
    size: Shared  # of the next E step's sample
    pool: Pool


class Convergence:
    def __init__(self, complete: CompleteData, tolerance: float, largest: int) -> None:
        self.complete = complete
        self._tolerance = tolerance
        self._largest = largest

    def update(self, state: EmState, scores: Scores, size: int) -> EmState:
        """Decide the stage, and the size of the next sample."""
        information = scores.information.mean(axis=0)
        root, before = covariance_root(information), covariance_root(state.information.mean(axis=0))
        state = replace(state, information=scores.information, newton_step=np.zeros(len(information)))
        empty = Pool.empty(len(information))
        doubled = np.minimum(2 * size, self._largest)
        if root is not None and before is not None:
            inverse = root @ root.T
            step = inverse @ scores.gradient
            state = replace(state, newton_step=step)
            distance = np.sqrt(scores.gradient @ step / len(step))
            variance_change = np.abs(np.log(np.diag(inverse) / np.square(before).sum(axis=1))).max()
            longest_step = np.abs(step[self.complete.unconstrained.is_transformed]).max(initial=0)
            is_steady = variance_change < _STEADY_LOG_VARIANCE and longest_step < _STEADY_STEP
            if is_steady and state.stage == Stage.AVERAGING and distance < _STRAYED:
                # The second term allows for the error of the quadratic model itself.
                errors = (
                    inverse @ scores.gradient_covariance @ inverse + np.outer(step, step) * distance**2 / 4
                )
                return self._averaged(state, errors, size)
            if is_steady and distance < _NEAR:
                return replace(state, pool=empty, stage=np.array(Stage.AVERAGING), size=doubled)
        state = replace(state, pool=empty, stage=np.array(Stage.CLIMBING))
        widths = widths_of(scores.complete_information, state.widths)
        noise = _NOISE_ERRORS * np.sqrt(np.diag(scores.gradient_covariance)) + _NEGLIGIBLE_GRADIENT / widths
        # Noise helps the path off a saddle, so there the sample stays small.
        least_share, _ = _weakest(information, scores.complete_information, widths)
        is_saddle = least_share < -_SADDLE_ERRORS / np.sqrt(size)
        if not (np.abs(scores.gradient) < noise).all() or is_saddle:
            return state
        stalls = state.stalls + (size >= self._largest)
        stage = Stage.STALLED if stalls >= _MOST_STALLS else Stage.CLIMBING
        return replace(state, size=doubled, stalls=stalls, stage=np.array(stage))

    def _averaged(self, state: EmState, errors: Array, size: int) -> EmState:
        pool = Pool(
            state.pool.size + size,
            state.pool.estimates + size * (state.parameters + state.newton_step),
            state.pool.errors + size**2 * errors,
            state.pool.information + size * state.information,
        )
        excess = (pool.relative_error() / self._tolerance) ** 2
        if excess <= 1:
            return replace(state, pool=pool, stage=np.array(Stage.CONVERGED))
        wanted = int(min(_SIZE_MARGIN * (excess - 1) * float(pool.size), 2 * size))
        return replace(
            state, pool=pool, size=np.array(min(max(wanted, size // 2, FIRST_SIZE), self._largest))
        )

    def maximum(self, state: EmState) -> Maximum:
        """Return the estimate and its errors, on the constrained scale by the delta method."""
        pooled = float(state.pool.size)
        estimate = state.pool.estimates / pooled if pooled else state.parameters
        information = state.pool.information / pooled if pooled else state.information
        undefined = np.full(information.shape[1:], np.nan)
        leaving_out = (information.sum(axis=0) - information) / (GROUPS - 1)
        roots = [
            undefined if (root := covariance_root(each)) is None else root
            for each in (information.mean(axis=0), *leaving_out)
        ]
        eigenvalues, axes = np.linalg.eigh(state.pool.errors / np.outer(state.widths, state.widths))
        errors = state.widths[:, None] * axes * np.sqrt(np.abs(eigenvalues)) / pooled if pooled else undefined
        constrain = self.complete.unconstrained.constrain
        steps = np.diag(np.maximum(_JACOBIAN_STEP * state.widths, SMALLEST_RELATIVE_STEP * np.abs(estimate)))
        point = estimate[:, None]
        jacobian = (constrain(point + steps) - constrain(point - steps)) / (2 * np.diag(steps))
        return Maximum(
            self.complete.rows, constrain(point)[:, 0], jacobian @ errors, jacobian @ np.array(roots)
        )

    def check(self, state: EmState, iterations: int, is_last: bool) -> Check:
        tolerance = self._tolerance
        error = state.pool.relative_error() if state.pool.size else None
        if state.stage == Stage.CONVERGED:
            message = (
                f"It converged in {iterations} iterations: no Monte Carlo error is above {error:.2g} standard"
                " errors."
            )
            return Check("convergence", True, error, tolerance, message)
        budget = "iterations" if is_last else "samples"
        if error is not None:
            problem = (
                f"Monte Carlo errors are still {error:.2g} standard errors. Raise `{budget}` or `tolerance`."
            )
        else:
            problem = self._why_not_near(state, budget)
        return Check(
            "convergence",
            False,
            error,
            tolerance,
            f"It stopped after {iterations} iterations without converging. {problem}",
        )

    def _why_not_near(self, state: EmState, budget: str) -> str:
        unconstrained = self.complete.unconstrained
        information = state.information.mean(axis=0)
        widths = state.widths
        owners = np.repeat(
            list(unconstrained.rows), [rows.stop - rows.start for rows in unconstrained.rows.values()]
        )
        if state.stage != Stage.STALLED and state.size < self._largest // 4:
            return f"The path is still moving. Raise `{budget}`, or give a nearer `start`."
        on_boundary = owners[unconstrained.is_transformed & (np.abs(state.newton_step) > _STEADY_STEP)]
        if len(on_boundary):
            return (
                f"The maximum seems to lie on the edge of the range of {listed(dict.fromkeys(on_boundary))}."
                " Fix it there, or give it a prior."
            )
        direction = np.abs(_weakest(information, np.diag(widths**-2.0), widths)[1])
        names = listed(dict.fromkeys(owners[direction > _LARGE_LOADING * direction.max()]))
        return (
            f"The data hardly identify {names}. Either there is no single, finite maximum, or a scale is"
            " shrinking to 0. Simplify the model, or add a prior."
        )


def _weakest(information: Array, complete_information: Array, widths: Array) -> tuple[float, Array]:
    """Return the least share of the complete information that is observed, and its direction."""
    root = covariance_root(complete_information)
    root = np.diag(widths) if root is None else root
    shares, axes = np.linalg.eigh(np.nan_to_num(root.T @ information @ root))
    return float(shares[0]), root @ axes[:, 0] / widths
