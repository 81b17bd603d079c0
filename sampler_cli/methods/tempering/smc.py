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
from sampler_cli.display.selection import interleaved
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.formula.backends.compiled.support import seconds_per_step
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc import resampling
from sampler_cli.mcmc.state import Record, Shared, StoredAs
from sampler_cli.methods.base import Block, Iterations, Method, OpenEndedParams, Run, State, Streams
from sampler_cli.methods.tempering.bases import BaseName, base_for
from sampler_cli.methods.tempering.path import Path, Points
from sampler_cli.modes.search import tempering_modes
from sampler_cli.numerics.logspace import kish_size, log_mean_and_error, normalised
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_KEPT_SHARE = 0.7  # of the effective sample size, at each stage
_MOST_STAGES = 300  # the next stage then goes straight to the target, and the checks judge the result
# Candidate increments of beta, as shares of what is left: four to each halving, down to about 1e-30.
_INCREMENTS = 2.0 ** (-np.arange(400) / 4)
_PILOT_PARTICLES = 1000
_SHOWN_EVERY = 5  # one in this many of the pilot's particles is kept for the figure
_FEWEST_REPLICATES = 16  # fewer would give a poor standard error
_USUAL_REPLICATES = 32
# Replicates run together in a block, unless one alone holds this many numbers.
_BLOCK_REPLICATES = 16
_LARGE_REPLICATE = 2**16
# The most moves in a stage. A random walk needs more of them than HMC does.
_MOST_HMC_MOVES = 25
_MOST_WALK_MOVES = 100
_USUAL_MOVES = 20  # over all stages, for a guess at the work before the pilot has run
# The particles have mixed once their mean squared distance from where they began grows by less than this
# factor in two moves, and the ranks of their log ratios are this weakly correlated with their first ones.
_FEWEST_MOVES = 3
_PLATEAU_GROWTH = 1.1
_MIXED_CORRELATION = 0.2
_FLAT_RATIO = 1e-6  # a log ratio that varies less is constant, so its ranks mean nothing
_LARGEST_SQUARED_DISTANCE = 8  # in variances, so that a few particles in the tails do not decide


class Schedule(Record):
    """What the pilot run chose for each stage."""

    betas: Shared  # begins with the base's 0
    step_sizes: Annotated[Shared, StoredAs("steps")]
    widths: Shared
    moves: Shared
    shown: Shared  # one element of some of the pilot's particles, for the figure


class SmcParams(OpenEndedParams):
    iterations: Iterations = Field(
        8000,
        description=(
            "The total number of particles, which is rounded up to whole replicates, and at least 16 of"
            " them. If it is not given, the run starts with 32 replicates and adds more until it reaches"
            " `ess`."
        ),
    )
    particles: Annotated[Whole, SweepRange((30, 100, 300, 1000))] = Field(
        250, ge=2, description="The number of particles in each replicate, which is an independent run."
    )
    base: BaseName = Field(
        "auto",
        description=(
            "The distribution that the particles start from: the `prior`, a mixture `fitted` to the modes, or"
            " one `wide` Student t that covers them all."
        ),
    )


def _next_beta(log_ratio: Array, beta: float) -> float:
    finite = log_ratio[np.isfinite(log_ratio)]
    gaps = (1 - beta) * _INCREMENTS
    gap = next(
        (gap for gap in gaps if kish_size(normalised(gap * finite)) >= _KEPT_SHARE * len(finite)), gaps[-1]
    )
    return 1.0 if gap == gaps[0] else beta + float(gap)


class Smc(Method[SmcParams, DensityTarget]):
    summary = "Particles that are tempered from the prior or a fitted start to the target, with its integral."
    needs = "a density, a distribution or a model"
    example = "evidence_smc"
    params_type = SmcParams
    has_independent_blocks = True
    results: ClassVar = {
        "log_z": "The log of the normalising constant: for a model, its marginal likelihood.",
        "base": "The distribution that the particles started from.",
        "stages": "The number of tempering stages from the base to the target.",
        "replicates": "The independent runs, whose differences give the errors.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    def __init__(self, target: DensityTarget, params: SmcParams) -> None:
        super().__init__(target, params)
        fewest_calls = (_PILOT_PARTICLES + _FEWEST_REPLICATES * params.particles) * (1 + _FEWEST_MOVES)
        if target.has_unknown_cost and target.is_continuous and fewest_calls > (params.budget or math.inf):
            raise InvalidInput(
                f"smc needs at least {fewest_calls:,} calls for its pilot run and its first replicates. Raise"
                " `budget`, lower `particles`, or use `method: auto`.",
                ("params", "budget"),
            )
        self.path = Path(target, base_for(target, params.base, prefers_prior=True))
        self._most_moves = _MOST_HMC_MOVES if self.path.leapfrog_steps else _MOST_WALK_MOVES
        if "iterations" not in params.model_fields_set:
            self.size = _USUAL_REPLICATES * params.particles

    @property
    def iterations(self) -> int:
        return max(math.ceil(self.size / self.params.particles), _FEWEST_REPLICATES)

    @property
    def block_size(self) -> int:
        return _BLOCK_REPLICATES if self.params.particles * self.target.dimension < _LARGE_REPLICATE else 1

    @property
    def expected_draws(self) -> float:
        return self.iterations * self.params.particles

    @property
    def loops(self) -> list[Loop]:
        return self.path.loops

    @property
    def batch(self) -> int:
        return self.block_size * self.params.particles

    def seconds_in_loops(self, compiled: bool) -> float:
        batches = (self.expected_draws + _PILOT_PARTICLES) / self.batch
        return batches * _USUAL_MOVES * seconds_per_step(self.loops[0].body, self.batch, compiled)

    def _moved(
        self, here: Points, beta: float, step: Array, widths: Array, rng: np.random.Generator, moves: int = 1
    ) -> tuple[Points, Array]:
        return self.path.moved(here, np.full(1, beta), np.full(1, step), rng, widths, moves)

    def _jumped(self, here: Points, beta: float, rng: np.random.Generator) -> Points:
        return self.path.jumped(here, beta, rng) if self.path.base.name == "fitted" else here

    def _has_mixed(self, first: Points, here: Points, distances: list[float]) -> bool:
        """Return whether the particles have stopped spreading and, if there is one mode, lost their ranks."""
        if len(distances) <= _FEWEST_MOVES or distances[-1] > _PLATEAU_GROWTH * distances[-3]:
            return False
        ranks = [points.log_ratio.argsort().argsort() for points in (first, here)]
        return (
            len(tempering_modes(self.target).shares) > 1
            or np.ptp(here.log_ratio) < _FLAT_RATIO
            or np.asarray(np.corrcoef(ranks))[0, 1] < _MIXED_CORRELATION
        )

    def start(self, rng: np.random.Generator) -> State:
        here = self.path.drawn(_PILOT_PARTICLES, rng)
        beta = 0.0
        step = np.array(self.path.first_step)
        if not np.isfinite(here.log_ratio).any():
            raise RunError(
                "No draw from the base fell where the target has mass. Use another `base`, or narrow the"
                " priors."
            )
        row = interleaved(self.target.names)[0]
        stages: list[tuple[float, float, int]] = []
        shown = [self.path.constrained(here.position[:, ::_SHOWN_EVERY])[row]]
        widths = []
        while beta < 1:
            last = beta
            beta = _next_beta(here.log_ratio, beta) if len(stages) < _MOST_STAGES else 1.0
            here = first = here.taken(resampling.systematic((beta - last) * here.log_ratio[None], rng)[0])
            here = self._jumped(here, beta, rng)
            distances = [0.0]
            spread = np.maximum(here.position.std(axis=1, keepdims=True), 1e-300)
            widths.append(self.path.widths(here))
            while len(distances) <= self._most_moves and not self._has_mixed(first, here, distances):
                here, accepted = self._moved(here, beta, step, widths[-1], rng)
                step = self.path.tuned(step, accepted.mean())
                squares = np.square((here.position - first.position) / spread)
                distances.append(float(np.minimum(squares, _LARGEST_SQUARED_DISTANCE).mean()))
            stages.append((beta, float(step), len(distances) - 1))
            shown.append(self.path.constrained(here.position[:, ::_SHOWN_EVERY])[row])
        betas, steps, moves = np.transpose(stages)
        if self.target.has_unknown_cost and self.target.is_continuous:  # half a block would give no draw
            self.target.calls.require(self.batch * int(moves.sum()))
        return Schedule(
            np.append(0, betas), steps, np.array(widths), moves.astype(int), np.array(shown)
        ).to_arrays()

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        schedule = Schedule.from_arrays(state)
        rng = streams.moves
        shape = (self.block_size, self.params.particles)
        here = self.path.drawn(math.prod(shape), rng)
        log_z = np.zeros(self.block_size)
        for stage, (last, beta) in enumerate(pairwise(schedule.betas)):
            chosen, log_means = resampling.systematic((beta - last) * here.log_ratio.reshape(shape), rng)
            here = self._jumped(here.taken(chosen), beta, rng)
            log_z += log_means
            step, widths, moves = schedule.step_sizes[stage], schedule.widths[stage], schedule.moves[stage]
            here = self._moved(here, beta, step, widths, rng, moves)[0]
        points = self.path.constrained(here.position).reshape(-1, *shape).swapaxes(1, 2)
        return state, {"points": points[:, :, :steps], "log_z": log_z[:steps]}

    def _moves_check(self, moves: int) -> Check:
        """Check that the moves mix. If they do not, all replicates miss the same mass, and still agree."""
        message = f"The particles mixed within {moves} moves at every stage."
        if moves >= self._most_moves:
            message = (
                f"After {moves} moves in one stage the particles had still not mixed, so part of the target"
                " may be out of their reach, as the neck of a funnel is. Try nuts, which reparameterises."
            )
        return Check("moves", moves < self._most_moves, moves, self._most_moves - 1, message)

    def finish(self, run: Run) -> Result:
        schedule = Schedule.from_arrays(run.state)
        log_z = run.data["log_z"]
        particles = self.params.particles
        points = run.data["points"].swapaxes(1, 2).reshape(self.target.dimension, 1, -1)
        value, error = log_mean_and_error(log_z)
        is_fitted = self.path.base.name == "fitted"
        advice = "Raise `particles`." if is_fitted else "Raise `particles`, or use `base: fitted`."
        effective = kish_size(np.nan_to_num(normalised(log_z)))
        least = len(log_z) / 2
        message = (
            f"Weighted by their estimates of the normalising constant, the {len(log_z):,} replicates have an"
            f" effective number of {effective:.1f}."
        )
        if effective < least:
            message += f" They disagree too much for the standard errors to be reliable. {advice}"
        per_particle = 1 + int((schedule.moves * self.path.cost + (1 if is_fitted else 0)).sum())
        return Result(
            Draws(points, "weighted", log_weights=np.repeat(log_z, particles), replicates=len(log_z)),
            per_particle * (points.shape[2] + _PILOT_PARTICLES),
            results={
                "log_z": {"value": value, "mcse": error * math.sqrt(len(log_z) / (len(log_z) - 1))},
                "base": self.path.base.name,
                "stages": len(schedule.moves),
                "replicates": len(log_z),
            },
            checks=[
                Check("replicates", effective >= least, effective, least, message),
                self._moves_check(int(schedule.moves.max())),
            ],
            extras={
                "tempering/betas": schedule.betas,
                "tempering/points": schedule.shown,
                "tempering/log_z": log_z,
            },
            advice=advice,
            figures=("tempering",),
        )
