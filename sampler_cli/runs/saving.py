"""Writes a finished run's draws, and what its figures need, to its folder."""

from pathlib import Path

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_by_weight
from sampler_cli.exact.curves import target_curves
from sampler_cli.result import Draws, Result
from sampler_cli.runs.loop import Outcome
from sampler_cli.runs.preparing import Experiment
from sampler_cli.store import writing
from sampler_cli.store.checkpoints import Checkpoints
from sampler_cli.targets.base import Target

_TYPICAL_DRAWS = 20_000  # picked by weight, which is plenty to set the range of a figure


def save_draws(folder: Path, experiment: Experiment, outcome: Outcome, checkpoints: Checkpoints) -> None:
    _, result, diagnosis, _ = outcome.assessment
    target = experiment.target
    writing.write_samples(folder, target, result.draws, diagnosis.derived, durable=checkpoints.has_saved)
    checkpoints.settle(outcome.key, result.draws, list(target.rows))
    writing.write_tables(folder, result.files)
    curves = target_curves(target, _typical(result.draws))
    writing.write_extras(folder, result.extras | diagnosis.extras | curves)
    writing.write_figure_list(folder, figure_names(target, result))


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
