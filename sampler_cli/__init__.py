"""A command-line experiment runner for Monte Carlo sampling."""

__version__ = "0.1.0.dev0"
__all__ = ["__version__"]
