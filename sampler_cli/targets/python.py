"""Users' own Python functions, as a log density or a quantity. They run only with --allow-code."""

import contextlib
import sys
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import Section, validated
from sampler_cli.errors import InvalidInput, RunError, at, suggest
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import user_function
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.formula import BoundsByName, bounded_variables


def _described(error: BaseException, file: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{file}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"


class UserFunction:
    """Takes points shaped (dimension, n), and passes them on as (n, dimension)."""

    def __init__(self, written: str, inputs: Inputs) -> None:
        self.written = written
        self.file, _, name = written.rpartition(":")
        if not inputs.allow_code:
            raise InvalidInput(
                f"This would run the code in {self.file or written}. If you trust it, add --allow-code."
            )
        if not self.file or not name.isidentifier():
            raise InvalidInput('Name a file and a function in it, as in "sim.py:log_density".')
        source = inputs.read(self.file, limits.CONFIG_BYTES)
        path = inputs.path_of(self.file).resolve()
        module = ModuleType(f"sampler_user_{path.stem}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        try:
            with contextlib.redirect_stdout(sys.stderr):
                exec(compile(source, self.file, "exec"), vars(module))  # noqa: S102  (allowed just above)
        except (Exception, SystemExit) as error:
            raise InvalidInput(f"The file cannot be loaded. {_described(error, self.file)}") from None
        functions = {key: value for key, value in vars(module).items() if callable(value)}
        if name not in functions:
            raise InvalidInput(f"{self.file} has no function '{name}'. {suggest(name, functions)}")
        self._function: Callable[[Array], Any] = functions[name]

    def __call__(self, points: Array) -> Array:
        count = points.shape[1]
        try:
            with contextlib.redirect_stdout(sys.stderr):  # standard output may be the JSON summary
                values = np.asarray(self._function(points.T.copy()), float)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.written} raised an error. {_described(error, self.file)}") from None
        if values.shape not in ((count,), (count, 1)):
            raise RunError(
                f"{self.written} was given an array shaped {points.T.shape} and returned one shaped"
                f" {values.shape}. It must return one number per row, shaped ({count},)."
            )
        return values.reshape(count)

    def node(self, target: Target, function: Callable[[Array], Array] | None = None) -> Node:
        return user_function(target.point, parameters=function or self)


class PythonSpec(Section):
    python: str
    variables: BoundsByName = {"x": (-np.inf, np.inf)}


class PythonTarget(DensityTarget):
    description = "a Python function"
    has_unknown_cost = True
    written_under = "python"

    def __init__(self, written: Any, constants: Scope, inputs: Inputs) -> None:
        spec = validated(PythonSpec, written, constants)
        with at("variables"):
            super().__init__(bounded_variables(spec.variables), constants)
        with at("python"):
            self._function = UserFunction(spec.python, inputs)
            self.log_density_node = self._function.node(self, self._inside_bounds)
            ordinary = self.unconstrained.constrain(
                np.random.default_rng(0).normal(0, 0.5, (self.dimension, self.dimension + 2))
            )
            try:
                self._function(ordinary)
            except RunError as error:
                raise InvalidInput(str(error)) from None

    def _inside_bounds(self, points: Array) -> Array:
        """The function is never asked about a point outside the bounds."""
        inside = ((points >= self.lower[:, None]) & (points <= self.upper[:, None])).all(axis=0)
        values = np.full(points.shape[1], -np.inf)
        if inside.any():
            values[inside] = self._forgiving(points[:, inside])
        return values

    def _forgiving(self, points: Array) -> Array:
        """Searches visit absurd places. An error is NaN, which breaks the run only if a sampler meets it."""
        try:
            return self._function(points)
        except RunError:
            if points.shape[1] == 1:
                return np.full(1, np.nan)
            return np.concatenate([self._forgiving(half) for half in np.array_split(points, 2, axis=1)])

    def fault(self, point: Array) -> str:
        try:
            self._function(point[:, None])
        except RunError as error:
            return f"At {self.describe(point)}, {error}"
        return super().fault(point)

    @property
    def is_integrable(self) -> bool:
        """In two variables quadrature would call a function of unknown cost a million times."""
        return self.dimension == 1
