"""The sum of a model's factors, with equal rows merged and normal data reduced to sufficient statistics."""

import math
from collections.abc import Iterator, Sequence

from sampler_cli.distributions.location_scale import LOG_ROOT_TWO_PI, Normal
from sampler_cli.distributions.positive import Lognormal
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant, log, where
from sampler_cli.formula.passes.cost import work_per_point
from sampler_cli.formula.passes.grouping import grouped_sum_of_squares
from sampler_cli.formula.passes.inspection import ode_solutions
from sampler_cli.formula.passes.linearity import can_be_squared, predictors_as_products, sum_of_squares
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.passes.rows import FEWEST_ROWS, merged_total
from sampler_cli.formula.vectors import total
from sampler_cli.models.parts import Factor

# A factor with few levels is better made a few shared columns, if it would otherwise split many groups.
_MOST_SHARED_LEVELS = (0, 16)


def condensed_total(factors: Sequence[Factor]) -> Node:
    return predictors_as_products(sum(map(_cheapest_total, factors), constant(0)))


def _cheapest_total(factor: Factor) -> Node:
    merged, others = merged_total(factor.log_density), list(_normal_totals(factor))
    least = min([*others, merged], key=lambda node: work_per_point((), [node])) if others else merged
    # Where an ODE cannot be solved, the model has no density. The `ode` check looks for such places near the
    # draws.
    return where(least > -math.inf, least, -math.inf) if ode_solutions([least]) else least


def _normal_totals(factor: Factor) -> Iterator[Node]:
    """A normal or lognormal likelihood by sufficient statistics, in each form that applies."""
    found, value = factor.distribution, factor.value
    if (
        not isinstance(found, Normal | Lognormal)
        or factor.is_censored
        or value is None
        or value.value is None
        or len(value.shape) != 1
        or value.size < FEWEST_ROWS
        or any(each.shape for each in found.conditions)
    ):
        return
    mean, sd = found.parameters
    value, log_jacobian = (log(value), log(value)) if isinstance(found, Lognormal) else (value, constant(0))
    known_sd, unknown_sd = (sd, constant(1)) if sd.value is not None else (constant(1), sd)
    if (scaled := (value / known_sd).value) is None or not can_be_squared(scaled):
        return
    weights = constant(1 if factor.weights is None else factor.weights)
    log_normaliser = total(
        ops.broadcast(weights * (log(known_sd) + log_jacobian + LOG_ROOT_TWO_PI), value.shape)
    )
    log_scale = with_stable_logs(log(unknown_sd))
    if unknown_sd.shape:
        log_normaliser += merged_total(ops.broadcast(weights * log_scale, value.shape))
    else:
        log_normaliser += total(ops.broadcast(weights, value.shape)) * log_scale
    for squares in _sums_of_squares((value - mean) / known_sd * ops.sqrt(weights), unknown_sd):
        logs = -0.5 * squares - log_normaliser
        for holds in found.conditions:
            logs = where(holds, logs, -math.inf)
        yield logs


def _sums_of_squares(residuals: Node, scale: Node) -> Iterator[Node]:
    """The sum of squares of residuals / scale, in each form that applies."""
    if not scale.shape:
        for squares in filter(None, (sum_of_squares(residuals), total(residuals**2))):
            yield squares / scale / scale
    if residuals.value is None:
        yield from filter(None, (grouped_sum_of_squares(residuals, scale, n) for n in _MOST_SHARED_LEVELS))
