"""Accept-reject on a table's rows: each is kept with probability min(1, 1 / (M density))."""

import math
import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import (
    Number,
    SweepRange,
    Whole,
    canonical,
    is_word,
    positive,
    reading,
    with_aliases,
)
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Params
from sampler_cli.methods.resampling.response import rare_classes
from sampler_cli.numerics import smoothing

_USUAL_SHARE = 0.1
_FEWEST_PER_CLASS = 20


def _read_bound(value: Any, constants: Scope) -> Any:
    if is_word(value, "auto", "textbook"):
        return canonical(value)
    if isinstance(value, str) and re.fullmatch(r"(100|[0-9]{1,2}(\.[0-9]+)?) ?%", value):
        return value
    return positive(value, constants)


class ThinningParams(Params):
    M: Annotated[
        float | str, reading(_read_bound), SweepRange(("50%", "25%", "10%", "5%", "2%", "textbook"))
    ] = Field(
        "auto",
        description=(
            "How hard to thin: a number; `10%`, which puts 1/M at that quantile of the rows' densities; or"
            " `textbook`, their least."
        ),
    )
    density: Annotated[
        Literal["kernel", "neighbours"],
        with_aliases(
            kde="kernel",
            knn="neighbours",
            neighbors="neighbours",
            nearest_neighbours="neighbours",
            nearest_neighbors="neighbours",
        ),
        SweepRange(("kernel", "neighbours")),
    ] = Field("kernel", description="For regression: `kernel` or `neighbours`.")
    bandwidth: Number | None = Field(None, gt=0, description="Of the kernel. Default: by cross-validation.")
    neighbours: Whole | None = Field(
        None, ge=1, description="How many. Default: the square root of the number of rows."
    )
    repeat: Annotated[Whole, SweepRange((1, 2, 5, 10))] = Field(
        1, ge=1, le=1000, description="The most copies of a row whose 1 / (M density) is above 1."
    )


class Thinning:
    """Fitted to these responses alone."""

    def __init__(self, values: Array, has_classes: bool, params: ThinningParams) -> None:
        self.values, self.has_classes, self.params = values, has_classes, params
        self.bandwidth = None
        if not has_classes and params.density == "kernel":
            self.bandwidth = params.bandwidth or smoothing.validated_bandwidth(values)
        self.densities = self.density(values)
        self.bound = self._bound()

    def density(self, at: Array, values: Array | None = None) -> Array:
        """Of the responses, or of other values with the same smoothing."""
        values = self.values if values is None else values
        if self.has_classes:
            return np.asarray(np.bincount(values, minlength=at.max() + 1)[at] / len(values))
        if self.bandwidth is not None:
            return smoothing.kernel_density(values, at, self.bandwidth)
        return smoothing.neighbour_density(
            values, at, self.params.neighbours or round(math.sqrt(len(values)))
        )

    def _bound(self) -> float:
        written = self.params.M
        if not isinstance(written, str):
            return written
        share = {"auto": _USUAL_SHARE, "textbook": 0}.get(written)
        share = float(written.rstrip("% ")) / 100 if share is None else share
        level = float(np.quantile(self.densities, share, method="lower"))
        if self.has_classes and written == "auto":
            # Where the rare classes hold under a tenth of the rows, that quantile would thin nothing.
            rare = float(self.density(rare_classes(self.values)).max())
            level = min(level, max(rare, _FEWEST_PER_CLASS / len(self.values)))
        return 1 / level

    def expected_copies(self, densities: Array) -> Array:
        return np.asarray(np.minimum(1 / (self.bound * densities) + 1e-12, self.params.repeat))

    def copies(self, rng: np.random.Generator) -> Array:
        whole, rest = np.divmod(self.expected_copies(self.densities), 1)
        return np.asarray(whole.astype(int) + (rng.random(len(rest)) < rest))
