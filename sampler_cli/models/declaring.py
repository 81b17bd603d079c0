"""A statement that declares an unknown: its shape, its levels and its prior."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Shape
from sampler_cli.data.columns import Column
from sampler_cli.data.nodes import levels_as_written
from sampler_cli.distributions.base import Distribution, Univariate, fitted
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.distributions.correlations import Lkj
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import vectors
from sampler_cli.formula.build import Scope, build, level_position
from sampler_cli.formula.functions import whole_number
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.groups import crossed
from sampler_cli.formula.levels import labelled, matrix_levels, numbered
from sampler_cli.formula.ops import as_number, constant
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Call, Index, Name, Slice, Syntax
from sampler_cli.formula.syntax.walking import without_keywords
from sampler_cli.models.parts import Reference, Unknown

OPTIONS = ("ordered", "reference")


def declared(statement: Statement, name: str, scope: Scope, columns: Mapping[str, Column]) -> Unknown:
    options = statement.right.keywords if isinstance(statement.right, Call) else {}
    ordered = "ordered" in options and bool(
        whole_number(as_number(build(options["ordered"], scope)), "`ordered` (true or false)")
    )
    prior = from_syntax(without_keywords(statement.right, OPTIONS), scope)
    shape = prior.shape
    levels = next((node.levels for node in prior.parameters if node.levels and node.shape == shape), None)
    if isinstance(statement.left, Index):
        shape, levels = declared_shape(statement.left.subscripts, name, scope, columns)
        _require_same_levels(levels, shape, prior)
    limits.DIMENSIONS.enforce(math.prod(shape), f"If '{name}' is meant to be data, check its spelling")
    if ordered and (len(shape) != 1 or shape[0] < 2 or prior.discrete or not isinstance(prior, Univariate)):
        raise InvalidInput(
            "Only a vector of continuous, univariate values can be ordered, as in mu[2] ~ normal(0, 2,"
            " ordered=true)."
        )
    prior = fitted(prior, shape, "the left side")
    if isinstance(prior, Lkj) and shape != prior.shape:
        raise InvalidInput("lkj gives one matrix, and needs no lengths on the left.")
    unknown = Unknown(name, shape, levels, prior.in_rows(shape), ordered, statement)
    return _without_reference(unknown, options["reference"], scope) if "reference" in options else unknown


def _require_same_levels(levels: Levels | None, shape: Shape, prior: Distribution) -> None:
    """Refuses by(w, school) in a prior for each class, if there happen to be as many schools as classes."""
    for other in (node.levels for node in prior.parameters if node.shape == shape and node.value is not None):
        if levels and other and level_keys(other) != level_keys(levels):
            raise InvalidInput(
                f"The left side has the levels {listed(levels.names)}, but the prior has other levels:"
                f" {listed(other.names)}. Give by() the same column as levels()."
            )


def level_keys(levels: Levels) -> list[object]:
    """What identifies each level, which is the same however its number is written."""
    if levels.combinations is not None:
        factors = list(map(level_keys, levels.factors))
        return [
            tuple(own[code] for own, code in zip(factors, row, strict=True)) for row in levels.combinations
        ]
    return list(levels.names if levels.numbers is None else levels.numbers.tolist())


def declared_shape(
    subscripts: Sequence[Syntax | Slice], name: str, scope: Scope, columns: Mapping[str, Column]
) -> tuple[Shape, Levels | None]:
    if not 0 < len(subscripts) <= 2:
        raise InvalidInput(
            "An unknown is a number, a vector or a matrix, with one or two lengths in its brackets."
        )
    lengths, levels = zip(*(_axis(item, name, scope, columns) for item in subscripts), strict=True)
    return lengths, levels[0] if len(lengths) == 1 else matrix_levels(levels[0], levels[1], lengths)


def grouping_columns(item: Syntax | Slice) -> tuple[Syntax, ...]:
    """The arguments, if a length is written as levels(...)."""
    return item.arguments if isinstance(item, Call) and item.name == "levels" else ()


def _axis(
    item: Syntax | Slice, name: str, scope: Scope, columns: Mapping[str, Column]
) -> tuple[int, Levels | None]:
    assert not isinstance(item, Slice)
    if trees := grouping_columns(item):
        nodes = [build(tree, scope) for tree in trees]
        sources = [columns.get(tree.name) if isinstance(tree, Name) else None for tree in trees]
        levels = crossed(list(map(levels_as_written, nodes, sources)), nodes)
        return len(levels.names), levels
    size = build(item, scope)
    if size.shape:
        raise InvalidInput(f"A length is one number. For an element per group, write {name}[levels(COLUMN)].")
    if (length := whole_number(size, "A length")) < 1:
        raise InvalidInput(
            f"On a new name the brackets give a length, never an index, and {length} is no length. "
            f"Declare the whole vector first, as in {name}[3] ~ normal(0, 1)."
        )
    return length, None


def _without_reference(unknown: Unknown, written: Syntax, scope: Scope) -> Unknown:
    prior: Distribution = unknown.prior
    if (
        len(unknown.shape) != 1
        or unknown.shape[0] < 2
        or unknown.ordered
        or not isinstance(prior, Univariate)
    ):
        raise InvalidInput(
            "`reference` fixes one element of a vector at 0, as in a[levels(g)] ~ normal(0, 5,"
            " reference=A). The vector needs at least two elements, a univariate prior, and no `ordered`."
        )
    levels = unknown.levels or numbered(unknown.shape[0])
    position = level_position(levels, written, scope)
    others = np.delete(np.arange(unknown.shape[0]), position)
    if prior.shape == unknown.shape:
        whole, prior = prior, prior.element(others, unknown.shape)
        prior.conditions = whole.conditions
    return unknown._replace(
        shape=others.shape,
        levels=Levels(tuple(levels.names[other] for other in others)),
        prior=prior,
        reference=Reference(levels, position),
    )


def with_reference(node: Node, reference: Reference | None) -> Node:
    """The vector that formulas see, with its 0 in place."""
    if reference is None:
        return node
    sources = np.insert(np.arange(node.size), reference.position, node.size)
    return labelled(vectors.take(vectors.concatenate([node, constant(0)]), sources), reference.levels)
