"""Reads and rewrites the parts of a syntax tree."""

from collections.abc import Callable, Container, Iterator, Sequence

from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Slice, Syntax, Unary, Vector


def _children(tree: Syntax | Slice) -> Sequence[Syntax | Slice]:
    match tree:
        case Slice():
            return [end for end in tree if end is not None]
        case Unary(_, operand):
            return [operand]
        case Chain(first, rest):
            return [first, *(operand for _, operand in rest)]
        case Vector(items):
            return items
        case Index(base, subscripts):
            return [base, *subscripts]
        case Call(_, arguments, keywords):
            return [*arguments, *keywords.values()]
    return []


def parts_of(tree: Syntax | Slice) -> Iterator[Syntax]:
    """The tree and everything in it, outermost first."""
    if not isinstance(tree, Slice):
        yield tree
    for child in _children(tree):
        yield from parts_of(child)


def names_in(tree: Syntax | Slice) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts_of(tree) if isinstance(part, Name)))


def calls_in(tree: Syntax | Slice) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts_of(tree) if isinstance(part, Call)))


def with_children(tree: Syntax, rewrite: Callable[[Syntax], Syntax]) -> Syntax:
    """The tree with each of its direct parts rewritten."""

    def subscript(item: Syntax | Slice) -> Syntax | Slice:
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


def names_outside_summaries(tree: Syntax | Slice) -> list[str]:
    """The names that it mentions or calls, but for a column whose length, mean or sd alone it takes."""
    if (
        isinstance(tree, Call)
        and tree.name in ("len", "mean", "sd")
        and all(isinstance(each, Name) for each in tree.arguments)
    ):
        return []
    own = [tree.name] if isinstance(tree, Name | Call) else []
    return own + [name for child in _children(tree) for name in names_outside_summaries(child)]
