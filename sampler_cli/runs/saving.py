"""Writes a finished run's draws, and what its figures need, to its folder."""

from pathlib import Path

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.calls import BudgetSpent
from sampler_cli.diagnostics.curves import curve_data, curves_of
from sampler_cli.diagnostics.outputs import (
    StoredQuantities,
    computed_nodes,
    elements_of,
    quantity_nodes,
    values_at,
)
from sampler_cli.display.selection import shown_by_weight
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.exact.curves import target_curves
from sampler_cli.result import Draws, Result
from sampler_cli.runs.experiment import Experiment
from sampler_cli.runs.loop import Outcome
from sampler_cli.store import writing
from sampler_cli.store.checkpoints import Checkpoints
from sampler_cli.targets.base import Target

_TYPICAL_DRAWS = 20_000  # picked by weight, which is plenty to set the range of a figure


def save_draws(
    folder: Path, experiment: Experiment, outcome: Outcome, checkpoints: Checkpoints
) -> StoredQuantities:
    _, result, diagnosis, _ = outcome.assessment
    target = experiment.target
    computed, quantities = _with_unreported(experiment, result.draws, diagnosis.derived)
    writing.write_samples(folder, target, result.draws, computed, durable=checkpoints.has_saved)
    checkpoints.note_stored(outcome.key, result, list(target.rows))
    writing.write_tables(folder, result.files)
    curves: dict[str, Array] = {}
    try:
        curves |= target_curves(target, _typical(result.draws))
        for curve in () if result.draws.is_empty else curves_of(experiment.config, target, experiment.inputs):
            curves |= curve_data(curve, target, result.draws, experiment.config.coverage)
    except BudgetSpent:
        target.calls.skip("some figures")
    writing.write_extras(folder, result.extras | diagnosis.extras | curves)
    writing.write_figure_list(folder, figure_names(target, result))
    return quantities


def _with_unreported(
    experiment: Experiment, draws: Draws, reported: dict[str, Array]
) -> tuple[dict[str, Array], StoredQuantities]:
    """Add the quantities that `report` leaves out. No estimate needs them, so none may stop the run."""
    names = {} if draws.kind == "listed" else experiment.config.quantities
    nodes = computed_nodes(experiment.outputs)
    if names.keys() - nodes:
        nodes |= quantity_nodes(experiment.target, experiment.config, experiment.inputs)
    computed = dict(reported)
    warnings = []
    for name in (name for name in names if name not in reported):
        size = sum(values.nbytes for values in (draws.points, *computed.values()))
        size += np.dtype(float).itemsize * nodes[name].size * draws.count
        try:
            limits.STORED_MEGABYTES.enforce(size * 1e-6, "Ask for fewer draws")
            computed[name] = values_at(nodes[name], experiment.target, draws)
        except (InvalidInput, RunError) as error:
            warnings.append(f"The quantity {name} is not stored. {error}")
    stored = {name: nodes[name] for name in names if name in computed}
    return computed, StoredQuantities(elements_of(stored), warnings)


def _typical(draws: Draws) -> Array:
    if draws.weights is None:
        return draws.flat
    return draws.flat[:, shown_by_weight(draws.weights, _TYPICAL_DRAWS)]


def figure_names(target: Target, result: Result) -> list[str]:
    """The figures that the target and the method declare, and those that suit this kind of draws."""
    names = [*target.figures, *result.figures]
    if not result.draws.is_empty:
        names += [name for name in _figures_of_draws(result) if name in target.figures_of_draws]
    return names


def _figures_of_draws(result: Result) -> list[str]:
    names = ["marginals", "forest", "predictive", "running_mean"]
    if result.maximum is not None:  # then only latent values vary, if there are any
        has_latent = len(result.maximum.rows) < len(result.draws.points)
        return [*names, "histogram"] if has_latent else names
    names += ["histogram", "scatter", "pairs"]
    if result.draws.kind == "chains":
        names += ["traces", "ranks", "path", "autocorrelation"]
    return names
