"""`logpdf`, `cdf` and `ppf`: the functions of formulas that take a distribution."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sampler_cli.distributions.base import Distribution, Univariate, fitted, given_conditions
from sampler_cli.distributions.catalogue import from_syntax, hoisted_arguments
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.build import OF_A_DISTRIBUTION, Scope, build_unbound
from sampler_cli.formula.graph import Node, common_shape
from sampler_cli.formula.hoisting import Hoisted
from sampler_cli.formula.ops import as_number, placeholder, where
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.syntax.tree import Call, Syntax


def _each(found: Univariate, x: Node, values: Node, otherwise: float) -> Node:
    shape = common_shape([x, placeholder(found.shape)])
    return given_conditions(found, ops.broadcast(values, shape), otherwise)


def _univariate(found: Distribution) -> Univariate:
    if not isinstance(found, Univariate):
        raise InvalidInput(f"cdf and ppf are for univariate distributions, which {found.name} is not.")
    return found


def _logpdf(found: Distribution, x: Node) -> Node:
    found = found.of_data()
    if isinstance(found, Univariate):
        return _each(found, x, with_stable_logs(found.log_density(x)), -math.inf)
    found = fitted(found, x.shape, "the first argument of logpdf")
    return given_conditions(found, with_stable_logs(found.log_density(x)), -math.inf)


def _cdf(found: Distribution, x: Node) -> Node:
    own = _univariate(found)
    return ops.exp(_each(own, x, own.log_cdf(x), math.nan))


def _ppf(found: Distribution, p: Node) -> Node:
    own = _univariate(found)
    if p.value is not None and not ((p.value >= 0) & (p.value <= 1)).all():
        raise InvalidInput("The first argument of ppf is a probability, from 0 to 1.")
    lower, upper = own.support
    ends = where(ops.equal(p, 0), lower, where(ops.equal(p, 1), upper, math.nan))
    return _each(own, p, where((p > 0) & (p < 1), own.quantile(p), ends), math.nan)


class _Written(NamedTuple):
    function: Callable[[Distribution, Node], Node]
    distribution: Syntax
    hoisted: Hoisted


@ops.composite
def of_distribution(written: _Written, x: Node, *arguments: Node) -> Node:
    found = from_syntax(written.distribution, written.hoisted.scope_with(arguments))
    return written.function(found, as_number(x))


def _call(function: Callable[[Distribution, Node], Node], call: Call, scope: Scope) -> Node:
    if call.keywords or len(call.arguments) != 2 or not isinstance(call.arguments[1], Call):
        first = "p" if function is _ppf else "x"
        raise InvalidInput(f"Give a value and a distribution, as in {call.name}({first}, normal(0, 1)).")
    hoisted = Hoisted(scope)
    written = _Written(function, hoisted_arguments(call.arguments[1], hoisted), hoisted)
    return of_distribution(build_unbound(call.arguments[0], scope), *hoisted.nodes, parameters=written)


OF_A_DISTRIBUTION.update(logpdf=partial(_call, _logpdf), cdf=partial(_call, _cdf), ppf=partial(_call, _ppf))
