"""Checks the names that the options under `figures` use."""

from collections.abc import Iterable

from sampler_cli.config.figures import Figures
from sampler_cli.errors import InvalidInput, suggest


def check_names(settings: Figures, known: Iterable[str]) -> None:
    """Refuse an unknown figure, and a label or limits for a name that is not `known` or a vector of those."""
    names = dict.fromkeys(name for element in known for name in (element.partition("[")[0], element))
    for option, given in (("labels", settings.labels), ("limits", settings.limits)):
        for name in given:
            if name not in names:
                message = f"Unknown name '{name}'. {suggest(name, names)}"
                raise InvalidInput(message, ("figures", option, name))
    for name in settings.only or ():
        if name not in (figures := [*figure_names(), *(f"curve_{each}" for each in settings.curves)]):
            raise InvalidInput(f"Unknown figure '{name}'. {suggest(name, figures)}", ("figures", "only"))


def figure_names() -> list[str]:
    """Every figure of a run or a sweep, by the name of its file. Only this imports Matplotlib."""
    from sampler_cli.report import pictures
    from sampler_cli.report.figures import catalogue, sweeps

    of_runs = (name for painter in catalogue.PAINTERS for name in pictures.file_names(painter))
    return sorted({*of_runs, *sweeps.NAMES, "curves"})
