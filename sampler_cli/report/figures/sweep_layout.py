"""Plots a number against a sweep's values: as lines, and for two settings as a heat map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle

from sampler_cli.arrays import Array
from sampler_cli.errors import shortened
from sampler_cli.report.figures import options, style
from sampler_cli.report.figures.style import label
from sampler_cli.report.lessons import symbol
from sampler_cli.report.numbers import plain, setting
from sampler_cli.report.sweep_tables import Row

_MOST_MARKS = 16
_MOST_LABELLED_CELLS = 64
_LINE_COLOURS = [colour for colour in style.PALETTE if colour != style.BAD]


def setting_label(name: str) -> str:
    """The user's label for a swept setting, or else its symbol. Either takes the user's limits."""
    text = options.Label(label(name) if name in options.current().labels else label(symbol(name)))
    text.limits = options.limits(name)
    return text


def describe(name: str, value: Any) -> str:
    text = shortened(setting(value), 32)
    return text if name == "case" else f"{setting_label(name)} = {text}"


def _places(values: Sequence[Any]) -> tuple[list[str], Array]:
    """A mark for each distinct value, and the mark of each value."""
    marks = {repr(value): setting(value, 3) for value in values}
    return list(marks.values()), np.array([list(marks).index(repr(value)) for value in values])


def _some_marks(marks: list[str]) -> tuple[range, list[str]]:
    step = math.ceil(len(marks) / _MOST_MARKS)
    return range(0, len(marks), step), [shortened(mark, 32) for mark in marks[::step]]


def spans_decades(values: Array) -> bool:
    return bool((values > 0).any() and not (values <= 0).any() and np.nanmax(values) > 20 * np.nanmin(values))


class Layout:
    """One setting runs along the bottom, and each combination of the others has a line."""

    def __init__(
        self,
        groups: Sequence[Sequence[Row]],
        best: Any,
        m_stars: Sequence[float | None],
        along: str | None = None,
    ) -> None:
        """`m_stars` has M* for each group, where its method has one."""
        self.values = values = [repeats[0]["values"] for repeats in groups]
        self.passed = np.array([all(row["status"] == "passed" for row in repeats) for repeats in groups])
        self.is_best = np.array([own == best for own in values])
        columns = {name: [own[name] for own in values] for name in values[0]}
        numeric = [name for name in columns if all(isinstance(value, int | float) for value in columns[name])]
        self.along = along or max(numeric or columns, key=lambda name: len(set(map(repr, columns[name]))))
        self.is_numeric = self.along in numeric
        self.marks, places = _places(columns[self.along])
        self.x = np.array(columns[self.along], float) if self.is_numeric else places.astype(float)
        self.names, self.line = _places(
            [", ".join(describe(name, own[name]) for name in own if name != self.along) for own in values]
        )
        # Each M* that was found, to the digits that are shown, with the first line that has it.
        self.m_stars = {
            float(plain(m_star, 4)): line
            for m_star, line in reversed(list(zip(m_stars, self.line, strict=True)))
            if m_star
        }
        if not self.is_numeric:
            self.x += 0.5 * ((self.line + 0.5) / len(self.names) - 0.5)

    def colour(self, line: int) -> str:
        return _LINE_COLOURS[line % len(_LINE_COLOURS)]

    def legend_name(self, line: int) -> str | None:
        return f" {shortened(self.names[line], 32)}" if 1 < len(self.names) <= len(_LINE_COLOURS) else None

    def lines(self) -> list[Array]:
        """For each line, the positions of its points from left to right."""
        members = (np.flatnonzero(self.line == line) for line in range(len(self.names)))
        return [own[np.argsort(self.x[own])] for own in members]

    def draw(self, axes: Axes, y: Array, errors: Array) -> None:
        """Plot a number for each combination of values, ± 2 standard errors."""
        self._draw_lines(axes, y, errors)
        self._mark_verdicts(axes, y)
        if symbol(self.along) == "M" and self.is_numeric:
            self._mark_m_stars(axes)
        axes.set(xlabel=setting_label(self.along))
        if not self.is_numeric:
            places, marks = _some_marks(self.marks)
            axes.set_xticks(places, marks, **style.slanted(marks))
            axes.set_xlim(-0.5, len(self.marks) - 0.5)
        elif self.x.min() > 0 and self.x.max() > 4 * np.median(self.x):
            style.log_scale(axes, "x")

    def _draw_lines(self, axes: Axes, y: Array, errors: Array) -> None:
        for line, own in enumerate(self.lines()):
            colour = self.colour(line)
            if self.is_numeric:
                axes.plot(
                    self.x[own], y[own], color=colour if len(self.names) > 1 else style.MUTED, linewidth=1
                )
            if np.isfinite(errors[own]).any():
                reach = 2 * errors[own]
                axes.vlines(self.x[own], y[own] - reach, y[own] + reach, color=colour, linewidth=1.2)
            good = own[self.passed[own]]
            axes.plot(
                self.x[good],
                y[good],
                "o",
                color=colour,
                markersize=5,
                label=self.legend_name(line) or ("passed" if line == 0 and self.passed.any() else ""),
            )

    def _mark_verdicts(self, axes: Axes, y: Array) -> None:
        if (bad := ~self.passed).any():
            axes.plot(self.x[bad], y[bad], "x", color=style.BAD, markeredgewidth=1.6, label="failed a check")
        if (best := self.is_best).any():
            axes.plot(
                self.x[best],
                y[best],
                "o",
                color=style.GOOD,
                fillstyle="none",
                markersize=12,
                clip_on=False,
                markeredgewidth=1.6,
                label="best",
            )

    def _mark_m_stars(self, axes: Axes) -> None:
        is_only = len(self.m_stars) == 1
        for m_star, line in self.m_stars.items():
            name = f"M* = {plain(m_star, 4)}" if is_only else "M*" if line == 0 else ""
            colour = style.EXACT if is_only else self.colour(line)
            axes.axvline(m_star, color=colour, linestyle=":", linewidth=1.2, label=name)

    def _place_of_m_star(self, name: str) -> float | None:
        """Between which cells of a heat map M* lies, if this setting is M and its values rise past M*."""
        values = list({repr(own[name]): own[name] for own in self.values}.values())
        if (
            symbol(name) != "M"
            or len(self.m_stars) != 1
            or not all(isinstance(value, int | float) for value in values)
        ):
            return None
        below = int(np.searchsorted(values, next(iter(self.m_stars))))
        return below - 0.5 if values == sorted(values) and 0 < below < len(values) else None

    def draw_heat_map(self, axes: Axes, numbers: Array) -> None:
        down, across = self.values[0]
        (rows, row), (columns, column) = (
            _places([own[name] for own in self.values]) for name in (down, across)
        )
        table = np.full((len(rows), len(columns)), np.nan)
        table[row, column] = numbers
        norm = (LogNorm if spans_decades(numbers) else Normalize)(np.nanmin(numbers), np.nanmax(numbers))
        image = axes.imshow(table, norm=norm, cmap="Blues", aspect="auto", origin="lower")
        for x, y, number, passed, is_best in zip(
            column, row, numbers, self.passed, self.is_best, strict=True
        ):
            corner = (x - 0.5, y - 0.5)
            if not passed:
                axes.add_patch(
                    Rectangle(corner, 1, 1, fill=False, hatch="//", color=style.BAD, linewidth=0, alpha=0.6)
                )
            if is_best:
                axes.add_patch(Rectangle(corner, 1, 1, fill=False, color=style.GOOD, linewidth=3, zorder=3))
            if table.size <= _MOST_LABELLED_CELLS and len(columns) <= 8 and np.isfinite(number):
                colour = "white" if norm(number) > 0.6 else style.EXACT
                axes.text(
                    x,
                    y,
                    style.short(float(f"{number:.2g}")),
                    ha="center",
                    va="center",
                    fontsize="small",
                    color=colour,
                )
        for name, draw_line in ((across, axes.axvline), (down, axes.axhline)):
            if (place := self._place_of_m_star(name)) is not None:
                draw_line(place, color=style.EXACT, linestyle=":", linewidth=1.6)
        bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), format=style.short_ticks())
        bar.minorticks_off()
        places, marks = _some_marks(columns)
        axes.set_xticks(places, marks, **style.slanted(marks))
        axes.set_yticks(*_some_marks(rows))
        axes.set(xlabel=setting_label(across), ylabel=setting_label(down))
