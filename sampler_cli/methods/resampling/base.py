"""What the bootstrap and the jackknife share: their parameters, their statistics and their results."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import Field

from sampler_cli.config.fields import Number, SweepRange, Whole, reading
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Method, Params, State
from sampler_cli.methods.resampling.design import Design
from sampler_cli.methods.resampling.leave_one_out import LeaveOneOut
from sampler_cli.methods.resampling.statistic import Statistics
from sampler_cli.targets.base import Target
from sampler_cli.targets.table import TableTarget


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


AnyStatisticParams = TypeVar("AnyStatisticParams", bound=StatisticParams)


class StatisticMethod(Method[AnyStatisticParams, TableTarget]):
    needs = "a table"
    results: ClassVar = {
        "statistic": (
            "The statistic's `value`, `bias`, `variance` and `se`, the interval's `low` and `high`, and"
            " their Monte Carlo `errors`. Several statistics are listed by name."
        ),
        "rows": "The number of rows that were used.",
        "rows_left_out": "The number of rows dropped for a missing value in a column that is used.",
        "jackknife": "How the leave-one-out values were computed: `direct`, `running sums` or `grouped`.",
    }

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
        self.design = Design(target, self.statistics.rows, params.strata, params.cluster, params.block)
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

    def start(self, rng: np.random.Generator) -> State:
        return {"grouping_seed": rng.integers(2**53, size=())}

    def _leave_one_out(self, state: State) -> LeaveOneOut:
        return LeaveOneOut(self.statistics, self.design, np.random.default_rng(int(state["grouping_seed"])))

    def _results(self, each: Mapping[str, Any], jackknife_computation: str) -> dict[str, Any]:
        is_single = isinstance(self.params.statistic, str) and len(each) == 1
        return {
            "statistic": next(iter(each.values())) if is_single else dict(each),
            "rows": self.design.size,
            "rows_left_out": self.target.length - self.design.size,
            "jackknife": jackknife_computation,
        }
