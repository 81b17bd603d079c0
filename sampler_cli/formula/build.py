"""Turns a syntax tree into a graph, looking names up in a scope."""

import inspect
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed, shortened, suggest
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.advice import for_function
from sampler_cli.formula.functions import ALIASES, FUNCTIONS, product, whole_number
from sampler_cli.formula.graph import OPERATORS, Node
from sampler_cli.formula.levels import positions_in, states_of
from sampler_cli.formula.ops import as_number, constant
from sampler_cli.formula.selection import OVER_A_SELECTION, is_reduction, without_selections
from sampler_cli.formula.syntax.parser import COMPARISONS, parse
from sampler_cli.formula.syntax.tokens import plain_signs
from sampler_cli.formula.syntax.tree import (
    Call,
    Chain,
    Index,
    Name,
    Number,
    Quoted,
    Slice,
    Syntax,
    Unary,
    Vector,
)

Scope = Mapping[str, Node]

RESERVED = ("log_density", "log_weight", "acceptance_rate")
_BUILT_IN = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "true": True, "false": False}
_OPERATORS: dict[str, Callable[..., Node]] = {
    **OPERATORS,
    "*": product,
    "@": ops.matrix_product,
    ">": operator.gt,
    ">=": operator.ge,
    "unary +": lambda node: node,
}


def formula(text: str, scope: Scope) -> Node:
    return build(parse(text), scope)


def fixed_value(text: str, constants: Scope) -> Array:
    value = formula(text, constants).value
    if value is None:
        raise InvalidInput(f"'{shortened(text)}' must not depend on a variable.")
    return value


def check_new_name(name: str, scope: Scope) -> None:
    if name in RESERVED:
        raise InvalidInput(f"The name '{name}' is reserved. Choose another.")
    if name in scope:
        raise InvalidInput(f"The name '{name}' is already in use. Choose another.")
    if not name.strip() or re.search(r"[\x00-\x1f\x7f]", name):
        raise InvalidInput(f"{name!r} cannot be a name. Use letters, digits and underscores.")


def build(tree: Syntax, scope: Scope) -> Node:
    """The formula's graph, with any data folded into constants."""
    return build_unbound(tree, scope).bound


def build_unbound(tree: Syntax, scope: Scope) -> Node:
    """The formula's graph, in which the scope's data inputs are still inputs."""
    match tree:
        case Number(value):
            return constant(value)
        case Name(name):
            return _named(name, scope)
        case Quoted(text):
            raise InvalidInput(
                f"Text such as '{shortened(text)}' can only be compared with a column of text or a named"
                " state. A name with spaces or signs goes in backticks."
            )
        case Unary(sign, operand):
            return _OPERATORS[f"unary {sign}"](build_unbound(operand, scope))
        case Chain():
            return _chain(tree, scope)
        case Vector(items):
            return ops.stack(*[build_unbound(item, scope) for item in items])
        case Index(base, subscripts):
            return _indexed(build_unbound(base, scope), subscripts, scope)
        case Call():
            return _call(tree, scope)


def _named(name: str, scope: Scope) -> Node:
    if name in scope:
        return scope[name]
    if name in _BUILT_IN:
        return constant(_BUILT_IN[name])
    if name in FUNCTIONS:
        raise InvalidInput(f"'{name}' is a function: give its argument in brackets, as in {name}(x).")
    raise InvalidInput(
        f"Unknown name '{name}'. {suggest(name, [*scope, 'pi', 'e', 'inf'])} "
        "A name comes from `constants`, the data or the model, or from `variables` beside a `density`."
    )


def _state_comparison(first: Syntax, sign: str, second: Syntax, scope: Scope) -> Node | None:
    for own, other, way in ((first, second, 1), (second, first, -1)):
        if not isinstance(own, Name) or own.name not in scope or not (states := states_of(scope[own.name])):
            continue
        labels, codes = states
        if code := _code_of(other, own.name, labels, scope):
            return _OPERATORS[sign](*(codes, code)[::way])
    return None


def _code_of(tree: Syntax, name: str, labels: tuple[str, ...], scope: Scope) -> Node | None:
    """None if the comparison is one of plain numbers."""
    is_text = ops.text_of(scope[name]) is not None
    if not isinstance(tree, Name | Quoted) and not (isinstance(tree, Number) and is_text):
        return None
    if isinstance(tree, Number):  # the labels 1.1 and 1.10 differ
        written = tree.written if tree.written in labels else f"{tree.value:.15g}"
    else:
        written = tree[0]
    if written in labels:
        return constant(labels.index(written))
    if isinstance(tree, Name) and written in scope:
        if not is_text or (others := states_of(scope[written])) is None:
            return None
        other_labels, other_codes = others
        codes = [labels.index(label) if label in labels else -1 for label in other_labels]
        return vectors.subscript(constant(codes), [other_codes])
    return constant(_label_position(written, labels, name))


def _label_position(written: str, labels: Sequence[str], name: str) -> int:
    """Finds a label exactly, or else the only one that differs in case or in signs that are read as plain."""
    if written in labels:
        return labels.index(written)
    alike = [code for code, label in enumerate(labels) if plain_signs(label).casefold() == written.casefold()]
    if len(alike) != 1:
        raise InvalidInput(f"{name} is never '{written}'. Its values are: {listed(labels, 24)}.")
    return alike[0]


def _chain(tree: Chain, scope: Scope) -> Node:
    is_one_comparison = len(tree.rest) == 1 and tree.rest[0][0] in COMPARISONS
    if is_one_comparison and (compared := _state_comparison(tree.first, *tree.rest[0], scope)):
        return compared
    left = build_unbound(tree.first, scope)
    comparisons = []
    for sign, operand in tree.rest:
        right = build_unbound(operand, scope)
        combined = _OPERATORS[sign](left, right)
        if sign in COMPARISONS:  # a < x < b holds where both links do
            comparisons.append(combined)
        left = right if sign in COMPARISONS else combined
    return reduce(operator.and_, comparisons) if comparisons else left


def _indexed(node: Node, subscripts: Sequence[Syntax | Slice], scope: Scope) -> Node:
    if node.levels is None or len(subscripts) != 1 or isinstance(item := subscripts[0], Slice):
        return vectors.subscript(node, [_subscript(each, scope) for each in subscripts])
    if isinstance(item, Name) and item.name not in scope and item.name in node.levels.names:
        return vectors.take(node, node.levels.names.index(item.name))
    if isinstance(item, Quoted):
        return vectors.take(node, _label_position(item.text, node.levels.names, "This vector's level"))
    index = build_unbound(item, scope)
    if isinstance(item, Name) and index.shape and index.value is not None and node.levels.numbers is None:
        raise InvalidInput(
            f"'{item.name}' holds numbers, but this vector's levels are text: {listed(node.levels.names)}."
            " If its numbers are labels, name it under `text` too."
        )
    return vectors.subscript(node, [positions_in(index, parameters=node.levels)])


def _subscript(item: Syntax | Slice, scope: Scope) -> Node | slice:
    if not isinstance(item, Slice):
        index = build_unbound(item, scope)
        return index if index.boolean else as_number(index)
    bounds = [
        None if end is None else whole_number(build_unbound(end, scope), "A slice's bound") for end in item
    ]
    if bounds[2] == 0:
        raise InvalidInput("A slice's step cannot be 0.")
    return slice(*bounds)


def _call(call: Call, scope: Scope) -> Node:
    function = FUNCTIONS.get(ALIASES.get(call.name, call.name))
    if function is None:
        advice = "Write products with *." if call.name in scope else for_function(call.name, FUNCTIONS)
        raise InvalidInput(f"Unknown function '{call.name}'. {advice}")
    trees, conditions = call.arguments, list[Node]()
    if is_reduction(call):
        trees = tuple(
            without_selections(tree, partial(build_unbound, scope=scope), conditions) for tree in trees
        )
    arguments = [build_unbound(tree, scope) for tree in trees]
    signature = _signature(function)
    if call.keywords or not _fits(signature, len(arguments)):
        raise InvalidInput(f"Wrong arguments: write {call.name}({', '.join(signature.parameters)}).")
    if len({condition.bound for condition in conditions}) > 1:
        raise InvalidInput(f"Within one {call.name}(), select by the same condition each time.")
    return OVER_A_SELECTION[call.name](conditions[0], *arguments) if conditions else function(*arguments)


def _signature(function: Callable[..., Node]) -> inspect.Signature:
    if isinstance(function, ops.Operation) and function.in_formulas:
        names = function.in_formulas.split(", ")
        return inspect.Signature(
            [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
        )
    return inspect.signature(function)


def _fits(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
