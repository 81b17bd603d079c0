"""`hidden_markov`: a series whose values come from the states of a Markov chain, which are summed out."""

import copy
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import (
    Distribution,
    Univariate,
    joint_support,
    parts_with_parameters,
    proportions,
)
from sampler_cli.distributions.matrices import stochastic
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, Operand, common_shape, describe_shape
from sampler_cli.formula.loops import scan
from sampler_cli.formula.ops import constant, placeholder, where
from sampler_cli.formula.passes.log_domain import log_of
from sampler_cli.formula.vectors import take

_ROUNDING = 1e-6  # by which a row of probabilities that vary may miss a sum of 1


class HiddenMarkov(Distribution):
    name = "hidden_markov"

    def __init__(
        self, initial: Node, transitions: Node, parts: Sequence[Distribution], length: Shape = ()
    ) -> None:
        states = len(parts)
        if initial.shape != (states,) or transitions.shape != (states, states):
            raise InvalidInput(
                f"With {states} distributions, hidden_markov needs {states} initial probabilities and a"
                f" {states} by {states} matrix, not {describe_shape(initial.shape)} and"
                f" {describe_shape(transitions.shape)}."
            )
        self.parts = [part for part in parts if isinstance(part, Univariate) and part.is_proper]
        if len(self.parts) < states or len({(part.discrete, part.categories) for part in parts}) > 1:
            raise InvalidInput(
                "The states' distributions must be univariate and of one kind, such as all discrete or all"
                " continuous."
            )
        self.initial = proportions(initial, "The initial probabilities")
        self._length = length
        if transitions.value is not None:
            self.transitions = constant(stochastic(transitions.value.tolist(), states))
            return
        self.transitions = transitions
        # The rows are not rescaled, since that would hide a matrix that is the wrong way round.
        gap = ops.reduce_max(ops.absolute(vectors.by_row(ops.reduce_sum, transitions) - 1))
        self.conditions = ((gap < _ROUNDING) & (vectors.reduce_all(ops.reduce_min, transitions) >= 0),)

    @property
    def parameters(self) -> list[Node]:
        return [self.initial, self.transitions, *(node for part in self.parts for node in part.parameters)]

    @property
    def discrete(self) -> bool:
        return self.parts[0].discrete

    @property
    def categories(self) -> int | None:
        return self.parts[0].categories

    @property
    def shape(self) -> Shape:
        return common_shape(map(placeholder, [self._length, *(part.shape for part in self.parts)]))

    @property
    def support(self) -> tuple[Operand, Operand]:
        return joint_support(self.parts)

    def with_parameters(self, parameters: Sequence[Node]) -> Distribution:
        parts = parts_with_parameters(self.parts, parameters[2:])
        return HiddenMarkov(parameters[0], parameters[1], parts, self._length)

    def of_shape(self, shape: Shape) -> Distribution:
        if len(shape) != 1:
            raise InvalidInput(
                f"hidden_markov gives one series, but the left side is {describe_shape(shape)}. Put a column"
                " there, or give an unknown its length, as in y[100]."
            )
        series = HiddenMarkov(self.initial, self.transitions, self.parts, shape)
        series.conditions, series.has_density = self.conditions, self.has_density
        return series

    def of_data(self, values: Array | None = None) -> Distribution:
        observed = copy.copy(self)
        observed.parts = [part.of_data(values) for part in self.parts]
        return observed

    def bounds_at(self, positions: Array) -> tuple[Array, Array]:
        """The bounds of the values at these times, where they are missing."""
        parts = [part.element(positions, self.shape) for part in self.parts]
        return HiddenMarkov(self.initial, self.transitions, parts, positions.shape).bounds

    def log_density(self, x: Node) -> Node:
        """By the forward algorithm, in logarithms, so that no state's probability underflows."""
        emissions = ops.transpose(
            ops.stack(*(ops.broadcast(part.log_density(x), x.shape) for part in self.parts))
        )
        log_transitions = log_of(self.transitions)

        def step(carried: tuple[Node], emission: Node) -> tuple[tuple[Node], list[Node]]:
            return (ops.logsumexp(vectors.column(carried[0]) + log_transitions) + emission,), []

        forward = log_of(self.initial) + take(emissions, 0)
        if x.size > 1:
            (forward,), _ = scan(step, (forward,), take(emissions, slice(1, None)))
        return ops.logsumexp(forward)

    @property
    def uniforms(self) -> int:
        return 2 * self.shape[0]

    def from_uniforms(self, u: Node) -> Node:
        length, numbers = self.shape[0], constant(np.arange(len(self.parts)))

        def step(carried: tuple[Node], uniform: Node) -> tuple[tuple[Node], list[Node]]:
            state = ops.minimum(ops.reduce_sum(ops.cumsum(carried[0]) <= uniform), len(self.parts) - 1)
            return (ops.matrix_product(ops.as_number(ops.equal(numbers, state)), self.transitions),), [state]

        _, (states,) = scan(step, (self.initial,), take(u, slice(length)))
        values = constant(0)
        for state, part in enumerate(self.parts):
            values = where(ops.equal(states, state), part.from_uniform(take(u, slice(length, None))), values)
        return values
