"""Checks the names that the options under `figures` use."""

from collections.abc import Iterable

from sampler_cli.config.figures import Figures
from sampler_cli.errors import InvalidInput, suggest


def check_names(settings: Figures, known: Iterable[str]) -> None:
    """Refuse a label or limits for a name that is not `known`. A vector is known by its elements."""
    names = dict.fromkeys(name for element in known for name in (element.partition("[")[0], element))
    for option, given in (("labels", settings.labels), ("limits", settings.limits)):
        for name in given:
            if name not in names:
                raise InvalidInput(
                    f"Unknown name '{name}'. {suggest(name, names)}", ("figures", option, name)
                )
