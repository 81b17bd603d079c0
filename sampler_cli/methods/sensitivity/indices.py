"""Sobol indices and their errors, from an output's values at points A and B, and at mixes of the two."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.designs import error_of_sum
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.numerics.pareto import pareto_k, tail_length
from sampler_cli.result import Check, Remedy

WithError = dict[str, float]
_FEWEST_EFFECTIVE = 50  # points that carry the variance, for the error of a share of it to mean anything
_PARETO_K_LIMIT = 0.5  # from which on a tail has no variance
_HEAVY_TAIL_REACH = 10  # standard deviations; a tail that ends sooner may fit a large k, and still be light


class Decomposition:
    """An output's variance and its shares, with errors by the delta method.

    A mix is A with one input taken from B.
    """

    def __init__(self, at_a: Array, at_b: Array, scrambles: int) -> None:
        self._scrambles = scrambles
        self._centre = float(at_a.mean() / 2 + at_b.mean() / 2)
        self.varies = bool(np.ptp([at_a, at_b]) > 0)
        self._unit = float(np.ptp([at_a, at_b])) or 1.0  # so that no square overflows
        self._a, self._b = self._scaled(at_a), self._scaled(at_b)
        self._squares = (self._a**2 + self._b**2) / 2

    def _scaled(self, values: Array) -> Array:
        return (values - self._centre) / self._unit

    def _error(self, terms: Array) -> float:
        return error_of_sum((terms - terms.mean()) / len(terms), self._scrambles)

    @property
    def mean(self) -> WithError:
        return {"value": self._centre, "mcse": self._unit * self._error((self._a + self._b) / 2)}

    @property
    def variance(self) -> WithError:
        scale = self._unit * self._unit
        return {"value": scale * float(self._squares.mean()), "mcse": scale * self._error(self._squares)}

    def _share(self, terms: Array) -> WithError:
        if not self.varies:
            return {"value": np.nan, "mcse": np.nan}
        variance = float(self._squares.mean())
        share = float(terms.mean()) / variance
        return {"value": share, "mcse": self._error(terms - share * self._squares) / variance}

    def first_order(self, at_mix: Array) -> WithError:
        """By the estimator of Saltelli and others (2010)."""
        return self._share(self._b * (self._scaled(at_mix) - self._a))

    def total(self, at_mix: Array) -> WithError:
        """By Jansen's estimator (1999)."""
        return self._share((self._scaled(at_mix) - self._a) ** 2 / 2)

    def failures(self, name: str) -> list[Check]:
        """The reason, if there is one, why the variance is too poorly known to be shared out."""
        if not self.varies:
            message = (
                f"{name} was {self._centre:g} at every point, so it has no variance to share out. Check the"
                " `output`, or raise `iterations` if it is a rare event."
            )
            return [Check("ess", False, 0, _FEWEST_EFFECTIVE, message, Remedy.MORE_DRAWS)]
        distances = np.abs(np.concatenate([self._a, self._b]))
        shape = pareto_k(distances)
        margin = 2 * (1 + shape) / tail_length(len(distances)) ** 0.5
        if (
            shape - margin > _PARETO_K_LIMIT
            and distances.max() > _HEAVY_TAIL_REACH * self._squares.mean() ** 0.5
        ):
            message = (
                f"Pareto k is {shape:.2f} for {name}, above {_PARETO_K_LIMIT:g}: its variance may not"
                " exist, and then nor do its Sobol indices. Analyse its logarithm, or a bounded"
                " function of it."
            )
            return [Check("pareto_k", False, shape, _PARETO_K_LIMIT, message, Remedy.OTHER_TARGET)]
        if (size := kish_size(distances**2)) < _FEWEST_EFFECTIVE:
            message = (
                f"The variance of {name} rests on about {size:.0f} points, below {_FEWEST_EFFECTIVE}, so its"
                " Sobol indices and their errors cannot be trusted. Raise `iterations`, or analyse its"
                " logarithm if it is skewed."
            )
            return [Check("ess", False, size, _FEWEST_EFFECTIVE, message, Remedy.MORE_DRAWS)]
        return []
