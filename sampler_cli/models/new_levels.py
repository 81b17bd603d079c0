"""Extends a fitted unknown to the levels that only a prediction's rows have."""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.data.columns import folded
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import vectors
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.levels import by_axis, labelled, numbered
from sampler_cli.formula.ops import placeholder
from sampler_cli.models.declaring import level_keys
from sampler_cli.models.parts import Model, Unknown


class NewLevels(NamedTuple):
    """The elements of an unknown that the fit did not have."""

    name: str
    labels: list[str]
    node: Node  # stands for the new elements
    prior: Distribution  # of all the elements, old and new
    shape: Shape  # of all the elements
    positions: Array  # of the new ones among all
    respellings: list[tuple[str, str]]  # new and fitted labels that differ only in case or spacing


def extended(old: Node, whole: Unknown, model: Model, origin: str) -> tuple[Node, NewLevels]:
    """The unknown as it is declared on the new rows, made of the fitted elements and of new ones."""
    assert whole.levels is not None
    old_axes, new_axes = by_axis(old), by_axis(placeholder(whole.shape, whole.levels))
    places = [
        _places_among(before or numbered(old.shape[axis]), after or numbered(whole.shape[axis]))
        for axis, (before, after) in enumerate(zip(old_axes, new_axes, strict=True))
    ]
    labels = [
        levels.names[position]
        for levels, own in zip(new_axes, places, strict=True)
        if levels
        for position in np.flatnonzero(own < 0)
    ]
    # A multivariate prior ties the elements of a row together, and further terms make a random walk.
    is_joint = not isinstance(whole.prior, Univariate) and (places[-1] < 0).any()
    has_further_terms = any(whole.name in each.statement.names for each in model.other_terms)
    if is_joint or has_further_terms or whole.ordered or not whole.prior.is_proper:
        raise InvalidInput(
            f"{origin} has new levels ({listed(labels)}), but the prior `{whole.statement.text}` does not"
            " give one level by itself. Remove those rows, or fit again with them and their response"
            " missing."
        )
    is_new = np.logical_or.reduce([each < 0 for each in np.meshgrid(*places, indexing="ij")])
    node = placeholder((int(is_new.sum()),))
    sources = np.arange(old.size).reshape(old.shape)[np.ix_(*places)]
    sources[is_new] = old.size + np.arange(node.size)
    spellings = {folded(name): name for levels in old_axes if levels for name in levels.names}
    respellings = [(name, spellings[folded(name)]) for name in labels if folded(name) in spellings]
    return (
        labelled(vectors.take(vectors.concatenate([old, node]), sources), whole.levels),
        NewLevels(whole.name, labels, node, whole.prior, whole.shape, np.flatnonzero(is_new), respellings),
    )


def _places_among(known: Levels, wanted: Levels) -> Array:
    """The position of each wanted level among the known ones, or -1."""
    positions = {key: position for position, key in enumerate(level_keys(known))}
    return np.array([positions.get(key, -1) for key in level_keys(wanted)])
