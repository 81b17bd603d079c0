"""The rows that cross-validation leaves out, each with its log likelihood on the response's own scale."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import placeholder
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.slicing import on_rows
from sampler_cli.models.parts import Factor
from sampler_cli.models.transformed import inverted_on_fitted_rows, response_column
from sampler_cli.targets.model import ModelTarget

_NUMBERS_AT_ONCE = 1 << 21


class Part(NamedTuple):
    """The observed elements of one statement."""

    factor: Factor
    column: str
    elements: Array  # of its log density
    cells: Array  # the first cell of each in the column
    values: Array  # what was observed, as a row for each, on the column's own scale
    is_mass: Array  # whether its likelihood is a probability, and not a density
    log_jacobian: Array
    weights: Array

    @property
    def is_transformed(self) -> bool:
        return bool(self.log_jacobian.any())


class Rows:
    """The rows of the model's responses, column by column and then in the order of the data."""

    def __init__(self, target: ModelTarget, label: str) -> None:
        self._target = target
        self.label = label
        model = target.model
        self._scope = model.bound
        self.warnings: list[str] = []
        if model.left_out:
            raise self._refusal("it is a run with `prior_only`. Run it again without that.")
        for factor in model.other_terms:
            if model.is_likelihood(factor) or (factor.statement.sign == "+=" and not model.observations):
                raise self._refusal(
                    f"`{factor.statement.text}` is one number for all the data. Write the likelihood with ~."
                )
        if not model.observations:
            raise self._refusal("nothing is observed in it.")
        self.parts = [self._part(factor) for factor in model.outcomes(target.written.columns)]
        columns = list(dict.fromkeys(part.column for part in self.parts))
        names = np.array([part.column for part in self.parts for _ in part.elements])
        cells = np.concatenate([part.cells for part in self.parts])
        self._order = order = np.lexsort([cells, np.array([columns.index(name) for name in names])])
        self.columns, self.cells = names[order], cells[order]
        self.is_mass = np.concatenate([part.is_mass for part in self.parts])[order]
        self.log_jacobian = np.concatenate([part.log_jacobian for part in self.parts])[order]
        self.weights = np.concatenate([part.weights for part in self.parts])[order]
        if len(set(zip(self.columns.tolist(), self.cells.tolist(), strict=True))) < len(self.cells):
            raise self._refusal("some of its values have more than one ~. Give each one likelihood.")
        values = [tuple(row) for part in self.parts for row in part.values.tolist()]
        self.values = [values[position] for position in self._order]

    def _refusal(self, reason: str) -> InvalidInput:
        return InvalidInput(f"{self.label} has no rows to leave out, since {reason}")

    def _part(self, factor: Factor) -> Part:
        statement, found, censoring = factor.statement, factor.distribution, factor.censoring
        assert found is not None and censoring is not None
        if not isinstance(found, Univariate) and not factor.log_density.shape:
            raise self._refusal(f"{found.name} gives all of {statement.left_text} one joint likelihood.")
        name = response_column(statement.left, self._target.written.columns)
        if name in self._target.model.reads_of(factor):
            self.warnings.append(
                f"In {self.label}, later values of {name} depend on earlier ones. Each still predicts its"
                " successors when it is left out, so this flatters the model as a forecaster."
            )
        count = factor.log_density.size
        weights = np.ones(count) if factor.weights is None else factor.weights.ravel()
        seen = np.flatnonzero(~np.isnan(censoring.recorded).reshape(count, -1).any(axis=1) & (weights > 0))
        cells, values, log_jacobians = self._own_scale(factor, name)
        is_atom = (censoring.recorded == 0) & (not found.has_density)
        is_mass = np.broadcast_to(found.discrete | censoring.cells | is_atom, censoring.recorded.shape)
        log_jacobian = np.where(is_mass, 0, log_jacobians).reshape(count, -1).sum(axis=1)[seen]
        marks = (censoring.cells.astype(float) + censoring.between).reshape(count, -1)
        return Part(
            factor,
            name or statement.left_text,
            seen,
            cells.reshape(count, -1)[seen, 0],
            np.hstack([values.reshape(count, -1).astype(object), marks])[seen],
            is_mass.reshape(count, -1)[seen, 0],
            log_jacobian,
            weights[seen],
        )

    def _own_scale(self, factor: Factor, name: str | None) -> tuple[Array, Array, Array]:
        """For each cell: its place in the column, its value there, and the log Jacobian of the left side."""
        assert factor.censoring is not None
        recorded = factor.censoring.recorded
        column = self._target.written.columns[name] if name else None
        value = placeholder(recorded.shape)
        found = inverted_on_fitted_rows(factor.statement.left, column, value, self._scope) if column else None
        if column is None or found is None:
            return np.arange(recorded.size).reshape(recorded.shape), recorded, np.zeros(recorded.shape)
        cells, inverse = found
        derivative = Program([value], gradient(inverse, [value]))(recorded[..., None])[..., 0]
        own = np.array(column.cells) if column.numbers is None else column.numbers.ravel()
        return cells, own[cells], -np.log(np.abs(derivative))

    def place(self, row: int) -> tuple[Part, int]:
        """The statement of a row, and the element of its log density."""
        position = int(self._order[row])
        for part in self.parts:
            if position < len(part.elements):
                break
            position -= len(part.elements)
        return part, int(part.elements[position])

    def log_likelihoods(self, points: Array) -> Iterator[tuple[int, Array]]:
        """Each row with the log likelihood of one observation at each point, whatever its weight."""
        rows = iter(np.argsort(self._order).tolist())
        for part in self.parts:
            count = min(len(part.elements) * points.shape[1] // _NUMBERS_AT_ONCE + 1, len(part.elements))
            for chunk in np.array_split(np.arange(len(part.elements)), count) if count else ():
                logs = (
                    self._of_elements(part.factor, part.elements[chunk], points) / part.weights[chunk, None]
                )
                yield from ((next(rows), own) for own in np.ascontiguousarray(logs))

    def log_likelihood(self, row: int, points: Array) -> Array:
        part, element = self.place(row)
        return np.asarray(self._of_elements(part.factor, np.array([element]), points)[0] / self.weights[row])

    def _of_elements(self, factor: Factor, elements: Array, points: Array) -> Array:
        flat = vectors.flattened(factor.log_density)
        return Program([self._target.point], [on_rows(flat, elements)])(points)


def require_same_rows(first: Rows, other: Rows) -> None:
    """Models can be ranked only by how well they predict the same things."""
    both = f"{first.label} and {other.label} cannot be compared, since"
    if len(first.values) != len(other.values):
        raise InvalidInput(
            f"{both} they differ in their rows: {len(first.values):,} and {len(other.values):,}. Fit both to"
            " the same rows. `missing: drop` leaves out more where a model uses more columns."
        )
    for row, (one, another) in enumerate(zip(first.values, other.values, strict=True)):
        if one != another or first.weights[row] != other.weights[row]:
            raise InvalidInput(
                f"{both} their responses differ: {first.columns[row]}[{first.cells[row]}] has another value,"
                " weight or censoring in each. Fit both to the same response, and write any transform of it"
                " on the left of ~, as in log(y) ~ normal(m, s)."
            )
    if (first.is_mass != other.is_mass).any():
        raise InvalidInput(
            f"{both} one gives probabilities and the other densities, which are not on the same scale. Give"
            " the continuous one the interval that each value stands for, by `interval_end`."
        )
