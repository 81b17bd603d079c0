"""The Ising lattice. Its draws hold the magnetization and the energy, not every spin."""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.fields import Number, OneOrMore, Whole
from sampler_cli.config.sections import Section, validated
from sampler_cli.distributions.constraints import Constraint
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node
from sampler_cli.numerics.logspace import logsumexp, normalised
from sampler_cli.targets.base import Target, Variable
from sampler_cli.targets.reference import Atoms, ExactMean, Reference

_MOST_ENUMERATED = 20  # sites; the exact answer sums over 2^sites states
_DECISIVE_FIELD = 10  # field times sites; above it, the state ordered against the field has no weight


class Lattice(Section):
    shape: Annotated[list[Annotated[Whole, Field(ge=1)]], OneOrMore] = Field(min_length=1)
    coupling: Number
    field: Number = 0
    periodic: bool = True


class IsingSpec(Section):
    ising: Lattice


class IsingTarget(Target):
    description = "an Ising lattice"

    def __init__(self, written: Any, constants: Scope) -> None:
        self.lattice = lattice = validated(IsingSpec, written, constants).ising
        self.sites = math.prod(lattice.shape)
        limits.SITES.enforce(self.sites, "Use a smaller lattice", ("ising", "shape"))
        if self.sites < 2 or len(lattice.shape) > 4:
            raise InvalidInput("A lattice has at least two sites, and at most four axes.", ("ising", "shape"))
        # An axis of two sites does not wrap, or their bond would count twice.
        self._wraps = [lattice.periodic and side > 2 for side in lattice.shape]
        self.neighbours = self._neighbours()
        ahead = self.neighbours[::2]
        self.pairs = np.stack([np.nonzero(ahead < self.sites)[1], ahead[ahead < self.sites]])
        largest_energy = np.array(self.pairs.shape[1] / self.sites)
        super().__init__(
            [
                Variable("magnetization", (), Constraint(np.array(-1), np.array(1))),
                Variable("energy", (), Constraint(-largest_energy, largest_energy)),
            ],
            constants,
        )
        self.derived = {"abs_magnetization": ops.absolute(self.scope["magnetization"])}
        self.scope |= self.derived

    def _neighbours(self) -> Array:
        """Returns each site's neighbours, in two rows for each axis.

        Beyond an open edge lies a dummy site, numbered `sites`, which has no spin.
        """
        numbers = np.arange(self.sites).reshape(self.lattice.shape)
        rows = []
        for axis, wraps in enumerate(self._wraps):
            for shift, edge in ((-1, -1), (1, 0)):
                rows.append(np.roll(numbers, shift, axis))
                if not wraps:
                    np.moveaxis(rows[-1], axis, 0)[edge] = self.sites
        return np.array(rows).reshape(len(rows), -1)

    @cached_property
    def colours(self) -> Array:
        """A chequerboard colouring of the sites. A periodic axis of odd length needs a third colour."""
        places = np.indices(self.lattice.shape).reshape(len(self._wraps), -1)
        along = places % 2
        for axis, side in enumerate(self.lattice.shape):
            if self._wraps[axis] and side % 2:
                along[axis, places[axis] == side - 1] = 2
        return np.asarray(along.sum(axis=0) % (along.max() + 1))

    @property
    def work_per_point(self) -> int:
        return 4 * self.sites

    def measured(self, spins: Array) -> Array:
        """Returns the magnetization and the energy per site, of spins shaped (sites, count)."""
        aligned = (spins.take(self.pairs[0], 0) * spins.take(self.pairs[1], 0)).sum(axis=0, dtype=np.int32)
        return np.asarray(np.stack([spins[: self.sites].sum(axis=0, dtype=np.int32), -aligned]) / self.sites)

    @cached_property
    def _enumerated(self) -> tuple[Array, Array] | None:
        """Each possible pair of magnetization and energy with its log weight, if the lattice is small."""
        if self.sites > _MOST_ENUMERATED:
            return None
        codes = np.arange(2**self.sites, dtype=np.int32)
        spins = np.stack([((codes >> site) & 1).astype(np.int8) * 2 - 1 for site in range(self.sites)])
        magnetization, energy = self.measured(spins)
        # As complex numbers the pairs are sorted far faster than as columns.
        distinct, counts = np.unique(magnetization + 1j * energy, return_counts=True)
        log_weights = self.sites * (
            self.lattice.field * distinct.real - self.lattice.coupling * distinct.imag
        )
        return np.stack([distinct.real, distinct.imag]), log_weights + np.log(counts)

    @property
    def _spacings(self) -> tuple[float, float]:
        """The gaps between possible values of the magnetization and of the energy.

        If every site has an even number of neighbours, a flip changes the total energy by a multiple of 4.
        """
        is_even = not ((self.neighbours < self.sites).sum(axis=0) % 2).any()
        return 2 / self.sites, (4 if is_even else 2) / self.sites

    @cached_property
    def known_reference(self) -> Reference | None:
        if self._enumerated is None:
            return None
        points, log_weights = self._enumerated
        marginals = []
        for row, spacing in zip(points, self._spacings, strict=True):
            values, which = np.unique(row, return_inverse=True)
            marginals.append(Atoms(values, np.bincount(which, normalised(log_weights)), spacing))
        return Reference(marginals, float(logsumexp(log_weights)))

    def known_mean(self, quantity: Node) -> ExactMean | None:
        if self._enumerated is None:
            is_balanced = quantity is self.scope["magnetization"] and not self.lattice.field
            return ExactMean(0.0, math.inf) if is_balanced else None
        points, log_weights = self._enumerated
        return self.mean_over(quantity, points, normalised(log_weights))

    def possible_states(self, count: int, rng: np.random.Generator) -> Array:
        """Starts the chains in ordered states, of both signs unless the field rules one out.

        An ordered lattice reaches equilibrium faster than a disordered one.
        """
        signs = np.resize([1.0, -1.0], count)
        if self.lattice.coupling > 0 and abs(self.lattice.field) * self.sites > _DECISIVE_FIELD:
            signs[:] = np.sign(self.lattice.field)
        return np.stack(
            [signs, np.full(count, self.lower[1] if self.lattice.coupling >= 0 else self.upper[1])]
        )

    figures_of_draws = tuple(name for name in Target.figures_of_draws if name != "path")

    def figure_data(self, points: Array) -> dict[str, Array]:
        """The values that can occur, so that a histogram has a bar for each."""
        ranges = zip(self.lower, self.upper, self._spacings, strict=True)
        magnetization, energy = (np.arange(low, high + step / 2, step) for low, high, step in ranges)
        return {"grid/0": magnetization, "grid/1": energy, "grid/2": magnetization[magnetization > -1e-9]}
