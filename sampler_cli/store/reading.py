"""A run as its folder holds it. Figures and reports see nothing else."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.figures import Figures
from sampler_cli.config.loading import from_text
from sampler_cli.config.schema import constants_of
from sampler_cli.config.sections import validated
from sampler_cli.config.source import Source
from sampler_cli.display.selection import interleaved
from sampler_cli.errors import InvalidInput, at
from sampler_cli.numerics.logspace import normalised
from sampler_cli.store import folders
from sampler_cli.store.archives import read_arrays
from sampler_cli.store.files import FIGURE_LIST
from sampler_cli.store.migrations import infer_figures
from sampler_cli.store.summary import Summary, is_finished, is_sweep
from sampler_cli.store.summary_file import read_json, read_summary, require_keys


class Element(NamedTuple):
    """One number of a point, over all draws."""

    name: str
    row: int
    values: Array  # (chains, draws)
    discrete: bool
    labels: list[str] | None
    estimate: dict[str, Any]  # empty if it is not reported


def _is_fixed(element: Element) -> bool:
    """Whether it is the same in every draw, as evidence and a maximum are, or only repeats another."""
    return not element.estimate.keys().isdisjoint(("observed", "se", "redundant"))


def figures_of(source: Source) -> Figures:
    with source.locating():
        constants = constants_of(source.get("constants"))
        with at("figures"):
            return validated(Figures, source.get("figures"), constants)


class StoredRun:
    def __init__(self, folder: Path, summary: Summary) -> None:
        self.folder = folder
        self.summary = summary

    @classmethod
    def open(cls, folder: Path, accepts_analyses: bool = False) -> StoredRun:
        """Open a run or a sweep that has finished. A sweep may have points that ended in an error."""
        summary = read_summary(folder)
        if not is_finished(summary) and not summary.get("complete"):
            raise InvalidInput(f"{folder} did not finish. {summary['message']}")
        if "command" in summary and not accepts_analyses:
            raise InvalidInput(
                f"{folder} holds the result of `{summary['command']}`. Name the folder of a run."
            )
        return cls(folder, summary)

    @classmethod
    def find(cls, given: Path, accepts_analyses: bool = False) -> StoredRun:
        """Open the folder that a user named, which may be `latest`."""
        return cls.open(folders.find(given), accepts_analyses)

    @property
    def is_sweep(self) -> bool:
        return is_sweep(self.summary)

    @property
    def point_folders(self) -> list[Path]:
        """The folders of a sweep's points that finished."""
        return [Path(point["folder"]) for point in filter(is_finished, self.summary.get("points", ()))]

    def require_run(self) -> StoredRun:
        if self.is_sweep:
            example = self.summary["points"][0]["folder"]
            raise InvalidInput(f"{self.folder} is a sweep. Name one of its points, such as {example}.")
        return self

    @cached_property
    def config_text(self) -> str:
        return folders.read_config_text(self.folder)

    @cached_property
    def source(self) -> Source:
        return from_text(self.config_text, str(self.folder / "config.yaml"))

    @cached_property
    def figure_settings(self) -> Figures:
        return figures_of(self.source)

    @cached_property
    def samples(self) -> dict[str, Array]:
        return read_arrays(self.folder / "samples.npz")

    @cached_property
    def extras(self) -> dict[str, Array]:
        return read_arrays(self.folder / "extras.npz")

    @cached_property
    def figures(self) -> list[str]:
        """The names of the figures that this run has the data for."""
        if not (path := self.folder / FIGURE_LIST).exists():
            has_draws = bool(self.summary["draws"]) and (self.weights is None or self.weights.any())
            return infer_figures(self.summary, self.extras.keys(), bool(has_draws))
        require_keys(path, content := read_json(path), {"figures": list})
        return list(content["figures"])

    @cached_property
    def weights(self) -> Array | None:
        if "log_weight" not in self.samples:
            return None
        return np.nan_to_num(normalised(self.samples["log_weight"].ravel()))

    def _elements_of(
        self, family: str, names: list[str], first_row: int, discrete: bool, labels: list[str] | None
    ) -> list[Element]:
        values = self.samples[family].reshape(*self.samples[family].shape[:2], len(names))
        return [
            Element(
                name,
                first_row + position,
                values[:, :, position],
                discrete,
                labels,
                self.summary["estimates"].get(name, {}),
            )
            for position, name in enumerate(names)
        ]

    @cached_property
    def elements(self) -> list[Element]:
        """The elements of the variables, in the order of a point's rows."""
        elements: list[Element] = []
        for family, variable in self.summary["variables"].items():
            elements += self._elements_of(
                family, variable["elements"], len(elements), variable["discrete"], variable["labels"]
            )
        return elements

    @cached_property
    def reported(self) -> list[Element]:
        """The variables and derived values that have estimates, in the order to show them."""
        elements = list(self.elements)
        for family, names in self.summary["derived"].items():
            is_reference_level = family.endswith("]")
            if (
                np.isfinite(self.samples[family]).all()
                and self.samples[family].dtype != bool
                and not is_reference_level
            ):
                elements += self._elements_of(family, names, len(elements), False, None)
        varying = [element for element in elements if element.estimate and not _is_fixed(element)]
        elements = varying or self.elements
        return [elements[position] for position in interleaved([element.name for element in elements])]
