"""Discrete graphical models: a product of tables over variables with named states, some fixed by evidence."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import plain_values
from sampler_cli.data.networks import Place, position_of, state_of
from sampler_cli.distributions.constraints import Integers
from sampler_cli.errors import InvalidInput, listed, nearest
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.levels import state_node
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.numerics import elimination
from sampler_cli.numerics.colouring import colour_updates
from sampler_cli.numerics.elimination import Elimination, Factor, Marginals
from sampler_cli.targets.base import Target, Variable
from sampler_cli.targets.reference import Atoms, ExactMean, Partition, Reference

MOST_CELLS = 5e6  # in all the tables of an exact answer
# The draws are also tested against the exact joint distributions of some small factors.
_MOST_JOINTS = 60
_LARGEST_JOINT = 64  # cells; in a larger table the counts are too sparse to test
# For a zero entry, in each sweep of the search for a possible state: a random sweep, a greedy one, and then
# annealing.
_PENALTIES = (0.1, 1e3, *np.geomspace(1, 30, 300))
_SWEEPS_PER_TEST = 10
_FEWEST_SEARCHES = 32
_LARGEST_QUANTITY_TABLE = 4096  # joint states that are enumerated for the exact mean of a quantity


def _read_evidence(written: Mapping[str, Any], states: Mapping[str, Sequence[str]]) -> dict[int, int]:
    names = list(states)
    fixed = {}
    for name, value in written.items():
        place = Place(key=("evidence", name))
        if (row := position_of(name, names)) is None:
            raise place.refusal(
                f"There is no variable '{name}'. {nearest(name, names)}The variables are:"
                f" {listed(names, 80)}."
            )
        if value is not None:
            fixed[row] = state_of(str(value), names[row], states[names[row]], place)
    return fixed


class GraphTarget(Target):
    """A discrete graphical model, whose variables are identified by their rows in a point.

    `factors` holds the tables conditioned on the evidence.
    """

    edges: list[tuple[int, int]]
    is_directed = False

    def __init__(
        self,
        states: Mapping[str, tuple[str, ...]],
        tables: Sequence[Factor],
        evidence: Mapping[str, Any],
        constants: Scope,
    ) -> None:
        self.sizes = [len(labels) for labels in states.values()]
        self.evidence = _read_evidence(evidence, states)
        self.fixed = {row: 0 for row, size in enumerate(self.sizes) if size == 1} | self.evidence
        variables = [
            Variable(
                name,
                (),
                Integers(np.array(self.fixed.get(row, 0)), np.array(self.fixed.get(row, len(labels) - 1))),
                labels,
            )
            for row, (name, labels) in enumerate(states.items())
        ]
        super().__init__(variables, constants)
        self.labels = list(states.values())
        self.stored_type = np.min_scalar_type(-max(self.sizes))
        self.named_evidence = {
            self.names[row]: self.labels[row][state] for row, state in self.evidence.items()
        }
        self.observed = list(self.named_evidence)
        self.free = [row for row in range(self.dimension) if row not in self.fixed]
        self.tables = list(tables)
        self.factors = [table.given(self.fixed) for table in tables]
        self.as_written = {
            name: state_node(name, labels, self.scope[name], plain_values(labels))
            for name, labels in states.items()
        }

    def _impossible(self, certain: bool = True) -> InvalidInput:
        if not self.evidence:
            found = "Every state has probability 0" if certain else "No possible state was found"
            return InvalidInput(f"{found}: the zeros in the tables contradict each other. Correct them.")
        found = (
            "is impossible: its probability is 0"
            if certain
            else "seems impossible: no state was found that allows it"
        )
        seen = listed((f"{name} = {state}" for name, state in self.named_evidence.items()), 12)
        return InvalidInput(f"The evidence {seen} {found}. Change or remove some of it.", ("evidence",))

    def verify(self) -> None:
        if any(factor.logs.max() == -np.inf for factor in self.factors) or self.log_total == -np.inf:
            raise self._impossible()
        if self.log_total is None and not self.is_directed:
            self.find_possible_states(1, np.random.default_rng(0))

    @cached_property
    def _plan(self) -> Elimination | None:
        return elimination.plan(self.free, [factor.over for factor in self.factors], self.sizes, MOST_CELLS)

    @cached_property
    def _solved(self) -> tuple[Marginals, float] | None:
        return solved(self._plan, self.factors)

    def _solve(self, rows: Sequence[int], factors: Sequence[Factor]) -> tuple[Marginals, float] | None:
        """The marginals and the log total of other factors, over these rows. None if that is too costly."""
        plan = elimination.plan(rows, [factor.over for factor in factors], self.sizes, MOST_CELLS)
        return solved(plan, factors)

    @property
    def log_total(self) -> float | None:
        """The log normalising constant given the evidence, if it can be worked out exactly."""
        return None if self._solved is None else self._solved[1]

    @cached_property
    def known_reference(self) -> Reference | None:
        if self._solved is None:
            return None
        exact, log_total = self._solved
        marginals = [
            Atoms(
                np.arange(size),
                np.eye(1, size, self.fixed[row])[0] if row in self.fixed else exact.of((row,)),
                labels=self.labels[row],
            )
            for row, size in enumerate(self.sizes)
        ]
        small = [
            each.over for each in self.factors if len(each.over) > 1 and each.logs.size <= _LARGEST_JOINT
        ]
        return Reference(
            marginals,
            log_total,
            lambda: [self._partition(rows, exact.of(rows)) for rows in small[:_MOST_JOINTS]],
        )

    def _partition(self, rows: tuple[int, ...], joint: Array) -> Partition:
        def describe(first: int, last: int) -> str:
            states = np.unravel_index(last, joint.shape)
            return " with ".join(
                f"{self.names[row]} = {self.labels[row][state]}"
                for row, state in zip(rows, states, strict=True)
            )

        def cell_of(points: Array) -> Array:
            return np.asarray(np.ravel_multi_index(tuple(points[row] for row in rows), joint.shape))

        return Partition(rows, cell_of, joint.ravel(), describe, is_ordered=False)

    def known_mean(self, quantity: Node) -> ExactMean | None:
        """Returns a quantity's exact mean. An added factor of ones joins its variables in one clique."""
        nodes = set(in_order([quantity]))
        rows = tuple(row for row in self.free if self.scope[self.names[row]] in nodes)
        shape = tuple(self.sizes[row] for row in rows)
        if self._plan is None or math.prod(shape) > _LARGEST_QUANTITY_TABLE or calls_user_code([quantity]):
            return None
        found = self._solve(self.free, [*self.factors, Factor(rows, np.zeros(shape))])
        if found is None:
            return None
        joint = found[0].of(rows).ravel()
        points = self._states_with_evidence(math.prod(shape))
        points[list(rows)] = np.indices(shape).reshape(len(rows), math.prod(shape))
        return self.mean_over(quantity, points[:, joint > 0], joint[joint > 0])

    def _states_with_evidence(self, count: int) -> Array:
        """Returns `count` points with the evidence set, and every other variable in its first state."""
        return np.repeat(self.lower.astype(np.intp)[:, None], count, axis=1)

    def is_possible(self, points: Array) -> Array:
        states = points.astype(np.intp)
        possible = np.ones(points.shape[1], bool)
        for factor in self.factors:
            possible &= factor.logs[tuple(states[list(factor.over)])] > -np.inf
        return possible

    def possible_states(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from the square root of the target, which has the same support and is more dispersed."""
        if self._plan is None:
            return self.find_possible_states(count, rng)
        states = self._states_with_evidence(count)
        self._plan.draw(
            self._plan.forward([factor.logs[..., None] / 2 for factor in self.factors])[0], states, rng
        )
        return states.astype(float)

    def find_possible_states(self, count: int, rng: np.random.Generator) -> Array:
        """Finds states of positive probability by annealing, with a growing penalty for each zero entry."""
        penalties = [Factor(f.over, np.where(f.logs > -np.inf, 0.0, -1.0)) for f in self.factors]
        updates = colour_updates(self.free, penalties, self.sizes)
        states = self._states_with_evidence(max(count, _FEWEST_SEARCHES))
        for sweep, power in enumerate(_PENALTIES):
            for update in updates:
                update(states, rng, power)
            if sweep % _SWEEPS_PER_TEST == 1 and self.is_possible(states).sum() >= count:
                break
        if not len(possible := np.flatnonzero(self.is_possible(states))):
            raise self._impossible(certain=False)
        return states[:, np.resize(possible, count)].astype(float)

    def prior_marginals(self) -> tuple[list[Array], int] | None:
        """Returns each variable's probabilities without the evidence, and the number of draws behind them.

        That number is 0 if they are exact.
        """
        rows = range(self.dimension)
        if (found := self._solve(rows, self.tables)) is None:
            return None
        return [found[0].of((row,)) for row in rows], 0

    figures = ("graph",)
    # Named states have no order to scatter or rank them by.
    figures_of_draws = ("marginals", "running_mean", "traces", "autocorrelation")

    def figure_data(self, points: Array) -> dict[str, Array]:
        data = {
            "graph/edges": np.array(self.edges, int).reshape(-1, 2),
            "graph/directed": np.array(self.is_directed),
        }
        if self.evidence and (before := self.prior_marginals()):
            data |= {"graph/before": np.concatenate(before[0]), "graph/before_draws": np.array(before[1])}
        return data


def solved(plan: Elimination | None, factors: Sequence[Factor]) -> tuple[Marginals, float] | None:
    """Runs variable elimination, and returns the marginals and the log normalising constant."""
    if plan is None:
        return None
    weights, log_total = plan.forward([factor.logs[..., None] for factor in factors])
    return plan.marginals(weights), float(log_total[0])
