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

# The constants of Knuth's MMIX generator.
_MMIX = Recurrence(6364136223846793005, 1442695040888963407, 2**64)
_Z_LIMIT = 3.7  # a sound generator exceeds it in one of the three tests once in some thousands of runs
_FEWEST_BINS = 10  # per axis: RANDU's fifteen planes slip through a coarser grid
_FEWEST_TUPLES = 250  # with fewer, the chi-squared approximation is poor
_TUPLE_NAMES = {1: "single draws", 2: "pairs", 3: "triples"}
_PLOTTED_DRAWS = 4000  # enough to show the lattice in the figure


class LcgParams(Params):
    a: Whole | None = Field(
        None,
        ge=0,
        description=(
            "The multiplier. If `a`, `c` and `m` are all left out, they are those of Donald Knuth's 64-bit"
            " MMIX generator, which has a full period."
        ),
    )
    c: Whole | None = Field(None, ge=0, description="The increment. Default: 0.")
    m: Whole | None = Field(None, ge=2, le=2**64, description="The modulus, up to 2^64.")
    x0: Whole | None = Field(None, ge=0, description="The initial state. Default: drawn from the seed.")


class Lcg(Method[LcgParams, DistributionTarget]):
    summary = "A linear congruential generator, with its period and tests of uniformity."
    needs = "a uniform distribution of one variable"
    example = "lcg_randu"
    params_type = LcgParams
    results: ClassVar = {
        "period": "The length of the cycle that x0 leads into.",
        "full_period": "Whether the period is m, the longest possible.",
        "first_states": "The first ten states after x0.",
        "x0": "The initial state.",
        "planes": (
            "An upper bound on the number of parallel planes that contain all triples of successive draws."
        ),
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
            self.recurrence = _MMIX
        else:
            raise InvalidInput("Give both `a` and `m`, or leave out all of `a`, `c` and `m`.", ("params",))
        for name in ("a", "c", "x0"):
            if (getattr(params, name) or 0) >= self.recurrence.m:
                raise InvalidInput(f"`{name}` must be below m = {self.recurrence.m}.", ("params", name))

    def resolved_params(self) -> dict[str, Any]:
        return super().resolved_params() | self.recurrence._asdict()

    def start(self, rng: np.random.Generator) -> State:
        x0 = self._random_state(rng) if self.params.x0 is None else self.params.x0
        return {"x0": np.array(x0, np.uint64), "x": np.array(x0, np.uint64)}

    def _random_state(self, rng: np.random.Generator) -> int:
        """One that shares no factor with m, which would shorten the period if there is no increment."""
        while True:
            x0 = int(rng.integers(self.recurrence.m, dtype=np.uint64))
            if math.gcd(x0, self.recurrence.m) == 1:
                return x0

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        states = self.recurrence.states(int(state["x"]), steps)
        u = np.minimum(states / float(self.recurrence.m), 1 - 2.0**-53)
        return state | {"x": np.array(states[-1])}, {"points": u[None]}

    def finish(self, run: Run) -> Result:
        u = run.data["points"][0]
        x0 = int(run.state["x0"])
        period = self.recurrence.period(x0)
        normal = self.recurrence.plane_normal()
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
            checks=[_uniformity_check(u, period)],
            extras={"lattice/u": u[:_PLOTTED_DRAWS], "lattice/normal": np.array(normal, float)},
            figures=("lattice",),
            advice="Raise `iterations`, or choose other constants.",
            notes=self._seed_notes(x0),
        )

    def _seed_notes(self, x0: int) -> list[str]:
        """Textbooks call x0 the seed, so whoever gives only `seed` may expect the sequence to start there."""
        seed = self.params.seed
        if seed is None or self.params.x0 is not None:
            return []
        m = self.recurrence.m
        setting = f"`x0: {seed}`" if seed < m else f"`x0` to a number below m = {m}"
        return [
            f"The generator started from x0 = {x0}, which was drawn at random with `seed: {seed}`. To choose"
            f" the initial state, which textbooks call the seed, set {setting}."
        ]


def _serial_test(u: Array, dimension: int) -> float:
    """Returns the z-score of a chi-squared test on non-overlapping tuples, or NaN if there are too few."""
    count = len(u) // dimension
    # Cells are mostly empty in three dimensions. The test then counts collisions, and sees fine structure.
    bins = int(np.clip((4 * count) ** (1 / dimension), _FEWEST_BINS, 40 if dimension == 3 else 200))
    cells = bins**dimension
    if count < _FEWEST_TUPLES:
        return math.nan
    digits = (u[: count * dimension] * bins).astype(np.intp).reshape(count, dimension)
    cell_of_tuple = digits @ bins ** np.arange(dimension)
    statistic = np.square(np.bincount(cell_of_tuple, minlength=cells) - count / cells).sum() / (count / cells)
    variance = 2 / (9 * (cells - 1))  # of the Wilson-Hilferty normal approximation
    return float(((statistic / (cells - 1)) ** (1 / 3) - 1 + variance) / math.sqrt(variance))


def _uniformity_check(u: Array, period: int) -> Check:
    if len(u) > period:
        message = (
            f"The {len(u):,} draws outrun the period, {period:,}, so they repeat. Use a larger m, or"
            " constants with a full period."
        )
        return Check("uniformity", False, len(u), period, message)
    scores = {tuples: _serial_test(u, dimension) for dimension, tuples in _TUPLE_NAMES.items()}
    if uneven := [tuples for tuples, score in scores.items() if score > _Z_LIMIT]:
        message = (
            f"The {' and '.join(uneven)} are not uniform: chi-squared is {scores[uneven[0]]:.0f} standard"
            " errors high. They lie on too coarse a lattice. Choose another multiplier, or a larger m."
        )
        return Check("uniformity", False, scores[uneven[0]], _Z_LIMIT, message)
    if math.isnan(scores["triples"]):
        message = f"It takes {3 * _FEWEST_TUPLES} draws to test triples. Raise `iterations`."
        return Check("uniformity", False, None, _Z_LIMIT, message)
    message = "Single draws, pairs and triples are all spread evenly."
    return Check("uniformity", True, max(scores.values()), _Z_LIMIT, message)
