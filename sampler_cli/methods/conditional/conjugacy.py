"""Derives conjugate full conditionals from the graph.

In each conjugate family, the gradient of the log density times a known function of the variable is linear in
the variable. So the gradient at two fixed values gives the family's parameters as formulas in the other
variables. The result is only a candidate, which the caller checks against the joint density.
"""

from collections.abc import Iterator

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.bounded import Beta
from sampler_cli.distributions.constraints import Simplex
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
from sampler_cli.methods.conditional.coordinates import Coordinates, MarkovBlanket
from sampler_cli.targets.base import Variable
from sampler_cli.targets.mixture import MixtureTarget

Candidates = Iterator[tuple[str, Distribution]]


def conditional_gradient(blanket: MarkovBlanket) -> Node | None:
    """Returns the log density's gradient in the variable, or None if it is not smooth within its bounds."""
    node = blanket.node
    known = {
        test.node: constant(np.ones(test.node.shape, bool))
        for test in inspection.bound_tests(blanket.terms, node)
        if _always_holds(test, blanket.variable)
    }
    known |= blanket.variable.constraint.identities(node)
    terms = substitute(blanket.terms, known)
    if not inspection.is_smooth_in(terms, node):
        return None
    return gradient(sum(map(total, terms), constant(0)), [node])[0]


def _always_holds(test: inspection.BoundTest, variable: Variable) -> bool:
    """Whether the variable's own bounds already imply the test."""
    sign, bound = (1, variable.lower) if test.is_lower else (-1, variable.upper)
    bound = bound.reshape(variable.shape) if bound.size > 1 else bound
    return bool((sign * test.limit <= (sign * bound if test.is_whole else (sign * bound).min())).all())


def elementwise_candidates(group: Coordinates, log_density_gradient: Node, typical: Array) -> Candidates:
    """Yields a candidate conditional from each univariate family that fits the bounds.

    `typical` holds plausible values of the elements. The gradient is evaluated near them to limit rounding
    error.
    """
    lower, upper = group.constraint.lower, group.constraint.upper

    def gradient_at(values: Array) -> Node:
        return group.of(
            substitute([log_density_gradient], {group.blanket.node: group.placed(constant(values))})[0]
        )

    def line(x: Array, other: Array, multiplier: Array, other_multiplier: Array) -> tuple[Node, Node]:
        """Returns the intercept and coefficient of multiplier(x) * gradient(x), taken to be linear in x."""
        here, there = constant(multiplier) * gradient_at(x), constant(other_multiplier) * gradient_at(other)
        coefficient = (there - here) / constant(other - x)
        return with_terms_collected(here - coefficient * constant(x)), with_terms_collected(coefficient)

    def truncated(whole: Univariate) -> Univariate:
        is_truncated = (lower > whole.bounds[0]).any() or (upper < whole.bounds[1]).any()
        return Truncated(whole, constant(lower), constant(upper)) if is_truncated else whole

    centre = np.median(typical, axis=1)
    step = np.where(typical.std(axis=1) > 0, typical.std(axis=1), 1)
    precision = (gradient_at(centre) - gradient_at(centre + step)) / constant(step)
    if (lower >= 0).all() and (upper <= 1).all():
        quarter = np.full(group.size, 0.25)
        intercept, coefficient = line(quarter, 3 * quarter, 0.75 * quarter, 0.75 * quarter)
        yield "beta", truncated(Beta(intercept + 1, 1 - coefficient - intercept))
    if (lower >= 0).all():
        x = np.maximum(typical.mean(axis=1), 1e-100)
        intercept, coefficient = line(x, 2 * x, x, 2 * x)
        yield "gamma", truncated(Gamma(intercept + 1, -coefficient))
        intercept, coefficient = line(centre, 2 * centre, centre**2, 4 * centre**2)
        yield "inverse gamma", truncated(InverseGamma(-coefficient - 1, intercept))
    yield "normal", truncated(Normal(constant(centre) + gradient_at(centre) / precision, precision**-0.5))


def vector_candidates(blanket: MarkovBlanket, log_density_gradient: Node, typical: Array) -> Candidates:
    """Yields candidate joint conditionals for all of the variable's elements."""
    shape = blanket.variable.shape

    def gradient_at(values: Array) -> Node:
        return substitute([log_density_gradient], {blanket.node: constant(values)})[0]

    if isinstance(blanket.variable.constraint, Simplex):
        yield "Dirichlet", Dirichlet(gradient_at(np.full(shape, 1 / shape[-1])) / shape[-1] + 1)
    elif (
        len(shape) == 1 and np.isinf(blanket.variable.lower).all() and np.isinf(blanket.variable.upper).all()
    ):
        centre = np.median(typical, axis=1)
        steps = np.diag(typical.std(axis=1) + 1e-300)
        precision = ops.stack(
            *[(gradient_at(centre) - gradient_at(centre + step)) / step.sum() for step in steps]
        )
        covariance = ops.inverse((precision + vectors.transpose(precision)) / 2)
        covariance = (covariance + vectors.transpose(covariance)) / 2
        yield (
            "multivariate normal",
            MultivariateNormal(
                constant(centre) + ops.matrix_product(covariance, gradient_at(centre)), covariance
            ),
        )


def mixture_conditional(target: MixtureTarget, row: int) -> Distribution:
    """Returns the full conditional of one coordinate of a Gaussian mixture.

    It mixes the components' conditionals, each weighted by its posterior probability given the other
    coordinates.
    """
    others = np.delete(np.arange(target.dimension), row)
    log_weights, parts = [], []
    for weight, mean, factor in zip(target.weights, target.means, target.factors, strict=True):
        covariance = factor @ factor.T
        precision = np.linalg.inv(covariance)[row]
        log_weight = constant(np.log(weight))
        centre = constant(mean[row])
        if len(others):
            rest = vectors.take(target.point, others)
            log_weight += MultivariateNormal(
                constant(mean[others]), constant(covariance[np.ix_(others, others)])
            ).log_density(rest)
            centre -= total(constant(precision[others] / precision[row]) * (rest - constant(mean[others])))
        log_weights.append(log_weight)
        parts.append(Normal(centre, constant(precision[row] ** -0.5)))
    whole = ops.logsumexp(ops.stack(*log_weights))
    return parts[0] if len(parts) == 1 else Mixture([exp(each - whole) for each in log_weights], parts)
