"""The target's density: a curve, or contours and a surface."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.arrays import Array
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.reading import StoredRun

_ENCLOSED = np.array([0.99, 0.9, 0.75, 0.5, 0.25])


def plane(run: StoredRun) -> tuple[Array, Array, Array] | None:
    if "plane/density" not in run.extras:
        return None
    x, y, density = (run.extras[f"plane/{name}"] for name in ("x", "y", "density"))
    return (x, y, density) if np.isfinite(density).all() and density.any() else None


def draw_contours(axes: Axes, run: StoredRun) -> None:
    """Draw contours that enclose fixed shares of the mass, so that a low, wide mode shows like a tall one."""
    axes.set(xlabel=label(run.elements[0].name), ylabel=label(run.elements[1].name))
    if (found := plane(run)) is None:
        return
    densities = np.sort(found[2].ravel())[::-1]
    levels = np.unique(
        densities[np.searchsorted(np.cumsum(densities), _ENCLOSED * densities.sum())] * (1 - 1e-6)
    )
    axes.contour(*found, levels=levels, colors=style.EXACT, linewidths=0.7, zorder=3)
    axes.plot([], [], color=style.EXACT, linewidth=0.7, label="target")


def highest_shown(x: Array, density: Array) -> float:
    """The highest value worth showing: a pole would flatten the rest of the curve."""
    even = np.interp(np.linspace(x[0], x[-1], 300), x, np.nan_to_num(density, posinf=0))
    highest = float(np.nan_to_num(density, posinf=0).max())
    at_edge = density.argmax() <= np.argmax(density > 0) + 1 or not density[density.argmax() + 1 :].any()
    return min(highest, 1.5 * float(np.sort(even)[-4])) or highest if at_edge else highest


def density(run: StoredRun) -> Drawing | None:
    if (found := plane(run)) is not None:
        return _surface(run, *found)
    if len(run.elements) > 1 or run.elements[0].discrete or "marginal/0" not in run.extras:
        return None
    x, values, _ = run.extras["marginal/0"]
    figure, axes = style.single()
    axes.plot(x, values, color=style.EXACT)
    axes.fill_between(x, values, color=style.DRAWS, alpha=0.15, linewidth=0)
    axes.set(
        xlabel=label(run.elements[0].name), ylabel="density", ylim=(0, 1.05 * highest_shown(x, values) or 1)
    )
    return Drawing("density", figure, "The target's density, normalised.")


def _surface(run: StoredRun, x: Array, y: Array, values: Array) -> Drawing:
    figure, flat = style.single(3.8, 3.8, style.Margins(right=5.2, top=0.2))
    extent = x[0], x[-1], y[0], y[-1]
    flat.imshow(values, extent=extent, origin="lower", aspect="auto", cmap="Blues", interpolation="bilinear")
    draw_contours(flat, run)
    solid: Any = figure.add_axes((0.48, 0.02, 0.5, 1.0), projection="3d")
    solid.plot_surface(
        *np.meshgrid(x, y), values, rcount=53, ccount=53, cmap="YlGnBu", linewidth=0.15, edgecolor="#00000055"
    )
    solid.set(xlabel=flat.get_xlabel(), ylabel=flat.get_ylabel(), zlabel="density")
    solid.view_init(elev=32, azim=-65)
    solid.set_box_aspect(None, zoom=0.95)
    caption = "The target's density. The contours enclose 25%, 50%, 75%, 90% and 99% of the mass in view."
    return Drawing("density", figure, caption)
