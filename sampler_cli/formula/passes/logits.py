"""Rules that let a long log(eᵃ + eᵇ) and its gradient share one exponential for each row.

Logit likelihoods and mixtures are made of it. The results have kinks that cancel, so they are not to be
differentiated again. Each rule gives None for a node that it does not apply to.
"""

from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.rows import FEWEST_ROWS

_FACTORS = 16  # in each product; more would save little, and each is at most 2


def _smaller_over_larger(a: Node, b: Node) -> Node:
    return ops.exp(-ops.absolute(b if a.scalar == 0 else a - b))


def _is_long(node: Node) -> bool:
    return node.operation is ops.logaddexp and node.size >= FEWEST_ROWS


def _is_long_softplus(node: Node) -> bool:
    return _is_long(node) and node.arguments[0].scalar == 0


def weight(node: Node) -> Node | None:
    """eᵃ / (eᵃ + eᵇ), with no logarithm."""
    if node.operation is not ops.exp or node.arguments[0].operation is not ops.subtract:
        return None
    own, whole = node.arguments[0].arguments
    if not _is_long(whole) or own not in whole.arguments:
        return None
    a, b = whole.arguments
    ratio = _smaller_over_larger(a, b)
    return ops.maximum(ratio, a >= b if own is a else b >= a) / (1 + ratio)


def softplus(node: Node) -> Node | None:
    """log(1 + eˣ), from the exponential that `weight` uses."""
    if not _is_long_softplus(node):
        return None
    return ops.maximum(*node.arguments) + ops.log1p.node([_smaller_over_larger(*node.arguments)], node.shape)


def total_by_products(node: Node) -> Node | None:
    """Σ (y x - log(1 + eˣ)), with one logarithm for several rows. Each row is then exact to 1e-16."""
    if node.operation is not ops.reduce_sum or node.shape:
        return None
    (rows,) = node.arguments
    rows = rows.arguments[0] if rows.operation is ops.reshape else rows
    if rows.operation is not ops.subtract:
        return None
    gain, loss = rows.arguments
    if not _is_long_softplus(loss) or loss.shape != rows.shape:
        return None
    factors, spare = vectors.flattened(1 + _smaller_over_larger(*loss.arguments)), loss.size % _FACTORS
    grouped = vectors.reshape(vectors.take(factors, slice(spare, None)), (_FACTORS, loss.size // _FACTORS))
    logs = vectors.total(ops.log(ops.reduce_prod(grouped)))
    if spare:
        logs += ops.log(ops.reduce_prod(vectors.take(factors, slice(spare))))
    return vectors.total(gain - ops.maximum(*loss.arguments)) - logs
