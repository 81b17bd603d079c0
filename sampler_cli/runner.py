"""One experiment, from config to folder. Only this module knows the whole line."""

import shutil
import time
from pathlib import Path

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.diagnosis import Diagnosis
from sampler_cli.diagnostics.expectations import judge
from sampler_cli.diagnostics.outputs import derived_elements, derived_values
from sampler_cli.errors import InvalidInput
from sampler_cli.experiment import Experiment
from sampler_cli.methods.driver import OnProgress
from sampler_cli.numerics.view import shown_by_weight
from sampler_cli.pursuit import pursue
from sampler_cli.result import Draws, Result
from sampler_cli.store import folders, writing
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, ended_by, provenance, strict, verdict
from sampler_cli.targets.curves import target_curves


def run(
    experiment: Experiment, output_dir: Path, plots: bool = True, on_progress: OnProgress = lambda share: None
) -> Summary:
    """Run in a new folder under `output_dir`."""
    folder = folders.create(output_dir, experiment.name)
    summary = run_in(folder, experiment, plots, on_progress)
    folders.mark_latest(folder)
    return summary


def run_in(folder: Path, experiment: Experiment, plots: bool, on_progress: OnProgress) -> Summary:
    """A run that breaks or is interrupted still leaves a summary, with all that was known by then."""
    began = time.perf_counter() - experiment.setup_seconds
    summary = verdict("error", folder=folder) | strict(
        {"name": experiment.name, "method": experiment.method_name, "params": experiment.params}
    )
    try:
        with experiment.source.locating(), np.errstate(all="ignore"):
            writing.write_config(folder, experiment.resolved_config(), experiment.inputs)
            summary |= _sample_and_store(folder, experiment, on_progress)
            if plots:
                from sampler_cli.report.html import write_run_report

                write_run_report(StoredRun(folder, summary))
    except InvalidInput:
        shutil.rmtree(folder)
        raise
    except (Exception, KeyboardInterrupt) as error:
        summary |= ended_by(error, folder)
    summary.setdefault("timing", {})["total"] = time.perf_counter() - began
    summary["provenance"] = provenance(experiment.inputs.files)
    return writing.write_summary(folder, summary)


def _sample_and_store(folder: Path, experiment: Experiment, on_progress: OnProgress) -> Summary:
    target, outcome = experiment.target, pursue(experiment, on_progress)
    result, diagnosis = outcome.result, outcome.diagnosis
    writing.write_samples(
        folder, target, result.draws, derived_values(experiment.outputs, target, result.draws)
    )
    writing.write_tables(folder, result.files)
    writing.write_extras(
        folder, result.extras | diagnosis.extras | target_curves(target, _typical(result.draws))
    )

    numbers = _numbers(experiment, result, diagnosis) | {
        "timing": {"sampling": experiment.setup_seconds + outcome.seconds}
    }
    if outcome.method is not experiment.method or outcome.method.aim:  # what was left open is now known
        numbers["params"] = strict(
            outcome.method.resolved_params() | {"iterations": outcome.method.size, "seed": experiment.seed}
        )
    expected = [judge(expectation, numbers) for expectation in experiment.expectations]
    checks = outcome.checks + expected * experiment.config.checks.is_on("expect")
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
