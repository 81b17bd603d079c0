"""The inputs of a sensitivity analysis: that they are independent, and which of them the output reads."""

from collections.abc import Iterator

import numpy as np

from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.multivariate import Gaussian
from sampler_cli.errors import InvalidInput, listed, raise_together
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.named import DistributionTarget

_NEED = "Sobol indices need independent inputs"
_REWRITE = "Write it as a formula in independent unknowns, as x = mu + s * z is for z ~ normal(0, 1)."


def require_independent(target: Target) -> None:
    if isinstance(target, ModelTarget):
        raise_together(list(_dependences(target)))
    elif isinstance(target, DistributionTarget) and not _has_independent_elements(target.distribution):
        raise InvalidInput(
            f"{_NEED}, but {listed(target.names)} depend on each other. Write a model with independent"
            " unknowns, and derive these from them.",
            ("target",),
        )


def _dependences(target: ModelTarget) -> Iterator[InvalidInput]:
    if copula := target.model.copula:
        yield InvalidInput(
            f"{_NEED}, but this ties {listed(copula.names)} together. Remove `rank_correlations`.",
            ("target", "rank_correlations"),
        )
    for unknown in target.model.unknowns:
        parents = _variables_behind(unknown.prior.parameters, target)
        if parents:
            problem = f"{unknown.name} depends on {listed(parents)}"
        elif unknown.ordered or not _has_independent_elements(unknown.prior):
            problem = f"the elements of {unknown.name} depend on each other"
        else:
            continue
        refusal = unknown.statement.refusal(f"{_NEED}, but {problem}. {_REWRITE}")
        yield InvalidInput(refusal.message, ("target", "model", *refusal.key))


def _has_independent_elements(found: Distribution) -> bool:
    if isinstance(found, Gaussian) and found.factor.value is not None:
        return not np.tril(found.factor.value, -1).any()
    return isinstance(found, Univariate)


def _variables_behind(roots: list[Node], target: Target) -> list[str]:
    used = in_order(roots)
    variables = {target.scope[name] for name in target.rows}
    # A user's function may be given the whole point.
    reads_all = any(target.point in node.arguments for node in used if node not in variables)
    return [name for name in target.rows if reads_all or target.scope[name] in used]


def rows_read_by(output: Node, target: Target) -> list[int]:
    """The rows of every variable that the output mentions. The others cannot matter."""
    names = _variables_behind([output], target)
    return target.rows_of(names).tolist() if names else []
