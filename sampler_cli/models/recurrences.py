"""Recurrences: vectors that are defined element by element, each from those before it."""

from collections.abc import Sequence

from sampler_cli.arrays import Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.hoisting import Hoisted
from sampler_cli.formula.levels import with_axes
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Syntax
from sampler_cli.formula.syntax.walking import with_children
from sampler_cli.models.elements import Elements, NotYetDefined
from sampler_cli.models.rules import (
    Rule,
    own_subscripts,
    positions_of,
    require_each_once,
    rule_of,
    with_subscripts,
)
from sampler_cli.models.scans import Scan


def recurrences(statements: Sequence[Statement], scope: Scope) -> dict[str, Node]:
    """Each vector that these statements define."""
    scope = {name: node.bound for name, node in scope.items()}
    rules = [rule_of(statement, scope) for statement in statements]
    require_each_once(rules)
    shapes: dict[str, Shape] = {rule.name: () for rule in rules}
    while True:  # a first element that is one number may be followed by vectors
        elements = Elements(shapes, {name: _length(rules, name) for name in shapes})
        _define(rules, elements, scope)
        if elements.shapes == shapes:
            return {name: with_axes(elements.whole(name), elements.axes(name)) for name in shapes}
        shapes = elements.shapes


def _length(rules: Sequence[Rule], name: str) -> int:
    return sum(rule.positions.size for rule in rules if rule.name == name)


def _define(rules: Sequence[Rule], elements: Elements, scope: Scope) -> None:
    """Builds the rules in an order in which each needs only elements that are already defined."""
    by_range: dict[bytes | int, list[Rule]] = {}
    for number, rule in enumerate(rules):
        by_range.setdefault(number if rule.steps is None else rule.steps.tobytes(), []).append(rule)
    waiting = list(by_range.values())
    while waiting:
        blocked = []
        for block in waiting:
            try:
                if block[0].steps is None:
                    _define_first(block[0], elements, scope)
                else:
                    Scan(block, elements, scope).define()
            except NotYetDefined as missing:
                blocked.append((block, missing))
        if len(blocked) == len(waiting):
            block, element = blocked[0]
            raise block[0].statement.refusal(
                f"This needs {element}, which comes later. Rules that use each other's elements must have the"
                " same range, and an element can use only earlier ones."
            )
        waiting = [block for block, _ in blocked]


def _define_first(rule: Rule, elements: Elements, scope: Scope) -> None:
    """Builds a rule without `for`, such as v[0] = 1."""
    hoisted = Hoisted(scope)

    def rewritten(tree: Syntax) -> Syntax:
        if (own := own_subscripts(tree, elements)) is None:
            return with_children(tree, rewritten)
        name, (first, *others) = own
        return with_subscripts(
            hoisted.standing_for(elements.at(name, positions_of(first, scope))), first, others
        )

    with rule.statement.located():
        tree = rewritten(rule.statement.right)
        value = as_number(build(tree, hoisted.scope_with()))
        if not rule.positions.shape:
            elements.add(
                rule.name, rule.positions[None], vectors.reshape(value, (1, *value.shape)), value.levels
            )
        elif value.shape[:1] in ((), rule.positions.shape):
            elements.add(rule.name, rule.positions, ops.broadcast(value, value.shape or rule.positions.shape))
        else:
            raise InvalidInput(
                f"The left side has {rule.positions.size} elements, but the right is"
                f" {describe_shape(value.shape)}."
            )
