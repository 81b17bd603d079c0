"""The sum of a model's factors. A normal likelihood is reduced to sufficient statistics where it can be."""

import math
from collections.abc import Sequence

from sampler_cli.distributions.location_scale import LOG_ROOT_TWO_PI, Normal
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant, log, where
from sampler_cli.formula.passes.linearity import predictors_as_products, sum_of_squares
from sampler_cli.formula.vectors import total
from sampler_cli.models.parts import Factor


def condensed_total(factors: Sequence[Factor]) -> Node:
    return predictors_as_products(
        sum((_of_normal(each) or total(each.log_density) for each in factors), constant(0))
    )


def _of_normal(factor: Factor) -> Node | None:
    found, value = factor.distribution, factor.value
    if (
        type(found) is not Normal
        or factor.is_censored
        or value is None
        or not value.shape
        or any(each.shape for each in found.conditions)
    ):
        return None
    known, unknown = (found.sd, constant(1)) if found.sd.value is not None else (constant(1), found.sd)
    if unknown.shape or (squares := sum_of_squares((value - found.mean) / known)) is None:
        return None
    front = total(ops.broadcast(log(known) + LOG_ROOT_TWO_PI, value.shape))
    logs = -0.5 * (squares / unknown / unknown) - (value.size * log(unknown) + front)
    for holds in found.conditions:
        logs = where(holds, logs, -math.inf)
    return logs
