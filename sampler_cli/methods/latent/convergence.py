"""When Monte Carlo EM needs a larger sample, when it has converged, and how well the maximum is known.

Each sample gives the slope and the curvature of the observed-data log density, and so a Newton estimate of
the maximum with its Monte Carlo error. Once the path is near, those estimates are averaged.
"""

from enum import IntEnum

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import listed
from sampler_cli.methods.base import State
from sampler_cli.methods.latent.likelihood import GROUPS, CompleteData, Scores, covariance_root, widths_of
from sampler_cli.result import Check, Maximum

FIRST_SIZE = 256
_NEAR = 0.05  # standard errors
_MOST_STALLS = 6


class Stage(IntEnum):
    CLIMBING = 0
    AVERAGING = 1
    CONVERGED = 2
    STALLED = 3


class Convergence:
    def __init__(self, complete: CompleteData, tolerance: float, largest: int) -> None:
        self.complete, self._tolerance, self._largest = complete, tolerance, largest

    def judged(self, state: State, scores: Scores, size: int) -> State:
        """Decides the stage, and the size of the next sample."""
        information = scores.information.mean(axis=0)
        root, before = covariance_root(information), covariance_root(state["information"].mean(axis=0))
        state = state | {"information": scores.information, "correction": np.zeros(len(information))}
        if root is not None and before is not None:
            inverse = root @ root.T
            state["correction"] = correction = inverse @ scores.slope
            distance = np.sqrt(scores.slope @ correction / len(correction))
            # A maximum on an edge or at infinity seems near too, but its standard errors never settle.
            is_steady = np.abs(np.log(np.diag(inverse) / np.square(before).sum(axis=1))).max() < 0.5
            is_steady &= np.abs(correction[self.complete.scale.is_transformed]).max(initial=0) < 0.2
            if is_steady and state["stage"] == Stage.AVERAGING and distance < 4 * _NEAR:
                errors = (
                    inverse @ scores.slope_covariance @ inverse
                    + np.outer(correction, correction) * distance**2 / 4
                )
                return self._averaged(state, errors, size)
            if is_steady and distance < _NEAR:
                return (
                    state
                    | empty_pool(len(inverse))
                    | {
                        "stage": np.array(Stage.AVERAGING),
                        "size": np.minimum(2 * size, self._largest),
                    }
                )
        state |= empty_pool(len(information)) | {"stage": np.array(Stage.CLIMBING)}
        widths = widths_of(scores.curvature, state["widths"])
        is_noise = np.abs(scores.slope) < 3 * np.sqrt(np.diag(scores.slope_covariance)) + 0.01 / widths
        # Noise helps the path off a saddle, so there the sample stays small.
        is_saddle = _weakest(information, scores.curvature, widths)[0] < -6 / np.sqrt(size)
        if not is_noise.all() or is_saddle:
            return state
        stalls = state["stalls"] + (size >= self._largest)
        stage = Stage.STALLED if stalls >= _MOST_STALLS else Stage.CLIMBING
        return state | {
            "size": np.minimum(2 * size, self._largest),
            "stalls": stalls,
            "stage": np.array(stage),
        }

    def _averaged(self, state: State, errors: Array, size: int) -> State:
        state = state | {
            "pool_size": state["pool_size"] + size,
            "pool_sum": state["pool_sum"] + size * (state["free"] + state["correction"]),
            "pool_errors": state["pool_errors"] + size**2 * errors,
            "pool_information": state["pool_information"] + size * state["information"],
        }
        excess = (self._relative_error(state) / self._tolerance) ** 2
        if excess <= 1:
            return state | {"stage": np.array(Stage.CONVERGED)}
        wanted = int(min(1.2 * (excess - 1) * float(state["pool_size"]), 2 * size))
        return state | {"size": np.array(min(max(wanted, size // 2, FIRST_SIZE), self._largest))}

    def _relative_error(self, state: State) -> float:
        variances = np.diag(np.linalg.inv(state["pool_information"].mean(axis=0) / state["pool_size"]))
        return float(np.sqrt(np.diag(state["pool_errors"]) / variances).max() / state["pool_size"])

    def maximum(self, state: State) -> Maximum:
        pooled = float(state["pool_size"])
        free = state["pool_sum"] / pooled if pooled else state["free"]
        information = state["pool_information"] / pooled if pooled else state["information"]
        undefined = np.full(information.shape[1:], np.nan)
        leaving_out = (information.sum(axis=0) - information) / (GROUPS - 1)
        roots = [
            undefined if (root := covariance_root(each)) is None else root
            for each in (information.mean(axis=0), *leaving_out)
        ]
        strengths, axes = np.linalg.eigh(state["pool_errors"] / np.outer(state["widths"], state["widths"]))
        errors = (
            state["widths"][:, None] * axes * np.sqrt(np.abs(strengths)) / pooled if pooled else undefined
        )
        constrain, steps = (
            self.complete.scale.constrain,
            np.diag(np.maximum(1e-4 * state["widths"], 1e-9 * np.abs(free))),
        )
        slopes = (constrain(free[:, None] + steps) - constrain(free[:, None] - steps)) / (2 * np.diag(steps))
        return Maximum(
            self.complete.rows, constrain(free[:, None])[:, 0], slopes @ errors, slopes @ np.array(roots)
        )

    def check(self, state: State, iterations: int, is_last: bool) -> Check:
        tolerance = self._tolerance
        error = self._relative_error(state) if state["pool_size"] else None
        if state["stage"] == Stage.CONVERGED:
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

    def _why_not_near(self, state: State, budget: str) -> str:
        scale, information, widths = self.complete.scale, state["information"].mean(axis=0), state["widths"]
        owners = np.repeat(list(scale.rows), [rows.stop - rows.start for rows in scale.rows.values()])
        if state["stage"] != Stage.STALLED and state["size"] < self._largest // 4:
            return f"The path is still moving. Raise `{budget}`, or give a nearer `start`."
        if len(edging := owners[scale.is_transformed & (np.abs(state["correction"]) > 0.2)]):
            return (
                f"The maximum seems to lie on the edge of the range of {listed(dict.fromkeys(edging))}. Fix"
                " it there, or give it a prior."
            )
        direction = np.abs(_weakest(information, np.diag(widths**-2.0), widths)[1])
        names = listed(dict.fromkeys(owners[direction > 0.3 * direction.max()]))
        return (
            f"The data hardly identify {names}. Either there is no single, finite maximum, or a scale is"
            " shrinking to 0. Simplify the model, or add a prior."
        )


def empty_pool(size: int) -> State:
    return {
        "pool_size": np.array(0.0),
        "pool_sum": np.zeros(size),
        "pool_errors": np.zeros((size, size)),
        "pool_information": np.zeros((GROUPS, size, size)),
    }


def _weakest(information: Array, curvature: Array, widths: Array) -> tuple[float, Array]:
    """The least share of the complete data's information that the observed data have, and its direction."""
    root = covariance_root(curvature)
    root = np.diag(widths) if root is None else root
    shares, axes = np.linalg.eigh(np.nan_to_num(root.T @ information @ root))
    return float(shares[0]), root @ axes[:, 0] / widths
