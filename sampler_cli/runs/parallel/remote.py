"""A task as it travels to a worker on another machine, and the test that the worker has the same code."""

import hashlib
import os
import pickle
import platform
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import sampler_cli
from sampler_cli.errors import RunError
from sampler_cli.limits import PREFIX
from sampler_cli.process import one_thread

Installation = dict[str, str]

REINSTALL = "Install the same on all, restart the workers, and go on with `sampler resume`."
# Those that make the draws, or read the data for them.
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "openpyxl", "chardet")
# Formula graphs and Matplotlib's settings are shared within a process.
_ONE_AT_A_TIME = threading.Lock()


def _digest_of_code() -> str:
    """A digest of the package's source files, the same whichever line endings they have."""
    root = Path(sampler_cli.__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        if not name.startswith("examples/"):  # which only a wheel has here
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


# A worker outlives an upgrade, and keeps the modules that it has imported.
_IMPORTED_CODE = _digest_of_code()


@cache
def installation() -> Installation:
    """The code and the libraries that this process runs."""
    found = {"sampler": sampler_cli.__version__, "code": _IMPORTED_CODE, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


class _Call:
    """Unpickling this makes the call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.parts = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.parts


def packed(task: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """A task as bytes, which `pickle.loads` runs. It returns the worker's installation and the result.

    So Dask does not search the arguments for its own keys, its scheduler needs no sampler, and a worker
    whose sampler is too old to know this module fails the task in the ordinary way.
    """
    limits = {name: value for name, value in os.environ.items() if name.startswith(PREFIX)}
    return pickle.dumps(_Call(_run, installation(), limits, pickle.dumps((task, arguments))))


def _run(client: Installation, limits: dict[str, str], content: bytes) -> tuple[Installation, Any]:
    own = installation()
    if other := {own["code"], _digest_of_code()} - {client["code"]}:
        raise RunError(
            f"The worker on {platform.node()} has other code (sampler {own['sampler']}, {other.pop()}) than"
            f" this machine (sampler {client['sampler']}, {client['code']}), and could give other draws."
            f" {REINSTALL}"
        )
    with _ONE_AT_A_TIME, one_thread():
        for name in [name for name in os.environ if name.startswith(PREFIX)]:
            del os.environ[name]
        os.environ.update(limits)
        task, arguments = pickle.loads(content)
        return own, task(*arguments)


def differences(worker: Installation) -> list[str]:
    """A warning for each library that a worker has in another version."""
    return [
        f"A worker has {name} {worker[name]}, and this machine has {version}. Its draws are as valid, but"
        " may not be those of a local run with this seed."
        for name, version in installation().items()
        if worker.get(name, version) != version
    ]
