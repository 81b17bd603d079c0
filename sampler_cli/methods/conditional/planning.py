"""Chooses an update for each variable: the user's own, one derived from the graph, or a general one."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate, fitted
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.errors import InvalidInput, listed, suggest
from sampler_cli.formula.build import Scope, build, check_new_name
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import constant
from sampler_cli.formula.syntax.statements import Statement, parse_statements
from sampler_cli.formula.syntax.tree import Index, Name, Syntax
from sampler_cli.methods.chains.transition import AnyTransition
from sampler_cli.methods.conditional import conjugacy
from sampler_cli.methods.conditional.arms import ArmsUpdate
from sampler_cli.methods.conditional.coordinates import Coordinates, MarkovBlanket, terms_of
from sampler_cli.methods.conditional.direct import DistributionUpdate, Enumeration
from sampler_cli.methods.conditional.slicing import SliceUpdate
from sampler_cli.modes.starts import starting_points
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.mixture import MixtureTarget
from sampler_cli.targets.model import ModelTarget

_DERIVED_TOLERANCE = 1e-6  # a derived conditional must match the joint density up to rounding
# A discrete conditional is enumerated if it has very few values, or if it stays within both limits below.
_ALWAYS_ENUMERATED = 20
_MOST_ENUMERATED = 2000
_MOST_ENUMERATION_WORK = 5e6  # values times the work of evaluating one
_LARGEST_JOINT_UPDATE = 40  # elements; a joint normal update inverts a matrix of this size in each chain
_PROBES = 32  # points at which a derived conditional is checked


class Update(NamedTuple):
    name: str
    kind: str
    kernel: AnyTransition
    rows: Array
    statement: Statement | None = None  # if it is the user's


class Planner:
    def __init__(self, target: DensityTarget, names: Sequence[str]) -> None:
        self.target = target
        self.names = names
        self.terms = terms_of(target)

    @cached_property
    def probes(self) -> Array:
        return starting_points(self.target, _PROBES, np.random.default_rng(0))

    def given(self, text: str) -> list[Update]:
        """Builds updates from the user's `conditionals`, such as `beta ~ gamma(a, b)`.

        A line with = defines a value for the lines below it.
        """
        scope = self.target.users_scope
        updates = []
        for statement in parse_statements(text):
            with statement.located():
                left = statement.left
                base = left.base if isinstance(left, Index) else left
                if statement.sign == "=" and isinstance(left, Name):
                    check_new_name(left.name, scope)
                    scope[left.name] = build(statement.right, scope)
                    continue
                if statement.sign != "~" or not isinstance(base, Name) or base.name not in self.names:
                    advice = (
                        suggest(base.name, self.names)
                        if isinstance(base, Name)
                        else f"Choose from: {listed(self.names)}."
                    )
                    raise InvalidInput(
                        f"The left of ~ must be a variable that is sampled here, or a part of one. {advice}"
                    )
                updates.append(self._given_update(statement, base.name, scope))
        return updates

    def _given_update(self, statement: Statement, name: str, scope: Scope) -> Update:
        rows = self._rows_of(statement.left, name)
        found = from_syntax(statement.right, scope)
        if (rows < 0).any():  # a column, of which only some cells are drawn
            if found.shape == rows.shape and isinstance(found, Univariate):
                found = found.element(np.flatnonzero(rows >= 0), rows.shape)
            if not len(rows := rows[rows >= 0]):
                raise InvalidInput("These cells are all observed, so they have no conditional.")
        found = fitted(found, rows.shape, name)
        is_discrete = self.target.discrete[rows].all()
        if found.discrete != is_discrete or not found.is_proper:
            kind = "discrete" if is_discrete else "continuous"
            raise InvalidInput(f"{name} is {kind}, so its conditional must be a proper, {kind} distribution.")
        return Update(name, "given", DistributionUpdate(self.target, rows, found), rows.ravel(), statement)

    def _rows_of(self, left: Syntax, name: str) -> Array:
        """Returns the coordinates that the left of a ~ selects, with -1 for an observed cell.

        They are found by applying the same subscript to the coordinates' numbers.
        """
        node = self.target.scope[name]
        picked = build(left, self.target.users_scope)
        numbers = self.target.rows_of([name]).reshape(node.shape)
        rows, shifted = (substitute([picked], {node: constant(numbers + shift)})[0].value for shift in (0, 1))
        if rows is None:
            raise InvalidInput("The index on the left of ~ must be data, not an unknown.")
        return np.where(rows == shifted, -1, rows).astype(np.intp)

    def derived(self, variable: Variable, positions: Array, general: str | None) -> Iterator[Update]:
        """Yields updates for these elements.

        `general` forces `slice` or `arms` in place of a conjugate update.
        """
        name = variable.name
        rows = self.target.rows_of([variable.name]).reshape(variable.shape or 1)
        blanket = MarkovBlanket(self.target, variable, self.terms)
        groups = list(blanket.groups(positions[~variable.constraint.redundant(variable.shape)[positions]]))
        gradient = None if general or variable.discrete else conjugacy.conditional_gradient(blanket)
        if not general and len(positions) == variable.size:
            candidates = self._joint_candidates(blanket, gradient, is_coupled=len(groups) > 1)
            if update := self._first_verified(name, rows, candidates):
                yield update
                return
        for group in groups:
            candidates = iter(())
            if gradient is not None and variable.constraint.is_elementwise:
                candidates = _conjugate(
                    conjugacy.elementwise_candidates(group, gradient, self.probes[group.rows])
                )
            yield self._first_verified(name, group.rows, candidates) or self._general(group, general)

    def _joint_candidates(
        self, blanket: MarkovBlanket, gradient: Node | None, is_coupled: bool
    ) -> conjugacy.Candidates:
        """Yields candidate conditionals that update the whole variable at once."""
        target = self.target
        variable = blanket.variable
        if isinstance(target, MixtureTarget):
            yield (
                "Gaussian mixture in closed form",
                conjugacy.mixture_conditional(target, target.rows[variable.name].start),
            )
        if not isinstance(target, ModelTarget):
            return  # Gibbs on a named distribution is meant to show one element updated at a time
        prior = next(unknown.prior for unknown in target.model.unknowns if unknown.name == variable.name)
        appearances = sum(blanket.node in in_order([term]) for term in target.terms)
        if appearances == 1 and prior.is_proper:
            yield "its prior, since nothing depends on it", prior
        if (
            gradient is not None
            and is_coupled
            and (variable.size <= _LARGEST_JOINT_UPDATE or not variable.constraint.has_volume)
        ):
            yield from _conjugate(
                conjugacy.vector_candidates(blanket, gradient, self.probes[target.rows[variable.name]])
            )

    def _first_verified(self, name: str, rows: Array, candidates: conjugacy.Candidates) -> Update | None:
        """Returns an update from the first candidate that matches the joint density at the probe points."""
        for kind, found in candidates:
            kernel = DistributionUpdate(self.target, rows, found)
            if kernel.mismatch(self.probes).size < _DERIVED_TOLERANCE:
                return Update(name, kind, kernel, rows.ravel())
        return None

    def _general(self, group: Coordinates, general: str | None) -> Update:
        """Chooses an update that needs no closed form: enumeration, ARMS or slice sampling."""
        name = group.variable.name
        values = (group.constraint.upper - group.constraint.lower).max() + 1
        is_few = values <= _MOST_ENUMERATED and (
            values < _ALWAYS_ENUMERATED or values * group.work_per_point <= _MOST_ENUMERATION_WORK
        )
        if group.variable.discrete and is_few:
            return Update(name, "enumeration", Enumeration(group), group.rows)
        if general == "arms" and not group.variable.discrete:
            return Update(name, "arms", ArmsUpdate(group, self.probes), group.rows)
        return Update(name, "slice", SliceUpdate(group, self.probes), group.rows)


def _conjugate(candidates: conjugacy.Candidates) -> conjugacy.Candidates:
    return ((f"conjugate {family}", found) for family, found in candidates)
