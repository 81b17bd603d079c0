"""The named distributions, and how a call such as `gamma(3, rate=2)` becomes one."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import NamedTuple

from sampler_cli.distributions import (
    advice,
    bounded,
    categories,
    circular,
    correlations,
    discrete,
    location_scale,
    multivariate,
    positive,
    skewed,
    tables,
)
from sampler_cli.distributions.base import (
    NONNEGATIVE,
    POSITIVE,
    PROBABILITY,
    Alternatives,
    Distribution,
    Parameter,
    Univariate,
    condition_on,
    require,
)
from sampler_cli.distributions.flat import Flat
from sampler_cli.distributions.hidden_markov import HiddenMarkov
from sampler_cli.distributions.mixtures import mixture
from sampler_cli.distributions.truncated import Truncated
from sampler_cli.distributions.zeros import hurdle, zero_inflated
from sampler_cli.errors import InvalidInput, shortened
from sampler_cli.formula import vectors
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node
from sampler_cli.formula.hoisting import Hoisted
from sampler_cli.formula.ops import as_number, constant
from sampler_cli.formula.passes.complements import without_cancellation
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tree import Call, Name, Syntax, Vector
from sampler_cli.formula.syntax.walking import with_children


class Entry(NamedTuple):
    name: str
    parameters: dict[str, Parameter]
    make: Callable[..., Distribution]
    alternatives: Alternatives
    first_component: int | None = None  # from this argument on, each is a distribution

    @property
    def keywords(self) -> list[str]:
        by_correlation = ["sd", "correlation"] if "covariance" in self.parameters else []
        return [*self.parameters, *self.alternatives, *by_correlation, "lower", "upper"]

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


def _of_distributions(name: str, make: Callable[..., Distribution], plain: str, components: str) -> Entry:
    parameters = dict.fromkeys(f"{plain} {components}".split(), Parameter(NONNEGATIVE))
    return Entry(name, parameters, make, {}, len(plain.split()))


_ENTRIES = [
    *_families(location_scale),
    *_families(skewed),
    *_families(positive),
    Entry("chi_squared", {"df": Parameter(POSITIVE)}, lambda df: positive.Gamma(df / 2, constant(0.5)), {}),
    _half("half_normal", "sd", location_scale.Normal),
    _half("half_cauchy", "scale", location_scale.Cauchy),
    *_families(bounded),
    *_families(circular),
    *_families(tables),
    Entry(
        "bernoulli",
        {"p": Parameter(PROBABILITY)},
        partial(discrete.Binomial, constant(1)),
        discrete.Binomial.alternatives,
    ),
    *_families(discrete),
    *_families(categories),
    *_families(multivariate),
    *_families(correlations),
    _of_distributions("mixture", mixture, "weights", "first second ..."),
    _of_distributions("zero_inflated", zero_inflated, "p", "counts"),
    _of_distributions("hurdle", hurdle, "p", "others"),
    _of_distributions("hidden_markov", HiddenMarkov, "initial transitions", "first second ..."),
    Entry("flat", {}, partial(Flat, constant(-math.inf), constant(math.inf)), {}),
]
CATALOGUE = {entry.name: entry for entry in _ENTRIES}
_BY_CORRELATION = Entry(
    "multivariate_normal", multivariate.CorrelatedNormal.declared(), multivariate.CorrelatedNormal, {}
)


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
    if not found.has_density or isinstance(found, HiddenMarkov):
        raise InvalidInput(f"This {found.name} can be used only in a model, as in `y ~ {found.name}(...)`.")
    return found


def from_syntax(tree: Syntax, scope: Scope) -> Distribution:
    call = Call(tree.name, (), {}) if isinstance(tree, Name) else tree
    if not isinstance(call, Call):
        raise InvalidInput("Expected a distribution such as normal(0, 1).")
    name = call.name.lower()
    if name not in CATALOGUE:
        raise InvalidInput(advice.unknown_distribution(call.name, CATALOGUE))
    entry = CATALOGUE[name]
    keywords = {keyword: _argument(name, value, scope) for keyword, value in call.keywords.items()}
    lower, upper = keywords.pop("lower", None), keywords.pop("upper", None)
    arguments = [_argument(name, argument, scope) for argument in call.arguments[: entry.first_component]]
    if entry.first_component is None:
        whole = _plain(entry, arguments, keywords)
    else:
        whole = _compound(entry, arguments, keywords, call.arguments[entry.first_component :], scope)
    _ = whole.shape  # refuses parameters that differ in length
    return whole if lower is None and upper is None else _truncated(whole, lower, upper)


def _argument(name: str, tree: Syntax, scope: Scope) -> Node:
    """A list with an item for each category or component becomes a matrix with a column for each."""
    if name not in ("categorical", "mixture"):
        return tables.as_argument(name, build(tree, scope))
    if isinstance(tree, Vector) and not all(isinstance(item, Vector) for item in tree.items):
        return vectors.transpose(vectors.broadcast_stack(*(build(item, scope) for item in tree.items)))
    node = as_number(build(tree, scope))
    return vectors.transpose(node) if vectors.is_list(node) else node


def _plain(entry: Entry, arguments: list[Node], keywords: dict[str, Node]) -> Distribution:
    if entry.name == "multivariate_normal" and keywords.keys() & {"sd", "correlation"}:
        entry = _BY_CORRELATION
    values = _bind(entry, arguments, keywords)
    if entry.name == "categorical" and len(values[0].shape) == 2:
        return categories.by_row(keywords.get("logit", values[0]), is_logit="logit" in keywords)
    whole = entry.make(*values)
    rules = (declared.rule for declared in entry.parameters.values())
    whole.conditions += tuple(filter(None, map(condition_on, rules, values)))
    return whole


def _compound(
    entry: Entry, arguments: list[Node], keywords: dict[str, Node], trees: Sequence[Syntax], scope: Scope
) -> Distribution:
    """A family that is made of other distributions."""
    if keywords or not trees or (len(trees) > 1 and "..." not in entry.parameters):
        raise InvalidInput(f"Write {entry.signature}, without keywords.")
    parts = [from_syntax(tree, scope) for tree in trees]
    whole = entry.make(*arguments, parts)
    whole.conditions += tuple(condition for part in parts for condition in part.conditions)
    whole.has_density &= all(part.has_density for part in parts)
    return whole


def _truncated(whole: Distribution, lower: Node | None, upper: Node | None) -> Distribution:
    if not isinstance(whole, Univariate):
        raise InvalidInput(
            f"{whole.name} cannot be truncated: `lower` and `upper` are for univariate families."
        )
    if not whole.has_density:
        raise InvalidInput("Put `lower` and `upper` on the distribution inside the hurdle.")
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


def hoisted_arguments(tree: Syntax, hoisted: Hoisted) -> Syntax:
    """The call of a distribution, with names in place of the formulas in it."""
    if not isinstance(tree, Call) or (entry := CATALOGUE.get(tree.name.lower())) is None:
        return tree

    def formula(part: Syntax) -> Syntax:
        return with_children(part, formula) if isinstance(part, Vector) else hoisted(part)

    plain = tree.arguments[: entry.first_component]
    components = (hoisted_arguments(part, hoisted) for part in tree.arguments[len(plain) :])
    keywords = {keyword: formula(value) for keyword, value in tree.keywords.items()}
    return Call(tree.name, (*map(formula, plain), *components), keywords)


def _bind(entry: Entry, arguments: list[Node], keywords: dict[str, Node]) -> list[Node]:
    """The checked value of each parameter, in order, from the arguments, the keywords or the defaults."""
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
