"""The data for `figures.curves`: a vector's interval against a column, with the observations."""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.schema import Config
from sampler_cli.diagnostics.outputs import quantity_nodes, values_at
from sampler_cli.display.intervals import interval_ends
from sampler_cli.display.selection import shown_draws, typical_draws
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.build import formula
from sampler_cli.formula.graph import Node, describe_shape, in_order
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.slicing import on_rows
from sampler_cli.result import Draws
from sampler_cli.targets.base import Target

_MOST_POINTS = 2000
_MOST_DRAWS = 2000


class Curve(NamedTuple):
    name: str
    node: Node
    against: str
    x: Array


def curves_of(config: Config, target: Target, inputs: Inputs) -> list[Curve]:
    curves, scope = [], target.users_scope
    if not config.figures.curves.keys() <= scope.keys():
        scope |= quantity_nodes(target, config, inputs)
    for name, against in config.figures.curves.items():
        with at("figures", "curves", name):
            node, x = (
                as_number(formula(f"`{text}`" if text in scope else text, scope)) for text in (name, against)
            )
            if len(node.shape) != 1 or x.value is None:
                raise InvalidInput("Give a vector of the model and a column of the data, as in {f: times}.")
            values = x.value
            numbers = node.levels.numbers if node.levels else None
            if numbers is not None and np.array_equal(np.unique(values), np.sort(numbers)):
                values = numbers  # the vector has an element for each level of this column
            if values.shape != node.shape:
                raise InvalidInput(
                    f"{name} is {describe_shape(node.shape)}, but {against} is {describe_shape(x.shape)}."
                    " Give a column of the same length."
                )
            curves.append(Curve(name, node, against, values))
    return curves


def curve_data(curve: Curve, target: Target, draws: Draws, coverage: float) -> dict[str, Array]:
    rows = np.argsort(curve.x, kind="stable")[shown_draws(len(curve.x), _MOST_POINTS)]
    points = draws.flat[:, typical_draws(draws.count, draws.weights, _MOST_DRAWS)]
    values = values_at(on_rows(curve.node, rows), target, Draws.at(points))[:, 0]
    band = np.quantile(values, sorted([0.5, *interval_ends(coverage)]), axis=1)
    data = {"x": curve.x[rows], "band": band, "against": np.array(curve.against)}
    for factor in target.model.responses if target.model else ():
        assert factor.distribution is not None and factor.censoring is not None
        if factor.censoring.recorded.shape == curve.x.shape and curve.node in in_order(
            factor.distribution.parameters
        ):
            observed = {"observed": factor.censoring.recorded[rows], "observed_x": curve.x[rows]}
            data |= observed | {"response": np.array(factor.statement.left_text)}
    return {f"curves/{curve.name}/{key}": each for key, each in data.items()}
