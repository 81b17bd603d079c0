"""Targets on a few named states: their probabilities, or a chain's transition matrix."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.fields import Matrix, Names, Vector
from sampler_cli.config.sections import Section, validated
from sampler_cli.distributions.categories import Categorical
from sampler_cli.distributions.constraints import Integers
from sampler_cli.distributions.matrices import stochastic
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant
from sampler_cli.numerics.markov import ChainStructure
from sampler_cli.targets.base import Target, Variable
from sampler_cli.targets.named import DistributionTarget
from sampler_cli.targets.reference import Atoms, ExactMean, Reference


class FiniteSpec(Section):
    probabilities: Vector = Field(min_length=1)
    states: Names | None = None


class TransitionsSpec(Section):
    transition_matrix: Matrix = Field(min_length=1)
    states: Names | None = None


def _labels(states: list[str] | None, count: int) -> tuple[str, ...]:
    limits.STATES.enforce(count, "Use fewer states")
    if states is not None and (len(states) != count or len(set(states)) != count):
        raise InvalidInput(f"Give {count} different names, one for each state.", ("states",))
    return tuple(states or map(str, range(count)))


def _with_labels(constants: Scope, labels: tuple[str, ...]) -> Scope:
    """Adds each state's name as a constant, so that a quantity can say `state == wet`."""
    numbers = {label: constant(index) for index, label in enumerate(labels) if label != "state"}
    return {**numbers, **constants}


class FiniteTarget(DistributionTarget):
    def __init__(self, written: Any, constants: Scope) -> None:
        spec = validated(FiniteSpec, written, constants)
        self.labels = _labels(spec.states, len(spec.probabilities))
        weights = np.array(spec.probabilities)
        if weights.min() < 0 or not weights.any():
            raise InvalidInput("Probabilities cannot be negative or all zero.", ("probabilities",))
        self.probabilities = weights / weights.sum()
        super().__init__(
            Categorical(constant(weights)), _with_labels(constants, self.labels), "state", self.labels
        )
        self.description = "a list of probabilities"
        self.log_z = math.log(weights.sum())
        self.log_density_node += self.log_z

    def known_mean(self, quantity: Node) -> ExactMean | None:
        states = np.flatnonzero(self.probabilities)
        return self.mean_over(quantity, states[None], self.probabilities[states])


class TransitionsTarget(Target):
    description = "a transition matrix"

    def __init__(self, written: Any, constants: Scope) -> None:
        spec = validated(TransitionsSpec, written, constants)
        count = len(spec.transition_matrix)
        self.labels = _labels(spec.states, count)
        with at("transition_matrix"):
            self.structure = ChainStructure(stochastic(spec.transition_matrix, count))
        variable = Variable("state", (), Integers(np.array(0), np.array(count - 1)), self.labels)
        super().__init__([variable], _with_labels(constants, self.labels))

    @cached_property
    def _stationary(self) -> Array | None:
        """The stationary distribution, or None unless there is exactly one."""
        rows = self.structure.stationary
        return rows[0] if len(rows) == 1 else None

    @cached_property
    def known_reference(self) -> Reference | None:
        if self._stationary is None:
            return None
        return Reference([Atoms(np.arange(len(self.labels), dtype=float), self._stationary)])

    def known_mean(self, quantity: Node) -> ExactMean | None:
        if self._stationary is None:
            return None
        states = np.flatnonzero(self._stationary)
        return self.mean_over(quantity, states[None], self._stationary[states])

    def possible_states(self, count: int, rng: np.random.Generator) -> Array:
        """Starts a chain in each closed class first, so that the chains disagree if there are several."""
        firsts = [states[0] for states in self.structure.closed]
        others = rng.permutation(np.setdiff1d(np.arange(len(self.labels)), firsts))
        return np.resize(np.concatenate([firsts, others]), (1, count)).astype(float)
