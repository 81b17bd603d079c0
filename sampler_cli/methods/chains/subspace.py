"""The variables that a kernel moves, on the unconstrained scale."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.metrics import conditional_root
from sampler_cli.modes.search import initial_modes
from sampler_cli.numerics.covariance_roots import is_diagonal
from sampler_cli.targets.density import DensityTarget


class Subspace:
    def __init__(self, target: DensityTarget, names: Sequence[str]) -> None:
        self._target = target
        every_row = np.arange(target.unconstrained.dimension)
        self.rows = np.concatenate([every_row[target.unconstrained.rows[name]] for name in names])
        self.is_whole = len(self.rows) == len(every_row)

    def laplace_root(self) -> Array:
        """Return a root of their covariance at the main mode, given the other variables.

        For a large target it is diagonal, and held as a column.
        """
        root: Array = initial_modes(self._target).factors[0]
        if self.is_whole:
            return root
        return root[self.rows] if is_diagonal(root) else conditional_root(root, self.rows)
