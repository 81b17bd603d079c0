"""A sweep's points, each validated before any of them runs."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.config import examples
from sampler_cli.config import source as sources
from sampler_cli.config.fields import whole
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.overrides import key_for
from sampler_cli.config.schema import constants_of
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, at
from sampler_cli.experiment import SEED_BITS, Experiment, fresh_seed, prepare
from sampler_cli.sweep.values import choose, parameter_field, same_key

_SEED = ("params", "seed")
_FIRST_CHOICES = ("mixture_metropolis", "mixture_rejection")


class Point(NamedTuple):
    value: Any
    repeat: int
    experiment: Experiment


@dataclass(frozen=True)
class Plan:
    source: Source
    parameter: str
    values: list[Any]
    seed: int
    points: list[Point]

    @property
    def name(self) -> str:
        return self.points[0].experiment.name

    @property
    def inputs(self) -> Inputs:
        files = {
            name: content for point in self.points for name, content in point.experiment.inputs.files.items()
        }
        return Inputs(self.source.folder, files=files)

    def resolved_config(self) -> dict[str, Any]:
        """Sweeping it gives the same points."""
        filled = {("name",): self.name, _SEED: self.seed, ("sweep",): {self.parameter: self.values}}
        filled["figures",] = self.points[0].experiment.resolved_config()["figures"]
        source = self.source
        for key, value in filled.items():
            source = source.with_value(key, value, "")
        config: dict[str, Any] = self.inputs.redirected(source.data)
        return config


def example_for(name: str | None) -> str:
    """The bundled example that has this parameter or constant."""
    for example in (*_FIRST_CHOICES, *examples.bundled()):
        source = sources.read(str(examples.bundled()[example]))
        key = key_for(source, name or "sigma_q")
        if key[0] != "params" or parameter_field(source, key):
            return example
    raise InvalidInput(
        f"There is no config.yaml here, and no bundled example has a parameter '{name}'. "
        "Name a config, or see a method's parameters with `sampler explain METHOD`."
    )


def plan_sweep(source: Source, name: str | None, written_values: str | None, repeats: int = 1) -> Plan:
    name, values = choose(source, name, written_values)
    key = key_for(source, name)
    if not values:
        if key[0] == "params" and not parameter_field(source, key[:2]):
            prepare(
                source.with_value(key, "0", f"--param {name}")
            )  # refuses the name, and offers the nearest
        raise InvalidInput(f"--param {name} has no default range. Add --values, as in --values 0.1,1,10.")
    limits.SWEEP_POINTS.enforce(len(values) * repeats, "Use fewer values or repeats")
    seed = _seed_of(source)
    base = source.with_value(("sweep",), None, "")
    points = []
    for position, value in enumerate(values):
        text = _as_written(value)
        varied = base.with_value(
            key, text, f"at {name} = {text if isinstance(text, str) else json.dumps(value)}"
        )
        for repeat in range(repeats):
            own = (
                varied
                if same_key(key, _SEED)
                else varied.with_value(_SEED, _spawned(seed, position, repeat), "")
            )
            points.append(Point(value, repeat, prepare(own)))
    return Plan(source, name, values, seed, points)


def _as_written(value: Any) -> Any:
    """A config's scalars are text until the schema reads them."""
    if isinstance(value, list):
        return [_as_written(item) for item in value]
    return str(value) if isinstance(value, int | float) else value


def _seed_of(source: Source) -> int:
    if (written := source.get(*_SEED)) is None:
        return fresh_seed()
    with source.locating():
        constants = constants_of(source.get("constants"))
        with at(*_SEED):
            if (seed := whole(written, constants)) < 0:
                raise InvalidInput(f"Must be at least 0, not {seed}.")
    return seed


def _spawned(seed: int, *key: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0]) >> (
        64 - SEED_BITS
    )
