"""What is resampled as one unit, a row, a cluster or a block, and within which strata."""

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

_FEW_UNITS = 10


def _read_statistic(value: Any, constants: Scope) -> Any:
    named = {item: item for item in map(str, value)} if isinstance(value, list) else value
    is_named = isinstance(named, dict) and named and all(isinstance(item, str) for item in named.values())
    if not is_named and not isinstance(value, str):
        raise InvalidInput("Give a formula such as mean(y), or several by name.")
    return named


class StatisticParams(Params):
    statistic: Annotated[str | dict[str, str], reading(_read_statistic)] = Field(
        description="A formula in the columns, such as corr(a, b), or several by name."
    )
    level: Annotated[Number, SweepRange((0.8, 0.9, 0.95, 0.99))] = Field(
        0.95, gt=0, lt=1, description="Of the interval."
    )
    strata: str | None = Field(None, description="A column. Each of its groups is resampled by itself.")
    cluster: str | None = Field(None, description="A column. The rows of each of its groups stay together.")
    block: Annotated[Whole | None, SweepRange((1, 2, 5, 10, 20))] = Field(
        None, ge=1, description="For a time series: this many rows in a row stay together."
    )


class Design:
    """Units are numbered stratum by stratum."""

    def __init__(self, table: TableTarget, rows: Array, params: StatisticParams) -> None:
        self.size, self.block = len(rows), params.block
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
        if lone := np.count_nonzero(self.counts == 1):
            self.warnings.append(
                f"{lone} of the strata hold one {self.unit}, and so add nothing to the standard error."
            )

    def drawn(self, count: int, rng: np.random.Generator) -> Array | list[Array]:
        """The rows of each resample. The random numbers do not depend on how many are asked for at once."""
        units = len(self.sizes)
        if self.block:  # round the end, so that every row is as likely as any other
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
        target = target.spelt_for([params.strata, params.cluster], written)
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

    def _results(self, each: Mapping[str, Any], leaving_out: str) -> dict[str, Any]:
        is_single = isinstance(self.params.statistic, str) and len(each) == 1
        return {
            "statistic": next(iter(each.values())) if is_single else dict(each),
            "rows": self.design.size,
            "rows_left_out": self.target.length - self.design.size,
            "jackknife": leaving_out,
        }


RESULTS = {
    "statistic": (
        "`value`, `bias`, `variance`, `se`, `low`, `high` and their Monte Carlo `errors`. By name if several."
    ),
    "rows": "The rows that were used.",
    "rows_left_out": "Those with a missing cell in a column that is used.",
    "jackknife": "How the values without each row were found: `direct`, `running sums` or `grouped`.",
}
