"""An undirected graphical model (a Markov random field): a product of tables of weights."""

from itertools import combinations
from typing import Any

import numpy as np
from pydantic import Field

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.fields import Names, evaluated
from sampler_cli.config.sections import Section, validated
from sampler_cli.data.networks import Place, checked_states
from sampler_cli.errors import InvalidInput, at, suggest
from sampler_cli.formula.build import Scope
from sampler_cli.numerics.elimination import Factor
from sampler_cli.targets.graph import GraphTarget


class FactorSpec(Section):
    over: Names = Field(min_length=1)
    table: Any


class FactorsSpec(Section):
    states: dict[str, Names] = {}
    factors: list[FactorSpec] = Field(min_length=1)
    evidence: dict[str, Any] = {}


def _weights(spec: FactorSpec, constants: Scope) -> Array:
    if len(set(spec.over)) < len(spec.over) or len(spec.over) > limits.TABLE_AXES:
        raise InvalidInput(f"Name each variable once, and at most {limits.TABLE_AXES}.", ("over",))
    with at("table"):
        numbers = evaluated(spec.table, constants)
        try:
            table = np.array(numbers, float)
        except ValueError:
            raise InvalidInput("The rows differ in length. Give them the same one.") from None
        if table.ndim != len(spec.over) or not table.size:
            raise InvalidInput(f"Nest the table {len(spec.over)} deep, with {spec.over[0]} outermost.")
        if not ((table >= 0) & (table < np.inf)).all() or not table.any():
            raise InvalidInput("Weights must be finite, and cannot be negative or all zero.")
    return table


class FactorsTarget(GraphTarget):
    description = "an undirected model"

    def __init__(self, written: Any, constants: Scope) -> None:
        spec = validated(FactorsSpec, written, constants)
        states = {
            name: checked_states(name, labels, Place(key=("states", name)))
            for name, labels in spec.states.items()
        }
        tables = []
        for position, factor in enumerate(spec.factors):
            with at("factors", position):
                table = _weights(factor, constants)
                for name, size in zip(factor.over, table.shape, strict=True):
                    if name not in states and spec.states:
                        raise InvalidInput(
                            f"'{name}' is not under `states`. {suggest(name, states)}", ("over",)
                        )
                    if len(labels := states.setdefault(name, tuple(map(str, range(size))))) != size:
                        raise InvalidInput(
                            f"The table has {size} entries along {name}, which has {len(labels)} states. Nest"
                            f" it in the order of `over`, with {factor.over[0]} outermost.",
                            ("table",),
                        )
                tables.append(table)
        rows = {name: row for row, name in enumerate(states)}
        factors = [
            Factor(tuple(rows[name] for name in factor.over), np.log(table))
            for factor, table in zip(spec.factors, tables, strict=True)
        ]
        super().__init__(states, factors, spec.evidence, constants)
        self.edges = sorted({pair for factor in factors for pair in combinations(sorted(factor.over), 2)})
