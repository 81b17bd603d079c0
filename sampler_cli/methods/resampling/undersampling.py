"""Undersampling by rejection: each row is kept with probability min(1, 1 / (M density))."""

import math
import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Number, SweepRange, Whole, positive, reading, with_aliases
from sampler_cli.config.keys import canonical, is_word
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Params
from sampler_cli.methods.resampling.response import rare_classes
from sampler_cli.numerics import smoothing

_NAMED_LEVELS = {"auto": 0.1, "textbook": 0.0}  # the share of the rows, rarest first, that is kept whole
_FEWEST_PER_CLASS = 20  # rows; `M: auto` aims for no fewer in a common class


def _read_bound(value: Any, constants: Scope) -> Any:
    if is_word(value, *_NAMED_LEVELS):
        return canonical(value)
    if isinstance(value, str) and re.fullmatch(r"(100|[0-9]{1,2}(\.[0-9]+)?) ?%", value):
        return value
    return positive(value, constants)


class UndersamplingParams(Params):
    M: Annotated[
        float | str, reading(_read_bound), SweepRange(("50%", "25%", "10%", "5%", "2%", "textbook"))
    ] = Field(
        "auto",
        description=(
            "A row is kept with probability min(1, 1 / (M · density)), so a larger M keeps fewer. Give a"
            " number; a percentage such as `10%`, which sets 1/M to that quantile of the rows'"
            " densities; or `textbook`, which sets 1/M to the smallest density. `auto` is `10%`, or"
            " stronger where classes need it."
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
    ] = Field(
        "kernel",
        description="How the density of a numeric response is estimated: `kernel` or nearest `neighbours`.",
    )
    bandwidth: Number | None = Field(
        None, gt=0, description="The bandwidth for `density: kernel`. Default: chosen by cross-validation."
    )
    neighbours: Whole | None = Field(
        None,
        ge=1,
        description=(
            "The number of neighbours for `density: neighbours`. Default: the square root of the number of"
            " rows."
        ),
    )
    repeat: Annotated[Whole, SweepRange((1, 2, 5, 10))] = Field(
        1,
        ge=1,
        le=1000,
        description=(
            "Oversamples too: a row for which 1 / (M · density) is above 1 may appear up to this many times."
        ),
    )


class Undersampling:
    """The density estimate and the bound M, fitted to these responses alone."""

    def __init__(self, values: Array, has_classes: bool, params: UndersamplingParams) -> None:
        self.values = values
        self.has_classes = has_classes
        self.params = params
        self.bandwidth = None
        if not has_classes and params.density == "kernel":
            self.bandwidth = params.bandwidth or smoothing.cross_validated_bandwidth(values)
        self.densities = self.density(values)
        self.bound = self._bound()

    def density(self, at: Array, values: Array | None = None) -> Array:
        """Estimates the density of the responses, or of other `values` with the same smoothing."""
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
        quantile_level = (
            _NAMED_LEVELS[written] if written in _NAMED_LEVELS else float(written.rstrip("% ")) / 100
        )
        threshold = float(np.quantile(self.densities, quantile_level, method="lower"))
        if self.has_classes and written == "auto":
            # Where the rare classes hold under a tenth of the rows, that quantile would drop no rows.
            rare = float(self.density(rare_classes(self.values)).max())
            threshold = min(threshold, max(rare, _FEWEST_PER_CLASS / len(self.values)))
        return 1 / threshold

    def expected_copies(self, densities: Array) -> Array:
        return np.asarray(np.minimum(1 / (self.bound * densities) + 1e-12, self.params.repeat))

    def copies(self, rng: np.random.Generator) -> Array:
        whole, rest = np.divmod(self.expected_copies(self.densities), 1)
        return np.asarray(whole.astype(int) + (rng.random(len(rest)) < rest))
