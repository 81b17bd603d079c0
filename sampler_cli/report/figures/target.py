"""The target's density: a curve, or contours and a surface."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sampler_cli.arrays import Array
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.reading import StoredRun

_ENCLOSED = np.array([0.99, 0.9, 0.75, 0.5, 0.25])
_MOST_FACETS = 8000  # of a surface, each of which takes time to sort and to fill
_FLOOR = 0.002  # of the peak: a lower facet cannot be told from the floor


def plane(run: StoredRun) -> tuple[Array, Array, Array] | None:
    if "plane/density" not in run.extras:
        return None
    x, y, density = (run.extras[f"plane/{name}"] for name in ("x", "y", "density"))
    return (x, y, density) if np.isfinite(density).all() and density.any() else None


def draw_contours(axes: Axes, run: StoredRun, colour: str = style.EXACT, zorder: float = 3) -> None:
    """Draw contours that enclose fixed shares of the mass, so that a low, wide mode shows like a tall one."""
    axes.set(xlabel=label(run.elements[0].name), ylabel=label(run.elements[1].name))
    if (found := plane(run)) is None:
        return
    densities = np.sort(found[2].ravel())[::-1]
    levels = np.unique(
        densities[np.searchsorted(np.cumsum(densities), _ENCLOSED * densities.sum())] * (1 - 1e-6)
    )
    axes.contour(*found, levels=levels, colors=colour, linewidths=0.7, zorder=zorder)
    axes.plot([], [], color=colour, linewidth=0.7, label="target")


def highest_shown(x: Array, density: Array) -> float:
    """The highest value worth showing: a pole would flatten the rest of the curve."""
    even = np.interp(np.linspace(x[0], x[-1], 300), x, np.nan_to_num(density, posinf=0))
    highest = float(np.nan_to_num(density, posinf=0).max())
    at_edge = density.argmax() <= np.argmax(density > 0) + 1 or not density[density.argmax() + 1 :].any()
    return min(highest, 1.5 * float(np.sort(even)[-4])) or highest if at_edge else highest


def _line(run: StoredRun) -> Array:
    return run.extras.get("line", run.extras["marginal/0"][:2])


def density_inputs(run: StoredRun) -> tuple[object, ...]:
    """All that the figure `density` is drawn from. Runs that agree in it can share one picture."""
    arrays = plane(run) or ([_line(run)] if "marginal/0" in run.extras else [])
    return (*((each.name, each.discrete) for each in run.elements), *(each.tobytes() for each in arrays))


def density(run: StoredRun) -> Drawing | None:
    if (found := plane(run)) is not None:
        return _surface(run, *found)
    if len(run.elements) > 1 or run.elements[0].discrete or "marginal/0" not in run.extras:
        return None
    x, values = _line(run)
    figure, axes = style.single()
    axes.plot(x, values, color=style.EXACT)
    axes.fill_between(x, values, color=style.DRAWS, alpha=0.15, linewidth=0)
    axes.set(
        xlabel=label(run.elements[0].name), ylabel="density", ylim=(0, 1.05 * highest_shown(x, values) or 1)
    )
    return Drawing("density", figure, "The target's density, normalised.")


def _surface(run: StoredRun, x: Array, y: Array, values: Array) -> Drawing:
    figure, flat, axes_3d = style.flat_and_3d()
    extent = x[0], x[-1], y[0], y[-1]
    flat.imshow(values, extent=extent, origin="lower", aspect="auto", cmap="Blues", interpolation="bilinear")
    flat.set_facecolor(colormaps["Blues"](0.0))  # for limits beyond the image
    draw_contours(flat, run)
    across, along = (label(element.name) for element in run.elements)
    (left, right), (near, far) = across.limits or extent[:2], along.limits or extent[2:]
    columns, rows = (x >= left) & (x <= right), (y >= near) & (y <= far)
    floor = [(left, near, 0), (right, near, 0), (right, far, 0), (left, far, 0)]
    axes_3d.computed_zorder = False
    axes_3d.add_collection(Poly3DCollection([floor], facecolors=colormaps["YlGnBu"](0.0)), autolim=False)
    if columns.sum() > 1 and rows.sum() > 1:
        axes_3d.add_collection(_facets(x[columns], y[rows], values[np.ix_(rows, columns)]), autolim=False)
    axes_3d.set(xlabel=across, ylabel=along, zlabel="density")
    axes_3d.set(xlim=(left, right), ylim=(near, far), zlim=(0, values.max()))
    axes_3d.locator_params("z", nbins=4)
    # Nearly along an axis, so that the ridge of a correlation is not seen end on, as a spike.
    axes_3d.view_init(elev=33, azim=-76)
    axes_3d.set_box_aspect((1, 1, 0.5), zoom=1.02)
    caption = "The target's density. The contours enclose 25%, 50%, 75%, 90% and 99% of the mass in view."
    return Drawing("density", figure, caption)


def _facets(x: Array, y: Array, values: Array) -> Poly3DCollection:
    """A lit surface, only where it rises from the floor, so that a narrow ridge gets the finest mesh."""
    peak = values.max() or 1
    step = max(1, math.ceil(math.sqrt((values > _FLOOR * peak).sum() / _MOST_FACETS)))
    x, y, values = x[::step], y[::step], values[::step, ::step]
    nodes = np.dstack([*np.meshgrid(x, y), values])
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    corners = corners[corners[..., 2].max(axis=2) > _FLOOR * peak]
    shape = corners / [np.ptp(x), np.ptp(y), 2 * peak]
    normals = np.cross(shape[:, 2] - shape[:, 0], shape[:, 3] - shape[:, 1])
    light = LightSource(azdeg=225, altdeg=50).direction
    # Level ground keeps the floor's colour.
    lit = normals @ light / np.linalg.norm(normals, axis=1) / light[2]
    colours = colormaps["YlGnBu"](0.85 * (corners[..., 2].mean(axis=1) / peak) ** 0.6)[:, :3]
    colours *= np.clip(0.7 + 0.3 * lit, 0.5, 1)[:, None]
    return Poly3DCollection(corners, facecolors=colours, edgecolors=colours, linewidths=0.3, rasterized=True)
