"""Monte Carlo EM: sample the latent values, and maximise the averaged complete-data log density."""

import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Names, Number, SweepRange, Whole
from sampler_cli.errors import InvalidInput, at
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.methods.chains import starts
from sampler_cli.methods.chains.gibbs_kernel import GibbsKernel
from sampler_cli.methods.latent.convergence import FIRST_SIZE, Convergence, EmState, Pool, Stage
from sampler_cli.methods.latent.likelihood import GROUPS, CompleteData, widths_of
from sampler_cli.modes.search import initial_modes
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget

# The last E step gives the latent values' own estimates. It has at least this size, and aims at this ESS.
_FINAL_SIZE = 8192
_FINAL_ESS = 2000
# An E step's sample is held in memory, so its size is bounded by this many numbers, within this range.
_SAMPLE_NUMBERS = 2**23
_LARGEST_SIZE_RANGE = (4 * FIRST_SIZE, 2**16)
_HESSIAN_DRAWS = 512  # or a quarter of the sample, since each costs two gradients for every parameter
_FIRST_WIDTH = 0.01  # of a parameter's size, until a Hessian gives its scale
_LATER_BURN_IN_DIVISOR = 10  # later E steps start from chains that have nearly settled
_WINDOW = 5  # steps between adaptations
_TUNING_PROGRESS = 0.5  # the conditionals move with the parameters, so the kernels' gain never decays


class McemParams(Params):
    estimate: Names = Field(min_length=1, description="The unknowns to maximise over. The rest are latent.")
    iterations: Annotated[Whole, SweepRange((2, 5, 10, 20, 50))] = Field(
        500, ge=1, description="The largest number of EM iterations."
    )
    tolerance: Annotated[Number, SweepRange((0.05, 0.02, 0.01, 0.005))] = Field(
        0.005,
        gt=0,
        description="It stops once each Monte Carlo error is at most this fraction of the standard error.",
    )
    samples: Whole = Field(
        2_000_000, ge=1, description="The most draws of the latent values, over all iterations."
    )
    chains: Whole = Field(64, ge=1, description="Chains for the E step.")
    burn_in: Whole = Field(
        50,
        ge=0,
        description=(
            "Steps per chain that are discarded before the first E step. Later ones discard a tenth as many."
        ),
    )
    start: Any = Field(None, description="Starting values by name. Default: from a search for the mode.")
    conditionals: str | None = Field(
        None, description="Full conditionals of latent variables, as in gibbs. The rest are derived."
    )


class Mcem(Method[McemParams, ModelTarget]):
    summary = "Maximum likelihood with latent, missing or censored values, which are sampled in the E step."
    needs = "a model"
    example = "linkage_mcem"
    has_random_draws = False
    params_type = McemParams
    has_own_goal = True
    results: ClassVar = {
        "maximum": "The maximising value of each parameter. Its Monte Carlo error is listed under"
        " `estimates`.",
        "standard_errors": "For each parameter, from the observed information by Louis's method.",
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
            int(np.clip(_SAMPLE_NUMBERS // target.dimension, *_LARGEST_SIZE_RANGE)) if latent else FIRST_SIZE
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
        target = self.target
        rows = self.complete.rows
        mode = target.unconstrained.constrain(initial_modes(target).centres[:, :1])
        given = mode if self.given_start is None else self.given_start.copy()
        given[rows] = np.where(np.isnan(given), mode, given)[rows]  # the parameters that `start` omits
        position = starts.positions(given, target, self.params.chains, rng)
        parameters = self.complete.unconstrained.unconstrain(position[rows, :1])[:, 0]
        count = len(parameters)
        return EmState(
            kernel=self.kernel.start(position),
            draws=position[:, :, None],
            drawn=np.array(0),
            evaluations=np.array(0),
            first=position[rows, 0],
            parameters=parameters,
            widths=_FIRST_WIDTH * np.maximum(np.abs(parameters), _FIRST_WIDTH),
            information=np.zeros((GROUPS, count, count)),
            newton_step=np.zeros(count),
            stage=np.array(Stage.CLIMBING),
            stalls=np.array(0),
            size=np.array(FIRST_SIZE),
            pool=Pool.empty(count),
        ).to_arrays()

    def _restored(self, state: State) -> EmState:
        return EmState.from_arrays(state, kernel=self.kernel.restore(state))

    def share_done(self, state: State) -> float:
        return self._share_done(self._restored(state))

    def _share_done(self, state: EmState) -> float:
        return 1.0 if state.stage >= Stage.CONVERGED else min(float(state.drawn) / self.params.samples, 1)

    def _e_step(self, state: EmState, size: int, streams: Streams) -> EmState:
        """Sample the latent values given the parameters. The kernels adapt only in the burn-in before it."""
        position = state.draws[:, :, -1].copy()
        position[self.complete.rows] = self.complete.unconstrained.constrain(state.parameters[:, None])
        burn_in = (
            math.ceil(self.params.burn_in / _LATER_BURN_IN_DIVISOR) if state.drawn else self.params.burn_in
        )
        own = state.kernel
        for done in range(0, burn_in, _WINDOW):
            own, points = self.kernel.run(own, position, streams, min(_WINDOW, burn_in - done))
            own = self.kernel.adapt(own, points, streams, _TUNING_PROGRESS).for_next_window()
            position = points[:, :, -1]
        own, draws = self.kernel.run(own, position, streams, math.ceil(size / self.params.chains))
        return replace(state, kernel=own, draws=draws, drawn=state.drawn + draws[0].size)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        current = self._restored(state)
        path: list[list[float]] = []
        while len(path) < steps and self._share_done(current) < 1:
            size = int(current.size)
            current = self._iterated(current, streams)
            path.append([size, *self.complete.unconstrained.constrain(current.parameters[:, None])[:, 0]])
        return current.to_arrays(), {"path": np.transpose(path)}

    def _iterated(self, state: EmState, streams: Streams) -> EmState:
        size = int(state.size)
        state = self._e_step(state, size, streams)
        draws = state.draws.reshape(self.target.dimension, -1)
        scores = self.complete.scores(state.parameters, draws, state.widths, min(size // 4, _HESSIAN_DRAWS))
        state = self._rule.update(state, scores, draws.shape[1])
        state = replace(state, evaluations=state.evaluations + draws.shape[1])
        if state.stage == Stage.CONVERGED:
            state = replace(state, parameters=state.pool.estimates / state.pool.size)
            return self._e_step(state, self._final_size(state.draws), streams)
        moved = self.complete.maximised(state.parameters, draws, state.widths, scores)
        return replace(state, parameters=moved, widths=widths_of(scores.complete_information, state.widths))

    def _final_size(self, draws: Array) -> int:
        """Return a size that suffices for the latent values, given their autocorrelation times."""
        times = draws.shape[2] * draws.mean(axis=2).var(axis=1) / np.maximum(draws.var(axis=(1, 2)), 1e-300)
        longest = np.delete(times, self.complete.rows).max(initial=0)
        return int(min(max(_FINAL_SIZE, _FINAL_ESS * longest), self._largest))

    def finish(self, run: Run) -> Result:
        state = self._restored(run.state)
        path = run.data["path"]
        names = self.complete.names
        maximum = self._rule.maximum(state)
        report = self.kernel.report(state.kernel, state.draws)
        results = {
            "maximum": dict(zip(names, maximum.point.tolist(), strict=True)),
            "standard_errors": dict(
                zip(names, np.linalg.norm(maximum.spreads[0], axis=1).tolist(), strict=True)
            ),
            "iterations": path.shape[1],
        }
        return Result(
            Draws(state.draws, "chains", starts.groups(self.params.chains), certain=report.certain),
            int(
                state.evaluations + (self.kernel.totals(state.kernel).evaluations if self.kernel.parts else 0)
            ),
            results=results | report.results,
            checks=[self._rule.check(state, path.shape[1], path.shape[1] >= self.iterations), *report.checks],
            extras={"em/sizes": path[0], "em/path": np.column_stack([state.first, path[1:]])},
            figures=("em_path",),
            advice=(
                "The latent values need a run that converges. If it did, raise `burn_in`, or `report` the"
                " parameters alone."
            ),
            notes=[
                "The estimates with a standard error (se) are the maximum. The others are conditional"
                " on that maximum."
            ],
            maximum=maximum,
        )
