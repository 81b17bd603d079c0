"""Gibbs sampling of an Ising lattice, one colour of sites at a time."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.mcmc.state import Role
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import Counts, Kernel, KernelReport, scan_order
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.ising import IsingTarget

_LATTICES_SHOWN = 6
_MEGABYTES_PER_SPIN = 16e-6  # with the random numbers and probabilities of its update
_LARGEST_LOG_ODDS = 600  # so that their sum cannot overflow
# A chain is ordered if its mean magnetization is this far from zero, and this many standard deviations.
_ORDERED_MAGNETIZATION = 0.5
_ORDERED_DEVIATIONS = 2


class IsingState(Counts):
    spins: Annotated[Array | None, Role.PER_CHAIN] = None  # drawn at the first step


class IsingKernel(Kernel[IsingState]):
    """The spins are in its state, and a position only measures them."""

    state_type = IsingState

    def __init__(self, target: IsingTarget, scan: str, chains: int) -> None:
        limits.STORED_MEGABYTES.enforce(
            target.sites * chains * _MEGABYTES_PER_SPIN, "Use fewer chains", ("params", "chains")
        )
        self.target = target
        self.scan = scan
        self._classes = [np.flatnonzero(target.colours == colour) for colour in np.unique(target.colours)]
        self._neighbours = [target.neighbours[:, sites] for sites in self._classes]
        # Indexed by the sum of a site's neighbours. A negative sum indexes from the end.
        most = len(target.neighbours)
        sums = np.roll(np.arange(-most, most + 1), -most)
        self._probability_up = 1 / (1 + np.exp(-2 * (target.lattice.coupling * sums + target.lattice.field)))

    def start(self, position: Array) -> IsingState:
        return IsingState.starting()

    def _first_spins(self, position: Array, rng: np.random.Generator) -> Array:
        """Draw spins with the magnetization asked for, or in a chequerboard if neighbours are to differ."""
        target = self.target
        spins = np.zeros((target.sites + 1, position.shape[1]), np.int8)
        spins[:-1] = np.where(2 * rng.random(spins[:-1].shape) < 1 + position[0], 1, -1)
        odd = np.indices(target.lattice.shape).sum(axis=0).ravel() % 2 == 1
        spins[:-1][np.outer(odd, position[1] == target.upper[1])] *= -1
        return spins

    def run(
        self, state: IsingState, position: Array, streams: Streams, steps: int
    ) -> tuple[IsingState, Array]:
        rng = streams.moves
        spins = self._first_spins(position, rng) if state.spins is None else state.spins.copy()
        points = np.empty((steps, *position.shape))
        for step in range(steps):
            for colour in scan_order(self.scan, len(self._classes), rng):
                sums = spins.take(self._neighbours[colour], 0).sum(axis=0, dtype=np.int8)
                is_up = rng.random(sums.shape) < self._probability_up.take(sums)
                spins[self._classes[colour]] = 2 * is_up.view(np.int8) - 1
            points[step] = self.target.measured(spins)
        sweeps = steps * position.shape[1]
        return replace(state.counted(sweeps, sweeps, sweeps), spins=spins), points.transpose(1, 2, 0)

    def _mirrored(self, points: Array) -> WeightedSample | None:
        """Return the draws' mirror images, for the mass that is missed if no magnetization changed sign."""
        magnetization, energy = points.reshape(2, -1)
        if magnetization.min() <= 0 <= magnetization.max():
            return None
        odds = np.exp(
            np.minimum(-2 * self.target.lattice.field * self.target.sites * magnetization, _LARGEST_LOG_ODDS)
        )
        return WeightedSample(
            np.stack([-magnetization, energy]), odds / (len(odds) + odds.sum()), 0.0, is_exact=True
        )

    def report(self, state: IsingState, points: Array) -> KernelReport:
        shape = [side for side in self.target.lattice.shape if side > 1]
        assert state.spins is not None
        shown = state.spins[:-1, shown_draws(points.shape[1], _LATTICES_SHOWN)].T
        advice = "Raise `iterations` and `burn_in`: near the phase transition a lattice changes slowly."
        threshold = np.maximum(_ORDERED_DEVIATIONS * points[0].std(axis=1), _ORDERED_MAGNETIZATION)
        if (np.abs(points[0].mean(axis=1)) > threshold).any():
            advice = (
                "An ordered lattice seldom flips, so its magnetization keeps its sign. Estimate what does not"
                " depend on it, with `report: [abs_magnetization, energy]`, or raise `iterations`."
            )
        planes = shown.reshape(len(shown), *([1, *shape] if len(shape) == 1 else shape[:2]), -1)[..., 0]
        return KernelReport(
            advice,
            {"colours": len(self._classes)},
            extras={"ising/lattices": planes},
            figures=("lattices",),
            unreached=self._mirrored(points),
        )
