"""Learns the mass matrix from the draws and their gradients, pooled over the chains.

For a Gaussian, the geometric mean of the draws' covariance and the inverse of the gradients' is its own
covariance, whether or not the chains have settled (Seyboldt, Carlson and Carpenter, on Fisher divergence).
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.metrics import Metric, times, transposed
from sampler_cli.mcmc.state import Record, Shared, StoredAs

# Beyond these, the squares of a draw or the products of a metric could overflow.
_LARGEST_VALUE = 1e100
_LARGEST_ROOT = 1e60
_SMALLEST_EIGENVALUE = 1e-14  # beside the largest; below it there is only rounding error


class MetricEstimate(Record):
    """The metric in use, and the moments of the draws and of their gradients since it was set.

    The moments are kept in whitened coordinates, so that nothing cancels.
    """

    metric: Metric
    count: Annotated[Shared, StoredAs("seen")]
    means: Shared
    scatters: Shared  # sums of the products of deviations


@dataclass(frozen=True)
class MetricAdapter:
    # Shares of the burn-in. The gaps grow as the estimate improves, and the rest is left for the step size.
    update_at: tuple[float, ...] = (0.06, 0.14, 0.26, 0.44, 0.7)
    grace: float = 0.1  # the window that passes the last update may end this much later
    fewest_draws: int = 10  # fewer say nothing of a variance
    # Shrinks toward the present metric, in draws for each column of it, so that a direction that the draws
    # have not explored keeps its scale.
    shrinkage: float = 0.5

    def start(self, metric: Metric) -> MetricEstimate:
        shape = metric.root.shape
        return MetricEstimate(metric, np.array(0), np.zeros((2, shape[0], 1)), np.zeros((2, *shape)))

    def is_learning(self, progress: float) -> bool:
        return progress <= self.update_at[-1] + self.grace

    def observe(self, state: MetricEstimate, draws: Array, gradients: Array) -> MetricEstimate:
        metric = state.metric
        both = np.stack([metric.whitened(draws), times(transposed(metric.root), gradients)])
        both = both[:, :, (np.abs(both) < _LARGEST_VALUE).all(axis=(0, 1))]
        if not (added := both.shape[2]):
            return state
        means = both.mean(axis=2, keepdims=True)
        count = state.count + added
        shift = means - state.means
        within = _products(both - means, metric.is_dense)
        between = _products(shift, metric.is_dense) * state.count * added / count
        return MetricEstimate(
            metric, count, state.means + shift * added / count, state.scatters + (within + between)
        )

    def update(self, state: MetricEstimate) -> MetricEstimate:
        if state.count < self.fewest_draws:
            return state
        root = state.metric.root
        ridge = self.shrinkage * root.shape[1] / state.count
        of_draws, of_gradients = state.scatters / state.count
        if state.metric.is_dense:
            of_draws, of_gradients = (each + ridge * np.eye(len(root)) for each in (of_draws, of_gradients))
            half = _power(of_gradients, 0.5)
            new = root @ _power(of_gradients, -0.5) @ _power(half @ of_draws @ half, 0.25)
        else:
            new = root * ((of_draws + ridge) / (of_gradients + ridge)) ** 0.25
        is_usable = (np.abs(new) < _LARGEST_ROOT).all() and (
            not state.metric.is_dense or np.linalg.slogdet(new)[0] != 0
        )
        return self.start(Metric.of_root(new if is_usable else root))


def _products(vectors: Array, is_dense: bool) -> Array:
    return np.asarray(
        vectors @ vectors.swapaxes(1, 2) if is_dense else np.square(vectors).sum(axis=2, keepdims=True)
    )


def _power(matrix: Array, exponent: float) -> Array:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return np.asarray(
        axes * np.maximum(eigenvalues, _SMALLEST_EIGENVALUE * eigenvalues[-1]) ** exponent @ axes.T
    )
