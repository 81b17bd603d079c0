"""The checks on a run's estimates. Each names the worst estimate, and what to change."""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.schema import Checks
from sampler_cli.diagnostics import multiplicity
from sampler_cli.diagnostics.estimates import FEWEST_HITS, Estimate
from sampler_cli.diagnostics.exact import Fit
from sampler_cli.errors import listed
from sampler_cli.result import Check, Draws, Remedy

# The default limits. Those on R-hat, ESS and Pareto k are the usual ones, as in Stan and ArviZ.
R_HAT_LIMIT = 1.01
ESS_LIMIT = 400
PARETO_K_LIMIT = 0.7
RESOLUTION_LIMIT = 0.05  # of an estimate's sd: the error that `ESS_LIMIT` effective draws would give


def _others(names: Sequence[str]) -> str:
    return f" (also {listed(names[1:], 4)})" if len(names) > 1 else ""


def _undefined(
    name: str, limit: float, stuck: Sequence[Estimate], what: str, advice: str, remedy: Remedy
) -> Check:
    names = listed(found.name for found in stuck)
    return Check(
        name,
        False,
        None,
        limit,
        f"{what} is undefined for {names}: no chain moved, or the run is too short. {advice}",
        remedy,
    )


def _limits(name: str, settings: Checks, widened: Array) -> list[float]:
    """Each estimate's limit. One that the user set is taken as it is."""
    return [settings.limit(name, limit) for limit in widened.tolist()]


def _allowing(limit: float, found: Estimate) -> str:
    return f" The limit of {limit:g} allows for the many elements of {found.output.family}."


def r_hat_check(estimates: Sequence[Estimate], draws: Draws, settings: Checks, advice: str) -> list[Check]:
    limit = settings.limit("r_hat", R_HAT_LIMIT)
    judged = [found for found in estimates if not found.scarce or not math.isnan(found.r_hat)]
    if stuck := [found for found in judged if math.isnan(found.r_hat)]:
        return [_undefined("r_hat", limit, stuck, "R-hat", advice, Remedy.LONGER_CHAINS)]
    if not judged:
        return []
    judged.sort(key=lambda found: -found.r_hat)
    chains = draws.points.shape[1]
    groups = 0 if draws.groups is None else int(draws.groups.max()) + 1
    means = np.array([groups if found.nested else 2 * chains for found in judged])
    limits = _limits("r_hat", settings, multiplicity.r_hat_limits(R_HAT_LIMIT, judged, means))
    failed = [(found, own) for found, own in zip(judged, limits, strict=True) if found.r_hat > own]
    worst, own = failed[0] if failed else (judged[0], limits[0])
    kind = "Nested R-hat" if worst.nested else "Rank-normalised split R-hat"
    compared = "the chains" if chains > 1 else "the two halves of the chain"
    compared = "the walkers, which are not independent chains," if draws.interacting else compared
    if not failed:
        message = f"{kind} is at most {worst.r_hat:.3f}: {compared} agree."
        message += _allowing(own, worst) if worst.r_hat > limit else ""
        return [Check("r_hat", True, worst.r_hat, own, message)]
    others = _others([found.name for found, _ in failed])
    message = (
        f"{kind} is {worst.r_hat:.3f} for {worst.name}{others}, above {own:g}: {compared} disagree. {advice}"
    )
    return [Check("r_hat", False, worst.r_hat, own, message, Remedy.LONGER_CHAINS)]


def burn_in_check(estimates: Sequence[Estimate]) -> list[Check]:
    """Check that the first draws do not bias a mean. R-hat misses this if all chains drift alike."""
    worst = max(estimates, key=lambda found: found.initial_bias, default=None)
    if worst is None or worst.initial_bias <= 1:
        return []
    message = (
        f"The first draws move the mean of {worst.name} by at least {worst.initial_bias:.1f} Monte Carlo"
        " errors: they still depend on the start. Raise `burn_in`."
    )
    return [Check("burn_in", False, worst.initial_bias, 1, message, Remedy.LONGER_CHAINS)]


def least_ess(found: Estimate) -> float:
    return found.ess_tail if found.ess_tail < found.ess else found.ess


def ess_check(estimates: Sequence[Estimate], settings: Checks, advice: str) -> list[Check]:
    limit = settings.limit("ess", ESS_LIMIT)
    judged = [found for found in estimates if not found.scarce or not math.isnan(found.ess)]
    if stuck := [found for found in judged if math.isnan(found.ess)]:
        return [_undefined("ess", limit, stuck, "The effective sample size", advice, Remedy.MORE_DRAWS)]
    judged.sort(key=least_ess)
    limits = _limits("ess", settings, multiplicity.ess_limits(ESS_LIMIT, judged))
    pairs = list(zip(judged, limits, strict=True))
    failed = [(found, own) for found, own in pairs if least_ess(found) < own]
    problems = []
    least = None
    remark = ""
    if pairs:
        worst, own = (failed or pairs)[0]
        least = least_ess(worst)
        remark = _allowing(own, worst) if least < limit else ""
        limit = own
        if failed:
            where = f"the tails of {worst.name}" if least < worst.ess else worst.name
            others = _others([found.name for found, _ in failed])
            problems.append(
                f"The effective sample size is {least:,.0f} for {where}{others}, below {own:g}. {advice}"
            )
    if scarce := [found.scarce for found in estimates if found.scarce and not found.allowance]:
        problems.append(
            f"A Monte Carlo error needs at least {FEWEST_HITS} hits, but {listed(scarce, 3)}. Raise"
            " `iterations`, or use importance sampling with a proposal that favours the event. If an event's"
            " bound is all that you need, give it a `min` or a `max` under `expect`."
        )
    if not problems and least is None:
        return []
    message = " ".join(problems) or f"The effective sample size is at least {least:,.0f}.{remark}"
    return [Check("ess", not problems, least, limit, message, Remedy.MORE_DRAWS)]


def _heaviest_first(estimates: Sequence[Estimate]) -> list[Estimate]:
    fitted = (found for found in estimates if not math.isnan(found.pareto_k))
    return sorted(fitted, key=lambda found: -found.pareto_k)


def pareto_check(estimates: Sequence[Estimate], settings: Checks) -> list[Check]:
    """Check the tails of unweighted draws, where the moments are not known to exist."""
    limit = settings.limit("pareto_k", PARETO_K_LIMIT)
    heavy = _heaviest_first(estimates)
    margins = multiplicity.added_errors(heavy, estimates).tolist()
    heavy = [
        found
        for found, margin in zip(heavy, margins, strict=True)
        if found.pareto_k - margin * found.pareto_k_error > limit
    ]
    if not heavy:
        return []
    message = (
        f"Pareto k is {heavy[0].pareto_k:.2f} for {heavy[0].name}{_others([found.name for found in heavy])},"
        f" above {limit:g}: its tails are so heavy that its mean may not exist, and the mean's error cannot"
        " be trusted. Use its quantiles (with `checks: {pareto_k: off}`), or estimate a bounded function"
        " of it."
    )
    return [Check("pareto_k", False, heavy[0].pareto_k, limit, message, Remedy.OTHER_TARGET)]


def weights_check(estimates: Sequence[Estimate], settings: Checks, advice: str) -> Check:
    limit = settings.limit("pareto_k", PARETO_K_LIMIT)
    fitted = _heaviest_first(estimates)
    if not fitted:
        return Check(
            "pareto_k",
            True,
            None,
            limit,
            "The weights are bounded, or take too few values to have a tail, so `ess` judges them.",
        )
    worst = fitted[0].pareto_k
    if worst <= limit:
        return Check(
            "pareto_k",
            True,
            worst,
            limit,
            f"Pareto k is at most {worst:.2f}: the largest weights do not dominate.",
        )
    others = _others([found.name for found in fitted if found.pareto_k > limit])
    message = (
        f"Pareto k is {worst:.2f} for {fitted[0].name}{others}, above {limit:g}: a few huge weights dominate,"
        f" so neither the estimate nor its error can be trusted. {advice}"
    )
    return Check("pareto_k", False, worst, limit, message, Remedy.OTHER_TARGET)


def resolution_check(
    estimates: Sequence[Estimate], log_z_error: float, settings: Checks, advice: str
) -> Check:
    """Compare a grid's errors with each estimate's standard deviation."""
    limit = settings.limit("resolution", RESOLUTION_LIMIT)
    errors = [(log_z_error, "log_z")]
    for found in estimates:
        if found.output.labels is not None:
            errors.append((max(found.errors.values()), found.name))
        elif not math.isnan(found.errors["mean"]):
            gap = float(np.fmax(found.errors["mean"], found.errors["sd"]))
            # An exact answer shows what all the grids missed alike.
            gap = float(np.fmax(gap, abs(found.values["mean"] - found.exact.get("mean", math.nan))))
            scale = (
                found.values["sd"]
                if not found.output.node.boolean
                else min(found.values["mean"], 1 - found.values["mean"])
            )
            errors.append((gap / scale if scale > 0 else math.inf, found.name))
    worst, name = max((math.inf if math.isnan(error) else error, name) for error, name in errors)
    if worst <= limit:
        return Check(
            "resolution",
            True,
            worst,
            limit,
            f"Other grids agree with this one: no relative error is above {worst:.1g}.",
        )
    size = (
        f"its relative error is {worst:.2g}, above {limit:g}"
        if worst < math.inf
        else "too few points fall on it"
    )
    return Check("resolution", False, worst, limit, f"The grid is too coarse for {name}: {size}. {advice}")


def quantities_check(estimates: Sequence[Estimate]) -> list[Check]:
    broken = [found for found in estimates if found.undefined]
    if not broken:
        return []
    shares = listed(f"{found.name} in {100 * found.undefined:.3g}% of the draws" for found in broken)
    message = f"Not a finite number: {shares}. Guard the formula with where(), or bound its variables."
    return [
        Check("quantities", False, max(found.undefined for found in broken), 0, message, Remedy.OTHER_TARGET)
    ]


def exact_check(fit: Fit, settings: Checks, advice: str) -> Check:
    limit = settings.limit("exact", fit.limit)
    if fit.score <= limit and fit.ess < ESS_LIMIT:
        message = (
            f"With about {fit.ess:,.0f} effective draws, it cannot tell whether the draws follow the exact"
            " distribution."
        )
    elif fit.score <= limit:
        message = (
            f"The draws match the exact distribution: no region is off by more than {fit.score:.1f} standard"
            " errors."
        )
    else:
        message = (
            f"The draws do not follow the target: {fit.worst}, which is {fit.score:.1f} standard errors off."
            f" {advice}"
        )
    return Check("exact", fit.score <= limit, fit.score, limit, message, Remedy.BETTER_MIXING)
