"""Observed values that are known only to lie above a limit, below one, or between two."""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.truncated import Truncated
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops import as_number, constant, where
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Call

_SIDES = ("right_censored", "left_censored")
KEYWORDS = (*_SIDES, "interval_end")
_FAR_BELOW = -1e300  # stands for the start of an interval that has neither end


class Censoring(NamedTuple):
    """Where the true value is at least the recorded one, at most that, or between it and `ends`."""

    recorded: Array
    right: Array
    left: Array
    between: Array
    ends: Array

    @property
    def cells(self) -> Array:
        return np.asarray(self.right | self.left | self.between)

    @property
    def bounds(self) -> tuple[Array, Array]:
        upper = np.where(self.left, self.recorded, np.where(self.between, self.ends, np.inf))
        return np.where(self.right | self.between, self.recorded, -np.inf), upper

    def marginalised(self, found: Univariate, logs: Node) -> Node:
        """The log densities, with each censored value's replaced by the log probability of its range."""
        cut = np.where(self.cells, self.recorded, self.recorded[self.cells][0])
        if self.right.any():
            logs = where(constant(self.right), found.log_sf(constant(cut - found.discrete)), logs)
        if self.left.any():
            logs = where(constant(self.left), found.log_cdf(constant(cut)), logs)
        if self.between.any():
            start, end = (np.where(self.between, each, each[self.between][0]) for each in self.bounds)
            mass = found.log_mass_between(constant(start - found.discrete), constant(end))
            logs = where(constant(self.between), mass, logs)
        return logs

    def true_distribution(self, found: Univariate) -> Univariate:
        """The distribution of the censored cells' true values."""
        lower, upper = (constant(end[self.cells]) for end in self.bounds)
        return Truncated(found.element(np.flatnonzero(self.cells), self.recorded.shape), lower, upper)

    def within(self, value: Node, logs: Node) -> Node:
        """The log densities of imputed values, with -inf outside their ranges."""
        for end, holds in zip(self.bounds, (value.__ge__, value.__le__), strict=True):
            logs = where(holds(constant(end)), logs, -math.inf) if np.isfinite(end).any() else logs
        return logs


def column_under(key: str, statement: Statement, shape: tuple[int, ...], scope: Scope) -> Array | None:
    """The data that a keyword of an observation gives, with this shape. None if it is not given."""
    if not isinstance(statement.right, Call) or key not in statement.right.keywords:
        return None
    if (values := as_number(build(statement.right.keywords[key], scope)).value) is None:
        raise InvalidInput(f"`{key}` takes data, with no unknown in it.")
    if values.shape not in ((), shape):
        raise InvalidInput(
            f"`{key}` is {describe_shape(values.shape)}, but the left side is {describe_shape(shape)}. Give"
            " them the same length."
        )
    return np.broadcast_to(values, shape)


def censoring_of(statement: Statement, found: Distribution, recorded: Array, scope: Scope) -> Censoring:
    """Reads a statement's censoring keywords. In `recorded`, NaN stands for a missing cell."""
    marks = [column_under(key, statement, recorded.shape, scope) for key in _SIDES]
    for key, mark in zip(_SIDES, marks, strict=True):
        if mark is not None and not np.isin(mark, (0, 1)).all():
            raise InvalidInput(
                f"`{key}` takes data that is 1 where a value is censored, and 0 where it was observed"
                " exactly. A column that marks events, such as deaths, is the opposite of that."
            )
    right, left = (np.asarray((mark == 1) & ~np.isnan(recorded)) for mark in marks)
    if (both := right & left).any():
        raise InvalidInput(f"Row {both.argmax() + 1} is censored on both sides. Mark it on one.")
    censoring = Censoring(recorded, right, left, np.zeros(recorded.shape, bool), recorded)
    if (ends := column_under("interval_end", statement, recorded.shape, scope)) is not None:
        if any(mark is not None for mark in marks):
            raise InvalidInput(
                "`interval_end` says all about the censoring, with inf for an open end. Remove the marks."
            )
        censoring = _intervals(recorded, ends, found)
    if censoring.cells.any() and not (isinstance(found, Univariate) and found.is_proper):
        raise InvalidInput(f"{found.name} cannot be censored: that is for proper, univariate distributions.")
    return censoring


def _intervals(starts: Array, ends: Array, found: Distribution) -> Censoring:
    """The censoring that `interval_end` gives. An interval that reaches an end of the support is a tail."""
    if (is_wrong := ~np.isnan(starts) & ~(starts <= ends)).any():
        row = int(is_wrong.argmax())
        raise InvalidInput(
            f"In row {row + 1} the interval runs from {starts.flat[row]:g} to {ends.flat[row]:g}. Put its"
            " lower end on the left of ~, and its upper end under `interval_end`."
        )
    lower, upper = (np.broadcast_to(end.reshape(found.shape), starts.shape) for end in found.bounds)
    is_open = starts < ends
    right = is_open & (ends >= upper)
    left = is_open & ~right & (starts <= lower)
    recorded = np.where(left, ends, np.where(right, np.maximum(starts, _FAR_BELOW), starts))
    return Censoring(recorded, right, left, is_open & ~right & ~left, ends)


def censoring_notes(statement: Statement, censoring: Censoring) -> list[str]:
    """How many rows are censored. Nothing else would show marks that are the wrong way round."""
    written = statement.right.keywords if isinstance(statement.right, Call) else {}
    rows = np.count_nonzero(~np.isnan(censoring.recorded))
    return [
        f"{statement.left_text} is {kind} in {np.count_nonzero(marks):,} of {rows:,} rows: there the true"
        f" value {lies}."
        for key, kind, marks, lies in (
            (_SIDES[0], "right-censored", censoring.right, "is at least the recorded one"),
            (_SIDES[1], "left-censored", censoring.left, "is at most the recorded one"),
            ("interval_end", "interval-censored", censoring.cells, "lies between it and `interval_end`"),
        )
        if key in written
    ]
