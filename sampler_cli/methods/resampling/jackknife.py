"""The jackknife: a statistic's bias and variance, from its values without each row in turn."""

import math

import numpy as np
from pydantic import Field

from sampler_cli.errors import listed
from sampler_cli.formula.passes.inspection import uses_order_statistics
from sampler_cli.methods.base import Block, Iterations, Run, State, Streams
from sampler_cli.methods.resampling.base import StatisticMethod, StatisticParams
from sampler_cli.methods.resampling.leave_one_out import LeaveOneOut
from sampler_cli.numerics.special import scipy_special
from sampler_cli.result import Check, Draws, Result


class JackknifeParams(StatisticParams):
    iterations: Iterations = Field(1, description="Not used: each row is left out exactly once.")


class Jackknife(StatisticMethod[JackknifeParams]):
    summary = "A statistic's bias and standard error, from leaving out each row in turn."
    example = "law_jackknife"
    params_type = JackknifeParams
    has_size = False
    has_estimates = False

    @property
    def iterations(self) -> int:
        return 1

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        return state, {}

    def _check(self, left_out: LeaveOneOut) -> Check:
        problem = None
        if rough := self.statistics.names_where(uses_order_statistics):
            problem = (
                f"The jackknife is unreliable for a median, a quantile or an extreme, as in {listed(rough)}:"
                " its standard error does not converge however many rows there are. Use bootstrap."
            )
        elif not np.isfinite(left_out.values).all():
            problem = f"The statistic is undefined without some {self.design.unit}. Add rows, or change it."
        elif not left_out.variance.all():
            problem = (
                f"No {self.design.unit} changes the statistic, so its standard error is unknown. Add rows, or"
                " change it."
            )
        return Check(
            "interval",
            not problem,
            None,
            None,
            problem or "The leave-one-out values are all defined, and they vary.",
        )

    def finish(self, run: Run) -> Result:
        left_out = self._leave_one_out(run.state)
        t_quantile = float(scipy_special().stdtrit(left_out.degrees_of_freedom, (1 + self.params.level) / 2))
        # Only the grouped jackknife is random. Its error is that of a sample standard deviation.
        relative_error = (
            1 / math.sqrt(2 * left_out.degrees_of_freedom) if left_out.computation == "grouped" else 0.0
        )
        each = {}
        for name, value, bias, variance in zip(
            self.target.names, self.values, left_out.bias(self.values), left_out.variance, strict=True
        ):
            se = np.sqrt(variance)
            errors = {
                "bias": 2 * relative_error * abs(bias),
                "variance": 2 * relative_error * variance,
                "se": relative_error * se,
            }
            each[name] = {
                "value": value,
                "bias": bias,
                "variance": variance,
                "se": se,
                "low": value - t_quantile * se,
                "high": value + t_quantile * se,
            }
            each[name]["errors"] = errors | dict.fromkeys(["low", "high"], t_quantile * relative_error * se)
        return Result(
            Draws(left_out.values[:, None], "listed"),
            left_out.values.shape[1],
            results=self._results(each, left_out.computation),
            checks=[self._check(left_out)],
            extras=left_out.figure_data(),
            figures=("influence",),
            notes=left_out.notes(),
        )
