"""Loads a user's Python function, and calls it. That happens only with --allow-code."""

import contextlib
import sys
import traceback
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array, Shape
from sampler_cli.config.inputs import Inputs
from sampler_cli.errors import InvalidInput, suggest


class Code(NamedTuple):
    """All that a worker needs to call the function."""

    written: str
    source: bytes
    path: Path
    is_vectorized: bool

    @classmethod
    def read(cls, written: str, inputs: Inputs, is_vectorized: bool) -> "Code":
        file, _, name = written.rpartition(":")
        if not inputs.allow_code:
            raise InvalidInput(
                f"This would run the code in {file or written}. If you trust it, add --allow-code."
            )
        if not file or not name.isidentifier():
            raise InvalidInput('Name a file and a function in it, as in "sim.py:log_density".')
        code = cls(
            written, inputs.read(file, limits.CONFIG_BYTES), inputs.path_of(file).resolve(), is_vectorized
        )
        code.function(inputs.calls.modules)
        inputs.calls.is_used = True
        return code

    @property
    def file(self) -> str:
        return self.written.rpartition(":")[0]

    @property
    def name(self) -> str:
        return self.written.rpartition(":")[2]

    def function(self, modules: dict[Any, ModuleType]) -> Callable[..., Any]:
        """`modules` holds those that have been run, so that the functions of one file share its state."""
        if (key := (self.path, self.source)) not in modules:
            modules[key] = self._module()
        functions = {name: value for name, value in vars(modules[key]).items() if callable(value)}
        if self.name not in functions:
            raise InvalidInput(f"{self.file} has no function '{self.name}'. {suggest(self.name, functions)}")
        found: Callable[..., Any] = functions[self.name]
        return found

    def _module(self) -> ModuleType:
        module = ModuleType(f"sampler_user_{self.path.stem}")
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))
        try:
            with contextlib.redirect_stdout(sys.stderr):
                exec(compile(self.source, self.file, "exec"), vars(module))  # noqa: S102  (see `read`)
        except (Exception, SystemExit) as error:
            raise InvalidInput(f"The file cannot be loaded. {self.described(error)}") from None
        return module

    def described(self, error: BaseException) -> str:
        lines = [
            each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == self.file
        ]
        return f"{self.file}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"


class Signature(NamedTuple):
    """How a row of numbers becomes the arguments of a call."""

    arguments: tuple[Shape | Array, ...]  # the shape of each that varies, and the value of each other
    returns: Shape | None  # for one point; None until the first call has shown it

    def of_rows(self, rows: Array) -> list[Any]:
        """`rows` is one row, or a matrix of them. Each argument is a copy, which the function may change."""
        start, found = 0, []
        for each in self.arguments:
            if isinstance(each, tuple):
                end = start + int(np.prod(each))
                each, start = rows[..., start:end].reshape((*rows.shape[:-1], *each)), end
            found.append(each.copy() if each.ndim else float(each))
        return found


Results = list[Array | str]  # for each row: its value, or what went wrong


def called(
    code: Code, function: Callable[..., Any], signature: Signature, rows: Array, goes_on: bool
) -> Results:
    """Unless it `goes_on`, the results end at the first row that went wrong."""
    results: Results = []
    with contextlib.redirect_stdout(sys.stderr):  # standard output may be the JSON summary
        if code.is_vectorized:
            values = _result(code, function, signature, rows)
            return [values] * len(rows) if isinstance(values, str) else list(values)
        for row in rows:
            results.append(_result(code, function, signature, row))
            if isinstance(results[-1], str) and not goes_on:
                break
    return results


def _result(code: Code, function: Callable[..., Any], signature: Signature, rows: Array) -> Array | str:
    try:
        returned = function(*signature.of_rows(rows))
    except (Exception, SystemExit) as error:
        return f"raised an error. {code.described(error)}"
    try:
        values = np.array(returned, float) if np.isrealobj(returned) and returned is not None else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        return f"returned {repr(returned)[:60]}. It must return a real number or a vector of them."
    batch, expected = rows.shape[:-1], signature.returns
    if (
        expected is None
        and values.shape[: len(batch)] == batch
        and values.size
        and values.ndim <= len(batch) + 2
    ):
        return values
    if expected is not None and values.shape in ((*batch, *expected), (*batch, *expected, 1)):
        return values.reshape((*batch, *expected))
    if batch:
        each = "one number per row" if not expected else "one vector per row"
        shape = (*batch, *(expected or ()))
        return f"returned an array shaped {values.shape}. It must return {each}, shaped {shape}."
    wanted = "a number or a vector" if expected is None else f"the shape of its first value, {expected}"
    return f"returned an array shaped {values.shape}. It must return {wanted}."


@lru_cache(1)
def _modules_of(token: str) -> dict[Any, ModuleType]:
    return {}


def called_on_worker(token: str, code: Code, signature: Signature, rows: Array, goes_on: bool) -> Results:
    """`token` names the run, whose files are loaded once."""
    with np.errstate(all="ignore"):
        return called(code, code.function(_modules_of(token)), signature, rows, goes_on)
