"""Monte Carlo EM: sample the latent values, and maximise the averaged complete-data log density."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Names, Number, SweepRange, Whole
from sampler_cli.errors import InvalidInput, at
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.methods.chains import starts
from sampler_cli.methods.chains.gibbs_kernel import GibbsKernel
from sampler_cli.methods.latent.convergence import FIRST_SIZE, Convergence, Stage, empty_pool
from sampler_cli.methods.latent.likelihood import GROUPS, CompleteData, widths_of
from sampler_cli.modes.search import initial_modes
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget

_FINAL_SIZE = 8192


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
            int(np.clip(2**23 // target.dimension, 4 * FIRST_SIZE, 2**16)) if latent else FIRST_SIZE
        )
        self._rule = Convergence(self.complete, params.tolerance, self._largest)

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
        mode = target.unconstrained.constrain(initial_modes(target).centres[:, :1])
        given[rows] = np.where(np.isnan(given), mode, given)[rows]
        if self.given_start is None:
            given = mode
        position = starts.positions(given, target, self.params.chains, rng)
        free = self.complete.scale.unconstrain(position[rows, :1])[:, 0]
        counts = dict.fromkeys(["stage", "drawn", "stalls", "evaluations"], np.array(0))
        return (
            self.kernel.start(position)
            | counts
            | empty_pool(len(free))
            | {
                "draws": position[:, :, None],
                "first": position[rows, 0],
                "free": free,
                "widths": 0.01 * np.maximum(np.abs(free), 0.01),
                "size": np.array(FIRST_SIZE),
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
        position[self.complete.rows] = self.complete.scale.constrain(free[:, None])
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
            path.append([size, *self.complete.scale.constrain(state["free"][:, None])[:, 0]])
        return state, {"path": np.transpose(path)}

    def _iterated(self, state: State, streams: Streams) -> State:
        free, size = state["free"], int(state["size"])
        state = self._sampled(state, free, size, streams)
        draws = state["draws"].reshape(self.target.dimension, -1)
        scores = self.complete.scores(free, draws, state["widths"], min(size // 4, 512))
        state = self._rule.judged(state, scores, draws.shape[1]) | {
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

    def finish(self, run: Run) -> Result:
        state, path, names = run.state, run.data["path"], self.complete.names
        maximum, report = self._rule.maximum(state), self.kernel.report(state, state["draws"])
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
            checks=[self._rule.check(state, path.shape[1], path.shape[1] >= self.iterations), *report.checks],
            extras={"em/sizes": path[0], "em/path": np.column_stack([state["first"], path[1:]])},
            figures=("em_path",),
            advice=(
                "The latent values need a run that converges. If it did, raise `burn_in`, or `report` the"
                " parameters alone."
            ),
            notes=[
                "The estimates with a standard error (se) are the maximum. The others are given that maximum."
            ],
            maximum=maximum,
        )
