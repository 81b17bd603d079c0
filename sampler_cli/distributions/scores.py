"""Draws as functions of standard normal scores, and scores as functions of draws.

Each tail goes through its own log probability, so both keep their digits where a probability rounds to 1.
"""

import math

from sampler_cli.arrays import Shape
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.correlations import Lkj
from sampler_cli.distributions.location_scale import Normal
from sampler_cli.distributions.multivariate import Dirichlet, Gaussian, Multinomial
from sampler_cli.distributions.positive import Lognormal
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import where

_BELOW_ONE = 1 - 2.0**-53


def from_scores(found: Distribution, scores: Node, shape: Shape) -> Node:
    """A draw of this shape, from a vector with one standard normal score for each of its elements."""
    if not found.is_proper:
        raise InvalidInput(f"{found.name}() has no finite mass, and so no inverse CDF. Give a proper one.")
    if isinstance(found, Univariate):
        return quantile_at_score(found, vectors.reshape(scores, shape))
    if isinstance(found, Gaussian):
        columns = vectors.transpose(vectors.reshape(scores, shape))
        return ops.broadcast(found.mean, shape) + vectors.transpose(ops.matrix_product(found.factor, columns))
    if not isinstance(found, Dirichlet | Multinomial | Lkj):
        raise InvalidInput(
            f"This {found.name} of vectors has no inverse CDF. Write its choice of a part as an unknown of"
            " its own, or use a method that draws at random."
        )
    uniforms = ops.minimum(ops.exp(ops.normal_log_cdf(scores)), _BELOW_ONE)
    starts = range(0, math.prod(shape), math.prod(found.shape))  # a matrix may have a draw in each row
    draws = [found.from_uniforms(vectors.take(uniforms, slice(at, at + found.uniforms))) for at in starts]
    return vectors.reshape(
        vectors.concatenate([vectors.reshape(each, (each.size,)) for each in draws]), shape
    )


def quantile_at_score(found: Univariate, score: Node) -> Node:
    if isinstance(found, Normal):
        return found.mean + found.sd * score
    if isinstance(found, Lognormal):
        return ops.exp(found.mu + found.sigma * score)
    log_tail = ops.normal_log_cdf(-ops.absolute(score))
    return where(score > 0, found.from_log_sf(log_tail), found.from_log_cdf(log_tail))


def score_of(found: Univariate, x: Node) -> Node:
    """The standard normal score with the same rank as x. It is infinite on a bound and beyond."""
    if isinstance(found, Normal):
        return (x - found.mean) / found.sd
    below, above = found.log_cdf(x), found.log_sf(x)
    is_low = below < above
    return where(is_low, 1, -1) * ops.normal_from_log_cdf(where(is_low, below, above))
