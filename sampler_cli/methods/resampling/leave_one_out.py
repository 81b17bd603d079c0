"""Leave-one-out values of a statistic, and the jackknife's bias, variance and acceleration."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes.leave_out import Unsupported, without_each_unit
from sampler_cli.methods.resampling.design import Design
from sampler_cli.methods.resampling.statistic import BATCH_CELLS, Statistics

# Work is counted as units times rows.
_QUICK_WORK = 1e6  # up to this, direct recomputation is too quick to be worth avoiding
_MOST_WORK = 1e8  # above this, random groups of units are left out instead
_FEWEST_GROUPS = 200  # which gives the standard error to about 5%
_RECOMPUTED = 10  # the most extreme values from running sums, which are recomputed directly
_STATISTICS_SHOWN = 6


class LeaveOneOut:
    """`values` has a row for each statistic, and a column for each unit or group of units."""

    def __init__(self, statistics: Statistics, design: Design, rng: np.random.Generator) -> None:
        self.statistics = statistics
        self.design = design
        self.stratum_of = design.stratum_of
        units = len(design.sizes)
        groups = max(int(_MOST_WORK // design.size), _FEWEST_GROUPS)
        if units * design.size > _QUICK_WORK:
            with suppress(Unsupported, InvalidInput):
                self.values = self._by_running_sums()
                self.computation = "running sums"
                if np.ptp(self.values, axis=1).all():
                    return
                groups = _FEWEST_GROUPS  # one row cannot move a quantile past a tie, but many may
        self.computation = "direct" if units <= groups else "grouped"
        group_of = np.arange(units) if units <= groups else self._grouped(groups, rng)
        self.values = self._directly(group_of[design.unit_of], np.arange(group_of.max() + 1))

    def _grouped(self, groups: int, rng: np.random.Generator) -> Array:
        """Assigns units to groups at random, with every stratum spread evenly over the groups."""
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
        design = self.design
        statistics = self.statistics
        values = np.empty((statistics.count, len(design.sizes)))
        for size in np.unique(design.sizes).tolist():
            units = np.flatnonzero(design.sizes == size)
            graph = statistics.graph(design.size - size)
            program = Program(*without_each_unit(graph.inputs, graph.outputs, design.unit_of, units))
            values[:, units] = np.hstack(
                program.outputs(*(column[:, None] for column in statistics.values))
            ).T
        # Subtracting an outlier from a sum loses precision.
        deviations = np.nan_to_num(np.abs(values - np.median(values, axis=1, keepdims=True)), nan=np.inf)
        extreme = np.unique(np.argsort(deviations, axis=1)[:, -_RECOMPUTED:])
        values[:, extreme] = self._directly(design.unit_of, extreme)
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
        """The empirical influence of each unit. Differences that are only rounding error count as zero."""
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
    def degrees_of_freedom(self) -> int:
        return len(self.stratum_of) - len(self._counts)

    def figure_data(self) -> dict[str, Array]:
        is_grouped = self.computation == "grouped"
        return {
            "influence/values": self.influence[:_STATISTICS_SHOWN],
            "influence/rows": (
                np.arange(self.values.shape[1]) + 1 if is_grouped else self.design.first_rows + 1
            ),
            "influence/unit": np.array("group" if is_grouped else self.design.unit),
        }

    def notes(self) -> list[str]:
        if self.computation == "grouped":
            return [
                f"Leaving out each {self.design.unit} in turn is too slow, or changes this statistic too"
                f" little, so the jackknife leaves out {self.values.shape[1]:,} random groups of them."
            ]
        unit_influence = self.influence / np.linalg.norm(self.influence, axis=1, keepdims=True)
        autocorrelation = np.fmax.reduce((unit_influence[:, 1:] * unit_influence[:, :-1]).sum(axis=1))
        if self.design.unit == "row" and autocorrelation > max(0.2, 4 / np.sqrt(unit_influence.shape[1])):
            return [
                f"Neighbouring rows are alike, with an autocorrelation of {autocorrelation:.2f}. If they are"
                " only sorted, all is well. If they are a time series or come in groups, the standard error"
                " is too small: set `block` or `cluster`."
            ]
        return []
