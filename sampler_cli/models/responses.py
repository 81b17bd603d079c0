"""What an observation says besides its values: the categories that they name, and the weight of each row."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.data.columns import Column
from sampler_cli.data.nodes import levels_as_written
from sampler_cli.distributions.base import Distribution
from sampler_cli.distributions.categories import OrderedLogistic
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.ops import text_of
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.models.censoring import column_under


def categories_of(found: Distribution, column: Column, whole: Node) -> Levels | None:
    """The column's levels, unless its values already are the numbers of the distribution's categories."""
    if found.categories is None or column.problem:
        return None
    is_ordinal = isinstance(found.untruncated, OrderedLogistic)
    if column.numbers is not None and column.order is None and not is_ordinal:
        return None
    if column.missing.any():
        raise InvalidInput(f"{column.first_gap()} Fill it in, or add `missing: drop` to the target.")
    levels = levels_as_written(whole, column)
    fix = f"`levels: {{{column.name}: [...]}}`"
    if is_ordinal and text_of(whole) is not None and column.order is None:
        raise InvalidInput(
            f"'{column.name}' holds text, which has no order: {listed(levels.names)}. List its levels from"
            f" the lowest up, by adding {fix} to the target."
        )
    if len(levels.names) != found.categories:
        given = f"{found.categories - 1} cutpoints make" if is_ordinal else "the distribution has"
        raise InvalidInput(
            f"'{column.name}' has {len(levels.names)} levels ({listed(levels.names)}), but {given}"
            f" {found.categories} categories. Make them agree. If a level occurs in no row, list them all"
            f" with {fix}."
        )
    return levels


def categories_note(name: str, levels: Levels) -> list[str]:
    if levels.numbers is not None and (np.diff(levels.numbers) > 0).all():
        return []
    return [f"The categories of {name} are, in order: {listed(levels.names, 12)}."]


def weights_of(statement: Statement, shape: Shape, scope: Scope) -> Array | None:
    weights = column_under("weights", statement, shape, scope)
    if weights is not None and (is_wrong := ~((weights >= 0) & np.isfinite(weights))).any():
        row = int(is_wrong.argmax())
        raise InvalidInput(
            f"`weights` must be finite and at least 0, but row {row + 1} has {weights.flat[row]:g}."
        )
    if weights is not None and not weights.any():
        raise InvalidInput("`weights` is 0 in every row, which leaves no data. Correct it.")
    return weights


def less_held_out(weights: Array | None, shape: Shape, rows: Sequence[int]) -> Array | None:
    """The weights, less one observation each time that a row is listed."""
    if not rows:
        return weights
    weights = np.ones(shape) if weights is None else weights.astype(float)
    if max(rows) >= weights.size:
        raise InvalidInput(
            f"`held_out` has the row {max(rows)}, but these are numbered from 0 to {weights.size - 1}."
        )
    return np.maximum(weights - np.bincount(rows, minlength=weights.size).reshape(shape), 0)
