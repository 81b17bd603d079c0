"""The warnings about figures. A summary holds them among the others, and redrawing replaces them."""

from collections.abc import Iterable, Sequence

from sampler_cli.errors import listed
from sampler_cli.store.estimates import method_used
from sampler_cli.store.reading import StoredRun

# A summary stores only a warning's text, so each kind is known by how it begins.
_NO_FONT = "No installed font has"
_NO_ANIMATION = "There is no animation"
_KINDS = (_NO_FONT, _NO_ANIMATION)
_METHODS_WITH_STEPS = ("rejection", "metropolis_hastings", "metropolis")


def missing_glyphs(characters: str) -> list[str]:
    """A warning about these characters, which no font has, if there are any."""
    if not characters:
        return []
    return [
        f"{_NO_FONT} {listed(sorted(set(characters)))}, so the figures show boxes instead. Install a font"
        " that does, such as one of Noto's, or give other text under `figures.labels` or `figures.title`."
    ]


def why_not_animated(run: StoredRun) -> str | None:
    """Why `animate` gives this run no animation, or None if it does or was not asked to."""
    if not run.figure_settings.animate:
        return None
    if "steps" in run.figures:
        return (
            None if run.figure_settings.wants("steps") else f"{_NO_ANIMATION}, since `only` leaves out steps."
        )
    if method_used(run.summary) in _METHODS_WITH_STEPS:
        return (
            f"{_NO_ANIMATION}, since this run began under a release that did not record single steps."
            " Run the folder's config.yaml again to get them."
        )
    return f"{_NO_ANIMATION}, since only rejection and Metropolis-Hastings runs record single steps."


def first_of_each_kind(warnings: Sequence[str]) -> list[str]:
    """Of the warnings that are about figures, the first of each kind."""
    first = (next((each for each in warnings if kind in each), None) for kind in _KINDS)
    return list(filter(None, first))


def others(warnings: Iterable[str]) -> list[str]:
    """The warnings that are not about figures."""
    return [each for each in warnings if not any(kind in each for kind in _KINDS)]
