"""A statistic without each unit in turn, and the bias, variance and skew that those values show."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes.leave_out import Unsupported, without_each_unit
from sampler_cli.methods.resampling.design import Design
from sampler_cli.methods.resampling.statistic import BATCH_CELLS, Statistics

# In units times rows.
_QUICK_WORK, _MOST_WORK = 1e6, 1e8
_FEWEST_GROUPS = 200
_RECOMPUTED = 10


class LeftOut:
    """`values` has a row for each statistic, and a column for each unit or group of units."""

    def __init__(self, statistics: Statistics, design: Design, rng: np.random.Generator) -> None:
        self.statistics, self.design = statistics, design
        self.stratum_of, units = design.stratum_of, len(design.sizes)
        groups = max(int(_MOST_WORK // design.size), _FEWEST_GROUPS)
        if units * design.size > _QUICK_WORK:
            with suppress(Unsupported, InvalidInput):
                self.values, self.way = self._by_running_sums(), "running sums"
                if np.ptp(self.values, axis=1).all():
                    return
                groups = _FEWEST_GROUPS  # one row cannot move a quantile past a tie, but many may
        self.way = "direct" if units <= groups else "grouped"
        group_of = np.arange(units) if units <= groups else self._grouped(groups, rng)
        self.values = self._directly(group_of[design.unit_of], np.arange(group_of.max() + 1))

    def _grouped(self, groups: int, rng: np.random.Generator) -> Array:
        """Dealt out at random, so that each group takes its share of every stratum."""
        units = len(self.stratum_of)
        group_of = np.empty(units, int)
        group_of[np.lexsort([rng.random(units), self.stratum_of])] = np.arange(units) % groups
        self.stratum_of = np.zeros(groups, int)
        return group_of

    def _directly(self, owner: Array, chosen: Array) -> Array:
        batches = np.array_split(chosen, min(len(chosen) * len(owner) // BATCH_CELLS + 1, len(chosen)))
        return np.hstack(
            [self.statistics.of_each([np.flatnonzero(owner != unit) for unit in batch]) for batch in batches]
        )

    def _by_running_sums(self) -> Array:
        design, statistics = self.design, self.statistics
        values = np.empty((statistics.count, len(design.sizes)))
        for size in np.unique(design.sizes).tolist():
            units = np.flatnonzero(design.sizes == size)
            graph = statistics.graph(design.size - size)
            program = Program(*without_each_unit(graph.inputs, graph.outputs, design.unit_of, units))
            values[:, units] = np.hstack(
                program.outputs(*(column[:, None] for column in statistics.values))
            ).T
        # Taking an outlier from a sum loses digits.
        oddness = np.nan_to_num(np.abs(values - np.median(values, axis=1, keepdims=True)), nan=np.inf)
        odd = np.unique(np.argsort(oddness, axis=1)[:, -_RECOMPUTED:])
        values[:, odd] = self._directly(design.unit_of, odd)
        return values

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.stratum_of)

    @cached_property
    def _stratum_means(self) -> Array:
        offsets = self.values - self.values[:, :1]
        return np.asarray(
            self.values[:, :1] + [np.bincount(self.stratum_of, row) / self._counts for row in offsets]
        )

    @cached_property
    def influence(self) -> Array:
        """About how far each unit pulls the statistic. Differences that are only rounding count as none."""
        gaps = self._stratum_means[:, self.stratum_of] - self.values
        gaps[np.abs(gaps).max(axis=1) <= 1e-14 * np.abs(self.values).max(axis=1)] = 0
        return np.asarray(gaps * (1 - 1 / self._counts[self.stratum_of]))

    def bias(self, whole: Array) -> Array:
        return np.asarray((self._stratum_means - whole[:, None]) @ (self._counts - 1))

    @property
    def variance(self) -> Array:
        counts = self._counts[self.stratum_of]
        return np.asarray(np.square(self.influence) @ (counts / np.maximum(counts - 1, 1)))

    @property
    def acceleration(self) -> Array:
        scaled = self.influence / np.abs(self.influence).max(axis=1, keepdims=True)
        return np.asarray((scaled**3).sum(axis=1) / (6 * (scaled**2).sum(axis=1) ** 1.5))

    @property
    def freedom(self) -> int:
        return len(self.stratum_of) - len(self._counts)

    def figure_data(self) -> dict[str, Array]:
        is_grouped = self.way == "grouped"
        return {
            "influence/values": self.influence[:6],
            "influence/rows": (
                np.arange(self.values.shape[1]) + 1 if is_grouped else self.design.first_rows + 1
            ),
            "influence/unit": np.array("group" if is_grouped else self.design.unit),
        }

    def notes(self) -> list[str]:
        if self.way == "grouped":
            return [
                f"Leaving out each {self.design.unit} in turn is too slow or too slight for this statistic,"
                f" so the jackknife leaves out {self.values.shape[1]:,} random groups of them."
            ]
        pulls = self.influence / np.linalg.norm(self.influence, axis=1, keepdims=True)
        likeness = np.fmax.reduce((pulls[:, 1:] * pulls[:, :-1]).sum(axis=1))
        if self.design.unit == "row" and likeness > max(0.2, 4 / np.sqrt(pulls.shape[1])):
            return [
                f"Neighbouring rows are alike, with a correlation of {likeness:.2f}. If they are only sorted,"
                " all is well. If they are a time series or come in groups, the standard error is too small:"
                " set `block` or `cluster`."
            ]
        return []
