"""Which checks each kind of draws gets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler_cli.calls import BudgetSpent
from sampler_cli.config.schema import Checks
from sampler_cli.diagnostics import checks, exact, mixing, unseen
from sampler_cli.diagnostics.balance import balance_check
from sampler_cli.diagnostics.conditionals import warn_of_power_tails
from sampler_cli.diagnostics.estimates import USUAL_QUANTILES, Estimate, quantile_name
from sampler_cli.diagnostics.missed import missed_mass_check
from sampler_cli.diagnostics.modes import budget_notes, log_z_check, modes_check
from sampler_cli.diagnostics.ode import ode_check
from sampler_cli.diagnostics.outputs import Output, rows_behind
from sampler_cli.diagnostics.precision import precision_check
from sampler_cli.diagnostics.proper import proper_check
from sampler_cli.diagnostics.rare_causes import rare_cause_check
from sampler_cli.diagnostics.undefined import undefined_comparison_check
from sampler_cli.exact.answers import reference_of
from sampler_cli.formula.ops import constant
from sampler_cli.modes.jumps import prior_jumps
from sampler_cli.modes.search import has_searchable_modes, modes_after
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_MOST_TESTED = 200  # elements in the `exact` check


class Judgement(NamedTuple):
    checks: list[Check]
    distance: float
    ess: float  # the smallest effective sample size
    notes: Sequence[str] = ()


class _Judged:
    """What the checks are given."""

    def __init__(
        self, estimates: Sequence[Estimate], result: Result, settings: Checks, log_z_error: float | None
    ) -> None:
        self.estimates = estimates
        self.result = result
        self.settings = settings
        self.log_z_error = log_z_error
        self.notes: list[str] = []
        self.draws = result.basis or result.draws
        self.judged = [found for found in estimates if not found.constant and not found.undefined]
        self.with_errors = list(map(_with_allowance_as_error, self.judged))
        # Whether it is a sample whose moves see only their surroundings.
        self.is_local = (self.draws.kind == "chains" or self.draws.replicates > 0) and result.maximum is None

    def passes(self, made: Sequence[Check]) -> bool:
        return all(check.passed or not self.settings.is_on(check.name) for check in made)


def judge(
    estimates: Sequence[Estimate], result: Result, target: Target, settings: Checks, log_z_error: float | None
) -> Judgement:
    """Run the checks that suit these draws. With a `log_z_error`, log Z is checked too."""
    run = _Judged(estimates, result, settings, log_z_error)
    draws = run.draws
    afforded = partial(_within_share, target)
    made = checks.quantities_check(estimates)
    if isinstance(target, DensityTarget):
        made = made or afforded("quantities", lambda: undefined_comparison_check(draws, target))
        made += _precision_checks(run, target)
        made += afforded("ode", lambda: ode_check(draws, estimates, target, settings))
        if target.written_under and target.has_density and not target.has_unknown_cost and not result.maximum:
            warn_of_power_tails(draws, run.judged, target)
    if draws.kind == "grid":
        made.append(checks.resolution_check(run.judged, log_z_error or 0, settings, result.advice))
        gaps = (gap for found in run.judged for gap in _quantile_gaps(found, target))
        return Judgement(made, max(gaps, default=math.nan), math.inf)
    mixing_checks, ess = _mixing_checks(run)
    made += mixing_checks
    searches = []
    if draws.unreached is not None:
        searches += afforded(
            "missed_mass",
            lambda: [missed_mass_check(draws, run.with_errors, log_z_error, target, result.advice)],
        )
    tails: list[unseen.Tail] = []
    if isinstance(target, DensityTarget) and target.has_density:
        made += afforded("proper", lambda: _proper_checks(run, target))
        searches += afforded("missed_mass", lambda: _mode_checks(run, target))
        # A search that finds missed mass overrules those that found none.
        if run.passes(searches) and settings.is_on("missed_mass"):
            searches = afforded("missed_mass", lambda: _jump_checks(run, target)) or searches
            if run.passes([*made, *searches]) and _may_hide_tails(run, target):
                tails = unseen.unseen_tails(draws, run.judged, ess, target)
            # Draws that were made without the density lack mass only by chance.
            if reference_of(target) is None and result.uses_density:
                far_mass = afforded(
                    "missed_mass",
                    lambda: unseen.far_mass_check(tails, draws, run.with_errors, log_z_error, ess, target),
                )
                searches = far_mass or searches
    made += searches
    if fit := _exact_fit(run, target):
        made.append(checks.exact_check(fit, settings, result.advice))
    if run.passes(made):  # last, so that a wider error excuses no failure
        unseen.widen_errors(tails)
    return Judgement(made, fit.distance if fit else math.nan, ess, run.notes)


def _within_share(target: Target, name: str, check: Callable[[], list[Check]]) -> list[Check]:
    """A check is left out, and named in the summary, if it would call a user's function too often."""
    if isinstance(target, DensityTarget) and target.has_unknown_cost and not target.rations_calls:
        return check()
    try:
        with target.calls.checking():
            return check()
    except BudgetSpent:
        target.calls.skip(f"the check `{name}`")
        return []


def checks_on_estimates(estimates: Sequence[Estimate], result: Result, settings: Checks) -> list[Check]:
    """Those that need nothing but the draws."""
    made = checks.quantities_check(estimates) + _mixing_checks(_Judged(estimates, result, settings, None))[0]
    return [check for check in made if settings.is_on(check.name)]


def _precision_checks(run: _Judged, target: DensityTarget) -> list[Check]:
    is_wanted = run.result.uses_density and run.settings.is_on("precision")
    return precision_check(run.draws, target, run.settings) if is_wanted else []


def _mixing_checks(run: _Judged) -> tuple[list[Check], float]:
    """The checks that need only the draws, and the smallest effective sample size."""
    draws, judged, settings, advice = run.draws, run.judged, run.settings, run.result.advice
    before = []
    if draws.kind == "chains":
        before = checks.r_hat_check(judged, draws, settings, advice)
        before += checks.burn_in_check(judged)
    if draws.kind == "weighted" and not draws.replicates:
        judged = judged if run.log_z_error is None else [*judged, _log_z_estimate(draws)]
        after = [checks.weights_check(judged, settings, advice)]
    else:
        after = checks.pareto_check(judged, settings)
    sizes = checks.ess_check(judged, settings, advice)
    # The check names the estimate that is below its own limit, which need not be the one with the least.
    least = [check.value or 0 for check in sizes]
    least += [checks.least_ess(found) for found in judged if sizes and not math.isnan(found.ess)]
    return before + sizes + after, min(least, default=math.inf)


def _proper_checks(run: _Judged, target: DensityTarget) -> list[Check]:
    if not run.is_local or reference_of(target) is not None or not run.settings.is_on("proper"):
        return []
    if target.rations_calls and target.is_known_proper:
        return []
    # Chains that are caught in a spike look like chains on a ridge.
    has_spikes = target.is_known_proper and bool(prior_jumps(target))
    return [] if has_spikes else proper_check(run.draws, run.judged, target)


def _mode_checks(run: _Judged, target: DensityTarget) -> list[Check]:
    if not run.is_local or not has_searchable_modes(target):
        return []
    made = log_z_check(run.result.log_z, target) if run.result.log_z else []
    if not _has_exact_check(run, target) and run.settings.is_on("missed_mass"):
        modes = modes_after(target, run.result.evaluations)
        made.append(modes_check(run.draws, run.with_errors, run.log_z_error, modes, target))
        run.notes += budget_notes(modes)
    return made


def _jump_checks(run: _Judged, target: DensityTarget) -> list[Check]:
    """The first failure, if any, of the searches that follow the model's text."""
    draws, maximum = run.draws, run.result.maximum
    may_be_stuck = draws.kind != "independent" and draws.known_log_z is None
    failures = []
    if may_be_stuck and not _has_exact_check(run, target):
        failures = balance_check(draws, run.estimates, target, maximum)
    return failures if failures or maximum else rare_cause_check(draws, run.judged, target)


def _may_hide_tails(run: _Judged, target: DensityTarget) -> bool:
    """A tailored proposal leaves tails out on purpose, and a named distribution has its exact answer."""
    is_searchable = not target.has_unknown_cost and run.result.maximum is None
    return is_searchable and run.draws.known_log_z is None and (run.is_local or bool(target.written_under))


def _has_exact_check(run: _Judged, target: Target) -> bool:
    return reference_of(target) is not None and run.settings.is_on("exact")


def _exact_fit(run: _Judged, target: Target) -> exact.Fit | None:
    draws, judged = run.draws, run.judged
    if (reference := reference_of(target)) is None:
        return exact.fit_of_means(judged)
    # A proposal that is tailored to a quantity need not cover the variables that it is computed from.
    outputs = [
        found.output for found in run.estimates if draws.known_log_z is None or found.output.row is not None
    ]
    rows = rows_behind(outputs, target)[:_MOST_TESTED]
    partitions = reference.partitions(target.names, rows)
    fit = exact.fit(draws, partitions, reference, judged, _least_size(draws, judged, rows))
    return exact.with_far_moments(fit, judged, reference.error)


def _with_allowance_as_error(found: Estimate) -> Estimate:
    """A scarce event has no error to measure missed mass by, but that mass must not take it past `expect`."""
    return replace(found, errors=found.errors | {"mean": found.allowance / 2}) if found.allowance else found


def _log_z_estimate(draws: Draws) -> Estimate:
    """Log Z rests on the weights alone, so it has their effective size and their tail."""
    output = Output("log_z", "log_z", constant(0), 0)
    return Estimate(output, ess=kish_size(draws.importance), pareto_k=draws.pareto_k)


def _quantile_gaps(found: Estimate, target: Target) -> list[float]:
    """How far a grid's quantiles are from the exact ones, in probability."""
    row = found.output.row
    reference = reference_of(target)
    if reference is None or row is None or target.discrete[row]:
        return []
    values = np.array([found.values[quantile_name(p)] for p in USUAL_QUANTILES])
    return list(np.abs(reference.marginals[row].cdf(values) - USUAL_QUANTILES))


def _least_size(draws: Draws, estimates: Sequence[Estimate], rows: Sequence[int]) -> float:
    """The smallest effective sample size. Stuck chains have none and count in full, so `exact` fails them."""
    if draws.replicates:
        return float(np.fmin.reduce([*(found.ess for found in estimates), draws.kish_size]))
    if draws.kind != "chains":
        return draws.kish_size
    sizes = {found.output.row: checks.least_ess(found) for found in estimates}
    each = [
        sizes[row] if row in sizes else mixing.effective_size(mixing.split(draws.points[row])) for row in rows
    ]
    return float(np.fmin.reduce([*each, draws.count]))
