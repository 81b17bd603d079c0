"""The resampling design: the unit (a row, a cluster or a block) and the strata."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.targets.table import TableTarget

_FEW_UNITS = 10  # with fewer, resampling clearly understates the variance, so the run warns


class Design:
    """Assigns rows to resampling units, which are numbered stratum by stratum."""

    def __init__(
        self, table: TableTarget, rows: Array, strata: str | None, cluster: str | None, block: int | None
    ) -> None:
        self.size = len(rows)
        self.block = block
        if block and (strata or cluster):
            raise InvalidInput(
                "Blocks cannot be combined with `strata` or `cluster`. Remove one.", ("params", "block")
            )
        self.unit = "block" if block else "cluster" if cluster else "row"
        stratum = table.columns[strata].groups[1][rows] if strata else np.zeros(self.size, int)
        own = table.columns[cluster].groups[1][rows] if cluster else np.arange(self.size) // (block or 1)
        _, firsts, self.unit_of = np.unique(
            stratum * (own.max() + 1) + own, return_index=True, return_inverse=True
        )
        self.first_rows = rows[firsts]
        self.stratum_of = np.unique(stratum[firsts], return_inverse=True)[1]
        self.counts = np.bincount(self.stratum_of)  # the units in each stratum
        self.sizes = np.bincount(self.unit_of)  # the rows in each unit
        self._members = np.argsort(self.unit_of, kind="stable")
        if self.counts.max() < 2:
            key = "block" if block else "strata" if strata else "cluster"
            raise InvalidInput(
                f"This leaves only one {self.unit} to choose from. Change or remove it.", ("params", key)
            )
        self.warnings = []
        if len(self.sizes) < _FEW_UNITS:
            self.warnings.append(f"With only {len(self.sizes)} {self.unit}s, intervals are too narrow.")
        if singletons := np.count_nonzero(self.counts == 1):
            self.warnings.append(
                f"{singletons} of the strata hold one {self.unit}, and so add nothing to the standard error."
            )

    def drawn(self, count: int, rng: np.random.Generator) -> Array | list[Array]:
        """Draws the rows of `count` resamples. The random numbers do not depend on the batch size."""
        units = len(self.sizes)
        if self.block:  # circular blocks, so that every row is equally likely
            rows = rng.integers(self.size, size=(count, units, 1)) + np.arange(self.block)
            return np.asarray(rows.reshape(count, -1)[:, : self.size] % self.size)
        if len(self.counts) == 1:
            picks = rng.integers(units, size=(count, units))
        else:
            firsts = (np.cumsum(self.counts) - self.counts)[self.stratum_of]
            picks = firsts + (rng.random((count, units)) * self.counts[self.stratum_of]).astype(np.intp)
        if units == self.size:
            return picks if len(self.counts) == 1 and self.unit == "row" else self._members.take(picks)
        ends = np.cumsum(self.sizes)
        return [
            self._members[
                np.repeat(ends[own] - np.cumsum(self.sizes[own]), self.sizes[own])
                + np.arange(self.sizes[own].sum())
            ]
            for own in picks
        ]
