"""Turns the outcome of the run loop into the run's summary, and holds it to the config's `expect` block."""

from pathlib import Path

from sampler_cli.diagnostics.expectations import check_expectation, narrow_margins
from sampler_cli.diagnostics.outputs import StoredQuantities, computed_nodes, elements_of
from sampler_cli.runs import budgeting
from sampler_cli.runs.experiment import Experiment
from sampler_cli.runs.loop import Outcome
from sampler_cli.store import writing
from sampler_cli.store.summary import Summary, strict, verdict


def summarise(
    folder: Path, experiment: Experiment, outcome: Outcome, quantities: StoredQuantities
) -> Summary:
    numbers = _numbers(experiment, outcome, quantities)
    checks = list(outcome.assessment.checks)
    if experiment.config.checks.is_on("expect"):
        checks += [check_expectation(expectation, numbers) for expectation in experiment.expectations]
        numbers["warnings"] += [
            warning for each in experiment.expectations for warning in narrow_margins(each, numbers)
        ]
    failed = dict.fromkeys(check.name for check in checks if not check.passed)
    message = f"Failed checks: {', '.join(failed)}." if failed else None
    numbers["checks"] = strict([check.as_json() for check in checks])
    return verdict("failed" if failed else "passed", message, folder) | numbers


def _numbers(experiment: Experiment, outcome: Outcome, quantities: StoredQuantities) -> Summary:
    method, result, diagnosis, _ = outcome.assessment
    reported = computed_nodes(experiment.outputs)
    numbers = {
        "backend": "compiled" if method.is_compiled or experiment.target.has_compiled_loop else "numpy",
        "kind": result.draws.kind,
        "draws": result.draws.count,
        "evaluations": result.evaluations,
        "acceptance_rate": result.acceptance_rate,
        "variables": writing.describe_variables(experiment.target),
        "derived": elements_of(
            {name: reported[name] for name in experiment.target.derived if name in reported}
        ),
        "quantities": quantities.elements,
        "observed": experiment.target.observed,
        "prior_only": bool(experiment.target.model and experiment.target.model.left_out),
        "coverage": experiment.config.coverage,
        "evidence": experiment.target.named_evidence,
        "warnings": [*experiment.warnings, *diagnosis.warnings, *quantities.warnings],
        **diagnosis.as_json(),
        "results": result.results,
        "notes": [
            *experiment.target.notes,
            *result.notes,
            *diagnosis.notes,
            *budgeting.notes(experiment.target),
        ],
        "timing": {
            "sampling": experiment.setup_seconds + experiment.backend.seconds + outcome.seconds,
            "checks": outcome.check_seconds,
        },
    }
    policy = experiment.policy
    # The method or the size was left open, or a budget cut the size, and they are now known.
    if experiment.precision_goals or policy.goal or policy.chooses or method.size < policy.size:
        numbers["params"] = method.resolved_params() | {"iterations": method.size, "seed": experiment.seed}
    return {key: strict(value) for key, value in numbers.items()}
