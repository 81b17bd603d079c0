"""What each operation of the graph computes, on arrays whose last axis is the batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.numerics import logspace, matrices, tails
from sampler_cli.numerics.special import from_scipy, lgamma

Function = Callable[..., Any]

_SAME_AS_NUMPY = (
    *("add", "subtract", "multiply", "divide", "negative", "power", "square", "sqrt", "mod"),
    *("exp", "expm1", "log", "log1p", "abs", "sign", "floor", "ceil", "round", "minimum", "maximum"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arctan2", "where"),
)
COMPARISONS = ("less", "less_equal", "equal", "not_equal")
LOGIC = ("logical_and", "logical_or", "logical_not")

ELEMENTWISE: dict[str, Function] = {
    **{name: getattr(np, name) for name in (*_SAME_AS_NUMPY, *COMPARISONS, *LOGIC)},
    "number": lambda condition: np.asarray(condition, float),
    "logaddexp": logspace.logaddexp,
    "log1mexp": logspace.log1mexp,
    "xlogy": logspace.xlogy,
    "weighted": logspace.weighted,
    "lgamma": lgamma,
    "digamma": from_scipy("digamma"),
    "erf": from_scipy("erf"),
    "normal_log_cdf": from_scipy("log_ndtr"),
    "normal_from_log_cdf": tails.normal_from_log_cdf,
    # Any other elementwise function, given as the node's detail.
    "special": lambda function, *arguments: function(*arguments),
}


def _stack(*rows: Array) -> Array:
    return np.stack(np.broadcast_arrays(*(np.atleast_1d(row) for row in rows)))


def _concatenate(*vectors: Array) -> Array:
    batch = max(vector.shape[-1] for vector in vectors)
    return np.concatenate([np.broadcast_to(vector, (len(vector), batch)) for vector in vectors])


def _reshape(shape: Shape, values: Array) -> Array:
    return values.reshape(*shape, -1)


def _cells(index: Array, length: int, batch: int) -> tuple[Array, Array | None]:
    """Positions in a flattened batch of vectors, and which indices fit, unless all do."""
    positions, fits = index.astype(np.intp), None
    if not (positions.min() >= 0 and positions.max() < length and (positions == index).all()):
        fits = (positions == index) & (positions >= -length) & (positions < length)
        positions = positions % length
    return positions * batch + np.arange(batch) if batch > 1 else positions, fits


def _gather(vector: Array, index: Array) -> Array:
    """NaN for an index that does not fit, as a proposal outside a variable's support may give."""
    cells, fits = _cells(index, *vector.shape)
    values = vector.ravel().take(cells)
    return values if fits is None else np.where(fits, values, np.nan)


def _tally(length: int, values: Array, index: Array) -> Array:
    """The reverse of `gather`."""
    batch = np.broadcast_shapes(values.shape, index.shape)[-1]
    values, cells = np.broadcast_arrays(values, _cells(index, length, batch)[0])
    return np.bincount(cells.ravel(), values.ravel(), length * batch).reshape(length, batch)


def _scatter(detail: Any, values: Array) -> Array:
    """Adds the values into zeros at the places that `take` would read."""
    whole = np.zeros((*detail.shape, values.shape[-1]))
    if any(isinstance(part, np.ndarray) for part in detail.key):
        order, starts, places = detail.runs
        batch = values.shape[-1]
        whole.reshape(-1, batch)[places] = np.add.reduceat(values.reshape(-1, batch).take(order, 0), starts)
    else:
        whole[detail.key] = values
    return whole


def _matrix_product(matrix: Array, vector: Array) -> Array:
    if matrix.shape[-1] == 1:
        return np.asarray(np.dot(matrix[..., 0], vector))
    return np.asarray(np.einsum("ij...,j...->i...", matrix, vector))


# Functions of nodes that have a detail take it first.
STRUCTURAL: dict[str, Function] = {
    "variable": lambda detail, points: points[detail.rows],
    "external": lambda function, points: function(points),
    "stack": _stack,
    "concatenate": _concatenate,
    "reshape": _reshape,
    "transpose": lambda matrix: matrix.swapaxes(0, 1),
    "take": lambda detail, values: values[detail.key],
    "scatter": _scatter,
    "gather": _gather,
    "tally": _tally,
    "cholesky": matrices.each_cholesky,
    "inverse": matrices.each_inverse,
    "ranks": lambda vector: vector.argsort(axis=0).argsort(axis=0).astype(float),
    "matrix_product": _matrix_product,
    "cumsum": lambda vector: np.cumsum(vector, axis=0),
    "sort": lambda vector: np.sort(vector, axis=0),
    # Reductions run over the first axis.
    "sum": lambda values: values[0] + values[1] if len(values) == 2 else np.add.reduce(values),
    "prod": np.multiply.reduce,
    "min": np.minimum.reduce,
    "max": np.maximum.reduce,
    "logsumexp": logspace.logsumexp,
}

OPERATIONS = ELEMENTWISE | STRUCTURAL
