"""The resampling design: the unit (a row, a cluster or a block) and the strata."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Number, SweepRange, Whole, reading
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Method, Params
from sampler_cli.methods.resampling.statistic import Statistics
from sampler_cli.targets.base import Target
from sampler_cli.targets.table import TableTarget

_FEW_UNITS = 10  # with fewer, resampling clearly understates the variance, so the run warns


def _read_statistic(value: Any, constants: Scope) -> Any:
    named = {item: item for item in map(str, value)} if isinstance(value, list) else value
    is_named = isinstance(named, dict) and named and all(isinstance(item, str) for item in named.values())
    if not is_named and not isinstance(value, str):
        raise InvalidInput("Give a formula such as mean(y), or several by name.")
    return named


class StatisticParams(Params):
    statistic: Annotated[str | dict[str, str], reading(_read_statistic)] = Field(
        description=(
            "The statistic: a formula in the columns, such as corr(a, b), or a mapping from names to several"
            " such formulas."
        )
    )
    level: Annotated[Number, SweepRange((0.8, 0.9, 0.95, 0.99))] = Field(
        0.95, gt=0, lt=1, description="The confidence level of the interval."
    )
    strata: str | None = Field(
        None, description="A column that defines strata. Rows are resampled within each stratum."
    )
    cluster: str | None = Field(
        None, description="A column that defines clusters. Whole clusters are resampled, not rows."
    )
    block: Annotated[Whole | None, SweepRange((1, 2, 5, 10, 20))] = Field(
        None,
        ge=1,
        description=(
            "For a time series: the block length. Blocks of this many consecutive rows are resampled."
        ),
    )


class Design:
    """Assigns rows to resampling units, which are numbered stratum by stratum."""

    def __init__(self, table: TableTarget, rows: Array, params: StatisticParams) -> None:
        self.size = len(rows)
        self.block = params.block
        if params.block and (params.strata or params.cluster):
            raise InvalidInput(
                "Blocks cannot be combined with `strata` or `cluster`. Remove one.", ("params", "block")
            )
        self.unit = "block" if params.block else "cluster" if params.cluster else "row"
        strata = table.columns[params.strata].groups[1][rows] if params.strata else np.zeros(self.size, int)
        own = (
            table.columns[params.cluster].groups[1][rows]
            if params.cluster
            else np.arange(self.size) // (params.block or 1)
        )
        _, firsts, self.unit_of = np.unique(
            strata * (own.max() + 1) + own, return_index=True, return_inverse=True
        )
        self.first_rows = rows[firsts]
        self.stratum_of = np.unique(strata[firsts], return_inverse=True)[1]
        self.counts = np.bincount(self.stratum_of)
        self.sizes = np.bincount(self.unit_of)
        self._members = np.argsort(self.unit_of, kind="stable")
        if self.counts.max() < 2:
            key = "block" if params.block else "strata" if params.strata else "cluster"
            raise InvalidInput(
                f"This leaves only one {self.unit} to choose from. Change or remove it.", ("params", key)
            )
        self.warnings = []
        if len(self.sizes) < _FEW_UNITS:
            self.warnings.append(f"With only {len(self.sizes)} {self.unit}s, intervals are too narrow.")
        if singletons := np.count_nonzero(self.counts == 1):
            self.warnings.append(
                f"{singletons} of the strata hold one {self.unit}, and so add nothing to the standard error."
            )

    def drawn(self, count: int, rng: np.random.Generator) -> Array | list[Array]:
        """Draws the rows of `count` resamples. The random numbers do not depend on the batch size."""
        units = len(self.sizes)
        if self.block:  # circular blocks, so that every row is equally likely
            rows = rng.integers(self.size, size=(count, units, 1)) + np.arange(self.block)
            return np.asarray(rows.reshape(count, -1)[:, : self.size] % self.size)
        if len(self.counts) == 1:
            picks = rng.integers(units, size=(count, units))
        else:
            firsts = (np.cumsum(self.counts) - self.counts)[self.stratum_of]
            picks = firsts + (rng.random((count, units)) * self.counts[self.stratum_of]).astype(np.intp)
        if units == self.size:
            return picks if len(self.counts) == 1 and self.unit == "row" else self._members.take(picks)
        ends = np.cumsum(self.sizes)
        return [
            self._members[
                np.repeat(ends[own] - np.cumsum(self.sizes[own]), self.sizes[own])
                + np.arange(self.sizes[own].sum())
            ]
            for own in picks
        ]


AnyStatisticParams = TypeVar("AnyStatisticParams", bound=StatisticParams)


class StatisticMethod(Method[AnyStatisticParams, TableTarget]):
    needs = "a table"

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, TableTarget)

    @classmethod
    def own_target(cls, target: Target, params: AnyStatisticParams) -> Target:
        assert isinstance(target, TableTarget)
        written = [params.statistic] if isinstance(params.statistic, str) else params.statistic.values()
        target = target.with_columns_matched((), written, [params.strata, params.cluster])
        return target.measuring(Statistics(target, params.statistic).variables)

    def __init__(self, target: TableTarget, params: AnyStatisticParams) -> None:
        super().__init__(target, params)
        grouping = {key: name for key in ("strata", "cluster") if (name := getattr(params, key))}
        for key, name in grouping.items():
            with at("params", key):
                target.column(name)
        self.statistics = Statistics(target, params.statistic, list(grouping.values()))
        self.design = Design(target, self.statistics.rows, params)
        self.values = self.statistics.of(np.arange(self.design.size)[None])[:, 0]
        if undefined := [
            name for name, value in zip(target.names, self.values, strict=True) if not np.isfinite(value)
        ]:
            raise InvalidInput(
                f"On the whole table, {listed(undefined)} is not a finite number. Look for a division by"
                " zero, an empty selection, or a logarithm of what is not positive.",
                ("params", "statistic"),
            )

    @property
    def warnings(self) -> list[str]:
        return self.statistics.warnings + self.design.warnings

    def _results(self, each: Mapping[str, Any], jackknife_computation: str) -> dict[str, Any]:
        is_single = isinstance(self.params.statistic, str) and len(each) == 1
        return {
            "statistic": next(iter(each.values())) if is_single else dict(each),
            "rows": self.design.size,
            "rows_left_out": self.target.length - self.design.size,
            "jackknife": jackknife_computation,
        }


RESULTS = {
    "statistic": (
        "The statistic's `value`, `bias`, `variance` and `se`, the interval's `low` and `high`, and"
        " their Monte Carlo `errors`. Several statistics are listed by name."
    ),
    "rows": "The number of rows that were used.",
    "rows_left_out": "The number of rows dropped for a missing value in a column that is used.",
    "jackknife": "How the leave-one-out values were computed: `direct`, `running sums` or `grouped`.",
}
