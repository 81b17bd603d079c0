"""Checks observed values against their distribution, and names the data row of one that is impossible."""

from collections.abc import Mapping

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node, substitute
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes.inspection import inputs_of
from sampler_cli.formula.syntax.tree import Syntax
from sampler_cli.formula.syntax.walking import parts_of
from sampler_cli.models.censoring import Censoring
from sampler_cli.models.gaps import cells_on_left, column_on_left


def require_possible(
    left: Syntax,
    found: Distribution,
    censoring: Censoring,
    columns: Mapping[str, Column],
    scope: Scope,
) -> None:
    """Refuses observed values that have no density. Missing cells pass."""
    value = constant(values := censoring.recorded)
    lower, upper = (
        np.broadcast_to(end.reshape(found.shape), np.broadcast_shapes(found.shape, value.shape))
        for end in found.bounds
    )
    wrong = np.isinf(values) | ((values < lower) & ~censoring.right) | ((values > upper) & ~censoring.left)
    if found.discrete:
        wrong |= (values > np.floor(values)) | (
            censoring.between & (censoring.ends > np.floor(censoring.ends))
        )
    elif isinstance(found, Univariate) and (on_edge := (values == lower) | (values == upper)).any():
        wrong |= on_edge & ~censoring.cells & _is_never_finite(found.log_density(value))
        wrong |= (censoring.right & (values == upper)) | (censoring.left & (values == lower))
    if not wrong.any():
        return
    position = int(wrong.argmax())
    seen, low, high = (each.flat[position] for each in (values, lower, upper))
    reason = f"has {'whole numbers' if found.discrete else 'values'} from {low:g} to {high:g}"
    reason = "has no finite density there" if seen in (low, high) and np.isfinite(seen) else reason
    count = np.count_nonzero(wrong)
    others = f" {count} values are like this." if count > 1 else ""
    shown = f" {seen:g}" if np.isfinite(seen) else ""
    raise InvalidInput(
        f"The observed value{shown}{_place(left, value, position, columns, scope)} is impossible: this"
        f" distribution {reason}.{others} Correct the data, or choose another distribution."
    )


def _is_never_finite(log_density: Node) -> Array:
    """Tries two arbitrary values of the unknowns: on its edge a density may be finite or not."""
    unknowns = inputs_of(log_density)
    trials = (
        substitute([log_density], {node: constant(np.full(node.shape, size)) for node in unknowns})[0]
        for size in (0.37, 1.7)
    )
    return np.asarray(~np.any([np.isfinite(np.asarray(trial.value)) for trial in trials], axis=0))


def _place(left: Syntax, value: Node, position: int, columns: Mapping[str, Column], scope: Scope) -> str:
    """Where an element of the left side is in the data, in words for a message."""
    for part in parts_of(left):
        column = column_on_left(part, columns)
        if column and (cells := cells_on_left(part, column.shape, scope)).shape == value.shape:
            cell = int(cells.flat[position])
            written = f", where {column.name} is {column.cells[cell]}" if part is not left else ""
            return f" (at {column.place(cell)}{written})"
    return f" (element {position})" if value.shape else ""
