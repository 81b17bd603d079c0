"""A Bayesian network, from a BIF file or written in the config."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.fields import Names, evaluated
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import Section, validated
from sampler_cli.config.text import naming_guesses
from sampler_cli.data.bif import read_bif
from sampler_cli.data.keys import FileKeys
from sampler_cli.data.networks import (
    Network,
    Place,
    Row,
    WrittenTable,
    checked_states,
    network_of,
    parent_sizes,
    position_of,
)
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.formula.build import Scope
from sampler_cli.numerics.elimination import Factor
from sampler_cli.numerics.logspace import log_mean_and_error, normalised
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.graph import GraphTarget

_PRIOR_DRAWS = 10_000  # which give a probability with a standard error of at most 0.005
_UNIFORM_NODES = 2  # in a draw of the defensive sample, on average


class NodeSpec(Section):
    states: Names | None = None
    parents: Names = []
    table: Any


class NetworkSpec(FileKeys):
    network: Any
    evidence: dict[str, Any] = {}


def _written_rows(name: str, node: NodeSpec, constants: Scope) -> list[Row]:
    if isinstance(node.table, dict) != bool(node.parents):
        wanted = (
            "a row for each setting of the parents, as in `yes, no: [0.9, 0.1]`"
            if node.parents
            else "one list, as in [0.2, 0.8], or name its `parents`"
        )
        raise InvalidInput(f"Give {name} {wanted}.", (name, "table"))
    rows = []
    for heading, written in node.table.items() if node.parents else [("", node.table)]:
        place = Place(key=(name, "table", *filter(None, [heading])))
        with at(*place.key):
            numbers = evaluated(written, constants)
            if not isinstance(numbers, list) or any(isinstance(number, list) for number in numbers):
                raise InvalidInput(f"A row is a list with a probability for each state of {name}.")
        labels = (
            tuple(label.strip() for label in heading.replace("，", ",").split(",")) if node.parents else ()
        )
        rows.append(Row(None if heading == "default" else labels, numbers, place))
    if not rows:
        raise InvalidInput(f"The table of {name} is empty. Add its rows.", (name, "table"))
    return rows


def _inline(written: Mapping[str, Any], constants: Scope, warnings: list[str]) -> Network:
    states, tables = {}, {}
    for name, body in written.items():
        with at(name):
            node = validated(NodeSpec, body, constants)
        rows = _written_rows(name, node, constants)
        labels = node.states or [str(state) for state in range(len(rows[0].numbers))]
        states[name] = checked_states(name, labels, Place(key=(name, "states")))
        tables[name] = WrittenTable(tuple(node.parents), rows, Place(key=(name,)))
    for name, table in tables.items():
        parent_sizes(name, table.parents, states, Place(key=(name, "parents")))
    return network_of(states, tables, warnings)


def _thresholds(table: Array) -> Array:
    """Returns the cumulative probabilities of each row of a table, for sampling by inversion.

    They are divided by their total, so that rounding cannot select a state whose probability is 0.
    """
    sums = table.reshape(-1, table.shape[-1]).cumsum(axis=1)
    return np.ascontiguousarray((sums / sums[:, -1:]).T[:-1])


class NetworkTarget(GraphTarget):
    is_directed = True

    def __init__(self, written: Any, constants: Scope, inputs: Inputs) -> None:
        spec = validated(NetworkSpec, written, constants)
        warnings: list[str] = []
        with at("network"), naming_guesses(inputs.guesses):
            if isinstance(spec.network, str):
                text = spec.text_of(
                    inputs.read(spec.network, limits.DATA_BYTES), spec.network, inputs, warnings
                )
                network = read_bif(text, spec.network, warnings)
            elif isinstance(spec.network, dict) and spec.network:
                network = _inline(spec.network, constants, warnings)
            else:
                raise InvalidInput(
                    "Give a BIF file, or nodes by name, as in rain: {states: [yes, no], table: [0.2, 0.8]}."
                )
        rows = {name: row for row, name in enumerate(network.states)}
        tables = [
            Factor(tuple(rows[each] for each in (*network.parents[name], name)), np.log(table))
            for name, table in network.tables.items()
        ]
        stated = {position_of(name, list(rows)) for name in spec.evidence}
        saved = {name: state for name, state in network.evidence.items() if rows[name] not in stated}
        if saved:
            marked = listed(f"{name} = {state}" for name, state in saved.items())
            warnings.append(
                f"{spec.network} marks {marked} as observed, which is taken as evidence. To leave it out,"
                f" write `evidence: {{{next(iter(saved))}: null}}`."
            )
        super().__init__(network.states, tables, saved | spec.evidence, constants)
        self.description = "a Bayesian network with evidence" if self.evidence else "a Bayesian network"
        self.warnings = warnings
        self.edges = [(parent, table.over[-1]) for table in tables for parent in table.over[:-1]]
        self._order = [rows[name] for name in network.order]
        self._thresholds = [_thresholds(table) for table in network.tables.values()]

    @cached_property
    def _ancestors(self) -> set[int]:
        """The evidence nodes and all of their ancestors."""
        found = set(self.evidence)
        for row in reversed(self._order):
            found.update(self.tables[row].over if row in found else ())
        return found

    @cached_property
    def log_total(self) -> float | None:
        """The log probability of the evidence.

        It depends only on the ancestors of the evidence, which may be cheap to eliminate when the whole
        network is not.
        """
        needed = self._ancestors
        factors = [self.factors[row] for row in sorted(needed)]
        found = self._solve(sorted(needed - set(self.fixed)), factors)
        return None if found is None else found[1]

    def forward(
        self, count: int, rng: np.random.Generator, clamped: bool = False, uniforms: Array | None = None
    ) -> tuple[Array, Array]:
        """Draws each node given its parents. Clamped evidence is not drawn, but adds to the log weights."""
        states = np.zeros((self.dimension, count), self.stored_type)
        log_weights = np.zeros(count)
        for row in self._order:
            table = self.tables[row]
            setting = np.zeros(1, np.min_scalar_type(-table.logs.size))  # narrow integers are quicker
            for parent in table.over[:-1]:
                setting = setting * int(self.sizes[parent]) + states[parent]
            setting = setting.astype(np.intp)
            if clamped and row in self.evidence:
                states[row] = self.evidence[row]
                log_weights += table.logs[..., self.evidence[row]].ravel().take(setting)
                continue
            u = rng.random(count) if uniforms is None else uniforms[row]
            for threshold in self._thresholds[row]:
                states[row] += (u >= threshold.take(setting, mode="clip")).view(np.int8)
        return states, log_weights

    def defensive_sample(self) -> tuple[WeightedSample, Array]:
        """Returns a defensive importance sample, with the log likelihood of each draw.

        Each ancestor of the evidence is sometimes drawn uniformly, so that rare causes of the evidence
        appear.
        """
        latent_ancestors = sorted(self._ancestors - set(self.evidence))
        proposal = copy(self)
        uniform_share = min(_UNIFORM_NODES / max(len(latent_ancestors), 1), 0.5)
        tables = [np.exp(table.logs) for table in self.tables]
        for row in latent_ancestors:
            is_possible = tables[row] > 0
            counts = is_possible.sum(axis=-1, keepdims=True)
            tables[row] = (1 - uniform_share) * tables[row] + uniform_share * is_possible / counts
        proposal._thresholds = list(map(_thresholds, tables))
        states, log_likelihoods = proposal.forward(2 * _PRIOR_DRAWS, np.random.default_rng(0), clamped=True)
        log_weights = log_likelihoods.copy()
        for row in latent_ancestors:
            cells = tuple(states[list(self.tables[row].over)])
            log_weights += self.tables[row].logs[cells] - np.log(tables[row][cells])
        log_evidence = log_mean_and_error(log_weights)[0]
        return WeightedSample(states, np.nan_to_num(normalised(log_weights)), log_evidence), log_likelihoods

    def find_possible_states(self, count: int, rng: np.random.Generator) -> Array:
        states, log_weights = self.forward(_PRIOR_DRAWS, rng, clamped=True)
        if len(possible := np.flatnonzero(log_weights > -np.inf)):
            return states[:, np.resize(possible, count)].astype(float)
        return super().find_possible_states(count, rng)

    def prior_marginals(self) -> tuple[list[Array], int]:
        if exact := super().prior_marginals():
            return exact
        states = self.forward(_PRIOR_DRAWS, np.random.default_rng(0))[0]
        counts = [np.bincount(row, minlength=size) for row, size in zip(states, self.sizes, strict=True)]
        return [each / _PRIOR_DRAWS for each in counts], _PRIOR_DRAWS
