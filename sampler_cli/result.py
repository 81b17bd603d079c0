"""What a method hands to the diagnostics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import kish_size, normalised
from sampler_cli.numerics.pareto import weights_k
from sampler_cli.targets.approximations import WeightedSample


class Remedy(Enum):
    """What would cure a failed check. The stopping rules and `auto` decide by this, and never by its name."""

    MORE_DRAWS = auto()  # too few of the draws are effective
    LONGER_CHAINS = auto()  # the chains have not converged yet
    BETTER_MIXING = auto()  # the draws miss part of the target, as they may while few are effective
    SMALLER_STEPS = auto()  # the integrator is unstable
    HIGHER_CAP = auto()  # the run reached its largest size before the precision that was asked for
    OTHER_SETTINGS = auto()  # running longer would not help, but other parameters or another method might
    OTHER_TARGET = auto()  # no method would help, since the target or a quantity is at fault
    PROPER_TARGET = auto()  # the target is no distribution, so no method's draws mean anything


# For each method that a run has tried so far, what its failed checks called for.
History = Sequence[set[Remedy]]


class Check(NamedTuple):
    name: str
    passed: bool
    value: float | None
    limit: float | None
    message: str
    remedy: Remedy = Remedy.OTHER_SETTINGS  # read only if the check failed

    def as_json(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if key != "remedy"}


@dataclass(frozen=True)
class Draws:
    points: Array  # (dimension, chains, draws); anything but chains is one chain
    # Listed draws are stored, and not averaged.
    kind: Literal["independent", "chains", "weighted", "grid", "listed"]

    # Many chains: the group of each. Where they were started apart, a group shares a starting point.
    groups: Array | None = None
    started_apart: bool = False
    interacting: bool = False  # the chains are an ensemble's walkers, which depend on each other
    certain: frozenset[int] = frozenset()  # rows that were free to move at every step, and never did

    # Of a Sobol or Latin hypercube design, whose points are dealt out to these independent scrambles in turn.
    scrambles: int = 0

    # Weighted points and grids.
    log_weights: Array | None = None
    known_log_z: float | None = None  # for the plain estimator
    replicates: int = 0  # independent runs of equal length, within which the points are not independent
    bounded: bool = False  # by construction, so that the weights have no tail to fit
    copies: Array | None = None  # of each point, after resampling
    unreached: WeightedSample | None = None  # the target's mass where no point could be expected
    rivals: tuple[Draws, ...] = ()  # other grids, whose differences from this one are its error

    @classmethod
    def at(cls, points: Array) -> Draws:
        """Points shaped (dimension, count), as draws at which to compute something."""
        return cls(points[:, None], "independent")

    @property
    def flat(self) -> Array:
        return self.points.reshape(len(self.points), -1)

    @cached_property
    def importance(self) -> Array:
        """The weights before any resampling. They sum to 1, unless all are zero."""
        assert self.log_weights is not None
        return np.nan_to_num(normalised(self.log_weights))

    @cached_property
    def weights(self) -> Array | None:
        if self.copies is not None:
            return np.asarray(self.copies / self.copies.sum())
        return None if self.log_weights is None else self.importance

    @property
    def plain_weights(self) -> Array | None:
        """Each point's p / q, where the target's normalising constant is known. Their mean is near 1."""
        if self.log_weights is None or self.known_log_z is None:
            return None
        return np.asarray(np.exp(self.log_weights - self.known_log_z))

    @cached_property
    def kish_size(self) -> float:
        return self.count if self.weights is None else kish_size(self.weights)

    @cached_property
    def pareto_k(self) -> float:
        return math.nan if self.bounded else weights_k(self.importance)

    @property
    def is_empty(self) -> bool:
        """Whether there are no draws, or none with any weight."""
        return not self.count or (self.weights is not None and not self.weights.any())

    @property
    def count(self) -> int:
        return int(self.points.shape[1] * self.points.shape[2])


class Maximum(NamedTuple):
    """Of some rows, which the draws hold fixed. Covariances are given by square roots."""

    rows: Array
    point: Array
    errors: Array  # Monte Carlo
    spreads: Array  # the standard errors: first from all the draws, then leaving out each group of them


@dataclass(frozen=True)
class Result:
    draws: Draws
    evaluations: int
    acceptance_rate: float | None = None
    results: dict[str, Any] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    extras: dict[str, Array] = field(default_factory=dict)  # curves and points for the figures
    advice: str = "Raise `iterations`."  # what to change when a check on the draws fails
    notes: list[str] = field(default_factory=list)
    basis: Draws | None = None  # what the estimates rest on, if that is more than the draws show
    maximum: Maximum | None = None
    files: dict[str, str] = field(default_factory=dict)  # text for the run folder, by name
    uses_density: bool = True  # False if the draws were made without ever evaluating the target's density
    figures: tuple[str, ...] = ()  # the method's own, by their names in report/figures/catalogue.py
    at_its_end: str = ""  # if more iterations would add nothing: what to change instead

    @property
    def log_z(self) -> dict[str, float] | None:
        """The `value` and `mcse` of the log normalising constant, if the method reports it."""
        return self.results.get("log_z")
