"""Learns the mass matrix from the draws and their gradients, pooled over the chains.

For a Gaussian, the geometric mean of the draws' covariance and the inverse of the gradients' is its own
covariance, whether or not the chains have settled (Seyboldt, Carlson and Carpenter, on Fisher divergence).
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.adaptation.schedule import Window
from sampler_cli.mcmc.metrics import Metric
from sampler_cli.mcmc.state import Record, Role, Shared, StoredAs

# Beyond these, the squares of a draw or the products of a metric could overflow.
_LARGEST_VALUE = 1e100
_LARGEST_ROOT = 1e60
_LARGEST_SCALED = 1e30
_SMALLEST_EIGENVALUE = 1e-14  # beside the largest; below it there is only rounding error


class MetricEstimate(Record):
    """The metric in use, and the moments of the draws and of their gradients since it was set.

    The moments are kept in whitened coordinates, so that nothing cancels.
    """

    metric: Metric
    count: Annotated[Shared, StoredAs("seen")]
    means: Shared
    scatters: Shared  # sums of the products of deviations
    # For a low-rank metric: the latest draws and their gradients, as they are and not whitened.
    latest: Annotated[Array | None, Role.SHARED] = None


@dataclass(frozen=True)
class MetricAdapter:
    # Shares of the burn-in. The gaps grow as the estimate improves, and the rest is left for the step size.
    update_at: tuple[float, ...] = (0.06, 0.14, 0.26, 0.44, 0.7)
    grace: float = 0.1  # the window that passes the last update may end this much later
    fewest_draws: int = 10  # fewer say nothing of a variance
    # Shrinks toward the present metric, in draws for each column of it, so that a direction that the draws
    # have not explored keeps its scale.
    shrinkage: float = 0.5
    # The low-rank part is fitted to the latest draws: as many as hold this many numbers, within a range. Its
    # cost is the dimension times the square of their count.
    latest_numbers: int = 2**16
    latest_range: tuple[int, int] = (64, 1024)
    least_stretch: float = 1.2  # up or down; a smaller one gains little, and may be noise

    def start(self, metric: Metric) -> MetricEstimate:
        shape = metric.root.shape
        latest = np.empty((2, shape[0], 0)) if metric.rank else None
        return MetricEstimate(metric, np.array(0), np.zeros((2, shape[0], 1)), np.zeros((2, *shape)), latest)

    def is_learning(self, window: Window) -> bool:
        return window.start < self.update_at[-1] and window.end <= self.update_at[-1] + self.grace

    def observe(self, state: MetricEstimate, draws: Array, gradients: Array) -> MetricEstimate:
        metric = state.metric
        both = np.stack([metric.whitened(draws), metric.whitened_gradient(gradients)])
        is_usable = np.maximum(both.max(axis=(0, 1)), -both.min(axis=(0, 1))) < _LARGEST_VALUE
        if not is_usable.all():
            both, draws, gradients = (each[..., is_usable] for each in (both, draws, gradients))
        if not (added := both.shape[2]):
            return state
        means = both.mean(axis=2, keepdims=True)
        count = state.count + added
        shift = means - state.means
        both -= means
        within = _products(both, metric.is_dense)
        between = _products(shift, metric.is_dense) * state.count * added / count
        latest = state.latest
        if latest is not None:
            most = int(np.clip(self.latest_numbers // len(draws), *self.latest_range))
            newest = np.stack([draws[:, -most:], gradients[:, -most:]])
            latest = np.dstack([latest[:, :, max(latest.shape[2] + added - most, 0) :], newest])
        return MetricEstimate(
            metric, count, state.means + shift * added / count, state.scatters + (within + between), latest
        )

    def update(self, state: MetricEstimate) -> MetricEstimate:
        if state.count < self.fewest_draws:
            return state
        root = state.metric.root
        ridge = self.shrinkage * root.shape[1] / state.count
        of_draws, of_gradients = state.scatters / state.count
        if state.metric.is_dense:
            of_draws, of_gradients = (each + ridge * np.eye(len(root)) for each in (of_draws, of_gradients))
            new = root @ _matching_root(of_draws, of_gradients)
        else:
            new = root * ((of_draws + ridge) / (of_gradients + ridge)) ** 0.25
        is_usable = (np.abs(new) < _LARGEST_ROOT).all() and (
            not state.metric.is_dense or np.linalg.slogdet(new)[0] != 0
        )
        if not is_usable:
            return self.start(state.metric)
        if state.latest is None:
            return self.start(Metric.of_root(new))
        return self.start(self._low_rank(new, state.metric, state.latest))

    def _low_rank(self, scales: Array, present: Metric, latest: Array) -> Metric:
        """Fit the stretches for new scales, as a dense metric is fitted, but only within two subspaces.

        The first is that of the present axes. Earlier draws chose them, so little shrinkage is needed. The
        second adds the latest draws and gradients, whose span stands out by chance in many dimensions.
        """
        assert present.axes is not None and present.stretches is not None
        dimension, rank = present.axes.shape
        centred = (latest - latest.mean(axis=2, keepdims=True)) / np.sqrt(latest.shape[2])
        draws, gradients = centred[0] / scales, centred[1] * scales
        if not max(np.abs(draws).max(), np.abs(gradients).max()) < _LARGEST_SCALED:
            return present
        is_used = present.axes.any(axis=0)
        stretches = present.stretches[is_used, 0]
        # With the scales, a wide direction changes as a draw does, and a narrow one as a gradient does.
        axes = np.linalg.qr(present.axes[:, is_used] * (present.root / scales) ** np.sign(stretches - 1))[0]
        if len(stretches):
            axes, stretches = self._fitted(axes, np.diag(stretches), draws, gradients, len(stretches))
        spanning = np.hstack([axes, draws, gradients])
        basis = np.linalg.qr(spanning)[0] if spanning.shape[1] < dimension else np.eye(dimension)
        within = basis.T @ axes
        root = np.eye(len(within)) + within * (stretches - 1) @ within.T
        axes, stretches = self._fitted(basis, root, draws, gradients, dimension)
        is_clear = (stretches > self.least_stretch) | (stretches < 1 / self.least_stretch)
        return Metric.low_rank(scales, axes[:, is_clear], stretches[is_clear], rank)

    def _fitted(
        self, basis: Array, root: Array, draws: Array, gradients: Array, chosen_from: int
    ) -> tuple[Array, Array]:
        """Return axes and stretches within `basis`, shrunk toward a `root` of the covariance there."""
        ridge = self.shrinkage * chosen_from / draws.shape[1] * np.eye(len(root))
        both = np.stack([np.linalg.solve(root, basis.T @ draws), root.T @ (basis.T @ gradients)])
        turn, stretches, _ = np.linalg.svd(root @ _matching_root(*_products(both, True) + ridge))
        return basis @ turn, stretches


def _matching_root(of_draws: Array, of_gradients: Array) -> Array:
    """Return a root of the geometric mean of the draws' covariance and the inverse of the gradients'."""
    half = _power(of_gradients, 0.5)
    return np.asarray(_power(of_gradients, -0.5) @ _power(half @ of_draws @ half, 0.25))


def _products(vectors: Array, is_dense: bool) -> Array:
    if is_dense:
        return np.asarray(vectors @ vectors.swapaxes(1, 2))
    return np.asarray(np.einsum("ijk,ijk->ij", vectors, vectors)[:, :, None])


def _power(matrix: Array, exponent: float) -> Array:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return np.asarray(
        axes * np.maximum(eigenvalues, _SMALLEST_EIGENVALUE * eigenvalues[-1]) ** exponent @ axes.T
    )
