"""The linear congruential generator: x <- (a x + c) mod m, and u = x / m."""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Whole
from sampler_cli.distributions.bounded import Uniform
from sampler_cli.errors import InvalidInput
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.numerics.congruential import Recurrence
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.named import DistributionTarget

_KNUTHS = Recurrence(6364136223846793005, 1442695040888963407, 2**64)
_SCORE_LIMIT = 3.7  # three tests, which a sound generator fails once in some thousands
_FEWEST_BINS = 10  # per axis: RANDU's fifteen planes slip through a coarser grid
_FEWEST_TUPLES = 250
_SHAPES = {1: "single draws", 2: "pairs", 3: "triples"}


class LcgParams(Params):
    a: Whole | None = Field(None, ge=0, description="The multiplier. Without a, c and m: Knuth's for MMIX.")
    c: Whole | None = Field(None, ge=0, description="The increment. Default: 0.")
    m: Whole | None = Field(None, ge=2, le=2**64, description="The modulus, up to 2^64.")
    x0: Whole | None = Field(None, ge=0, description="The first state. Default: drawn from the seed.")


class Lcg(Method[LcgParams, DistributionTarget]):
    summary = "A linear congruential generator, with its period and tests of uniformity."
    needs = "a uniform distribution of one variable"
    example = "lcg_randu"
    params_type = LcgParams
    results: ClassVar = {
        "period": "The length of the cycle that x0 leads into.",
        "full_period": "Whether that is m, the most possible.",
        "first_states": "The first ten states after x0.",
        "x0": "The state that it started from.",
        "planes": "At most this many parallel planes hold all successive triples.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return (
            isinstance(target, DistributionTarget)
            and isinstance(target.distribution, Uniform)
            and target.dimension == 1
        )

    def __init__(self, target: DistributionTarget, params: LcgParams) -> None:
        super().__init__(target, params)
        if params.a is not None and params.m is not None:
            self.recurrence = Recurrence(params.a, params.c or 0, params.m)
        elif params.a is params.c is params.m is None:
            self.recurrence = _KNUTHS
        else:
            raise InvalidInput("Give both `a` and `m`, or leave out all of `a`, `c` and `m`.", ("params",))
        for name in ("a", "c", "x0"):
            if (getattr(params, name) or 0) >= self.recurrence.m:
                raise InvalidInput(f"`{name}` must be below m = {self.recurrence.m}.", ("params", name))

    def resolved_params(self) -> dict[str, Any]:
        return super().resolved_params() | self.recurrence._asdict()

    def start(self, rng: np.random.Generator) -> State:
        x0 = self.params.x0
        # Without an increment, a factor shared with m would shorten the period.
        while x0 is None or (self.params.x0 is None and math.gcd(x0, self.recurrence.m) > 1):
            x0 = int(rng.integers(self.recurrence.m, dtype=np.uint64))
        return {"x0": np.array(x0, np.uint64), "x": np.array(x0, np.uint64)}

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        states = self.recurrence.states(int(state["x"]), steps)
        u = np.minimum(states / float(self.recurrence.m), 1 - 2.0**-53)
        return state | {"x": np.array(states[-1])}, {"points": u[None]}

    def finish(self, run: Run) -> Result:
        u, x0 = run.data["points"][0], int(run.state["x0"])
        period, normal = self.recurrence.period(x0), self.recurrence.plane_normal()
        points = self.target.lower + (self.target.upper - self.target.lower) * u
        return Result(
            Draws(points[None, None], "independent"),
            len(u),
            results={
                "period": period,
                "full_period": period == self.recurrence.m,
                "first_states": self.recurrence.states(x0, 10).tolist(),
                "x0": x0,
                "planes": sum(map(abs, normal)) - (min(normal) < 0 < max(normal)),
            },
            checks=[_uniformity(u, period)],
            extras={"lattice/u": u[:4000], "lattice/normal": np.array(normal, float)},
            figures=("lattice",),
            advice="Raise `iterations`, or choose other constants.",
        )


def _unevenness(u: Array, dimension: int) -> float:
    """A chi-squared test on tuples that do not overlap, as a z-score. NaN if there are too few."""
    count = len(u) // dimension
    # Cells are mostly empty in three dimensions. The test then counts collisions, and sees fine structure.
    bins = int(np.clip((4 * count) ** (1 / dimension), _FEWEST_BINS, 40 if dimension == 3 else 200))
    cells = bins**dimension
    if count < _FEWEST_TUPLES:
        return math.nan
    places = (u[: count * dimension] * bins).astype(np.intp).reshape(count, dimension) @ bins ** np.arange(
        dimension
    )
    statistic = np.square(np.bincount(places, minlength=cells) - count / cells).sum() / (count / cells)
    spread = 2 / (9 * (cells - 1))  # Wilson and Hilferty's cube root
    return float(((statistic / (cells - 1)) ** (1 / 3) - 1 + spread) / math.sqrt(spread))


def _uniformity(u: Array, period: int) -> Check:
    if len(u) > period:
        message = (
            f"The {len(u):,} draws outrun the period, {period:,}, so they repeat. Use a larger m, or"
            " constants with a full period."
        )
        return Check("uniformity", False, len(u), period, message)
    scores = {shape: _unevenness(u, dimension) for dimension, shape in _SHAPES.items()}
    if uneven := [shape for shape, score in scores.items() if score > _SCORE_LIMIT]:
        message = (
            f"The {' and '.join(uneven)} are not uniform: chi-squared is {scores[uneven[0]]:.0f} standard"
            " errors high. They lie on too coarse a lattice. Choose another multiplier, or a larger m."
        )
        return Check("uniformity", False, scores[uneven[0]], _SCORE_LIMIT, message)
    if math.isnan(scores["triples"]):
        return Check(
            "uniformity",
            False,
            None,
            _SCORE_LIMIT,
            f"It takes {3 * _FEWEST_TUPLES} draws to test triples. Raise `iterations`.",
        )
    return Check(
        "uniformity",
        True,
        max(scores.values()),
        _SCORE_LIMIT,
        "Single draws, pairs and triples are all spread evenly.",
    )
