"""Uniform numbers that are spread more evenly than independent ones: randomised quasi-Monte Carlo.

A design deals its points out in turn to independent scrambles, whose differences give the error. So point i
belongs to scramble i mod `SCRAMBLES`, and a longer design begins with a shorter one.
"""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.replicates import error_of_mean

SCRAMBLES = 32  # enough to know an error to about 13%. More would leave each too few points to gain much.
MOST_SOBOL_DIMENSIONS = 21201  # that SciPy has direction numbers for
_BITS = 30  # of a coordinate that the design fixes. The rest are random, so that each is exactly uniform.
_STRATUM_BITS = 4
_STRATA = 2**_STRATUM_BITS


class Design(ABC):
    def __init__(self, dimension: int, seed: int) -> None:
        self.dimension = dimension
        self.seed = seed

    @abstractmethod
    def _corners(self, first: int, last: int) -> Array:
        """Points `first` up to `last` of every scramble, shaped (points, scrambles, dimension)."""

    def uniforms(self, start: int, count: int, rng: np.random.Generator) -> Array:
        """The points from `start` on, shaped (dimension, count), and strictly between 0 and 1."""
        first, skipped = divmod(start, SCRAMBLES)
        corners = self._corners(first, math.ceil((start + count) / SCRAMBLES)).reshape(-1, self.dimension)
        points = corners[skipped : skipped + count] + rng.random((count, self.dimension)) / 2**_BITS
        return np.ascontiguousarray(points.T).clip(2.0**-60, 1 - 2.0**-53)


class Sobol(Design):
    def __init__(self, dimension: int, seed: int) -> None:
        from scipy.stats import qmc

        super().__init__(dimension, seed)
        self._engines: list[Any] = [
            qmc.Sobol(dimension, bits=_BITS, seed=np.random.default_rng([seed, scramble]))
            for scramble in range(SCRAMBLES)
        ]

    def _corners(self, first: int, last: int) -> Array:
        for engine in self._engines:
            if engine.num_generated > first:
                engine.reset()
            if engine.num_generated < first:
                engine.fast_forward(first - engine.num_generated)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # it sees a block, and not the run
            return np.stack([engine.random(last - first) for engine in self._engines], axis=1)


class LatinHypercube(Design):
    """A row of small Latin hypercubes, each of which fills the gaps that those before it left in a stratum.

    One large hypercube could not be extended. Here 2, 4, 8, ... small ones together are a large one.
    """

    def __init__(self, dimension: int, seed: int) -> None:
        super().__init__(dimension, seed)
        self._shifts = np.random.default_rng([seed, 0]).integers(
            2 ** (_BITS - _STRATUM_BITS), size=(_STRATA, SCRAMBLES * dimension), dtype=np.int32
        )

    def _corners(self, first: int, last: int) -> Array:
        numbers = range(first // _STRATA, math.ceil(last / _STRATA))
        cubes = np.concatenate([self._hypercubes(number) for number in numbers])
        return cubes[first % _STRATA :][: last - first].reshape(-1, SCRAMBLES, self.dimension)

    def _hypercubes(self, number: int) -> Array:
        """One for each scramble, side by side."""
        from scipy.stats import qmc

        rng = np.random.default_rng([self.seed, 1, number])
        centres = qmc.LatinHypercube(self._shifts.shape[1], scramble=False, seed=rng).random(_STRATA)
        strata = (centres * _STRATA).astype(np.intp)
        # Reversed binary digits visit a stratum's halves, then its quarters, and so on (van der Corput).
        reversed_digits = int(f"{number:0{_BITS - _STRATUM_BITS}b}"[::-1], 2)
        offsets = np.take_along_axis(self._shifts, strata, axis=0) ^ reversed_digits
        return np.asarray(strata / _STRATA + offsets / 2**_BITS)


DESIGNS: dict[str, type[Design]] = {"sobol": Sobol, "latin_hypercube": LatinHypercube}


def error_of_sum(contributions: Array, scrambles: int) -> float:
    """The standard error of a sum over a design's points, whose terms have been centred to sum to 0.

    With no scrambles, the points are independent.
    """
    groups = min(scrambles or len(contributions), len(contributions))
    if groups < 2:
        return math.nan
    sums = np.bincount(np.arange(len(contributions)) % groups, contributions)
    return groups * error_of_mean(sums)
