"""The bootstrap: a statistic's distribution over resamples of the table's rows, drawn with replacement."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Choice, SweepRange
from sampler_cli.formula.passes.inspection import uses_extremes
from sampler_cli.methods.base import Block, Iterations, Run, State, Streams
from sampler_cli.methods.resampling import intervals, statistic
from sampler_cli.methods.resampling.base import StatisticMethod, StatisticParams
from sampler_cli.methods.resampling.intervals import Interval
from sampler_cli.result import Check, Draws, Result

_FEWEST_BEYOND = 3  # resamples beyond each end of an interval; with fewer, the end is just an extreme value
_BLOCK_ROWS = 2**23  # resampled in one block, so that a large table still reports progress often


class BootstrapParams(StatisticParams):
    iterations: Iterations = Field(10_000, description="Number of resamples.")
    interval: Annotated[
        Literal["bca", "percentile", "basic"], Choice, SweepRange(("bca", "percentile", "basic"))
    ] = Field(
        "bca",
        description=(
            "The kind of confidence interval that is reported as `low` and `high`: `bca` (bias-corrected and"
            " accelerated), `percentile` or `basic`."
        ),
    )


class Bootstrap(StatisticMethod[BootstrapParams]):
    summary = "A statistic's bias, standard error and interval, from resampling the rows with replacement."
    example = "law_bootstrap"
    params_type = BootstrapParams
    has_independent_blocks = True

    @property
    def block_size(self) -> int:
        return int(np.clip(_BLOCK_ROWS // self.design.size, 1, 2**13))

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        batch = max(statistic.BATCH_CELLS // self.design.size, 1)
        parts = []
        for first in range(0, steps, batch):
            rows = self.design.drawn(min(batch, steps - first), streams.moves)
            parts.append(
                self.statistics.of_each(rows) if isinstance(rows, list) else self.statistics.of(rows)
            )
        return state, {"points": np.hstack(parts)}

    def _problem(self, name: str, ordered: Array, value: float, chosen: Interval) -> str | None:
        """Explains why this statistic's interval cannot be trusted, or returns None."""
        if len(ordered) < 2 or np.ptp(ordered) <= intervals.TIE_TOLERANCE * abs(value):
            return (
                f"The resamples all give the same {name}, so they say nothing of its uncertainty, by BCa or"
                " `percentile`. It needs more rows or resamples."
            )
        sides = intervals.side_of(ordered[[0, -1]], value)
        if name.partition("[")[0] in self.statistics.names_where(uses_extremes) and intervals.TIE in sides:
            return (
                f"No resample can go beyond {name}, so the bootstrap fails for such an extreme. Use a"
                " quantile."
            )
        if math.isnan(chosen.low):
            return (
                f"The BCa interval of {name} is undefined: the jackknife's values are all equal or undefined,"
                " as ties cause, or the resamples all lie on one side. Use `interval: percentile`."
            )
        if (beyond := chosen.least_tail * len(ordered)) < _FEWEST_BEYOND:
            other = ", or use `interval: percentile`" if self.params.interval == "bca" else ""
            return (
                f"Only {beyond:.0f} resamples lie beyond an end of the interval of {name}. Raise"
                f" `iterations`{other}."
            )
        return None

    def _summarise(
        self, name: str, replicates: Array, value: float, acceleration: float
    ) -> tuple[dict[str, Any], str | None]:
        """Returns one statistic's results and Monte Carlo errors, and any problem with its interval."""
        ordered = np.sort(replicates[np.isfinite(replicates)])
        ordered = ordered if len(ordered) else np.array([value])
        plain = intervals.percentile(ordered, self.params.level)
        found = {
            "bca": intervals.bca(ordered, self.params.level, value, acceleration),
            "percentile": plain,
            "basic": intervals.basic(plain, value),
        }
        ends: dict[str, Any] = {
            kind: {
                "low": each.low,
                "high": each.high,
                "errors": {"low": each.low_error, "high": each.high_error},
            }
            for kind, each in found.items()
        }
        squares = np.square(ordered - ordered.mean())
        root_count = math.sqrt(len(ordered))
        variance = squares.sum() / (len(ordered) - 1)
        se = np.sqrt(variance)
        own = ends[self.params.interval]
        errors = {
            "bias": se / root_count,
            "variance": squares.std() / root_count,
            "se": squares.std() / root_count / (2 * se),
        }
        numbers = {"value": value, "bias": ordered.mean() - value, "variance": variance, "se": se}
        described = numbers | own | {"errors": errors | own["errors"], "intervals": ends}
        return described, self._problem(name, ordered, value, found[self.params.interval])

    def finish(self, run: Run) -> Result:
        points = run.data["points"]
        left_out = self._leave_one_out(run.state)
        each = {}
        problems = []
        for name, *own in zip(self.target.names, points, self.values, left_out.acceleration, strict=True):
            each[name], problem = self._summarise(name, *own)
            if problem:
                problems.append(problem)
        message = " ".join(problems[:3]) or "Each interval is defined, and has resamples beyond both ends."
        return Result(
            Draws(points[:, None], "independent"),
            points.shape[1],
            results=self._results(each, left_out.computation),
            checks=[Check("interval", not problems, None, None, message)],
            extras=left_out.figure_data(),
            figures=("bootstrap", "influence"),
            notes=left_out.notes(),
        )
