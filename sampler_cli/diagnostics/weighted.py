"""Series of weighted points: importance samples, and the cells of a grid."""

import math
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, chunks
from sampler_cli.diagnostics.series import Series
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.numerics.pareto import weights_k
from sampler_cli.result import Draws

# A proposal covers only part of the target if its weights miss their known total by this many errors.
_PARTIAL_COVER = 5
# It is tailored to a quantity if the terms of that mean have this many times the ESS of the weights.
_TAILORED_GAIN = 10


def _norm(vector: Array) -> float:
    """The Euclidean norm, even of a vector whose squares would underflow."""
    unit = float(np.abs(vector).max()) or 1.0
    return unit * float(np.linalg.norm(vector / unit))


class _Weighted(Series):
    """Holds only the points that have weight."""

    def __init__(self, values: Array, weights: Array) -> None:
        self._has_weight = slice(None) if weights.min() > 0 else weights > 0
        self.weights = weights[self._has_weight]
        super().__init__(values.ravel()[self._has_weight])

    def average(self, terms: Array) -> float:
        return float(self._averaging @ terms)

    def average_product(self, first: Array, second: Array) -> float:
        return float(np.einsum("i,i,i", self._averaging, first, second))

    @property
    def _averaging(self) -> Array:
        return self.weights

    @property
    def bessel(self) -> float:
        return 1.0


class SelfNormalised(_Weighted):
    """Self-normalised importance sampling.

    After resampling, a point's weight is its share of the copies, so the errors cover both steps.
    """

    def __init__(self, values: Array, draws: Draws) -> None:
        assert draws.weights is not None
        super().__init__(values, draws.weights)
        self.draws = draws
        self._all_values = values.ravel()
        self.ess = draws.kish_size

    def error(self, terms: Array) -> float:
        mean = self.weights @ terms
        return math.hypot(
            *(np.linalg.norm(self.weights[part] * (terms[part] - mean)) for part in chunks(len(terms)))
        )

    def shares(self, count: int) -> tuple[Array, Array, Array]:
        states = self.values.astype(np.intp)
        shares, squares = (np.bincount(states, terms, count) for terms in (self.weights, self.weights**2))
        errors = np.sqrt(squares * (1 - shares) ** 2 + (squares.sum() - squares) * shares**2)
        return shares, errors, np.round(shares**2 / np.maximum(squares, 1e-300))

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.values).astype(np.min_scalar_type(-len(self.values)))

    def _tail(self, weights: Array, p: float) -> tuple[Array, Array, float]:
        """Positions from the nearer end inwards, the weight gathered at each, and the mass to gather."""
        order = self._order if p <= 0.5 else self._order[::-1]
        cumulative = weights[order]
        return order, np.cumsum(cumulative, out=cumulative), min(p, 1 - p)

    def _quantile_and_error(
        self, order: Array, cumulative: Array, mass: float, mass_error: float
    ) -> tuple[float, float]:
        places = np.minimum(
            cumulative.searchsorted([mass - mass_error, mass, mass + mass_error]), len(order) - 1
        )
        low, middle, high = self.values[order[places]]
        return float(middle), abs(float(high - low)) / 2

    def _mass_error(self, inside: Array, mass: float) -> float:
        """The error of the mass of the points at these positions."""
        weights = self.weights[inside]
        return math.sqrt((1 - 2 * mass) * (weights @ weights) + mass**2 * (self.weights @ self.weights))

    def quantile(self, p: float) -> tuple[float, float]:
        order, cumulative, mass = self._tail(self.weights, p)
        mass_error = self._mass_error(order[: cumulative.searchsorted(mass) + 1], mass)
        return self._quantile_and_error(order, cumulative, mass, mass_error)

    def visits(self, chosen: Array) -> int:
        return round(kish_size(self.weights[chosen]))

    def share_per_visit(self, chosen: Array, visits: int) -> float:
        return max(float(self.weights[chosen].sum()) / max(visits, 1), 1 / self.ess)

    def weights_pareto_k(self, has_mean: bool) -> float:
        """Pareto k of the weights, and of the terms that the mean sums."""
        if self.draws.bounded or not has_mean:
            return self.draws.pareto_k
        weights = self.draws.importance
        terms = self._all_values - self.average(self.values)
        terms[weights == 0] = 0
        terms *= weights
        np.abs(terms, out=terms)
        return float(np.fmax(self.draws.pareto_k, weights_k(terms)))


class Replicated(SelfNormalised):
    """Independent replicates of weighted particles. Errors come from a jackknife over the replicates."""

    def __init__(self, values: Array, draws: Draws) -> None:
        super().__init__(values, draws)
        self._replicate = (np.arange(draws.count) * draws.replicates // draws.count)[self._has_weight]
        self._others = 1 - np.bincount(self._replicate, self.weights)
        # By ranks, so that it means the same for heavy tails.
        ranks = self.values.astype(float)
        ranks[self._order] = self.values[self._order].searchsorted(self.values[self._order])
        variance = self.average(np.square(ranks - self.average(ranks)))
        error = self.error(ranks)
        self.ess = min(variance / error**2, self.ess) if error else self.ess

    def error(self, terms: Array) -> float:
        influence = np.bincount(self._replicate, self.weights * (terms - self.weights @ terms)) / self._others
        return float(influence.std()) * math.sqrt(len(influence) - 1)

    def shares(self, count: int) -> tuple[Array, Array, Array]:
        return Series.shares(self, count)

    def quantile(self, p: float) -> tuple[float, float]:
        tail = self._tail(self.weights, p)
        return self._quantile_and_error(
            *tail, self.error((self.values <= self._quantile_and_error(*tail, 0)[0]).astype(float))
        )


class Plain(SelfNormalised):
    """Plain importance sampling of a normalised target. The proposal may cover only what matters."""

    def __init__(self, values: Array, draws: Draws, may_be_tailored: bool) -> None:
        super().__init__(values, draws)
        weights = draws.plain_weights
        assert weights is not None
        self._shares = weights[self._has_weight]
        self._shares /= draws.count
        # Moments are taken about whichever mean is the better known. Far from zero, the plain one is not.
        is_partial = abs(self._shares.sum() - 1) > _PARTIAL_COVER * self._plain_error(np.ones(1)) + 1e-4
        is_tailored = kish_size(self._terms) > _TAILORED_GAIN * self.ess
        self._is_more_precise = (
            is_partial or is_tailored or self._plain_error(self.values) < super().error(self.values)
        )
        if may_be_tailored:
            self.ess = max(self.ess, kish_size(self._terms))

    @property
    def _terms(self) -> Array:
        terms: Array = self._shares * self.values
        return np.abs(terms, out=terms)

    def _plain_error(self, terms: Array) -> float:
        terms = np.broadcast_to(terms, self._shares.shape)
        mean = float(self._shares @ terms) / self.draws.count
        lengths = (_norm(self._shares[part] * terms[part] - mean) for part in chunks(len(terms)))
        return math.hypot(*lengths, mean * math.sqrt(self.draws.count - len(terms)))

    def mean_of(self, terms: Array) -> tuple[float, float]:
        return float(self._shares @ terms), self._plain_error(terms)

    def shares(self, count: int) -> tuple[Array, Array, Array]:
        return Series.shares(self, count)

    def centre(self, mean: float) -> float:
        return self.average(self.values)

    @property
    def _averaging(self) -> Array:
        return self._shares if self._is_more_precise else self.weights

    def error(self, terms: Array) -> float:
        return self._plain_error(terms) if self._is_more_precise else super().error(terms)

    def _mass_error(self, inside: Array, mass: float) -> float:
        shares = self._shares[inside]
        return math.sqrt(max(float(shares @ shares) - mass**2 / self.draws.count, 0))

    def quantile(self, p: float) -> tuple[float, float]:
        order, cumulative, mass = self._tail(self._shares, p)
        if cumulative[-1] < mass:
            return math.nan, math.nan
        mass_error = self._mass_error(order[: cumulative.searchsorted(mass) + 1], mass)
        return self._quantile_and_error(order, cumulative, mass, mass_error)

    def weights_pareto_k(self, has_mean: bool) -> float:
        return weights_k(self._terms) if has_mean else self.draws.pareto_k


class Cells(_Weighted):
    """The cells of a grid. They have no Monte Carlo error, so theirs comes from comparing grids."""

    ess = math.nan

    def __init__(self, values: Array, draws: Draws) -> None:
        assert draws.weights is not None
        super().__init__(values, draws.weights)

    def error(self, terms: Array) -> float:
        return 0.0

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        distinct, index_of = np.unique(self.values, return_inverse=True)
        return distinct, np.bincount(index_of, self.weights)

    def quantile(self, p: float) -> tuple[float, float]:
        distinct, masses = self._distribution
        if (distinct == np.round(distinct)).all():
            return float(distinct[np.cumsum(masses)[:-1].searchsorted(p)]), 0.0
        return float(np.interp(p, np.cumsum(masses) - masses / 2, distinct)), 0.0
