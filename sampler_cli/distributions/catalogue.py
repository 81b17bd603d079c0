"""The named distributions, and how a call such as `gamma(3, rate=2)` becomes one."""

import math
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from sampler_cli.distributions import (
    advice,
    bounded,
    discrete,
    location_scale,
    multivariate,
    positive,
    tables,
)
from sampler_cli.distributions.base import (
    NONNEGATIVE,
    POSITIVE,
    PROBABILITY,
    REAL,
    WHOLE,
    Alternatives,
    Distribution,
    Parameter,
    Rule,
    Univariate,
    require,
)
from sampler_cli.distributions.flat import Flat
from sampler_cli.distributions.mixtures import mixture
from sampler_cli.distributions.truncated import Truncated
from sampler_cli.errors import InvalidInput, shortened
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_number, constant, logit_inside
from sampler_cli.formula.passes.complements import without_cancellation
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tree import Call, Name, Syntax


class Entry(NamedTuple):
    name: str
    parameters: dict[str, Parameter]
    make: Callable[..., Distribution]
    alternatives: Alternatives

    @property
    def keywords(self) -> list[str]:
        return [*self.parameters, *self.alternatives, "lower", "upper"]

    def unknown_keyword(self, keyword: str) -> str:
        fix = advice.for_keyword(self.name, keyword, self.keywords)
        return f"{self.signature} has no argument '{keyword}'. {fix}"

    @property
    def signature(self) -> str:
        shown = (
            name if p.default is None else f"{name}={p.default:g}" for name, p in self.parameters.items()
        )
        return f"{self.name}({', '.join(shown)})"


def _families(module: ModuleType) -> list[Entry]:
    """Every named distribution that the module defines, in order."""
    classes = (
        each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Distribution)
    )
    own = (each for each in classes if each.__module__ == module.__name__ and "name" in vars(each))
    return [Entry(family.name, family.declared(), family, family.alternatives) for family in own]


def _half(name: str, keyword: str, whole: Callable[[Node, Node], Univariate]) -> Entry:
    def make(scale: Node) -> Distribution:
        return Truncated(whole(constant(0), scale), constant(0), constant(math.inf))

    return Entry(name, {keyword: Parameter(POSITIVE, 1)}, make, {})


_ENTRIES = [
    *_families(location_scale),
    *_families(positive),
    Entry("chi_squared", {"df": Parameter(POSITIVE)}, lambda df: positive.Gamma(df / 2, constant(0.5)), {}),
    _half("half_normal", "sd", location_scale.Normal),
    _half("half_cauchy", "scale", location_scale.Cauchy),
    *_families(bounded),
    *_families(tables),
    Entry(
        "bernoulli",
        {"p": Parameter(PROBABILITY)},
        partial(discrete.Binomial, constant(1)),
        discrete.Binomial.alternatives,
    ),
    *_families(discrete),
    *_families(multivariate),
    Entry(
        "mixture", dict.fromkeys(["weights", "first", "second", "..."], Parameter(NONNEGATIVE)), mixture, {}
    ),
    Entry("flat", {}, partial(Flat, constant(-math.inf), constant(math.inf)), {}),
]
CATALOGUE = {entry.name: entry for entry in _ENTRIES}


def distribution(text: str, scope: Scope) -> Distribution:
    tree = parse(text)
    if not isinstance(tree, Call | Name):
        raise InvalidInput(f"'{shortened(text)}' is not a distribution. Write one such as normal(0, 1).")
    sds = tree.arguments[1:2] if isinstance(tree, Call) and tree.name == "normal" else ()
    if any(len(build(sd, scope).shape) > 1 for sd in sds):
        raise InvalidInput("For a covariance matrix, write multivariate_normal(mean, covariance).")
    found = from_syntax(tree, scope)
    if not found.is_proper:
        raise InvalidInput(
            "flat() has no finite mass, so it can only be a prior. Use a proper distribution here."
        )
    return found


def from_syntax(tree: Syntax, scope: Scope) -> Distribution:
    call = Call(tree.name, (), {}) if isinstance(tree, Name) else tree
    if not isinstance(call, Call):
        raise InvalidInput("Expected a distribution such as normal(0, 1).")
    name = call.name.lower()
    if name not in CATALOGUE:
        raise InvalidInput(advice.unknown_distribution(call.name, CATALOGUE))
    keywords = {
        keyword: tables.as_argument(name, build(value, scope)) for keyword, value in call.keywords.items()
    }
    lower, upper = keywords.pop("lower", None), keywords.pop("upper", None)
    if name == "mixture":
        whole = _mixture(call, keywords, scope)
    else:
        arguments = [tables.as_argument(name, build(argument, scope)) for argument in call.arguments]
        values = _bind(CATALOGUE[name], arguments, keywords)
        whole = CATALOGUE[name].make(*values)
        rules = (declared.rule for declared in CATALOGUE[name].parameters.values())
        whole.conditions = tuple(filter(None, map(_condition, rules, values)))
    _ = whole.shape  # refuses parameters that differ in length
    if lower is None and upper is None:
        return whole
    if not isinstance(whole, Univariate):
        raise InvalidInput(f"{name} cannot be truncated: `lower` and `upper` are for univariate families.")
    lower, upper = lower or constant(-math.inf), upper or constant(math.inf)
    if whole.is_proper:
        truncated = Truncated(whole, lower, upper)
        truncated.conditions = whole.conditions
        return truncated
    require(lower < upper, "`lower` must be below `upper`.")
    width = (upper - lower).value
    return (
        bounded.Uniform(lower, upper)
        if width is not None and (width < math.inf).all()
        else Flat(lower, upper)
    )


def _mixture(call: Call, keywords: dict[str, Node], scope: Scope) -> Distribution:
    if keywords or len(call.arguments) < 2:
        raise InvalidInput("Write mixture(weights, first, second, ...), without keywords.")
    weights, parts = (
        as_number(build(call.arguments[0], scope)),
        [from_syntax(part, scope) for part in call.arguments[1:]],
    )
    mixed = mixture(weights, parts)
    mixed.conditions = tuple(condition for part in parts for condition in part.conditions)
    return mixed


def _condition(rule: Rule, node: Node) -> Node | None:
    """What must hold of a parameter that varies, unless it plainly does."""
    if node.value is not None or rule in (REAL, WHOLE) or logit_inside(node) is not None:
        return None
    positive = constant(True) if node.nonnegative else node >= 0
    holds = (
        positive & (node <= 1) if rule.holds(np.array(1.0)) and not rule.holds(np.array(2.0)) else positive
    )
    return None if holds.value is not None else holds


def _bind(entry: Entry, arguments: list[Node], keywords: dict[str, Node]) -> list[Node]:
    if len(arguments) > len(entry.parameters):
        raise InvalidInput(f"Too many arguments: write {entry.signature}. Bounds go in lower= and upper=.")
    given = dict(zip(entry.parameters, arguments, strict=False))
    for keyword, value in keywords.items():
        name, convert = entry.alternatives.get(keyword, (keyword, lambda node: node))
        if name not in entry.parameters:
            raise InvalidInput(entry.unknown_keyword(keyword))
        if name in given:
            raise InvalidInput(f"'{keyword}=' sets '{name}' a second time in {entry.signature}. Remove one.")
        given[name] = convert(value)
    for name, (rule, default) in entry.parameters.items():
        if name in given and rule in (POSITIVE, NONNEGATIVE):  # as in beta(phi * p, phi * (1 - p))
            given[name] = without_cancellation(given[name])
        if name not in given and default is None:
            raise InvalidInput(f"'{name}' is missing: write {entry.signature}.")
        numbers = given.setdefault(name, constant(default or 0)).value
        if numbers is not None and not (fits := rule.holds(numbers)).all():
            wrong = numbers[~fits][0]
            raise InvalidInput(f"In {entry.signature}, {name} must be {rule.wording}, not {wrong:g}.")
    return [given[name] for name in entry.parameters]
