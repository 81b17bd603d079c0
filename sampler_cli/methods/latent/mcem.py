"""Monte Carlo EM: sample the latent values, and maximise the averaged complete-data log density.

Each sample also gives the slope and the curvature of the observed-data log density, and so a Newton estimate
of the maximum with its Monte Carlo error. Once the path is near, those estimates are averaged.
"""

from enum import IntEnum
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Names, Number, SweepRange, Whole
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.methods.chains import starts
from sampler_cli.methods.chains.gibbs import GibbsKernel
from sampler_cli.methods.latent.likelihood import GROUPS, CompleteData, Scores, covariance_root, widths_of
from sampler_cli.result import Check, Draws, Maximum, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget

_FIRST_SIZE, _FINAL_SIZE = 256, 8192
_NEAR = 0.05  # standard errors
_MOST_STALLS = 6


class Stage(IntEnum):
    CLIMBING = 0
    AVERAGING = 1
    CONVERGED = 2
    STALLED = 3


class McemParams(Params):
    estimate: Names = Field(min_length=1, description="The unknowns to maximise over. The rest are latent.")
    iterations: Annotated[Whole, SweepRange((2, 5, 10, 20, 50))] = Field(
        500, ge=1, description="The most EM iterations."
    )
    tolerance: Annotated[Number, SweepRange((0.05, 0.02, 0.01, 0.005))] = Field(
        0.005, gt=0, description="It stops once each Monte Carlo error is this share of the standard error."
    )
    samples: Whole = Field(
        2_000_000, ge=1, description="The most draws of the latent values, over all iterations."
    )
    chains: Whole = Field(64, ge=1, description="Chains for the E step.")
    burn_in: Whole = Field(
        50, ge=0, description="Steps before the first E step. Each later one has a tenth as many."
    )
    start: Any = Field(None, description="Values by name. Default: from a search for the mode.")
    conditionals: str | None = Field(
        None, description="For latent variables, as in gibbs. The rest are derived."
    )


class Mcem(Method[McemParams, ModelTarget]):
    summary = "Maximum likelihood with latent, missing or censored values, which are sampled in the E step."
    needs = "a model"
    example = "linkage_mcem"
    params_type = McemParams
    has_own_goal = True
    results: ClassVar = {
        "maximum": "By name. Each value's Monte Carlo error is with its estimate.",
        "standard_errors": "By name, from the observed information by Louis's method.",
        "iterations": "The EM iterations that it took.",
        "updates": "How each latent variable is sampled.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, ModelTarget)

    @classmethod
    def own_target(cls, target: Target, params: McemParams) -> Target:
        assert isinstance(target, ModelTarget)
        return target.completed(maximised=True)

    def __init__(self, target: ModelTarget, params: McemParams) -> None:
        super().__init__(target, params)
        with at("params", "estimate"):
            target.require_variables(params.estimate)
            if whole := [name for name in params.estimate if target.discrete[target.rows[name]].any()]:
                raise InvalidInput(
                    f"{whole[0]} is discrete, so it has no gradient. Leave it latent, or sweep it as a"
                    " constant."
                )
        with at("params", "start"):
            self.given_start = starts.read(params.start, target, 1)
        latent = [name for name in target.rows if name not in params.estimate]
        self.kernel = GibbsKernel(target, latent, "systematic", {}, params.conditionals or "")
        self.complete = CompleteData(target, params.estimate)
        self._largest = (
            int(np.clip(2**23 // target.dimension, 4 * _FIRST_SIZE, 2**16)) if latent else _FIRST_SIZE
        )

    @property
    def block_size(self) -> int:
        return 1

    @property
    def expected_draws(self) -> float:
        return self._largest + self.params.chains

    @property
    def warnings(self) -> list[str]:
        return self.kernel.warnings

    def start(self, rng: np.random.Generator) -> State:
        target, rows = self.target, self.complete.rows
        given = (
            np.full((target.dimension, 1), np.nan) if self.given_start is None else self.given_start.copy()
        )
        mode = target.unconstrained.to_written(target.peaks.centres[:, :1])
        given[rows] = np.where(np.isnan(given), mode, given)[rows]
        if self.given_start is None:
            given = mode
        position = starts.positions(given, target, self.params.chains, rng)
        free = self.complete.scale.to_free(position[rows, :1])[:, 0]
        counts = dict.fromkeys(["stage", "drawn", "stalls", "evaluations"], np.array(0))
        return (
            self.kernel.start(position)
            | counts
            | _empty_pool(len(free))
            | {
                "draws": position[:, :, None],
                "first": position[rows, 0],
                "free": free,
                "widths": 0.01 * np.maximum(np.abs(free), 0.01),
                "size": np.array(_FIRST_SIZE),
                "information": np.zeros((GROUPS, len(free), len(free))),
                "correction": np.zeros(len(free)),
            }
        )

    def share_done(self, state: State) -> float:
        return (
            1.0 if state["stage"] >= Stage.CONVERGED else min(float(state["drawn"]) / self.params.samples, 1)
        )

    def _sampled(self, state: State, free: Array, size: int, streams: Streams) -> State:
        """The E step. The kernels tune themselves only in the steps before it."""
        position = state["draws"][:, :, -1].copy()
        position[self.complete.rows] = self.complete.scale.to_written(free[:, None])
        burn_in = self.params.burn_in if not state["drawn"] else -(-self.params.burn_in // 10)
        for steps in [5] * (burn_in // 5) + [burn_in % 5] * bool(burn_in % 5):
            own, points = self.kernel.run(state, position, streams, steps)
            state, position = state | self.kernel.adapted(own, points, streams, 0.5), points[:, :, -1]
        own, draws = self.kernel.run(state, position, streams, -(-size // self.params.chains))
        return state | own | {"draws": draws, "drawn": state["drawn"] + draws[0].size}

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        path: list[list[float]] = []
        while len(path) < steps and self.share_done(state) < 1:
            size = int(state["size"])
            state = self._iterated(state, streams)
            path.append([size, *self.complete.scale.to_written(state["free"][:, None])[:, 0]])
        return state, {"path": np.transpose(path)}

    def _iterated(self, state: State, streams: Streams) -> State:
        free, size = state["free"], int(state["size"])
        state = self._sampled(state, free, size, streams)
        draws = state["draws"].reshape(self.target.dimension, -1)
        scores = self.complete.scores(free, draws, state["widths"], min(size // 4, 512))
        state = self._judged(state, scores, draws.shape[1]) | {
            "evaluations": state["evaluations"] + draws.shape[1]
        }
        if state["stage"] == Stage.CONVERGED:
            free = state["pool_sum"] / state["pool_size"]
            return self._sampled(state, free, self._final_size(state["draws"]), streams) | {"free": free}
        moved = self.complete.maximised(free, draws, state["widths"], scores)
        return state | {"free": moved, "widths": widths_of(scores.curvature, state["widths"])}

    def _final_size(self, draws: Array) -> int:
        """Enough for the latent values' own estimates, given how slowly the chains mix."""
        memory = draws.shape[2] * draws.mean(axis=2).var(axis=1) / np.maximum(draws.var(axis=(1, 2)), 1e-300)
        return int(
            min(max(_FINAL_SIZE, 2000 * np.delete(memory, self.complete.rows).max(initial=0)), self._largest)
        )

    def _judged(self, state: State, scores: Scores, size: int) -> State:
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
            is_steady &= np.abs(correction[self.complete.scale.is_bent]).max(initial=0) < 0.2
            if is_steady and state["stage"] == Stage.AVERAGING and distance < 4 * _NEAR:
                errors = (
                    inverse @ scores.slope_covariance @ inverse
                    + np.outer(correction, correction) * distance**2 / 4
                )
                return self._averaged(state, errors, size)
            if is_steady and distance < _NEAR:
                return (
                    state
                    | _empty_pool(len(inverse))
                    | {
                        "stage": np.array(Stage.AVERAGING),
                        "size": np.minimum(2 * size, self._largest),
                    }
                )
        state |= _empty_pool(len(information)) | {"stage": np.array(Stage.CLIMBING)}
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
        excess = (self._relative_error(state) / self.params.tolerance) ** 2
        if excess <= 1:
            return state | {"stage": np.array(Stage.CONVERGED)}
        wanted = int(min(1.2 * (excess - 1) * float(state["pool_size"]), 2 * size))
        return state | {"size": np.array(min(max(wanted, size // 2, _FIRST_SIZE), self._largest))}

    def _relative_error(self, state: State) -> float:
        variances = np.diag(np.linalg.inv(state["pool_information"].mean(axis=0) / state["pool_size"]))
        return float(np.sqrt(np.diag(state["pool_errors"]) / variances).max() / state["pool_size"])

    def _maximum(self, state: State) -> Maximum:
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
        to_written, steps = (
            self.complete.scale.to_written,
            np.diag(np.maximum(1e-4 * state["widths"], 1e-9 * np.abs(free))),
        )
        slopes = (to_written(free[:, None] + steps) - to_written(free[:, None] - steps)) / (
            2 * np.diag(steps)
        )
        return Maximum(
            self.complete.rows, to_written(free[:, None])[:, 0], slopes @ errors, slopes @ np.array(roots)
        )

    def _check(self, state: State, iterations: int) -> Check:
        tolerance = self.params.tolerance
        error = self._relative_error(state) if state["pool_size"] else None
        if state["stage"] == Stage.CONVERGED:
            message = (
                f"It converged in {iterations} iterations: no Monte Carlo error is above {error:.2g} standard"
                " errors."
            )
            return Check("convergence", True, error, tolerance, message)
        budget = "iterations" if iterations >= self.iterations else "samples"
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
        if len(edging := owners[scale.is_bent & (np.abs(state["correction"]) > 0.2)]):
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

    def finish(self, run: Run) -> Result:
        state, path, names = run.state, run.data["path"], self.complete.names
        maximum, report = self._maximum(state), self.kernel.report(state, state["draws"])
        results = {
            "maximum": dict(zip(names, maximum.point.tolist(), strict=True)),
            "standard_errors": dict(
                zip(names, np.linalg.norm(maximum.spreads[0], axis=1).tolist(), strict=True)
            ),
            "iterations": path.shape[1],
        }
        return Result(
            Draws(state["draws"], "chains", starts.groups(self.params.chains), certain=report.certain),
            int(state["evaluations"] + (self.kernel.tally(state).evaluations if self.kernel.parts else 0)),
            results=results | report.results,
            checks=[self._check(state, path.shape[1]), *report.checks],
            extras={"em/sizes": path[0], "em/path": np.column_stack([state["first"], path[1:]])},
            advice=(
                "The latent values need a run that converges. If it did, raise `burn_in`, or `report` the"
                " parameters alone."
            ),
            notes=[
                "The estimates with a standard error (se) are the maximum. The others are given that maximum."
            ],
            maximum=maximum,
        )


def _empty_pool(size: int) -> State:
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
