"""What a model's text says of the moments that exist, where there is no exact answer to say it."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import as_node
from sampler_cli.formula.passes.dependence import spans
from sampler_cli.targets.base import Target, cached_on_target


@cached_on_target
def rows_without_variance(target: Target) -> dict[int, float]:
    """The tail index of each element whose prior has no variance, and that nothing observed bears on."""
    if target.model is None:
        return {}
    model = target.model
    informative = [factor.log_density for factor in (*model.observations, *model.other_terms)]
    indices: dict[int, float] = {}
    for unknown in reversed(model.unknowns):
        prior = unknown.prior
        sides = [as_node(side).value for side in prior.tail_indices] if isinstance(prior, Univariate) else []
        variable = target.scope[unknown.name]
        if _is_heavy(sides) and not unknown.ordered:
            own = np.min(
                [np.broadcast_to(side, variable.shape).ravel() for side in sides if side is not None], axis=0
            )
            for position in np.flatnonzero(~_read_by(informative, variable) & (own <= 2)).tolist():
                indices[target.rows[unknown.name].start + position] = float(own[position])
        if variable in in_order(informative):
            informative += prior.parameters  # which it passes the information on to
    return indices


def _is_heavy(tail_indices: Sequence[Array | None]) -> bool:
    return any(side is not None and side.min() <= 2 for side in tail_indices)


def _read_by(roots: Sequence[Node], variable: Node) -> Array:
    """The elements of a variable that the roots may depend on."""
    is_read = np.zeros(variable.size, bool)
    found = spans(roots, variable)
    for span in (found[root] for root in roots if root in found):
        for first, last in set(zip(span.first.ravel().tolist(), span.last.ravel().tolist(), strict=True)):
            if first <= last:
                is_read[int(first) : int(last) + 1] = True
    return is_read


def rests_on_heavy_tails(node: Node, target: Target) -> bool:
    """Whether it is computed or drawn from an element that has no variance."""
    heavy = rows_without_variance(target)
    if not heavy or target.model is None:
        return False
    used = set(in_order([node]))
    for unknown in reversed(target.model.unknowns):
        if target.scope[unknown.name] in used:
            rows = target.rows[unknown.name]
            if any(row in heavy for row in range(rows.start, rows.stop)):
                return True
            used.update(in_order(unknown.prior.parameters))
    return False
