"""Rewrites a model's formulas for other rows, keeping what they computed from the fitted rows."""

from collections.abc import Container

from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node
from sampler_cli.formula.hoisting import Hoisted
from sampler_cli.formula.syntax.tree import Call, Name, Number, Quoted, Syntax
from sampler_cli.formula.syntax.walking import names_in, with_children

_TAKE_A_LENGTH = ("ones", "zeros", "arange")


class Frozen:
    """Puts a name in place of each part that has no axis over the rows or over levels, as mean(x) has none.

    `lengths` are those of such axes. `names` then holds the fitted values.
    """

    def __init__(self, fitted: Scope, lengths: Container[int]) -> None:
        self._fitted = fitted
        self._lengths = lengths
        self._hoisted = Hoisted({}, prefix="fitted")

    @property
    def names(self) -> dict[str, Node]:
        return self._hoisted.scope_with()

    def varies(self, node: Node) -> bool:
        return any(length in self._lengths for length in node.shape)

    def __call__(self, tree: Syntax, local: frozenset[str] = frozenset()) -> Syntax:
        """The frozen formula. `local` holds names that mean something else here, as t does in an ODE."""
        if isinstance(tree, Name | Number | Quoted):
            return tree
        if (node := self._built(tree, local)) is not None and not self.varies(node):
            return self._hoisted.standing_for(node)
        match tree:
            case Call(name, (Call("len", _, _),), _) if name in _TAKE_A_LENGTH:
                return tree
            case Call("spline", (x, n, *others), keywords):
                knots = self._hoisted.standing_for(build(others[0] if others else x, self._fitted))
                return Call("spline", (self(x, local), self(n, local), knots), keywords)
        return with_children(tree, lambda part: self(part, local))

    def _built(self, tree: Syntax, local: frozenset[str]) -> Node | None:
        """The fitted value, or None for what is no formula by itself, such as a distribution."""
        try:
            return build(tree, self._fitted) if local.isdisjoint(names_in(tree)) else None
        except InvalidInput:
            return None
