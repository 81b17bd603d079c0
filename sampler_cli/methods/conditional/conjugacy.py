"""Derives conditional distributions from the graph.

In each conjugate family the slope of the log density, suitably scaled, is a straight line in the variable. So
the gradient at two fixed values gives the family's parameters as formulas in the other variables. What comes
out is only a candidate, which the caller checks against the joint density.
"""

from collections.abc import Iterator

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.bounded import Beta
from sampler_cli.distributions.location_scale import Normal
from sampler_cli.distributions.mixtures import Mixture
from sampler_cli.distributions.multivariate import Dirichlet, MultivariateNormal
from sampler_cli.distributions.positive import Gamma, InverseGamma
from sampler_cli.distributions.truncated import Truncated
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, substitute
from sampler_cli.formula.ops import constant, exp
from sampler_cli.formula.passes import inspection
from sampler_cli.formula.passes.collecting import with_terms_collected
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import total
from sampler_cli.methods.conditional.coordinates import Blanket, Coordinates
from sampler_cli.targets.base import Variable
from sampler_cli.targets.mixture import MixtureTarget

Candidates = Iterator[tuple[str, Distribution]]


def slope_of(blanket: Blanket) -> Node | None:
    """The gradient in the variable, if the density is smooth in it everywhere within its bounds."""
    node = blanket.node
    settled = {
        test.node: constant(np.ones(test.node.shape, bool))
        for test in inspection.bound_tests(blanket.terms, node)
        if _always_holds(test, blanket.variable)
    }
    settled |= blanket.variable.constraint.identities(node)
    terms = substitute(blanket.terms, settled)
    if not inspection.is_smooth_in(terms, node):
        return None
    return gradient(sum(map(total, terms), constant(0)), [node])[0]


def _always_holds(test: inspection.BoundTest, variable: Variable) -> bool:
    """Whether the variable's own bounds already imply the test."""
    sign, bound = (1, variable.lower) if test.is_lower else (-1, variable.upper)
    return bool((sign * test.limit <= (sign * bound if test.is_whole else (sign * bound).min())).all())


def elementwise_candidates(group: Coordinates, slope: Node, typical: Array) -> Candidates:
    """`typical` holds some values of the elements. Reading the slope near them keeps its digits."""
    lower, upper = group.own.lower, group.own.upper

    def slope_at(values: Array) -> Node:
        return group.of(substitute([slope], {group.blanket.node: group.placed(constant(values))})[0])

    def line(x: Array, other: Array, scale: Array, other_scale: Array) -> tuple[Node, Node]:
        """The intercept and the rise of scale(x) times the slope."""
        here, there = constant(scale) * slope_at(x), constant(other_scale) * slope_at(other)
        rise = (there - here) / constant(other - x)
        return with_terms_collected(here - rise * constant(x)), with_terms_collected(rise)

    def cut(whole: Univariate) -> Univariate:
        is_cut = (lower > whole.bounds[0]).any() or (upper < whole.bounds[1]).any()
        return Truncated(whole, constant(lower), constant(upper)) if is_cut else whole

    centre, step = np.median(typical, axis=1), np.where(typical.std(axis=1) > 0, typical.std(axis=1), 1)
    precision = (slope_at(centre) - slope_at(centre + step)) / constant(step)
    if (lower >= 0).all() and (upper <= 1).all():
        quarter = np.full(group.size, 0.25)
        intercept, rise = line(quarter, 3 * quarter, 0.75 * quarter, 0.75 * quarter)
        yield "beta", cut(Beta(intercept + 1, 1 - rise - intercept))
    if (lower >= 0).all():
        x = np.maximum(typical.mean(axis=1), 1e-100)
        intercept, rise = line(x, 2 * x, x, 2 * x)
        yield "gamma", cut(Gamma(intercept + 1, -rise))
        intercept, rise = line(centre, 2 * centre, centre**2, 4 * centre**2)
        yield "inverse gamma", cut(InverseGamma(-rise - 1, intercept))
    yield "normal", cut(Normal(constant(centre) + slope_at(centre) / precision, precision**-0.5))


def vector_candidates(blanket: Blanket, slope: Node, typical: Array) -> Candidates:
    """For all elements at once."""
    size = blanket.variable.size

    def slope_at(values: Array) -> Node:
        return substitute([slope], {blanket.node: constant(values)})[0]

    if not blanket.variable.constraint.has_volume:
        yield "Dirichlet", Dirichlet(slope_at(np.full(size, 1 / size)) / size + 1)
    elif np.isinf(blanket.variable.lower).all() and np.isinf(blanket.variable.upper).all():
        centre, steps = np.median(typical, axis=1), np.diag(typical.std(axis=1) + 1e-300)
        precision = ops.stack(*[(slope_at(centre) - slope_at(centre + step)) / step.sum() for step in steps])
        covariance = ops.inverse((precision + vectors.transpose(precision)) / 2)
        covariance = (covariance + vectors.transpose(covariance)) / 2
        yield (
            "multivariate normal",
            MultivariateNormal(
                constant(centre) + ops.matrix_product(covariance, slope_at(centre)), covariance
            ),
        )


def mixture_conditional(target: MixtureTarget, row: int) -> Distribution:
    """A mixture of the components' own conditionals, weighted by how well each explains the rest."""
    others = np.delete(np.arange(target.dimension), row)
    logs, parts = [], []
    for weight, mean, factor in zip(target.weights, target.means, target.factors, strict=True):
        covariance = factor @ factor.T
        precision = np.linalg.inv(covariance)[row]
        log_weight, centre = constant(np.log(weight)), constant(mean[row])
        if len(others):
            rest = vectors.take(target.point, others)
            log_weight += MultivariateNormal(
                constant(mean[others]), constant(covariance[np.ix_(others, others)])
            ).log_density(rest)
            centre -= total(constant(precision[others] / precision[row]) * (rest - constant(mean[others])))
        logs.append(log_weight)
        parts.append(Normal(centre, constant(precision[row] ** -0.5)))
    whole = ops.logsumexp(ops.stack(*logs))
    return parts[0] if len(parts) == 1 else Mixture([exp(each - whole) for each in logs], parts)
