"""Checks observed values against their distribution, and names the data row of one that is impossible."""

from collections.abc import Mapping

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node, constant, in_order, substitute
from sampler_cli.formula.statements import parts_of
from sampler_cli.formula.syntax import Index, Name, Syntax


def require_possible(
    left: Syntax, value: Node, found: Distribution, columns: Mapping[str, Column], scope: Scope
) -> None:
    values = np.asarray(value.value, float)
    lower, upper = (
        np.broadcast_to(end.reshape(found.shape), np.broadcast_shapes(found.shape, value.shape))
        for end in found.bounds
    )
    wrong = ~np.isfinite(values) | (values < lower) | (values > upper)
    if found.discrete:
        wrong |= values != np.floor(values)
    elif isinstance(found, Univariate) and (on_edge := (values == lower) | (values == upper)).any():
        wrong |= on_edge & _is_never_finite(found.log_density(value))
    if not wrong.any():
        return
    position = int(wrong.argmax())
    seen, low, high = (each.flat[position] for each in (values, lower, upper))
    reason = f"has {'whole numbers' if found.discrete else 'values'} from {low:g} to {high:g}"
    reason = "has no finite density there" if seen in (low, high) and np.isfinite(seen) else reason
    others = f" {np.count_nonzero(wrong)} values are like this." * int(np.count_nonzero(wrong) > 1)
    raise InvalidInput(
        f"The observed value {seen:g}{_place(left, value, position, columns, scope)} is impossible: this "
        f"distribution {reason}.{others} Correct the data, or choose another distribution."
    )


def _is_never_finite(log_density: Node) -> Array:
    """On the edge of its support a density may be finite, as the exponential's is, or not."""
    unknowns = [node for node in in_order([log_density]) if node.operation == "input"]
    trials = (
        substitute([log_density], {node: constant(np.full(node.shape, size)) for node in unknowns})[0]
        for size in (0.37, 1.7)
    )
    return np.asarray(~np.any([np.isfinite(np.asarray(trial.value)) for trial in trials], axis=0))


def _place(left: Syntax, value: Node, position: int, columns: Mapping[str, Column], scope: Scope) -> str:
    """Finds the row by running the same slice on the row numbers."""
    for part in parts_of(left):
        base = part.base if isinstance(part, Index) else part
        if isinstance(base, Name) and (column := columns.get(base.name)):
            numbered = constant(np.arange(len(column.cells)).reshape(column.shape))
            rows = build(part, {**scope, column.name: numbered})
            if rows.shape == value.shape and rows.value is not None:
                row = int(rows.value.flat[position])
                written = f", where {column.name} is {column.cells[row]}" * (part is not left)
                return f" (at {column.place(row)}{written})"
    return f" (element {position})" * bool(value.shape)
