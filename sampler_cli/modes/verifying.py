"""Refuses a target whose fault shows only when it is searched or integrated."""

from sampler_cli.errors import at
from sampler_cli.exact.answers import reference_of
from sampler_cli.modes.search import initial_modes
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget


def verify(target: Target) -> None:
    """Raises `InvalidInput` for a density that is zero everywhere, undefined or plainly improper."""
    target.verify()
    if isinstance(target, DensityTarget) and target.written_under is not None:
        with at(target.written_under):
            if target.model is not None and not target.has_unknown_cost:
                initial_modes(target)
            reference_of(target)
