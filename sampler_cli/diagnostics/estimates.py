"""Each output's statistics, with the Monte Carlo error of each and the exact value where it is known."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.series import Series
from sampler_cli.diagnostics.tails import rests_on_heavy_tails, rows_without_variance
from sampler_cli.exact.answers import exact_mean, reference_of
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes import inspection
from sampler_cli.formula.passes.switches import is_indicator
from sampler_cli.modes.starts import starting_points
from sampler_cli.result import Draws
from sampler_cli.targets.base import Target
from sampler_cli.targets.reference import finite_moments

USUAL_QUANTILES = (0.05, 0.5, 0.95)
FEWEST_HITS = 10  # the usual least count for a normal approximation
_MOST_INTEGRATED = 10  # elements of a quantity whose exact means are worth computing
_ROUNDING = 1e-12
_CONSTANCY_PROBES = 16
# The 95% upper bound on a Poisson mean after 0, 1, 2, ... events.
POISSON_BOUNDS = (2.996, 4.744, 6.296, 7.754, 9.154, 10.513, 11.842, 13.148, 14.435, 15.705)
# A variance exists only if Pareto k is below 0.5. Its estimate is noisy, so the warning comes a little
# sooner, and sooner still for a value that rests on a distribution with no variance.
_DOUBTFUL_K = 0.42
_DOUBTFUL_INHERITED_K = 0.2
# The order of moment that each statistic needs. Its error needs twice that.
MOMENT_ORDERS = {"mean": 1, "sd": 2, "variance": 2, "skewness": 3}


@cache
def quantile_name(p: float) -> str:
    whole, _, fraction = np.format_float_positional(
        100 * p, precision=12, unique=True, fractional=False, trim="-"
    ).partition(".")
    return f"q{int(whole):02d}_{fraction}" if fraction else f"q{int(whole):02d}"


def is_quantile_name(key: str) -> bool:
    return re.fullmatch(r"q\d+(_\d+)?", key) is not None


@dataclass
class Estimate:
    output: Output
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    exact: dict[str, float] = field(default_factory=dict)
    errors_if_random: dict[str, float] = field(default_factory=dict)  # under a Sobol or Latin design
    ess: float = math.nan
    ess_tail: float = math.nan
    r_hat: float = math.nan
    nested: bool = False  # whether R-hat is the nested one
    pareto_k: float = math.nan
    pareto_k_error: float = 0.0  # of a fit to the tails of unweighted draws
    initial_bias: float = 0.0  # how far the first draws move the mean, in Monte Carlo errors
    constant: bool = False  # by the model, and so exempt from every check
    undefined: float = 0.0  # the share of draws where it is NaN or infinite
    scarce: str = ""  # what was seen too seldom, if anything
    allowance: float = 0.0  # for a scarce event whose bound meets `expect`: how far it is from that limit
    warning: str = ""
    remarks: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.output.name

    @property
    def _reported_ess(self) -> float:
        """A design's mean is as precise as that of more independent draws. The checks do not count on it."""
        if not self.errors_if_random or not self.errors["mean"] > 0:
            return self.ess
        gain = (self.errors_if_random["mean"] / self.errors["mean"]) ** 2
        return self.ess * max(min(gain, self.ess), 1)

    def as_json(self) -> dict[str, Any]:
        sizes = {
            "ess": self._reported_ess,
            "ess_tail": self.ess_tail,
            "r_hat": self.r_hat,
            "pareto_k": self.pareto_k,
        }
        if self.output.labels is not None:
            exact = {"exact": {"probabilities": self.exact}} if self.exact else {}
            return {"probabilities": self.values, "errors": self.errors, **sizes, **exact, **self.remarks}
        errors = {name: error for name, error in self.errors.items() if name != "mean"}
        return {
            "mean": self.values["mean"],
            "mcse": self.errors["mean"],
            **self.values,
            **sizes,
            "errors": errors,
            **({"exact": self.exact} if self.exact else {}),
            **self.remarks,
        }


def estimate(
    output: Output, draws: Draws, series: Series, target: Target, quantiles: Sequence[float]
) -> Estimate:
    found = Estimate(output, undefined=series.undefined_share())
    probabilities = {quantile_name(p): p for p in sorted({*USUAL_QUANTILES, *quantiles})}
    highest_moment = _fill_exact(found, target, probabilities)
    if output.node.boolean:
        found.remarks["event"] = True
    if output.is_redundant:
        found.remarks["redundant"] = True
    if found.undefined:
        found.values = dict.fromkeys([*MOMENT_ORDERS, *probabilities], math.nan)
        found.errors = dict(found.values)
        return found
    found.ess = series.ess
    found.ess_tail = series.ess_tail
    found.r_hat = series.r_hat
    found.nested = series.nested
    found.values, found.errors = series.moments()
    found.errors_if_random = series.errors_if_random()
    for name, p in probabilities.items():
        found.values[name], found.errors[name] = series.quantile(p)

    found.constant |= _is_constant(found, series.values, target)
    if found.constant:
        found.values |= {"mean": float(series.values.flat[0]), "sd": 0.0, "variance": 0.0}
        found.errors = dict.fromkeys(found.errors, 0.0)
        return found
    if output.row in draws.certain:
        found.constant = True
        found.remarks["certain"] = True
        found.errors = dict.fromkeys(found.errors, math.nan) | {"mean": 1 / draws.count}
        return found
    if draws.kind != "grid":
        _mark_if_scarce(found, series, {quantile_name(p): p for p in quantiles}, target)
    if draws.kind == "weighted" and not draws.replicates:
        found.pareto_k = series.weights_pareto_k(has_mean=highest_moment is None or highest_moment >= 2)
    elif highest_moment is None and draws.kind != "grid":
        _fit_tail(found, series, target)
    if output.row in (heavy := rows_without_variance(target)):  # which quadrature may have cut short
        highest_moment = finite_moments(heavy[output.row])
        found.warning = ""
    if highest_moment is not None:
        _drop_missing_moments(found, highest_moment)
    if found.errors["mean"] > 0:
        found.initial_bias = series.initial_bias(found.errors["mean"])
    return found


def _fit_tail(found: Estimate, series: Series, target: Target) -> None:
    shape, error = series.tail_pareto_k()
    found.pareto_k = shape - 2 * error  # so that the check fails only where the tail is plainly too heavy
    found.pareto_k_error = error
    if shape > _DOUBTFUL_K or (
        shape > _DOUBTFUL_INHERITED_K and rests_on_heavy_tails(found.output.node, target)
    ):
        found.warning = (
            f"The variance of {found.name} may not exist: its tails are heavy (Pareto k is about"
            f" {shape:.1f}). Its sd and the error of its mean are then too small. Use its quantiles."
        )


def _fill_exact(found: Estimate, target: Target, probabilities: dict[str, float]) -> float | None:
    """Fill in the exact values, and return the highest order of moment that exists, if that is known."""
    if found.output.row is None:
        known = (
            exact_mean(target, found.output.own_node) if found.output.node.size <= _MOST_INTEGRATED else None
        )
        if known is None:
            return math.inf if found.output.node.boolean else None
        found.exact = {"mean": known.mean}
        found.constant = known.constant
        return known.finite_moments
    reference = reference_of(target)
    if reference is None:
        if known := exact_mean(target, found.output.node):
            found.exact = {"mean": known.mean}
        bounded = math.isfinite(target.lower[found.output.row]) and math.isfinite(
            target.upper[found.output.row]
        )
        return math.inf if bounded or target.has_all_moments else None
    marginal = reference.marginals[found.output.row]
    mean, variance, skewness = marginal.moments
    found.exact = {"mean": mean, "sd": float(np.sqrt(variance)), "variance": variance, "skewness": skewness}
    found.exact |= zip(
        probabilities, marginal.quantile(np.array([*probabilities.values()])).tolist(), strict=True
    )
    return marginal.finite_moments


def _is_constant(found: Estimate, values: Array, target: Target) -> bool:
    output = found.output
    if output.row is not None:
        return bool(target.is_fixed[output.row]) or found.exact.get("variance") == 0
    if output.own_node.value is not None:
        return True
    # A smooth formula that does not vary between scattered points, such as a sum of shares, varies nowhere.
    if np.ptp(values) > _ROUNDING * np.abs(values).max() or not inspection.is_smooth(output.node):
        return False
    elsewhere = Program([target.point], [output.own_node])(
        starting_points(target, _CONSTANCY_PROBES, np.random.default_rng(0))
    )
    return bool(np.allclose(elsewhere, values.flat[0], rtol=_ROUNDING, atol=0))


def _mark_if_scarce(found: Estimate, series: Series, asked: dict[str, float], target: Target) -> None:
    """Mark an event or a tail that was seen too seldom for its error to be estimated."""
    values = series.values
    if found.output.row is None:
        usual = 0.0 if found.output.node.boolean and found.values["mean"] < 0.5 else found.values["q50"]
        hits = series.visits(values != usual)
        if hits < FEWEST_HITS and series.average(values == usual) >= 0.5:
            _mark_rare(found, series, hits, usual, target)
            return
    elif (
        target.discrete[found.output.row]
        and found.errors["mean"] < 1 / series.ess
        and series.visits(values != found.values["q50"]) < FEWEST_HITS
    ):
        # A value that was hardly seen is not known to be impossible.
        found.errors = dict.fromkeys(found.errors, math.nan) | {"mean": 1 / series.ess}
    for name, p in () if found.output.node.boolean else asked.items():
        beyond = series.visits(values >= found.values[name] if p > 0.5 else values <= found.values[name])
        if beyond < FEWEST_HITS:
            found.scarce = f"only {beyond} draws lie beyond {name} of {found.name}"
            found.errors[name] = math.nan


def _mark_rare(found: Estimate, series: Series, hits: int, usual: float, target: Target) -> None:
    binary = [
        target.scope[each.name]
        for each in target.variables
        if each.discrete and (each.lower >= 0).all() and (each.upper <= 1).all()
    ]
    # A loss that was always 0 is no event: the chance of a loss does not bound its mean.
    is_event = is_indicator(found.output.node, binary) or (hits > 0 and np.isin(series.values, (0, 1)).all())
    wording = "was false" if usual else "was true"
    found.scarce = f"{found.name} {wording if is_event else f'differed from {usual:g}'} only {hits} times"
    found.errors = dict.fromkeys(found.errors, math.nan)
    found.remarks["hits"] = hits
    if is_event:
        bound = min(POISSON_BOUNDS[hits] * series.share_per_visit(series.values != usual, hits), 1.0)
        found.remarks |= {"lower_bound": 1 - bound} if usual else {"upper_bound": bound}


def _drop_missing_moments(found: Estimate, highest_moment: float) -> None:
    for name, order in MOMENT_ORDERS.items():
        if 2 * order > highest_moment:
            found.errors[name] = math.nan
        if order > highest_moment:
            found.values[name] = math.nan
            if name in found.exact:
                found.exact[name] = math.nan
    if highest_moment < 1:
        found.remarks["note"] = (
            f"The mean of {found.name} does not exist: its tails are too heavy. Use its quantiles."
        )
    elif highest_moment < 2:
        found.remarks["note"] = (
            f"The variance of {found.name} does not exist, so its mean has no Monte Carlo error. Use its"
            " quantiles."
        )
