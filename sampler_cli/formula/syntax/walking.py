"""Reads and rewrites the parts of a syntax tree."""

from collections.abc import Callable, Container, Iterator
from typing import Any

from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Slice, Syntax, Unary, Vector


def parts_of(tree: Syntax | Slice | None) -> Iterator[Syntax]:
    """The tree and everything in it, outermost first."""
    children: tuple[Syntax | Slice | None, ...] = ()
    match tree:
        case Slice():
            children = tuple(tree)
        case Unary(_, operand):
            children = (operand,)
        case Chain(first, rest):
            children = (first, *(operand for _, operand in rest))
        case Vector(items):
            children = items
        case Index(base, subscripts):
            children = (base, *subscripts)
        case Call(_, arguments, keywords):
            children = (*arguments, *keywords.values())
    if tree is not None and not isinstance(tree, Slice):
        yield tree
    for child in children:
        yield from parts_of(child)


def names_in(tree: Syntax | Slice) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts_of(tree) if isinstance(part, Name)))


def calls_in(tree: Syntax | Slice) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts_of(tree) if isinstance(part, Call)))


def with_children(tree: Syntax, rewrite: Callable[[Syntax], Syntax]) -> Syntax:
    """The tree with each of its direct parts rewritten."""

    def subscript(item: Any) -> Any:
        if isinstance(item, Slice):
            return Slice(*(None if end is None else rewrite(end) for end in item))
        return rewrite(item)

    match tree:
        case Unary(sign, operand):
            return Unary(sign, rewrite(operand))
        case Chain(first, rest):
            return Chain(rewrite(first), tuple((sign, rewrite(operand)) for sign, operand in rest))
        case Vector(items):
            return Vector(tuple(map(rewrite, items)))
        case Index(base, subscripts):
            return Index(rewrite(base), tuple(map(subscript, subscripts)))
        case Call(name, arguments, keywords):
            named = {keyword: rewrite(value) for keyword, value in keywords.items()}
            return Call(name, tuple(map(rewrite, arguments)), named)
    return tree


def without_keywords(tree: Syntax, keywords: Container[str]) -> Syntax:
    if not isinstance(tree, Call):
        return tree
    return tree._replace(keywords={key: value for key, value in tree.keywords.items() if key not in keywords})


def names_outside_summaries(tree: Syntax) -> list[str]:
    """The names that it mentions or calls, but for a column whose length, mean or sd alone it takes."""
    if (
        isinstance(tree, Call)
        and tree.name in ("len", "mean", "sd")
        and all(isinstance(each, Name) for each in tree.arguments)
    ):
        return []
    found = [tree.name] if isinstance(tree, Name | Call) else []

    def visit(part: Syntax) -> Syntax:
        found.extend(names_outside_summaries(part))
        return part

    with_children(tree, visit)
    return found
