"""Which checks each kind of draws gets."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler_cli.config.schema import Checks
from sampler_cli.diagnostics import checks, exact, mixing
from sampler_cli.diagnostics.balance import balance_check
from sampler_cli.diagnostics.conditionals import (
    allow_for_unseen_tails,
    far_mass_check,
    mass_beyond_draws,
    warn_of_power_tails,
)
from sampler_cli.diagnostics.drift import proper_check
from sampler_cli.diagnostics.estimates import USUAL_QUANTILES, Estimate, quantile_name
from sampler_cli.diagnostics.missed import missed_mass_check
from sampler_cli.diagnostics.modes import log_z_check, modes_check
from sampler_cli.diagnostics.outputs import Output, rows_behind
from sampler_cli.diagnostics.rare import rare_cause_check
from sampler_cli.diagnostics.rounding import precision_check
from sampler_cli.diagnostics.undefined import undefined_comparison_check
from sampler_cli.exact.answers import reference_of
from sampler_cli.formula.ops import constant
from sampler_cli.modes.jumps import prior_jumps
from sampler_cli.modes.search import has_searchable_modes
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_MOST_TESTED = 200  # elements in the `exact` check


class Judgement(NamedTuple):
    checks: list[Check]
    distance: float
    ess: float  # the smallest effective sample size


def judge(
    estimates: Sequence[Estimate], result: Result, target: Target, settings: Checks, log_z_error: float | None
) -> Judgement:
    """Run the checks that suit these draws. With a `log_z_error`, log Z is checked too."""
    draws = result.basis or result.draws
    advice = result.advice
    judged = [found for found in estimates if not found.constant and not found.undefined]
    made = checks.quantities_check(estimates)
    if not made and isinstance(target, DensityTarget):
        made += undefined_comparison_check(draws, target)
    if result.uses_density and isinstance(target, DensityTarget) and settings.is_on("precision"):
        made += precision_check(draws, target, settings)
    if (
        isinstance(target, DensityTarget)
        and target.written_under
        and not target.has_unknown_cost
        and not result.maximum
    ):
        warn_of_power_tails(draws, judged, target)
    if draws.kind == "grid":
        made.append(checks.resolution_check(judged, log_z_error or 0, settings, advice))
        gaps = (gap for found in judged for gap in _quantile_gaps(found, target))
        return Judgement(made, max(gaps, default=math.nan), math.inf)
    if draws.kind == "chains":
        made += checks.r_hat_check(judged, draws.points.shape[1], settings, advice)
        made += checks.burn_in_check(judged)
    if draws.kind == "weighted" and not draws.replicates:
        weighted = judged if log_z_error is None else [*judged, _log_z_estimate(draws)]
        ess_checks = checks.ess_check(weighted, settings, advice)
        made += [*ess_checks, checks.weights_check(weighted, settings, advice)]
    else:
        ess_checks = checks.ess_check(judged, settings, advice)
        made += ess_checks + checks.pareto_check(judged, settings)
    ess = min((check.value or 0 for check in ess_checks), default=math.inf)
    with_errors = list(map(_with_allowance_as_error, judged))
    if draws.unreached is not None:
        made.append(missed_mass_check(draws, with_errors, log_z_error, target, advice))
    is_local = draws.kind == "chains" or draws.replicates  # its moves see only their surroundings
    reference = reference_of(target)
    if is_local and isinstance(target, DensityTarget) and result.maximum is None:
        # Chains that are caught in a spike look like chains on a ridge.
        has_spikes = target.is_known_proper and bool(prior_jumps(target))
        if reference is None and settings.is_on("proper") and not has_spikes:
            made += proper_check(draws, judged, target)
        if result.log_z and has_searchable_modes(target):
            made += log_z_check(result.log_z, target)
        is_unjudged = reference is None or not settings.is_on("exact")
        if is_unjudged and settings.is_on("missed_mass") and has_searchable_modes(target):
            made.append(modes_check(draws, with_errors, log_z_error, target))
    if isinstance(target, DensityTarget) and settings.is_on("missed_mass"):
        may_be_stuck = draws.kind != "independent" and draws.known_log_z is None
        if may_be_stuck and (reference is None or not settings.is_on("exact")) and _reaches_all_mass(made):
            made = _with_missed_mass(made, balance_check(draws, estimates, target, result.maximum))
        if result.maximum is None and _reaches_all_mass(made):
            made = _with_missed_mass(made, rare_cause_check(draws, judged, target))
        is_sound = all(check.passed for check in made)
        if is_local and is_sound and result.maximum is None and not target.has_unknown_cost:
            beyond = mass_beyond_draws(draws, target)
            if reference is None:
                far_mass = far_mass_check(draws, beyond, with_errors, log_z_error, ess, target)
                made = _with_missed_mass(made, far_mass)
            allow_for_unseen_tails(beyond, judged)
    if reference is None:
        if means := exact.fit_of_means(judged):
            made.append(checks.exact_check(means, settings, advice))
        return Judgement(made, math.nan, ess)
    # A proposal that is tailored to a quantity need not cover the variables that it is computed from.
    outputs = [
        found.output for found in estimates if draws.known_log_z is None or found.output.row is not None
    ]
    rows = rows_behind(outputs, target)[:_MOST_TESTED]
    partitions = reference.partitions(target.names, rows)
    fit = exact.fit(draws, partitions, reference, judged, _least_size(draws, judged, rows))
    fit = exact.with_far_moments(fit, judged, reference.error)
    if fit is None:
        return Judgement(made, math.nan, ess)
    return Judgement([*made, checks.exact_check(fit, settings, advice)], fit.distance, ess)


def _with_allowance_as_error(found: Estimate) -> Estimate:
    """A scarce event has no error to measure missed mass by, but that mass must not take it past `expect`."""
    return replace(found, errors=found.errors | {"mean": found.allowance / 2}) if found.allowance else found


def _reaches_all_mass(made: Sequence[Check]) -> bool:
    return all(check.passed for check in made if check.name == "missed_mass")


def _with_missed_mass(made: Sequence[Check], failures: Sequence[Check]) -> list[Check]:
    """A search that finds missed mass overrules those that found none."""
    return [*(check for check in made if not failures or check.name != "missed_mass"), *failures]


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
