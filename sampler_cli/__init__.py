"""A command-line experiment runner for Monte Carlo sampling. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from sampler_cli.errors import InvalidInput, RunError

if TYPE_CHECKING:
    from sampler_cli.api import Run, load, run

__version__ = "0.2.0"
__all__ = ["InvalidInput", "Run", "RunError", "__version__", "load", "run"]


def __getattr__(name: str) -> Any:
    """On first use, so that the command does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'sampler_cli' has no attribute '{name}'")
    from importlib import import_module

    return getattr(import_module("sampler_cli.api"), name)
