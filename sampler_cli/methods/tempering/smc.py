"""Sequential Monte Carlo: particles are reweighted, resampled and moved as the base turns into the target.

A pilot run chooses the stages and tunes the moves. Replicates then repeat them, and so are independent.
"""

import math
from itertools import pairwise
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, Whole
from sampler_cli.display.selection import most_telling
from sampler_cli.errors import RunError
from sampler_cli.methods.base import AimedParams, Block, Iterations, Method, Run, State, Streams
from sampler_cli.methods.tempering.bases import BaseName, base_for
from sampler_cli.methods.tempering.path import Path, Points
from sampler_cli.modes.search import all_modes
from sampler_cli.numerics.logspace import kish_size, log_mean_and_error, logsumexp, normalised
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_KEPT_SHARE = 0.7  # of the effective size, at each stage
_MOST_STAGES = 300
_PILOT_PARTICLES = 1000
_FEWEST_REPLICATES, _USUAL_REPLICATES = 16, 32


class SmcParams(AimedParams):
    iterations: Iterations = Field(
        8000,
        description=(
            "Particles over all replicates, of which there are at least 16. Left out: 32, or enough for"
            " `ess`."
        ),
    )
    particles: Annotated[Whole, SweepRange((30, 100, 300, 1000))] = Field(
        250, ge=2, description="In each replicate."
    )
    base: BaseName = Field(
        "auto", description="Where it starts: the `prior`, `fitted` to the modes, or `wide`."
    )


def _next_beta(log_ratio: Array, beta: float) -> float:
    finite = log_ratio[np.isfinite(log_ratio)]
    gaps = (1 - beta) * 2.0 ** (-np.arange(400) / 4)
    gap = next(
        (gap for gap in gaps if kish_size(normalised(gap * finite)) >= _KEPT_SHARE * len(finite)), gaps[-1]
    )
    return 1.0 if gap == gaps[0] else beta + float(gap)


def _resampled(log_weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Systematically, within each row. Returns positions in the flattened array, and each row's log mean."""
    rows, count = log_weights.shape
    totals = logsumexp(log_weights.T)
    shares = np.where(totals[:, None] > -np.inf, np.exp(log_weights - totals[:, None]), 1).cumsum(axis=1)
    copies = np.diff(np.floor(count * (shares / shares[:, -1:]) + rng.random((rows, 1))), axis=1, prepend=0)
    return np.repeat(np.arange(rows * count), copies.ravel().astype(np.intp)), totals - math.log(count)


class Smc(Method[SmcParams, DensityTarget]):
    summary = "Particles that are tempered from the prior or a fitted start to the target, with its integral."
    needs = "a density, a distribution or a model"
    example = "evidence_smc"
    params_type = SmcParams
    has_independent_blocks = True
    results: ClassVar = {
        "log_z": "The log of the density's integral: for a model, its marginal likelihood.",
        "base": "Where it started.",
        "stages": "Between the base and the target.",
        "replicates": "The independent runs, whose differences give the errors.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    def __init__(self, target: DensityTarget, params: SmcParams) -> None:
        super().__init__(target, params)
        self.path = Path(target, base_for(target, params.base, prefers_prior=True))
        self._most_moves = 25 if self.path.leapfrog_steps else 100  # in a stage
        if "iterations" not in params.model_fields_set:
            self.size = _USUAL_REPLICATES * params.particles

    @property
    def iterations(self) -> int:
        return max(-(-self.size // self.params.particles), _FEWEST_REPLICATES)

    @property
    def block_size(self) -> int:
        return 16 if self.params.particles * self.target.dimension < 2**16 else 1

    @property
    def expected_draws(self) -> float:
        return self.iterations * self.params.particles

    def _moved(
        self, here: Points, beta: float, step: Array, widths: Array, rng: np.random.Generator
    ) -> tuple[Points, Array]:
        return self.path.moved(here, np.full(len(here.log_ratio), beta), step, rng, widths)

    def _jumped(self, here: Points, beta: float, rng: np.random.Generator) -> Points:
        return self.path.jumped(here, beta, rng) if self.path.base.name == "fitted" else here

    def _has_mixed(self, first: Points, here: Points, travelled: list[float]) -> bool:
        """The particles get no further from where they were, and within one mode forget their order too."""
        if len(travelled) < 4 or travelled[-1] > 1.1 * travelled[-3]:
            return False
        ranks = [points.log_ratio.argsort().argsort() for points in (first, here)]
        return (
            len(all_modes(self.target).shares) > 1
            or np.ptp(here.log_ratio) < 1e-6
            or np.asarray(np.corrcoef(ranks))[0, 1] < 0.2
        )

    def start(self, rng: np.random.Generator) -> State:
        here, beta, step = self.path.drawn(_PILOT_PARTICLES, rng), 0.0, np.array(self.path.first_step)
        if not np.isfinite(here.log_ratio).any():
            raise RunError(
                "No draw from the base fell where the target has mass. Use another `base`, or narrow the"
                " priors."
            )
        row = most_telling(self.target.names)[0]
        stages, shown = list[tuple[float, float, int]](), [self.path.written(here.free[:, ::5])[row]]
        widths = []
        while beta < 1:
            last, beta = beta, _next_beta(here.log_ratio, beta) if len(stages) < _MOST_STAGES else 1.0
            here = first = here.taken(_resampled((beta - last) * here.log_ratio[None], rng)[0])
            here, travelled = self._jumped(here, beta, rng), [0.0]
            spread = np.maximum(here.free.std(axis=1, keepdims=True), 1e-300)
            widths.append(self.path.widths(here))
            while len(travelled) <= self._most_moves and not self._has_mixed(first, here, travelled):
                here, accepted = self._moved(here, beta, step, widths[-1], rng)
                step = self.path.tuned(step, accepted.mean())
                travelled.append(float(np.minimum(np.square((here.free - first.free) / spread), 8).mean()))
            stages.append((beta, float(step), len(travelled) - 1))
            shown.append(self.path.written(here.free[:, ::5])[row])
        betas, steps, moves = np.transpose(stages)
        return {
            "betas": np.append(0, betas),
            "steps": steps,
            "widths": np.array(widths),
            "moves": moves.astype(int),
            "shown": np.array(shown),
        }

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        rng, shape = streams.moves, (self.block_size, self.params.particles)
        here, log_z = self.path.drawn(math.prod(shape), rng), np.zeros(self.block_size)
        for stage, (last, beta) in enumerate(pairwise(state["betas"])):
            chosen, log_means = _resampled((beta - last) * here.log_ratio.reshape(shape), rng)
            here, log_z = self._jumped(here.taken(chosen), beta, rng), log_z + log_means
            for _ in range(state["moves"][stage]):
                here = self._moved(here, beta, state["steps"][stage], state["widths"][stage], rng)[0]
        points = self.path.written(here.free).reshape(-1, *shape).swapaxes(1, 2)
        return state, {"points": points[:, :, :steps], "log_z": log_z[:steps]}

    def _moves_check(self, moves: int) -> Check:
        """Where the moves cannot go, all replicates miss the same mass, and still agree."""
        message = f"The particles forgot where they were within {moves} moves at every stage."
        if moves >= self._most_moves:
            message = (
                f"After {moves} moves in one stage the particles had still not mixed, so part of the target"
                " may be out of their reach, as the neck of a funnel is. Rewrite the model, or try hmc."
            )
        return Check("moves", moves < self._most_moves, moves, self._most_moves - 1, message)

    def finish(self, run: Run) -> Result:
        state, log_z, particles = run.state, run.data["log_z"], self.params.particles
        points = run.data["points"].swapaxes(1, 2).reshape(self.target.dimension, 1, -1)
        value, error = log_mean_and_error(log_z)
        advice = "Raise `particles`" + ", or use `base: fitted`" * (self.path.base.name != "fitted") + "."
        effective, least = kish_size(np.nan_to_num(normalised(log_z))), len(log_z) / 2
        message = (
            f"The {len(log_z):,} replicates count as {effective:.1f}, by their estimates of the integral."
        )
        message += f" They disagree too much for their errors to hold. {advice}" * (effective < least)
        per_particle = 1 + int((state["moves"] * self.path.cost + (self.path.base.name == "fitted")).sum())
        return Result(
            Draws(points, "weighted", log_weights=np.repeat(log_z, particles), replicates=len(log_z)),
            per_particle * (points.shape[2] + _PILOT_PARTICLES),
            results={
                "log_z": {"value": value, "mcse": error * math.sqrt(len(log_z) / (len(log_z) - 1))},
                "base": self.path.base.name,
                "stages": len(state["moves"]),
                "replicates": len(log_z),
            },
            checks=[
                Check("replicates", effective >= least, effective, least, message),
                self._moves_check(int(state["moves"].max())),
            ],
            extras={
                "tempering/betas": state["betas"],
                "tempering/points": state["shown"],
                "tempering/log_z": log_z,
            },
            advice=advice,
            figures=("tempering",),
        )
