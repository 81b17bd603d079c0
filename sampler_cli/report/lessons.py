"""What a point of a sweep shows, in the few words that fit a title."""

from collections.abc import Callable, Mapping
from typing import Any

from sampler_cli.methods.chains.kernels import HIGH_ACCEPTANCE, LOW_ACCEPTANCE
from sampler_cli.report.numbers import count, describe_values, plain
from sampler_cli.report.sweep_tables import Row
from sampler_cli.store.estimates import is_of_a_table
from sampler_cli.store.summary import Summary

# Causes come before their symptoms, since a title gives only the first check here that failed.
LESSONS = {
    "proper": "the target is improper",
    "envelope": "biased: M q does not cover p",
    "map": "biased: the transform is wrong",
    "conditionals": "biased: a conditional is wrong",
    "symmetry": "biased: asymmetric proposal",
    "inversion": "biased: inexact inverse CDF",
    "uniformity": "the numbers are not uniform",
    "irreducible": "some states are out of reach",
    "ode": "biased: the ODE is solved too coarsely",
    "precision": "biased: rounding errors",
    "divergences": "biased: trajectories diverge",
    "resolution": "the grid is too coarse",
    "quantities": "a quantity is undefined",
    "acceptance": "too few draws",
    "pareto_k": "unreliable: heavy tails",
    "levels": "the event was not reached",
    "moves": "the particles did not mix",
    "replicates": "the replicates disagree",
    "round_trips": "too few round trips",
    "r_hat": "not converged",
    "burn_in": "the burn-in is too short",
    "missed_mass": "biased: mass is missed",
    "exact": "biased: misses the target",
    "ess": "too few effective draws",
    "convergence": "EM has not converged",
    "interval": "the interval is unreliable",
    "stop": "less precise than was asked",
    "expect": "an expectation is not met",
}
_OF_MIXING = {"r_hat", "burn_in", "missed_mass", "exact", "ess"}  # what the size of a step can cause
_SYMBOLS = {"sigma_q": "σ_q"}


def symbol(setting: str) -> str:
    """A setting's name as a textbook writes it."""
    name = setting.removeprefix("params.")
    return _SYMBOLS.get(name, name)


def with_symbols(sweep: Summary) -> Summary:
    """A sweep's summary with its settings named as the figures name them."""

    def renamed(values: Mapping[str, Any]) -> dict[str, Any]:
        return {symbol(name): value for name, value in values.items()}

    return sweep | {
        "parameters": list(map(symbol, sweep["parameters"])),
        "points": [point | {"values": renamed(point["values"])} for point in sweep["points"]],
        "best": sweep["best"] and renamed(sweep["best"]),
    }


def lesson(run: Summary) -> str:
    """Why a finished run failed, or that it passed."""
    failed = [check["name"] for check in run["checks"] if not check["passed"]]
    if not failed:
        return "passed"
    name = next((name for name in LESSONS if name in failed), failed[0])
    results = run["results"]
    if name == "envelope" and results["log_M_star"] is None:
        return "biased: no M is large enough"
    if name == "envelope" and results["log_M"] < results["log_M_star"]:
        return "biased: M is below M*"
    if name == "ess" and run["kind"] == "independent":
        return "too few draws"
    return LESSONS.get(name, f"failed {name}")


def step_size(point: Row, sweep: Summary) -> str:
    """In a sweep over `sigma_q`, whether a point that mixed badly took steps too short or too long.

    It is judged against the values that passed or, if there are none, by its acceptance rate.
    """
    if [name.removeprefix("params.") for name in sweep["parameters"]] != ["sigma_q"]:
        return ""
    passing = [
        size for row in sweep["points"] if row["status"] == "passed" and (size := _number(row["values"]))
    ]
    own = _number(point["values"])
    if not (own and _OF_MIXING.intersection(point["failed_checks"])):
        return ""
    if passing:
        is_short, is_long = own < min(passing), own > max(passing)
    else:
        rate = point["acceptance_rate"] or 0
        is_short, is_long = rate > HIGH_ACCEPTANCE, rate < LOW_ACCEPTANCE
    return "steps too short" if is_short else "steps too long" if is_long else ""


def _number(values: Mapping[str, Any]) -> float | None:
    (value,) = values.values()
    return value if isinstance(value, int | float) else None


def counts(run: Summary, written: Callable[[float], str] = count, separator: str = ", ") -> str:
    """The acceptance rate, if the method has one, and the number of draws."""
    rate = run["acceptance_rate"]
    accepted = "" if rate is None else f"{plain(100.0 * rate, 2)}% accepted"
    unit = "grid point" if run["kind"] == "grid" else "draw"
    if is_of_a_table(run):
        unit = "row" if rate is not None else "resample"
    draws = f"{written(run['draws'])} {unit}{'' if run['draws'] == 1 else 's'}"
    return separator.join(filter(None, [accepted, draws]))


def settings(point: Row) -> str:
    return describe_values({symbol(name): value for name, value in point["values"].items()})


def caption(point: Row, run: Summary, sweep: Summary) -> str:
    """A finished point's values, its lesson and its numbers, in full."""
    verdict = ", ".join(filter(None, [step_size(point, sweep), lesson(run)]))
    checks = f" (failed {', '.join(point['failed_checks'])})" if point["failed_checks"] else ""
    measures = [
        f"{words} {plain(float(value), 3)}"
        for words, value in (
            ("M* =", run["results"].get("M_star")),
            ("effective sample size", point["ess"]),
            ("distance from the target", point["distance"]),
            ("F1", point.get("f1")),
        )
        if value is not None
    ]
    return f"{settings(point)}: {verdict}{checks}. {'; '.join([counts(run), *measures])}."
