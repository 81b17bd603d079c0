"""What a method hands to the diagnostics."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from sampler_cli.arrays import Array


class Check(NamedTuple):
    name: str
    passed: bool
    value: float | None
    limit: float | None
    message: str


@dataclass(frozen=True)
class Draws:
    points: Array  # (dimension, chains, draws); anything but chains is one chain
    kind: Literal["independent", "chains"]
    # For many chains: the group of each. Where they were started apart, a group shares a starting point.
    groups: Array | None = None
    started_apart: bool = False

    @property
    def flat(self) -> Array:
        return self.points.reshape(len(self.points), -1)

    @property
    def weights(self) -> Array | None:
        return None

    @property
    def count(self) -> int:
        return int(self.points.shape[1] * self.points.shape[2])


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
