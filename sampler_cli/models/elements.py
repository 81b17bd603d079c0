"""The elements of some recurrences, as far as they have been defined."""

from collections.abc import Mapping

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Levels, Node, common_shape, describe_shape
from sampler_cli.formula.ops import placeholder


class NotYetDefined(Exception):
    """An element that another statement has still to define."""


class Elements:
    """`shapes` holds the shape of one element of each, which grows if a larger one is added."""

    def __init__(self, shapes: Mapping[str, Shape], lengths: Mapping[str, int]) -> None:
        self.shapes = dict(shapes)
        self._pieces: dict[str, list[Node]] = {name: [] for name in shapes}
        self._levels: dict[str, Levels] = {}
        # For each element: its piece, or -1, and its row there.
        self._places = {name: np.full((2, length), -1) for name, length in lengths.items()}

    def shape_with(self, name: str, shape: Shape) -> Shape:
        """The shape that the elements have once one of this shape is among them."""
        if len(common := common_shape([placeholder(self.shapes[name]), placeholder(shape)])) > 1:
            raise InvalidInput(f"An element is a number or a vector, but this is {describe_shape(shape)}.")
        return common

    def widen(self, name: str, shape: Shape) -> bool:
        """Makes room for an element of this shape, and returns whether the elements' shape grew."""
        old = self.shapes[name]
        self.shapes[name] = self.shape_with(name, shape)
        return self.shapes[name] != old

    def add(self, name: str, positions: Array, values: Node, levels: Levels | None = None) -> None:
        """`values` has a row for each position."""
        self.widen(name, values.shape[1:])
        self._places[name][0, positions] = len(self._pieces[name])
        self._places[name][1, positions] = np.arange(len(positions))
        self._pieces[name].append(values)
        if levels:
            self._levels[name] = levels

    def at(self, name: str, positions: Array) -> Node:
        if positions.max() >= (length := self._places[name].shape[1]):
            raise InvalidInput(
                f"{name}[{positions.max()}] is never defined: the last is {name}[{length - 1}]."
            )
        numbers, rows = self._places[name][:, positions]
        if (numbers < 0).any():
            raise NotYetDefined(f"{name}[{positions[numbers < 0].flat[0]}]")
        used = np.unique(numbers)
        pieces = [self._widened(name, self._pieces[name][number]) for number in used]
        starts = np.cumsum([0, *(piece.shape[0] for piece in pieces)])
        joined = vectors.reshape(vectors.concatenate(pieces), (int(starts[-1]), *self.shapes[name]))
        rows = starts[used.searchsorted(numbers)] + rows
        if np.array_equal(rows, np.arange(starts[-1])):
            return joined
        return vectors.take(joined, rows if positions.shape else int(rows))

    def _widened(self, name: str, piece: Node) -> Node:
        shape = (piece.shape[0], *self.shapes[name])
        return ops.broadcast(vectors.column(piece) if len(piece.shape) < len(shape) else piece, shape)

    def whole(self, name: str) -> Node:
        return self.at(name, np.arange(self._places[name].shape[1]))

    def axes(self, name: str) -> list[Levels | None]:
        return [None, self._levels.get(name)] if self.shapes[name] else [None]
