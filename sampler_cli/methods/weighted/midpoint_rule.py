"""The midpoint rule on a regular grid, and the other grids whose differences from it give its error."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.exact.knots import cuts_around_spikes, knots_along
from sampler_cli.methods.base import Block
from sampler_cli.methods.weighted.grid_range import within_bounds
from sampler_cli.targets.density import DensityTarget

_MOST_WITH_KNOTS = 2_000_000  # points in a grid that is cut at the knots of a table
# A pole is measured at two gaps from its bound, as small as floats allow.
_NEAR_A_BOUND = 1e-100
_NEAR_A_NONZERO_BOUND = 1e-12
_PROBE_RATIO = 100
_STRONGEST_NON_POLE = 0.7  # from this power up, the coarser grids show most of the error


class MidpointRule(NamedTuple):
    target: DensityTarget
    ends: Array  # a row of [low, high] for each axis
    counts: list[int]  # of cells on each axis; a discrete one always has a cell for each value

    def axes(self) -> list[tuple[Array, float]]:
        """Returns the midpoints of the cells and their width, for each axis."""
        return [
            (
                (np.arange(low, high + 1), 1.0)
                if discrete
                else (low + (np.arange(count) + 0.5) * (high - low) / count, (high - low) / count)
            )
            for discrete, (low, high), count in zip(self.target.discrete, self.ends, self.counts, strict=True)
        ]

    def summed(self) -> Block:
        """Returns the midpoints, each with the log mass of its cell."""
        return _summed_on(self.target, self.axes())

    def comparisons(self, own: Block) -> list[Block]:
        """Returns the sums of the grids to compare with, given this one's."""
        return [*(rule.summed() for rule in self._others()), *self._with_poles(own), *self._cut_at_knots(own)]

    def _others(self) -> Iterator["MidpointRule"]:
        """Yields coarser and wider grids.

        Their ratios are irregular, so that they share few points with this one and cannot all have the same
        error by chance.
        """
        target, ends, counts = self
        yield self._replace(counts=[math.ceil(count / 2) for count in counts])
        yield self._replace(counts=[max(round(count * 0.71) - 1, 1) for count in counts])
        margin = np.diff(ends) * np.array([-0.11, 0.13]) / math.sqrt(target.dimension)
        yield self._replace(ends=within_bounds(target, ends + margin))
        if len(counts) > 1:
            # An edge such as x < y can cut every cell of those alike. Unequal spacings average that out.
            uneven = [math.ceil(count * (0.97 - 0.13 * (axis % 3))) for axis, count in enumerate(counts)]
            yield self._replace(counts=uneven)
        if np.isinf(target.upper - target.lower).any():  # a power tail matters far beyond the range
            margin = np.diff(ends) * np.where(target.discrete[:, None], 0, [-0.47, 0.51])
            yield self._replace(ends=within_bounds(target, ends + margin))

    def _with_poles(self, own: Block) -> Iterator[Block]:
        """Yields this grid again for each bound at which the density has a pole, with the pole's mass added.

        Midpoints converge so slowly there that the other grids would all seem to agree.
        """
        target = self.target
        axes = self.axes()
        log_volume = math.fsum(math.log(width) for _, width in axes)
        for row, (nodes, width) in enumerate(axes):
            for bound, node in ((target.lower[row], nodes[0]), (target.upper[row], nodes[-1])):
                if target.discrete[row] or not math.isfinite(bound):
                    continue
                is_edge = own["points"][row] == node
                reach = node - bound
                gap = np.copysign(max(_NEAR_A_BOUND * abs(reach), _NEAR_A_NONZERO_BOUND * abs(bound)), reach)
                near, nearer = (own["points"][:, is_edge] for _ in range(2))
                near[row], nearer[row] = bound + _PROBE_RATIO * gap, bound + gap
                at_near, at_nearer = map(target.program.with_undefined_as_impossible, (near, nearer))
                # The density goes as the gap to this power, less one.
                power = 1 + (at_near - at_nearer) / math.log(_PROBE_RATIO)
                if (is_pole := (power > 0) & (power < _STRONGEST_NON_POLE)).any():
                    log_mass = at_nearer + math.log(abs(gap)) + power * math.log(reach / gap) - np.log(power)
                    log_section = log_volume - math.log(width)
                    yield {
                        "points": np.hstack([own["points"], nearer[:, is_pole]]),
                        "log_weights": np.append(own["log_weights"], log_mass[is_pole] + log_section),
                    }

    def _cut_at_knots(self, own: Block) -> Iterator[Block]:
        """Yields this grid again for each axis through a table or a spike, which all the others may miss."""
        target, ends, counts = self
        best = own["points"][:, own["log_weights"].argmax()]
        for row in np.flatnonzero(~target.discrete).tolist():
            low, high = ends[row]
            spikes = cuts_around_spikes(target, row, best, (high - low) / counts[row])
            knots = np.append(knots_along(target, target.log_density_node, row, best), spikes)
            if not len(knots):
                continue
            edges = np.union1d(np.linspace(low, high, counts[row] + 1), knots.clip(low, high))
            room = _MOST_WITH_KNOTS * counts[row] / (len(edges) * math.prod(counts))
            share = min(room, 1) ** (1 / max(len(counts) - 1, 1))
            axes = self._replace(counts=[math.ceil(share * count) for count in counts]).axes()
            cut = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
            yield _summed_on(target, [*axes[:row], cut, *axes[row + 1 :]])


def _summed_on(target: DensityTarget, axes: Sequence[tuple[Array, Array | float]]) -> Block:
    nodes, widths = zip(*axes, strict=True)
    log_sides = np.meshgrid(*map(np.log, widths), indexing="ij", sparse=True)
    log_volumes = np.broadcast_to(sum(log_sides), tuple(map(len, nodes))).ravel()
    points = np.stack(np.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)
    log_densities = target.program(points)
    if (is_nan := np.isnan(log_densities)).any():
        log_densities[is_nan] = target.excused(points[:, is_nan], log_densities[is_nan])
    # A point where the density is infinite is left out. The other grids reveal the resulting error.
    return {
        "points": points,
        "log_weights": np.where(log_densities < np.inf, log_densities, -np.inf) + log_volumes,
    }
