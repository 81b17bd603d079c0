"""Every size limit. Each is raised by the environment variable SAMPLER_MAX_<NAME>."""

import os
from dataclasses import dataclass

from sampler_cli.errors import InvalidInput, Key

PREFIX = "SAMPLER_MAX_"


@dataclass(frozen=True)
class Limit:
    name: str
    default: int
    unit: str

    @property
    def variable(self) -> str:
        return PREFIX + self.name

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable)
        try:
            return int(float(text)) if text else self.default
        except (ValueError, OverflowError):
            raise InvalidInput(f"{self.variable} must be a number, not '{text}'.") from None

    def enforce(self, amount: float, advice: str, key: Key = ()) -> None:
        if amount > self.value:
            count = f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}"
            raise InvalidInput(
                f"{count} {self.unit} is over the limit of {self.value:,}. "
                f"{advice}, or raise the limit with {self.variable}.",
                key,
            )


CONFIG_BYTES = Limit("CONFIG_BYTES", 10_000_000, "bytes of config")
DATA_BYTES = Limit("DATA_BYTES", 500_000_000, "bytes of data")
TABLE_CELLS = Limit("TABLE_CELLS", 50_000_000, "cells in a table")
CONFIG_VALUES = Limit("CONFIG_VALUES", 500_000, "config values (with aliases expanded)")
FORMULA_LENGTH = Limit("FORMULA_LENGTH", 100_000, "characters in a formula")
VECTOR_LENGTH = Limit("VECTOR_LENGTH", 10_000_000, "elements in a formula's value")
DIMENSIONS = Limit("DIMENSIONS", 50_000, "variables")
DENSE_DIMENSIONS = Limit("DENSE_DIMENSIONS", 5_000, "variables in a dense covariance matrix")
STORED_MEGABYTES = Limit("STORED_MEGABYTES", 4_000, "MB of stored draws")
STEPS = Limit("STEPS", 2_000_000_000, "proposals or steps")
ODE_STEPS = Limit("ODE_STEPS", 2_000, "steps to solve an ODE, besides two for each time that is asked for")
GRID_POINTS = Limit("GRID_POINTS", 20_000_000, "grid points")
STATES = Limit("STATES", 1_000, "states")
SITES = Limit("SITES", 1_100_000, "sites")
SWEEP_POINTS = Limit("SWEEP_POINTS", 1_000, "sweep points")
WORKER_WAIT = Limit("WORKER_WAIT", 60, "seconds of waiting for a cluster whose last worker has gone")

# Fixed, because parsing recurses: brackets in a formula, and levels in a config.
NESTING = 60
# Fixed, because an array has only so many axes.
TABLE_AXES = 24
