"""Maps standard normal points to points of a target, through the inverse CDF of each of its variables."""

import math
from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.distributions.scores import from_scores, score_of
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import broadcast, placeholder
from sampler_cli.methods.direct.prior_draws import require_valid_draws
from sampler_cli.models.parts import Unknown
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.named import DistributionTarget

_TABULATED_SCORE = 8.0  # a table of quantiles reaches this far on each side
_LARGEST_TABLE = 200_000  # values, over all elements

_Quantiles = Callable[[Array, Array], Array]  # from the points so far, and one unknown's scores


def has_inputs_only(target: Target) -> bool:
    """Whether it is a named distribution, or a model with nothing but priors."""
    if isinstance(target, ModelTarget):
        return not target.model.observations and not target.model.other_terms
    return isinstance(target, DistributionTarget)


def from_standard_normal(target: Target) -> Callable[[Array], Array]:
    """Returns a map that turns independent standard normal points into draws of the target.

    Points are shaped (dimension, n) on both sides. Raises `InvalidInput` if there is no such map.
    """
    if isinstance(target, DistributionTarget):
        with at("target"):
            value = from_scores(target.distribution, target.point, target.distribution.shape)
        program = Program([target.point], [value])
        return lambda scores: program(scores).reshape(scores.shape)
    if not isinstance(target, ModelTarget):
        raise InvalidInput(
            f"This target is {target.description}, which has no inverse CDF. Write it as a named"
            " distribution, or as a model with nothing observed.",
            ("target",),
        )
    return _ModelMap(target)


class _ModelMap:
    """Each unknown is a quantile of its prior, given the unknowns before it."""

    def __init__(self, target: ModelTarget) -> None:
        self._target = target
        with at("target", "model"):
            if factors := [*target.model.observations, *target.model.other_terms]:
                raise factors[0].statement.refusal(
                    "With this, the unknowns no longer follow their priors, so they have no inverse CDF."
                    " Leave it out, or use a Markov chain method."
                )
            self._steps = [
                (unknown, self._quantiles(unknown), Program([target.point], unknown.prior.conditions))
                for unknown in target.model.unknowns
            ]

    def _quantiles(self, unknown: Unknown) -> _Quantiles:
        if unknown.ordered and unknown.prior.shape:
            raise unknown.statement.refusal(
                "Ordered elements have an inverse CDF only if they share one distribution. Use gibbs."
            )
        scores = placeholder((self._target.scope[unknown.name].size,))
        with unknown.statement.located():
            value = from_scores(unknown.prior, scores, unknown.shape)
        return self._tabulated(unknown, Program([self._target.point, scores], [value]))

    def _tabulated(self, unknown: Unknown, quantiles: Program) -> _Quantiles:
        """Look up a fixed discrete prior's quantiles if they are few, since most of them take a bisection."""
        prior = unknown.prior
        if not (isinstance(prior, Univariate) and prior.discrete and prior.is_fixed):
            return quantiles
        size = math.prod(unknown.shape)
        extremes = np.tile([-_TABULATED_SCORE, _TABULATED_SCORE], (size, 1))
        ends = quantiles(np.zeros((self._target.dimension, 2)), extremes)
        if not np.ptp(ends) * size < _LARGEST_TABLE:
            return quantiles
        values = np.arange(ends.min(), ends.max() + 1)
        value = placeholder()
        steps = Program([value], [broadcast(score_of(prior, value), unknown.shape)])(values).reshape(size, -1)

        def look_up(points: Array, scores: Array) -> Array:
            if np.abs(scores).max() > _TABULATED_SCORE:
                return quantiles(points, scores)
            return np.asarray(
                values[[own[:-1].searchsorted(row) for own, row in zip(steps, scores, strict=True)]]
            )

        return look_up

    def __call__(self, scores: Array) -> Array:
        points = np.zeros(scores.shape)
        if copula := self._target.model.copula:
            scores = scores.copy()
            scores[copula.rows] = copula.correlated(scores[copula.rows])
        for unknown, quantiles, conditions in self._steps:
            rows = self._target.rows[unknown.name]
            values = quantiles(points, scores[rows]).reshape(scores[rows].shape)
            require_valid_draws(unknown, values, conditions, points)
            points[rows] = np.sort(values, axis=0) if unknown.ordered else values
        return points
