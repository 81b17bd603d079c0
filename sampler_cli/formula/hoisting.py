"""Takes parts out of a syntax tree and builds them, so that the rest can be built again with other values."""

from collections.abc import Sequence

from sampler_cli.formula.build import Scope, build_unbound
from sampler_cli.formula.graph import Node
from sampler_cli.formula.syntax.tree import Name, Number, Quoted, Syntax


class Hoisted:
    """Each part gets a name that no user can write. A scope from `scope_with` gives those their values."""

    def __init__(self, scope: Scope, prefix: str = "") -> None:
        self._prefix = prefix
        self._scope = scope
        self.nodes: list[Node] = []

    def __call__(self, tree: Syntax) -> Syntax:
        """What stands for the tree. Text and unknown names stay, since they may be the names of levels."""
        if isinstance(tree, Number | Quoted) or (isinstance(tree, Name) and tree.name not in self._scope):
            return tree
        return self.standing_for(build_unbound(tree, self._scope))

    def standing_for(self, node: Node) -> Name:
        self.nodes.append(node)
        return Name(self._name(len(self.nodes) - 1))

    def scope_with(self, nodes: Sequence[Node] | None = None) -> dict[str, Node]:
        values = self.nodes if nodes is None else nodes
        return {**self._scope, **{self._name(position): node for position, node in enumerate(values)}}

    def _name(self, position: int) -> str:
        return f"\n{self._prefix}{position}"
