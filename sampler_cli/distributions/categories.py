"""Families whose values 0, 1, ... number categories, with or without an order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import ClassVar

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import (
    NONNEGATIVE,
    REAL,
    Alternatives,
    Distribution,
    Univariate,
    condition_on,
    element_of,
    parameter,
    proportions,
    require,
)
from sampler_cli.distributions.discrete import Counting
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.functions import softmax
from sampler_cli.formula.graph import Node, Operand, common_shape, describe_shape
from sampler_cli.formula.ops import constant, exp, log, softplus, where
from sampler_cli.formula.passes.log_domain import log_of
from sampler_cli.formula.vectors import total

_SLACK = 1e-13  # so that rounding cannot push a probability that is met exactly into the next category


def _at(table: Node, x: Node) -> Node:
    return vectors.subscript(table, [where((x >= 0) & (x < table.size), ops.floor(x), 0)])


@dataclass
class Categorical(Counting):
    """The values are 0, 1, ... for the elements of p, which are rescaled to sum to 1."""

    name = "categorical"
    alternatives: ClassVar[Alternatives] = {"logit": ("p", softmax)}
    p: Node = parameter(NONNEGATIVE)

    def __post_init__(self) -> None:
        self.shares = proportions(self.p, "The p of categorical(p)")
        self.cumulative = ops.cumsum(self.shares)

    @property
    def categories(self) -> int:
        return self.p.size

    @property
    def shape(self) -> Shape:
        return ()

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, self.p.size - 1

    def inner_log_density(self, x: Node) -> Node:
        return _at(log_of(self.shares), x)

    def inner_log_cdf(self, x: Node) -> Node:
        return _at(log(ops.minimum(self.cumulative, 1)), x)

    def inner_log_sf(self, x: Node) -> Node:
        # Summed from the other end, since 1 - cumulative would lose a small tail.
        from_the_end = ops.cumsum(vectors.take(self.shares, np.arange(self.p.size)[::-1]))
        return _at(log(ops.minimum(from_the_end, 1)), self.p.size - 2 - x)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.quantile(exp(log_p))

    def quantile(self, p: Node) -> Node:
        probability = ops.maximum(p * (1 - _SLACK), 1e-300)
        if (table := self.cumulative.value) is not None:
            return ops.search_sorted(probability, parameters=constant(table[:-1]))
        passed = vectors.reshape(self.cumulative, (self.p.size, *[1] * len(p.shape))) < probability
        return ops.minimum(ops.reduce_sum(passed), self.p.size - 1)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        values = constant(np.arange(self.p.size))
        mean = total(self.shares * values)
        second, third = (total(self.shares * (values - mean) ** order) for order in (2, 3))
        return mean, second, third / second**1.5

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        return self


class CategoricalByRow(Counting):
    """Each category has a log weight, which is a number or has a value for each row."""

    def __init__(self, log_weights: Sequence[Node], log_total: Node | None = None) -> None:
        self.name = Categorical.name  # type: ignore[misc]
        self.log_weights = list(log_weights)
        self._log_total = log_total or reduce(ops.logaddexp, log_weights)
        require(
            self._log_total > -math.inf, "The p of categorical(p) cannot be negative or all zero in a row."
        )

    @property
    def parameters(self) -> list[Node]:
        return self.log_weights

    @property
    def categories(self) -> int:
        return len(self.log_weights)

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, self.categories - 1

    def with_parameters(self, parameters: Sequence[Node]) -> Univariate:
        return CategoricalByRow(parameters)

    def _at(self, logs: Sequence[Node], x: Node) -> Node:
        """The log of x's share, written as a sum so that rows that differ only in x can be merged."""
        terms = (ops.weighted(ops.equal(x, category), each) for category, each in enumerate(logs))
        return reduce(ops.add, terms) - self._log_total

    def inner_log_density(self, x: Node) -> Node:
        return self._at(self.log_weights, x)

    def inner_log_cdf(self, x: Node) -> Node:
        return self._at(list(accumulate(self.log_weights, ops.logaddexp)), x)

    def inner_log_sf(self, x: Node) -> Node:
        return self._at(list(accumulate(self.log_weights[::-1], ops.logaddexp))[::-1], x + 1)

    def from_log_cdf(self, log_p: Node) -> Node:
        reached = log_p + self._log_total - _SLACK
        passed = [each < reached for each in accumulate(self.log_weights[:-1], ops.logaddexp)]
        return sum(passed, constant(np.zeros(reached.shape)))


def by_row(matrix: Node, is_logit: bool) -> Distribution:
    """From a matrix with a column for each category."""
    columns = vectors.columns_of(matrix)
    if is_logit:
        return CategoricalByRow(columns)
    sums = vectors.sums_of_picked_rows(matrix)
    found = CategoricalByRow(list(map(log_of, columns)), sums and log_of(sums))
    found.conditions = tuple(filter(None, (condition_on(NONNEGATIVE, column) for column in columns)))
    return found


@dataclass
class OrderedLogistic(Counting):
    """The number of cutpoints that lie below eta plus a logistic error."""

    name = "ordered_logistic"
    eta: Node = parameter(REAL)
    cutpoints: Node = parameter(REAL)

    def __post_init__(self) -> None:
        if len(self.cutpoints.shape) > 1:
            raise InvalidInput(
                f"In ordered_logistic(eta, cutpoints), the cutpoints are a vector, not"
                f" {describe_shape(self.cutpoints.shape)}."
            )
        self._cuts = vectors.flattened(self.cutpoints)
        self._log_gaps = [constant(0), constant(0)]
        if self._cuts.size > 1:
            gaps = vectors.take(self._cuts, slice(1, None)) - vectors.take(self._cuts, slice(-1))
            require(gaps > 0, "The cutpoints of ordered_logistic must increase.")
            self.conditions = () if gaps.value is not None else (ops.reduce_min(gaps) > 0,)
            self._log_gaps.insert(1, ops.log1mexp(-gaps))

    @property
    def categories(self) -> int:
        return self._cuts.size + 1

    @property
    def shape(self) -> Shape:
        return common_shape([self.eta])

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, self._cuts.size

    def inner_log_density(self, x: Node) -> Node:
        # expit(a) - expit(b) is expit(a) * expit(-b) * (1 - exp(b - a)), in which nothing cancels.
        not_above = ops.weighted(x < self._cuts.size, self.inner_log_cdf(x))
        not_below = ops.weighted(x > 0, self.inner_log_sf(x - 1))
        return not_above + not_below + _at(vectors.concatenate(self._log_gaps), x)

    def inner_log_cdf(self, x: Node) -> Node:
        return -softplus(self.eta - _at(self._cuts, x))

    def inner_log_sf(self, x: Node) -> Node:
        return -softplus(_at(self._cuts, x) - self.eta)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self._cutpoints_below(self.eta + log_p - ops.log1mexp(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        return self._cutpoints_below(self.eta - log_p + ops.log1mexp(log_p))

    def _cutpoints_below(self, latent: Node) -> Node:
        return sum((cut < latent - _SLACK for cut in vectors.items_of(self._cuts)), constant(0))

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        return OrderedLogistic(element_of(self.eta, index, shape), self.cutpoints)
