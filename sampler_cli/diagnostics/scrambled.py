"""Series from a Sobol or Latin hypercube design. Errors come from the differences between its scrambles."""

from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.series import Independent, Series
from sampler_cli.diagnostics.weighted import Plain, SelfNormalised
from sampler_cli.numerics.designs import error_of_sum
from sampler_cli.result import Draws

_INVERSION_ERROR = 3e-8  # of a mean, in mean absolute deviations: what a numerical inverse CDF may add


def _error(contributions: Array, scrambles: int, largest_step: float) -> float:
    """Where the terms jump, all scrambles may round the same way, and so agree although they are off.

    The error is therefore never less than what one draw would change by crossing that jump.
    """
    least = max(largest_step, _INVERSION_ERROR * float(np.abs(contributions).sum()))
    return float(np.maximum(error_of_sum(contributions, scrambles), least))


class Scrambled(Independent):
    def __init__(self, values: Array, draws: Draws) -> None:
        super().__init__(values)
        self._scrambles = draws.scrambles

    @property
    def bessel(self) -> float:
        """The mean is known so well that the usual correction would be a bias."""
        return 1.0

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.values)

    def error(self, terms: Array) -> float:
        shares = terms.ravel() / terms.size
        step = float(np.abs(np.diff(shares[self._order])).max(initial=0))
        return _error(shares - shares.mean(), self._scrambles, step)

    def shares(self, count: int) -> tuple[Array, Array, Array]:
        return Series.shares(self, count)

    def errors_if_random(self) -> dict[str, float]:
        return Independent(self.values).moments()[1]

    def _mass_error(self, p: float) -> float:
        error = self.error((self.values <= self._sorted[round(p * (len(self.values) - 1))]).astype(float))
        return error if error > 0 else 1 / self.ess


class ScrambledWeights(SelfNormalised):
    def error(self, terms: Array) -> float:
        return self._error_of(self.weights, terms, float(self.weights @ terms))

    def _error_of(self, weights: Array, terms: Array, centre: float = 0.0) -> float:
        """Of the sum of weights * (terms - centre)."""
        terms = np.broadcast_to(terms, weights.shape)
        contributions = np.zeros(self.draws.count)
        contributions[self._has_weight] = weights * (terms - centre)
        ordered = weights[self._order]
        steps = np.abs(np.diff(terms[self._order])) * np.minimum(ordered[1:], ordered[:-1])
        contributions -= contributions.mean()
        return _error(contributions, self.draws.scrambles, float(steps.max(initial=0)))

    def shares(self, count: int) -> tuple[Array, Array, Array]:
        return Series.shares(self, count)

    def errors_if_random(self) -> dict[str, float]:
        return SelfNormalised(self._all_values, self.draws).moments()[1]

    def _mass_error(self, inside: Array, mass: float) -> float:
        return self.error(self._indicator(inside))

    def _indicator(self, positions: Array) -> Array:
        terms = np.zeros(len(self.values))
        terms[positions] = 1
        return terms


class ScrambledPlain(Plain, ScrambledWeights):
    def errors_if_random(self) -> dict[str, float]:
        return Plain(self._all_values, self.draws, may_be_tailored=False).moments()[1]

    def _plain_error(self, terms: Array) -> float:
        return self._error_of(self._shares, terms)

    def _mass_error(self, inside: Array, mass: float) -> float:
        return self._plain_error(self._indicator(inside))


def scrambled_series(values: Array, draws: Draws, may_be_tailored: bool) -> Series:
    if draws.weights is None:
        return Scrambled(values, draws)
    if draws.known_log_z is None:
        return ScrambledWeights(values, draws)
    return ScrambledPlain(values, draws, may_be_tailored)
