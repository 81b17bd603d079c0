"""A sweep's points, each validated before any of them runs."""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.calls import Calls
from sampler_cli.config import examples, loading
from sampler_cli.config.fields import whole
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.overrides import key_for
from sampler_cli.config.schema import constants_of
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, at
from sampler_cli.runs.backends import with_sweep_backend
from sampler_cli.runs.experiment import Experiment
from sampler_cli.runs.preparing import SEED_BITS, check, fresh_seed, prepare
from sampler_cli.runs.respelling.config import respelt, respelt_sweep
from sampler_cli.runs.sweep.axes import Asked, Axis, choose, parameter_field
from sampler_cli.runs.sweep.cases import with_case, with_method
from sampler_cli.store.calls import files_of_calls, stored_calls

_SEED = ("params", "seed")
_FIRST_CHOICES = ("mixture_metropolis", "mixture_rejection")
_KEPT_PREPARED = 32  # each may hold a table, so the rest are prepared again when their turn comes


class Point(NamedTuple):
    values: dict[str, Any]
    repeat: int
    seed: int
    source: Source  # with its seed and its files
    prepared: Experiment | None
    calls: Calls  # of users' functions, in preparing it

    def experiment(self, folder: Path | None = None) -> Experiment:
        if self.prepared and not self.prepared.inputs.calls.is_used:
            return replace(self.prepared, seed=self.seed)
        return prepare(self.source, calls=self.calls_so_far(folder))

    def calls_so_far(self, folder: Path | None) -> Calls:
        return stored_calls(folder) if folder and files_of_calls(folder) else self.calls.copy()


@dataclass(frozen=True)
class Plan:
    source: Source
    axes: list[Axis]
    seed: int
    repeats: int
    points: list[Point]

    @property
    def name(self) -> str:
        return str(self.source.get("name") or self.source.stem)

    @property
    def inputs(self) -> Inputs:
        files = {name: content for point in self.points for name, content in point.source.files.items()}
        return Inputs(self.source.folder, files=files)

    def resolved_config(self) -> dict[str, Any]:
        """The config with its seed and values filled in. Sweeping it gives the same points."""
        block = {name: values for axis in self.axes for name, values in axis.as_written().items()}
        source = with_sweep_backend(self.source).with_value(("name",), self.name).with_value(_SEED, self.seed)
        return respelt_sweep(source.with_value(("sweep",), block)).data


def example_for(names: Sequence[str]) -> str:
    """The bundled example that has these parameters or constants."""
    for example in (*_FIRST_CHOICES, *examples.bundled()):
        source = loading.read(str(examples.bundled()[example]))
        keys = [key_for(source, name) for name in names]
        if all(key[0] != "params" or parameter_field(source, key) for key in keys):
            return example
    raise InvalidInput(
        f"There is no config.yaml here, and no bundled example has a parameter {' and '.join(names)}. "
        "Name a config, or see a method's parameters with `sampler explain METHOD`."
    )


def _combinations(axes: list[Axis], repeats: int) -> list[dict[str, Any]]:
    size = math.prod(len(axis.values) for axis in axes) * repeats
    limits.SWEEP_POINTS.enforce(size, "Use fewer values or repeats")
    names = [axis.name for axis in axes]
    return [dict(zip(names, each, strict=True)) for each in itertools.product(*(a.values for a in axes))]


def check_sweep(source: Source) -> list[str]:
    """As `check`, for every point and for the config itself, unless it leaves the method to its cases."""
    axes = choose(source, ())
    combinations = _combinations(axes, 1)
    _seed_of(respelt(source))
    base = source.with_value(("sweep",), None).with_value(_SEED, None)
    announcements = [check(_varied(base, axes, values)) for values in combinations]
    return check(source) if source.get("method") else announcements[0]


def plan_sweep(source: Source, asked: Sequence[Asked] = (), repeats: int = 1) -> Plan:
    axes = choose(source, asked)
    combinations = _combinations(axes, repeats)
    seed = _seed_of(respelt(source))
    base = source.with_value(("sweep",), None).with_value(_SEED, None)
    points = []
    for position, values in enumerate(combinations):
        varied = _varied(base, axes, values)
        has_own_seed = varied.get(*_SEED) is not None
        experiment = prepare(
            varied if has_own_seed else varied.with_value(_SEED, _child_seed(seed, position, 0))
        )
        base = replace(base, files={**base.files, **experiment.inputs.files})  # each file is read once
        for repeat in range(repeats):
            own = (
                _child_seed(experiment.seed if has_own_seed else seed, position, repeat)
                if repeat
                else experiment.seed
            )
            portable = replace(experiment, seed=own).portable
            points.append(
                Point(
                    values,
                    repeat,
                    own,
                    portable,
                    experiment if position < _KEPT_PREPARED else None,
                    experiment.inputs.calls,
                )
            )
    return Plan(source, axes, seed, repeats, points)


def _varied(source: Source, axes: list[Axis], values: dict[str, Any]) -> Source:
    of_methods = [axis for axis in axes if key_for(source, axis.name) == ("method",)]
    methods = [value for axis in of_methods for value in axis.values]
    methods += [case.sections.get("method") for axis in axes for case in (axis.cases or {}).values()]
    # What a case or a method sets, another axis may then change.
    for axis in sorted(axes, key=lambda axis: (axis.cases is None, axis not in of_methods)):
        text = loading.as_written(value := values[axis.name])
        option = f"at {axis.name} = {text if isinstance(text, str) else json.dumps(value)}"
        if axis.cases is not None:
            source = with_case(source, axis.cases[value], methods)
        elif axis in of_methods:
            source = with_method(source, text, option, methods)
        else:
            source = source.with_value(key_for(source, axis.name), text, option)
    return source


def _seed_of(source: Source) -> int:
    if (written := source.get(*_SEED)) is None:
        return fresh_seed()
    with source.locating():
        constants = constants_of(source.get("constants"))
        with at(*_SEED):
            if (seed := whole(written, constants)) < 0:
                raise InvalidInput(f"Must be at least 0, not {seed}.")
    return seed


def _child_seed(seed: int, *key: int) -> int:
    word = np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0]
    return int(word) >> (64 - SEED_BITS)
