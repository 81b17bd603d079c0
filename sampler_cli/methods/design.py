"""The `design` parameter, which several methods share: where their uniform numbers come from."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, with_aliases
from sampler_cli.errors import InvalidInput
from sampler_cli.methods.base import Params, State
from sampler_cli.numerics.designs import DESIGNS, MOST_SOBOL_DIMENSIONS, SCRAMBLES, Design
from sampler_cli.numerics.special import normal_quantile

DesignName = Annotated[
    Literal["random", "sobol", "latin_hypercube"],
    with_aliases(lhs="latin_hypercube"),
    SweepRange(("random", "latin_hypercube", "sobol")),
]
DESIGN_MEANING = (
    "How the points are spread: `random` for independent ones, or more evenly by `sobol` (quasi-Monte Carlo)"
    " or `latin_hypercube`."
)
DESIGN_RESULTS = {
    "design": "The design, unless it is `random`.",
    "replicates": "The independent scrambles of that design, whose differences give the errors.",
}


class DesignParams(Params):
    design: DesignName = Field("random", description=DESIGN_MEANING)


class Uniforms:
    """A run's uniform numbers. Its state holds the seed of the scrambles, and how far along them it is."""

    def __init__(self, design: str, dimension: int) -> None:
        if design == "sobol" and dimension > MOST_SOBOL_DIMENSIONS:
            raise InvalidInput(
                f"Sobol points have at most {MOST_SOBOL_DIMENSIONS:,} dimensions, and {dimension:,} are"
                " needed. Use latin_hypercube.",
                ("params", "design"),
            )
        self.name = design
        self.dimension = dimension
        self.is_random = design == "random"
        self.scrambles = 0 if self.is_random else SCRAMBLES
        self._design: Design | None = None

    def block_size(self, usual: int) -> int:
        """A block that ends within a round of the scrambles would have to wind them back."""
        return usual if self.is_random else max(usual // SCRAMBLES, 1) * SCRAMBLES

    def start(self, rng: np.random.Generator) -> State:
        return {} if self.is_random else {"design_seed": rng.integers(2**63, size=1), "drawn": np.array(0)}

    def draw(self, state: State, rng: np.random.Generator, count: int) -> tuple[State, Array]:
        """The next points, shaped (dimension, count)."""
        if self.is_random:
            return state, rng.random((count, self.dimension)).T.clip(2.0**-60)
        seed = int(state["design_seed"][0])
        if self._design is None or self._design.seed != seed:
            self._design = DESIGNS[self.name](self.dimension, seed)
        points = self._design.uniforms(int(state["drawn"]), count, rng)
        return state | {"drawn": np.array(state["drawn"] + count)}, points

    def scores(self, state: State, rng: np.random.Generator, count: int) -> tuple[State, Array]:
        """The same, as standard normal scores."""
        state, points = self.draw(state, rng, count)
        return state, normal_quantile(points.ravel()).reshape(points.shape)

    @property
    def results(self) -> dict[str, Any]:
        return {} if self.is_random else {"design": self.name, "replicates": self.scrambles}

    def notes(self, count: int) -> list[str]:
        if self.name != "sobol" or count.bit_count() == 1:
            return []
        return [
            "Sobol points are most even when `iterations` is a power of 2, such as"
            f" {2 ** (count.bit_length() - 1):,} or {2 ** count.bit_length():,}."
        ]
