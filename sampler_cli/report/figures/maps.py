"""How uniform numbers are made, and how maps turn them into others."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.arrays import Array
from sampler_cli.display.ranges import view_of_draws
from sampler_cli.report.figures import style
from sampler_cli.report.figures.draws import draw_histogram, view
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.target import draw_contours
from sampler_cli.store.reading import StoredRun


def lattice(run: StoredRun) -> Drawing | None:
    if len(u := run.extras["lattice/u"]) < 3:
        return None
    dots: dict[str, Any] = {
        "color": style.DRAWS,
        "markersize": 2.5 if len(np.unique(u)) > 300 else 9,
        "markeredgewidth": 0,
    }
    figure, pairs, triples = style.flat_and_3d(proj_type="ortho")
    pairs.plot(u[:-1], u[1:], ".", clip_on=False, **dots)
    pairs.set(xlabel="u[n]", ylabel="u[n+1]", xlim=(0, 1), ylim=(0, 1), title="Pairs")
    triples.plot(u[:-2], u[1:-1], u[2:], ".", **dots)
    triples.set(
        xlabel="u[n]",
        ylabel="u[n+1]",
        zlabel="u[n+2]",
        xlim=(0, 1),
        ylim=(0, 1),
        zlim=(0, 1),
        xticks=(0, 0.5, 1),
        yticks=(0.5, 1),  # its 0 is at the same corner
        zticks=(0, 0.5, 1),
        title="Triples",
    )
    triples.set_box_aspect((1, 1, 1), zoom=0.95)
    triples.view_init(*_edge_on(run.extras["lattice/normal"]))
    planes = run.summary["results"]["planes"]
    seen = "" if planes <= 100 else ", too many to tell apart"
    return Drawing(
        "lattice",
        figure,
        f"Successive draws. The triples lie on at most {planes:,} planes{seen}, which are seen edge on.",
    )


def _edge_on(normal: Array) -> tuple[float, float]:
    """The elevation and azimuth, in degrees, of a pleasant view along the planes."""
    turns = np.radians(np.arange(-180, 180, 0.5))
    level = normal[0] * np.cos(turns) + normal[1] * np.sin(turns)
    if not normal[2]:
        return 20.0, math.degrees(math.atan2(-normal[0], normal[1]))
    elevations = np.degrees(np.arctan(-level / normal[2]))
    best = np.abs(elevations - 20).argmin()
    return float(elevations[best]), math.degrees(turns[best])


def _coloured(axes: Axes, points: Array, shade: Array) -> None:
    axes.scatter(
        points[0], points[1], c=shade, cmap="tab10", vmin=-0.5, vmax=9.5, s=5, linewidths=0, rasterized=True
    )


def transform(run: StoredRun) -> Drawing:
    base, images, names = (run.extras[f"transform/{name}"] for name in ("base", "images", "names"))
    derived = run.extras.get("transform/log_density")
    if len(run.elements) == 1:
        return _on_the_line(run, base, images[0], label(names[0]), derived)
    in_plane = derived is not None and len(run.elements) == 2
    figure, cells = style.panels(3 if in_plane else 2, size=(3.2, 3.2), margins=style.Margins(right=0.9))
    base = base if len(base) > 1 else np.stack([base[0], np.zeros(base.shape[1])])
    tiles = base.argsort(axis=1).argsort(axis=1) * 3 // base.shape[1]
    for axes, points in zip(cells, (base, images), strict=False):
        _coloured(axes, points, tiles[0] + 3 * tiles[1] if len(names) > 1 else tiles[0])
    cells[0].set(
        title="Base",
        xlabel=label(names[0]),
        ylabel=label(names[-1]) if len(names) > 1 else "",
        xlim=view_of_draws(base[0]),
        ylim=view_of_draws(base[1]),
    )
    cells[1].set_title("After the map")
    if derived is not None and in_plane:
        densities = np.exp(derived)
        dots = cells[2].scatter(
            images[0],
            images[1],
            c=densities,
            cmap="YlGnBu",
            s=9,
            linewidths=0,
            vmin=0,
            vmax=np.quantile(densities, 0.99),
        )
        figure.colorbar(dots, cax=cells[2].inset_axes((1.04, 0, 0.04, 1)))
        cells[2].set_title("Density by the Jacobian")
    for axes in cells[1:]:
        draw_contours(axes, run)
        axes.set(xlim=view(run, run.elements[0]), ylim=view(run, run.elements[1]))
    return Drawing(
        "transform", figure, "Each point keeps its colour through the map. The contours are the target's."
    )


def _on_the_line(run: StoredRun, base: Array, x: Array, name: str, derived: Array | None) -> Drawing:
    figure, (mapping, result) = style.panels(2, size=(4, 3.1))
    order = base[0].argsort()
    low, high = view(run, run.elements[0])
    left, right = view_of_draws(base[0])
    mapping.plot(
        base[0, order], x[order], "-" if derived is not None else ".", color=style.EXACT, markersize=2
    )
    if len(base) == 1:
        marks = order[((np.arange(12) + 0.5) / 12 * len(order)).astype(int)]
        for u, image in zip(base[0, marks], x[marks], strict=True):
            mapping.plot([u, u, left], [low, image, image], color=style.ACCENT, linewidth=0.8)
    mapping.set(xlabel=name, ylabel=label(run.elements[0].name), xlim=(left, right), ylim=(low, high))
    draw_histogram(result, run, run.elements[0])
    if derived is not None:
        result.plot(
            np.sort(x),
            np.exp(derived[x.argsort()]),
            "--",
            color=style.BAD,
            linewidth=1.8,
            label="density by the Jacobian",
        )
    style.legend_above(figure, result)
    return Drawing(
        "transform",
        figure,
        "The map, and the distribution of its output. Where the map is flat, the density is high.",
    )


def box_muller(run: StoredRun) -> Drawing:
    uniforms, kept, normals = (run.extras[f"pairs/{name}"] for name in ("uniforms", "kept", "normals"))
    figure, (before, after) = style.panels(2, size=(3.8, 3.8))
    before.plot(
        *np.delete(uniforms, kept, axis=0).T, "x", color=style.MUTED, markersize=3, markeredgewidth=0.6
    )
    for axes, points in ((before, uniforms[kept].T), (after, normals.T)):
        _coloured(axes, points, np.minimum(np.hypot(*normals.T) // 0.6, 4))
    before.set(title="Uniform pairs", xlabel="first", ylabel="second")
    before.locator_params(nbins=5)
    after.set(title="Standard normal pairs", xlabel="first", ylabel="second", xlim=(-4, 4), ylim=(-4, 4))
    rejected = " Pairs outside the disc are rejected." if len(kept) < len(uniforms) else ""
    return Drawing(
        "box_muller",
        figure,
        f"Each pair keeps its colour, which shows its radius after the transform.{rejected}",
    )
