"""A vector against a column, with its interval and the data."""

from collections.abc import Iterator, Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.arrays import Array
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.folders import safe_name

_FURTHEST = 1.5  # from the data, in their sds, for a curve to share their axis


def file_name(vector: str) -> str:
    return f"curve_{safe_name(vector)}"


def curves(extras: Mapping[str, Array], names: list[str], coverage: float) -> Iterator[Drawing]:
    for name in names:
        prefix = f"curves/{name}/"
        if data := {key.removeprefix(prefix): each for key, each in extras.items() if key.startswith(prefix)}:
            yield _probabilities(name, data) if "probabilities" in data else _curve(name, data, coverage)


def _probabilities(name: str, data: Mapping[str, Array]) -> Drawing:
    """Draw each category's probability, since an interval of new observations would only span them all."""
    figure, axes = style.single()
    against = label(data["against"])
    states = [label(state) for state in data.get("states", ["probability"])]
    for state, shares, colour in zip(states, data["probabilities"], cycle(style.PALETTE)):
        axes.plot(data["x"], shares, color=colour, linewidth=1.6, label=state)
    if "observed" in data:
        _draw_data(axes, data)
    axes.set(xlabel=against, ylabel=f"probability of {label(name)}", ylim=(-0.03, 1.03))
    style.legend_above(figure, axes)
    return Drawing(file_name(name), figure, f"The predicted probability of {name} against {against}.")


def _curve(name: str, data: Mapping[str, Array], coverage: float) -> Drawing:
    x, band, against = data["x"], data["band"], label(data["against"])
    is_apart = "observed" in data and not _shares_a_scale(data)
    figure, cells = style.grid(2 if is_apart else 1, 1, (5.8, 2.2 if is_apart else 3.3), sharex=True)
    axes = cells[0, 0]
    interval = f"{100 * coverage:.4g}% interval"
    # Several values at one x come from other columns, and a line through them would mean nothing.
    if np.allclose(band[1, 1:][np.diff(x) == 0], band[1, :-1][np.diff(x) == 0]) or "is_noisy" in data:
        axes.fill_between(x, band[0], band[2], color=style.DRAWS, alpha=0.25, linewidth=0, label=interval)
        axes.plot(
            x, band[1], color=style.DRAWS, linewidth=1.6, label="mean" if "is_noisy" in data else "median"
        )
    else:
        axes.vlines(x, band[0], band[2], color=style.DRAWS, alpha=0.3, linewidth=2, label=interval)
        axes.plot(x, band[1], "_", color=style.DRAWS, label="median")
    if "observed" in data:
        _draw_data(cells[-1, 0], data)
    if is_apart:
        cells[1, 0].set(ylabel=label(data["response"]))
    axes.set(ylabel=label(name))
    cells[-1, 0].set(xlabel=against)
    style.legend_above(figure, axes)
    of = "new observations" if "is_noisy" in data else "the curve itself, and not of new observations"
    caption = f"{name} against {against}. The interval is that of {of}."
    return Drawing(
        file_name(name), figure, caption + (" The data, on another scale, are below." if is_apart else "")
    )


def _shares_a_scale(data: Mapping[str, Array]) -> bool:
    observed = data["observed"]
    gaps = observed - np.interp(data["observed_x"], data["x"], data["band"][1])
    return "is_noisy" in data or bool(np.sqrt(np.nanmean(gaps**2)) <= _FURTHEST * np.nanstd(observed))


def _draw_data(axes: Axes, data: Mapping[str, Array]) -> None:
    size = 5 if len(data["observed"]) < 300 else 2
    axes.plot(
        data["observed_x"], data["observed"], ".", color=style.EXACT, markersize=size, alpha=0.7, label="data"
    )
