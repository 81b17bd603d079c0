"""A model's log likelihood for each observation, which cross-validation needs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import Univariate
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node
from sampler_cli.formula.syntax.tree import Index, Name
from sampler_cli.models.gaps import cells_on_left, named_by_place
from sampler_cli.models.parts import Factor, Model
from sampler_cli.models.transformed import response_name


class _Share(NamedTuple):
    """What one statement says of an observed array."""

    log_density: Program
    elements: Array  # those of its log density that are of observed values
    cells: Array  # their flat positions in the array
    recorded: Array


class Observations:
    """The observations of one name. Each is a cell, or a row of a multivariate distribution."""

    def __init__(self, shape: Shape, shares: Sequence[_Share], partly_missing: int = 0) -> None:
        self._shares = shares
        self.partly_missing = partly_missing  # rows, which are left out
        covered = np.concatenate([each.cells for each in shares])
        self._order = covered.argsort(kind="stable")
        cells, self._starts = np.unique(covered[self._order], return_index=True)
        is_whole = len(cells) == np.prod(shape)
        self.shape: Shape = shape if is_whole and shape else cells.shape
        # The observations' places in the data, which a matrix with gaps gives as text.
        self.coordinates = (
            [np.arange(length) for length in self.shape]
            if is_whole
            else [np.array(named_by_place(cells, shape).names, object if shape[1:] else int)]
        )
        recorded = np.concatenate([each.recorded for each in shares])[self._order[self._starts]]
        self.recorded = recorded.reshape(self.shape + recorded.shape[1:])

    def log_likelihood(self, points: Array) -> Array:
        """Shaped (*shape, points). Where several statements cover a cell, their terms are added."""
        count = points.shape[1]
        terms = [share.log_density(points).reshape(-1, count)[share.elements] for share in self._shares]
        return np.add.reduceat(np.concatenate(terms)[self._order], self._starts).reshape(*self.shape, count)


def observations_of(model: Model, point: Node) -> dict[str, Observations]:
    """The observations by name. A formula such as log(y) has its own density, and so its own name."""
    found: dict[str, Observations] = {}
    for name, factors in _by_name(model).items():
        if all(isinstance(factor.distribution, Univariate) for factor in factors):
            found[name] = _of_cells(name, factors, model.unbound, point)
            continue
        for factor in factors:
            own = name if len(factors) == 1 else response_name(factor.statement)
            while own in found:
                own += "_"
            found[own] = _of_rows(factor, point)
    return found


def _by_name(model: Model) -> dict[str, list[Factor]]:
    factors = defaultdict(list)
    for factor in model.observations:
        left = factor.statement.left
        base = left.base if isinstance(left, Index) else left
        factors[base.name if isinstance(base, Name) else response_name(factor.statement)].append(factor)
    return factors


def _recorded(factor: Factor, point: Node) -> Array:
    """The observed values, with censored ones at their limits. A missing one is an unknown, and so NaN."""
    assert factor.value is not None
    return Program([point], [factor.value])(np.full((point.size, 1), np.nan))[..., 0]


def _of_cells(name: str, factors: Sequence[Factor], scope: Scope, point: Node) -> Observations:
    shape = scope[name].shape if name in scope else factors[0].log_density.shape
    shares = []
    for factor in factors:
        recorded = _recorded(factor, point).ravel()
        seen = np.flatnonzero(~np.isnan(recorded))
        cells = cells_on_left(factor.statement.left if name in scope else Name(name), shape, scope).ravel()
        shares.append(_Share(Program([point], [factor.log_density]), seen, cells[seen], recorded[seen]))
    return Observations(shape, shares)


def _of_rows(factor: Factor, point: Node) -> Observations:
    rows = factor.log_density.size
    recorded = _recorded(factor, point)
    is_missing = np.isnan(recorded).reshape(rows, -1)
    seen = np.flatnonzero(~is_missing.any(axis=1))
    recorded = recorded if factor.log_density.shape == (rows,) else recorded[None]
    share = _Share(Program([point], [factor.log_density]), seen, seen, recorded[seen])
    return Observations((rows,), [share], int((is_missing.any(axis=1) & ~is_missing.all(axis=1)).sum()))
