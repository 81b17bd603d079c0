"""The `quantities` check on a density: does a comparison in it meet a NaN, which then counts as false?"""

from collections.abc import Iterator

import numpy as np

from sampler_cli.diagnostics.subsample import subsample
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.undefined import with_nan_propagated
from sampler_cli.formula.vectors import total
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget

_MOST_POINTS = 5000
_FEWEST_POINTS = 20


def _written_formulas(target: DensityTarget) -> Iterator[tuple[str, Node]]:
    """Only the user's own: a distribution's formulas test for NaN on purpose."""
    if target.model is None:
        written = [target.written_density] if target.written_density else target.terms
        yield from (("the density", node) for node in written)
        return
    for factor in target.model.factors:
        nodes = factor.distribution.parameters if factor.distribution else [factor.log_density]
        yield from ((f"`{factor.statement.text}`", node) for node in nodes)


@cached_on_target
def _comparisons(target: DensityTarget) -> list[tuple[str, Program]]:
    """For each formula that compares: its sum where a NaN passes through comparisons, and as computed."""
    return [
        (place, Program([target.point], [total(propagated), total(node)]))
        for place, node in _written_formulas(target)
        if node.value is None and (propagated := with_nan_propagated(node)) is not node
    ]


def undefined_comparison_check(draws: Draws, target: DensityTarget) -> list[Check]:
    """Nothing, unless it finds a fault."""
    for place, program in _comparisons(target):
        points, _ = subsample(draws, program.work_per_point, _FEWEST_POINTS, _MOST_POINTS)
        strict, as_computed = program.outputs(points)
        if (is_hidden := np.isnan(strict) & ~np.isnan(as_computed)).any():
            share = float(is_hidden.mean())
            message = (
                f"In {place}, a comparison meets a value that is not a number (NaN) in {100 * share:.3g}% of"
                f" the draws, as at {target.describe(points[:, is_hidden.argmax()])}. Guard the formula with"
                " where(), or bound its variables."
            )
            return [Check("quantities", False, share, 0, message, Remedy.OTHER_TARGET)]
    return []
