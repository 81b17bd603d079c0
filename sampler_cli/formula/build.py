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
from sampler_cli.formula.functions import ALIASES, FUNCTIONS, matrix_product, product, whole_number
from sampler_cli.formula.graph import OPERATORS, Levels, Node
from sampler_cli.formula.groups import crossed_positions
from sampler_cli.formula.levels import by_axis, label_position, positions_in, states_of, with_axes
from sampler_cli.formula.ops import as_number, constant
from sampler_cli.formula.selection import is_reduction, reduced_over, without_selections
from sampler_cli.formula.syntax.parser import COMPARISONS, parse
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
from sampler_cli.formula.syntax.walking import names_in

Scope = Mapping[str, Node]

RESERVED = ("log_density", "log_weight", "acceptance_rate")
# Functions that take a distribution, which is no formula. `distributions.functions` enters them here.
OF_A_DISTRIBUTION: dict[str, Callable[[Call, Scope], Node]] = {}
_BUILT_IN = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "true": True, "false": False}
_OPERATORS: dict[str, Callable[..., Node]] = {
    **OPERATORS,
    "*": product,
    "@": matrix_product,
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
            nodes = [build_unbound(item, scope) for item in items]
            has_rows = any(node.fitted and node.shape for node in nodes)
            return (vectors.broadcast_stack if has_rows else ops.stack)(*nodes)
        case Index(base, subscripts):
            return _indexed(build_unbound(base, scope), subscripts, scope)
        case Call():
            return _call(tree, scope)


def _named(name: str, scope: Scope) -> Node:
    if name in scope:
        if defined := ops.function_of(scope[name]):
            raise InvalidInput(defined.usage)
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
    """A comparison with the name of a state, as in rain == yes. None if it is one of plain numbers."""
    for own, other in ((first, second), (second, first)):
        if isinstance(own, Call) and own.name in ("by", "replicate") and own.arguments:
            name, node = "".join(names_in(own.arguments[0])[:1]), build_unbound(own, scope)
        elif isinstance(own, Name) and own.name in scope:
            name, node = own.name, scope[own.name]
        else:
            continue
        if not (states := states_of(node)):
            continue
        labels, codes = states
        if code := _code_of(other, name, ops.text_of(node) is not None, labels, scope):
            return _OPERATORS[sign](codes, code) if own is first else _OPERATORS[sign](code, codes)
    return None


def _code_of(tree: Syntax, name: str, is_text: bool, labels: tuple[str, ...], scope: Scope) -> Node | None:
    """The position among the labels of what the tree names. None if it is a plain number."""
    if not isinstance(tree, Name | Quoted) and not (isinstance(tree, Number) and is_text):
        return None
    if isinstance(tree, Number):  # the labels 1.1 and 1.10 differ
        written = tree.written if tree.written in labels else f"{tree.value:.15g}"
    else:
        written = tree.name if isinstance(tree, Name) else tree.text
    if written in labels:
        return constant(labels.index(written))
    if isinstance(tree, Name) and written in scope:
        if not is_text or (others := states_of(scope[written])) is None:
            return None
        other_labels, other_codes = others
        codes = [labels.index(label) if label in labels else -1 for label in other_labels]
        return vectors.subscript(constant(codes), [other_codes])
    return constant(label_position(written, labels, name))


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
    """node[subscripts]. An axis with levels is looked up by name or value, and the result keeps levels."""
    if node.levels is None:
        return vectors.subscript(node, [_subscript(each, scope) for each in subscripts])
    axes = by_axis(node)
    items = list(subscripts)
    key: list[Node | slice] = []
    kept: list[Levels | None] = []  # the levels of the result's axes
    while items:
        levels = axes.pop(0) if axes else None
        factors = len(levels.factors) if levels else 0
        # Crossed levels take a subscript for each factor, if that leaves one for each later axis.
        count = factors if 1 < factors <= len(items) - len(axes) else 1
        own, items = items[:count], items[count:]
        key.append(index := _looked_up(levels, own, scope))
        if isinstance(index, slice):
            kept.append(levels if len(node.shape) == 2 and index == slice(None) else None)
        elif index.shape:
            kept.append(None if index.value is None else index.levels)
    picked = vectors.subscript(node, key)
    return with_axes(picked, [*kept, *axes]) if len(kept) + len(axes) == len(picked.shape) else picked


def _looked_up(levels: Levels | None, items: Sequence[Syntax | Slice], scope: Scope) -> Node | slice:
    """The positions on one axis. Crossed levels take a subscript for each of their factors."""
    if levels is not None and len(items) > 1:
        pairs = zip(levels.factors, items, strict=True)
        parts = [_looked_up(factor, [item], scope) for factor, item in pairs]
        if not all(isinstance(part, Node) and part.value is not None for part in parts):
            raise InvalidInput("Give each factor of crossed levels a column or a level, as in c[wool, L].")
        return crossed_positions(*(part for part in parts if isinstance(part, Node)), parameters=levels)
    (item,) = items
    if levels is None or isinstance(item, Slice):
        return _subscript(item, scope)
    if isinstance(item, Name) and item.name not in scope and item.name in levels.names:
        return constant(levels.names.index(item.name))
    if isinstance(item, Quoted):
        return constant(label_position(item.text, levels.names, "This vector's level"))
    index = build_unbound(item, scope)
    if levels.factors and isinstance(item, Name) and index.shape:
        raise InvalidInput(
            f"These levels cross {len(levels.factors)} columns, so give a subscript for each of them."
        )
    if isinstance(item, Name) and index.shape and index.value is not None and levels.numbers is None:
        raise InvalidInput(
            f"'{item.name}' holds numbers, but this vector's levels are text: {listed(levels.names)}."
            " If its numbers are labels, name it under `text` too."
        )
    return positions_in(index, parameters=levels)


def level_position(levels: Levels, written: Syntax, scope: Scope) -> int:
    """The position of one level, written as in a subscript. A crossed level is written as a list."""
    items = written.items if isinstance(written, Vector) and levels.factors else (written,)
    if len(items) not in (1, len(levels.factors)):
        raise InvalidInput(f"Give a level for each of the {len(levels.factors)} crossed columns.")
    if isinstance(written, Name) and written.name in levels.names:  # even if an unknown has that name
        return levels.names.index(written.name)
    if levels.numbers is None and isinstance(written, Number):
        return label_position(written.written, levels.names, "This vector's level")
    if levels.numbers is None and isinstance(written, Name) and written.name not in scope:
        return label_position(written.name, levels.names, "This vector's level")
    index = _looked_up(levels, items, scope)
    if not isinstance(index, Node) or index.scalar not in range(len(levels.names)):
        raise InvalidInput(f"Name one level: {listed(levels.names)}.")
    return int(index.scalar or 0)


def _subscript(item: Syntax | Slice, scope: Scope) -> Node | slice:
    if not isinstance(item, Slice):
        index = build_unbound(item, scope)
        return index if index.boolean else as_number(index)
    start, stop, step = (
        None if end is None else whole_number(build_unbound(end, scope), "A slice's bound") for end in item
    )
    if step == 0:
        raise InvalidInput("A slice's step cannot be 0.")
    return slice(start, stop, step)


def _call(call: Call, scope: Scope) -> Node:
    if call.name in scope and (defined := ops.function_of(scope[call.name])):
        if call.keywords:
            raise InvalidInput(f"{call.name}() takes its arguments in order, without names.")
        if defined.takes_names:
            return defined.call(*call.arguments)
        return defined.call(*(build_unbound(tree, scope) for tree in call.arguments))
    if call.name in OF_A_DISTRIBUTION:
        return OF_A_DISTRIBUTION[call.name](call, scope)
    function = FUNCTIONS.get(ALIASES.get(call.name, call.name))
    if function is None and call.name == "replicate":
        raise InvalidInput("replicate(y) is for the `quantities` of a model in which y is observed.")
    if function is None:
        known = [*FUNCTIONS, *OF_A_DISTRIBUTION, *(name for name in scope if ops.function_of(scope[name]))]
        advice = "Write products with *." if call.name in scope else for_function(call.name, known)
        raise InvalidInput(f"Unknown function '{call.name}'. {advice}")
    trees = call.arguments
    conditions: list[Node] = []
    if is_reduction(call):
        trees = tuple(
            without_selections(tree, partial(build_unbound, scope=scope), conditions) for tree in trees
        )
    arguments = [build_unbound(tree, scope) for tree in trees]
    signature = _signature(function)
    if call.keywords or not _fits(signature, len(arguments)):
        raise InvalidInput(f"Wrong arguments: write {call.name}({', '.join(signature.parameters)}).")
    return reduced_over(call.name, conditions, arguments) if conditions else function(*arguments)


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
