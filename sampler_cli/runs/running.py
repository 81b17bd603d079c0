"""One experiment, from config to folder. Only this module knows the whole line."""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.diagnosis import Diagnosis
from sampler_cli.diagnostics.expectations import judge
from sampler_cli.diagnostics.outputs import derived_elements, derived_values
from sampler_cli.display.selection import shown_by_weight
from sampler_cli.errors import InvalidInput
from sampler_cli.methods.driver import OnProgress
from sampler_cli.result import Draws, Result
from sampler_cli.runs.loop import Means, Outcome, pursue
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.runs.preparing import Experiment
from sampler_cli.store import folders, setup, writing
from sampler_cli.store.checkpoints import Checkpoints
from sampler_cli.store.files import locked
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, ended_by, provenance, strict, verdict
from sampler_cli.targets.curves import target_curves


def run(
    experiment: Experiment,
    output_dir: Path,
    plots: bool = True,
    on_progress: OnProgress = lambda share: None,
    workers: Workers | None = None,
) -> Summary:
    """Run in a new folder under `output_dir`."""
    folder = folders.create(output_dir, experiment.name)
    folders.mark_latest(folder)
    with locked(folder):
        summary = complete(folder, experiment, Checkpoints(folder), plots, on_progress, workers)
    if summary["status"] == "invalid":
        folders.discard(folder)
        raise InvalidInput(summary["message"])
    return summary


def complete(
    folder: Path,
    experiment: Experiment,
    checkpoints: Checkpoints,
    plots: bool,
    on_progress: OnProgress = lambda share: None,
    workers: Workers | None = None,
) -> Summary:
    """In a folder that the caller has locked. However the run ends, it leaves a summary of what is known."""
    began = time.perf_counter() - experiment.setup_seconds
    began -= sum(progress.seconds for progress in checkpoints.latest.values())
    summary = verdict("error", folder=folder) | strict(
        {"name": experiment.name, "method": experiment.method_name, "params": experiment.params}
    )
    try:
        with experiment.source.locating(), np.errstate(all="ignore"):
            writing.clear_results(folder)
            if not setup.exists(folder):
                setup.write(folder, experiment.resolved_config(), experiment.inputs)
            summary |= _sample_and_store(folder, experiment, Means(on_progress, checkpoints), workers)
            if plots:
                from sampler_cli.report.html import write_run_report

                write_run_report(StoredRun(folder, summary))
    except (Exception, KeyboardInterrupt) as error:
        summary |= ended_by(error, folder)
        with suppress(OSError, KeyboardInterrupt):
            checkpoints.save()
    summary.setdefault("timing", {})["total"] = time.perf_counter() - began
    summary["provenance"] = provenance(experiment.inputs.files)
    return writing.write_summary(folder, summary)


def _pursued(experiment: Experiment, means: Means, workers: Workers | None) -> Outcome:
    if workers is None:
        return pursue(experiment, means)
    from sampler_cli.runs.parallel.blocks import SharedBlocks

    return pursue(experiment, replace(means, compute=SharedBlocks(experiment, workers)))


def _sample_and_store(folder: Path, experiment: Experiment, means: Means, workers: Workers | None) -> Summary:
    key, (method, result, diagnosis, checks), seconds, check_seconds = _pursued(experiment, means, workers)
    target, draws = experiment.target, result.draws
    derived = derived_values(experiment.outputs, target, draws)
    writing.write_samples(folder, target, draws, derived, durable=means.checkpoints.has_saved)
    means.checkpoints.settle(key, draws, list(target.rows))
    writing.write_tables(folder, result.files)
    writing.write_extras(folder, result.extras | diagnosis.extras | target_curves(target, _typical(draws)))

    numbers = _numbers(experiment, result, diagnosis) | {
        "timing": {"sampling": experiment.setup_seconds + seconds, "checks": check_seconds}
    }
    if (
        experiment.demands or experiment.method.aim or "chosen" in result.results
    ):  # what was open is now known
        numbers["params"] = strict(
            method.resolved_params() | {"iterations": method.size, "seed": experiment.seed}
        )
    expected = [judge(expectation, numbers) for expectation in experiment.expectations]
    checks = checks + expected * experiment.config.checks.is_on("expect")
    failed = dict.fromkeys(check.name for check in checks if not check.passed)
    message = f"Failed checks: {', '.join(failed)}." if failed else None
    numbers["checks"] = strict([check._asdict() for check in checks])
    return verdict("failed" if failed else "passed", message, folder) | numbers


def _typical(draws: Draws) -> Array:
    return draws.flat if draws.weights is None else draws.flat[:, shown_by_weight(draws.weights, 20_000)]


def _numbers(experiment: Experiment, result: Result, diagnosis: Diagnosis) -> Summary:
    numbers = {
        "kind": result.draws.kind,
        "draws": result.draws.count,
        "evaluations": result.evaluations,
        "acceptance_rate": result.acceptance_rate,
        "variables": writing.describe_variables(experiment.target),
        "derived": derived_elements(experiment.outputs, experiment.target),
        "observed": experiment.target.observed,
        "evidence": experiment.target.named_evidence,
        "warnings": experiment.warnings,
        "estimates": {found.name: found.as_json() for found in diagnosis.estimates},
        "correlations": diagnosis.correlations,
        "correlation_errors": diagnosis.correlation_errors,
        "distance": diagnosis.distance,
        "results": result.results,
        "notes": result.notes + diagnosis.notes,
    }
    return {key: strict(value) for key, value in numbers.items()}
