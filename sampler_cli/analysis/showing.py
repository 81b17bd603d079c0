"""`show --set`: a run's table with further quantities, another `report` or another `coverage`."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.overrides import key_for, overridden
from sampler_cli.config.schema import Config, constants_of
from sampler_cli.config.source import Source
from sampler_cli.diagnostics.diagnosis import estimates_of
from sampler_cli.diagnostics.judging import checks_on_estimates
from sampler_cli.diagnostics.outputs import plan_outputs
from sampler_cli.distributions.constraints import Constraint, Integers
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import vectors
from sampler_cli.formula.graph import Levels
from sampler_cli.formula.relocating import relocated
from sampler_cli.result import Result
from sampler_cli.runs.loop import run_loop
from sampler_cli.runs.preparing import prepare
from sampler_cli.runs.respelling.config import respelt
from sampler_cli.store.fits import Fit, config_of
from sampler_cli.store.summary import Summary, strict, verdict
from sampler_cli.targets.base import Target, Variable

_SETTABLE = ("quantities", "report", "coverage", "quantiles")


def with_settings(fit: Fit, settings: Sequence[str]) -> Summary:
    for setting in settings:
        if key_for(fit.source, setting.partition("=")[0].strip())[0] not in _SETTABLE:
            raise InvalidInput(
                f"--set {setting}: `show` makes no new draws, so it takes only {', '.join(_SETTABLE)}, as in"
                " --set quantities.ratio=a/b. To change anything else, run the config again."
            )
    if fit.summary["kind"] == "listed" or "maximum" in fit.summary["results"]:
        raise InvalidInput(
            f"{fit.method} has no sample to estimate from. Put this in its config, and run that again."
        )
    source = respelt(overridden(fit.source, settings))
    before, config = config_of(fit.source), config_of(source)
    added = [name for name, text in config.quantities.items() if before.quantities.get(name) != text]
    if config.report is not None and config.report == before.report:
        source = source.with_value(("report",), list(dict.fromkeys([*config.report, *added])))
        config = config_of(source)
    with source.locating(), np.errstate(all="ignore"):
        numbers = (
            _on_a_grid(source) if fit.summary["kind"] == "grid" else _from_draws(fit, source, config, before)
        )
    checks = [*fit.summary["checks"], *(check for check in numbers.pop("checks") if not check["passed"])]
    checks = [check for position, check in enumerate(checks) if check not in checks[:position]]
    failed = dict.fromkeys(check["name"] for check in checks if not check["passed"])
    ending = verdict(
        "failed" if failed else "passed",
        f"Failed checks: {', '.join(failed)}." if failed else None,
        fit.run.folder,
    )
    warnings = list(dict.fromkeys([*fit.summary["warnings"], *numbers.pop("warnings")]))
    return (
        fit.summary | ending | numbers | {"checks": checks, "coverage": config.coverage, "warnings": warnings}
    )


def _on_a_grid(source: Source) -> Summary:
    """A grid's errors come from other grids, which are not stored. None of them is random."""
    found = run_loop(prepare(source)).assessment
    checks = [check.as_json() for check in found.checks]
    numbers: Summary = strict(
        found.diagnosis.as_json() | {"checks": checks, "warnings": found.diagnosis.warnings}
    )
    return numbers


def _from_draws(fit: Fit, source: Source, config: Config, before: Config) -> Summary:
    # A quantity after one that has changed may depend on it.
    kept = []
    for name, text in before.quantities.items():
        if config.quantities.get(name) != text:
            break
        kept.append(name)
    target = _Stored(fit, [name for name in kept if name in fit.run.samples])
    inputs = Inputs(source.folder, fit.allow_code, preloaded=source.files)
    formulas = {name: text for name, text in config.quantities.items() if name not in target.rows}
    outputs = plan_outputs(
        target, config.model_copy(update={"quantities": formulas}), inputs, list(fit.summary["results"])
    )
    is_same = config.probabilities == before.probabilities
    stored = {
        each.name: known
        for each in outputs
        if (known := fit.summary["estimates"].get(each.name))
        and (each.family in kept or each.family not in config.quantities)
    }
    draws = fit.draws_of(list(target.rows))
    wanted = [
        each
        for each in outputs
        if each.name not in stored or not (is_same or "probabilities" in stored[each.name])
    ]
    diagnosis = estimates_of(wanted, draws, target, config)
    new = [found for found in diagnosis.estimates if found.name not in stored]
    checks = checks_on_estimates(
        new, Result(draws, 0, advice="Extend the run with `sampler resume --iterations`."), config.checks
    )
    computed = strict(diagnosis.as_json()["estimates"])
    estimates = {each.name: _merged(stored.get(each.name), computed.get(each.name)) for each in outputs}
    diagnosis.estimates = new
    return {
        "estimates": estimates,
        "checks": strict([check.as_json() for check in checks]),
        "warnings": diagnosis.warnings,
    }


def _merged(stored: Summary | None, computed: Summary | None) -> Summary:
    """One estimate. The stored numbers win, since the run knew more, such as which moments exist."""
    if stored is None or computed is None:
        return stored or computed or {}
    return computed | stored | {"errors": computed["errors"] | stored["errors"]}


class _Stored(Target):
    """The stored arrays as variables, among the names that the run's formulas knew. It has no density."""

    def __init__(self, fit: Fit, quantities: Sequence[str]) -> None:
        summary, samples = fit.summary, fit.run.samples
        self._fit = fit
        known = fit.targets[1] if fit.is_rebuildable else None
        variables = (
            known.variables
            if known
            else [_variable(name, samples[name], each) for name, each in summary["variables"].items()]
        )
        elements = {**summary["derived"], **summary.get("quantities", {})}
        arrays = [*([] if known else summary["derived"]), *quantities]
        extra = [_variable(name, samples[name], {"elements": elements[name]}) for name in arrays]
        super().__init__([*variables, *extra], {} if known else constants_of(fit.source.get("constants")))
        self.as_written = {name: self.scope[name] > 0 for name in arrays if samples[name].dtype == bool}
        if known:
            point = vectors.take(self.point, slice(known.dimension)) if extra else self.point
            moved = {known.point: point} | {known.scope[name]: self.scope[name] for name in known.rows}
            self.as_written |= relocated(known.users_scope, moved)
            self.derived = relocated(known.derived, moved)

    def possible_states(self, count: int, rng: np.random.Generator) -> Array:
        points = self._fit.draws_of(list(self.rows)).flat
        return points[:, rng.integers(points.shape[1], size=count)]


def _variable(name: str, values: Array, described: Summary) -> Variable:
    keys = tuple(element.removeprefix(f"{name}[").removesuffix("]") for element in described["elements"])
    is_named = values.ndim == 3 and keys != tuple(map(str, range(len(keys))))
    labels = described.get("labels")
    constraint = Integers() if described.get("discrete") or values.dtype == bool else Constraint()
    return Variable(
        name, values.shape[2:], constraint, labels and tuple(labels), Levels(keys) if is_named else None
    )
