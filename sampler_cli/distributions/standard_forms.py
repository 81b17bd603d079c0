"""Families whose draws are, on the unconstrained scale, a location plus a scale times a standard variable."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.bounded import Beta
from sampler_cli.distributions.location_scale import LOG_TWO, Gumbel, Normal, Symmetric
from sampler_cli.distributions.multivariate import Gaussian
from sampler_cli.distributions.positive import Exponential, Gamma, InverseGamma, Lognormal, Weibull
from sampler_cli.distributions.truncated import Truncated
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import as_node, constant, exp, expit, log, softplus, sqrt
from sampler_cli.formula.vectors import columns_of, take


class StandardForm(NamedTuple):
    location: Node
    scale: Node
    log_density: Callable[[Node], Node]  # of the standard variable, whose mode is near 0

    def standardised(self, value: Node) -> Node:
        return (value - self.location) / self.scale


def standard_form(found: Distribution) -> StandardForm | None:
    """A positive variable is held as its logarithm, so the scale of its family becomes a location."""
    match found:
        case Symmetric() | Gumbel():
            location, scale = found.parameters[-2:]
            return StandardForm(location, scale, _standard(found).inner_log_density)
        case Lognormal():
            return standard_form(Normal(found.mu, found.sigma))
        case Exponential():
            return standard_form(Weibull(constant(1), 1 / found.rate))
        case Weibull():
            return StandardForm(log(found.scale), 1 / found.shape_, lambda z: z - exp(z))
        case Gamma():
            unit = Gamma(found.shape_, found.shape_)
            return _of_multiple(found.shape_ / found.rate, unit, sqrt(_log_gamma_variance(found.shape_)))
        case InverseGamma():
            inverse = InverseGamma(found.shape_, found.shape_)
            return _of_multiple(found.scale / found.shape_, inverse, sqrt(_log_gamma_variance(found.shape_)))
        case Beta():
            return _of_beta(found)
        case Truncated():
            return _of_truncated(found)
    return None


def column_forms(found: Gaussian, value: Node) -> list[StandardForm]:
    """Each column of a multivariate normal's draws, which is normal given the columns before it."""
    forms: list[StandardForm] = []
    scores: list[Node] = []
    for number, (column, mean) in enumerate(zip(columns_of(value), columns_of(found.centre), strict=True)):
        location = sum(
            (take(found.factor, number, earlier) * score for earlier, score in enumerate(scores)), mean
        )
        scale = take(found.factor, number, number)
        forms.append(StandardForm(location, scale, Normal(constant(0), constant(1)).inner_log_density))
        scores.append(forms[-1].standardised(column))
    return forms


def _standard(found: Univariate) -> Univariate:
    return found.with_parameters([*found.parameters[:-2], constant(0), constant(1)])


def _log_gamma_variance(shape: Node) -> Node:
    """Roughly: it is exact only for tiny and for huge shapes. Any scale gives the right density."""
    return (1 + 1 / shape) / shape


def _of_multiple(multiple: Node, unit: Univariate, scale: Node, log_mass: float = 0) -> StandardForm:
    """The form of the logarithm of `multiple` times a draw from `unit`."""

    def log_density(z: Node) -> Node:
        return unit.inner_log_density(exp(scale * z)) + scale * z + (log(scale) - log_mass)

    return StandardForm(log(multiple), scale, log_density)


def _of_beta(found: Beta) -> StandardForm:
    """Its logit is the difference of the logarithms of two gamma variables."""
    location = log(found.a / found.b)
    scale = sqrt(_log_gamma_variance(found.a) + _log_gamma_variance(found.b))

    def log_density(z: Node) -> Node:
        logit = location + scale * z
        return found.inner_log_density(expit(logit)) - softplus(logit) - softplus(-logit) + log(scale)

    return StandardForm(location, scale, log_density)


def _of_truncated(found: Truncated) -> StandardForm | None:
    """Only bounds that cut nothing, or cut a symmetric family in half, keep their place as it is scaled."""
    whole = found.whole
    if all(map(_are_equal, found.support, whole.support)):
        return standard_form(whole)
    if (
        isinstance(whole, Symmetric)
        and _are_equal(found.lower, whole.centre)
        and _are_equal(found.upper, math.inf)
    ):
        return _of_multiple(whole.spread, _standard(whole), constant(1), -LOG_TWO)
    return None


def _are_equal(first: Operand, second: Operand) -> bool:
    """Whether they are fixed, and equal in every element."""
    one, other = as_node(first).value, as_node(second).value
    return one is not None and other is not None and bool(np.all(one == other))
