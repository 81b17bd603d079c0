"""Picks the estimates and the results out of a run's summary."""

from typing import Any

from sampler_cli.display.intervals import USUAL_COVERAGE, interval_ends
from sampler_cli.store.summary import Summary, is_finished

# The results that are logarithms, each with the result that it is the logarithm of, if that is reported.
LOGARITHMS = {
    "log_z": None,
    "log_evidence_probability": "evidence_probability",
    "log_M": "M",
    "log_M_star": "M_star",
}


def method_used(summary: Summary) -> str:
    """The method that made a run's draws. Under `auto`, that is the one that was chosen."""
    return str(summary["results"].get("chosen", summary["method"]))


def coverage_of(summary: Summary) -> float:
    return float(summary.get("coverage", USUAL_COVERAGE))


def interval_of(summary: Summary) -> tuple[float, float]:
    """The probabilities of the ends of the interval that is shown."""
    return interval_ends(coverage_of(summary))


def is_of_a_table(summary: Summary) -> bool:
    """Whether the run resampled the rows of a table."""
    return "rows" in summary["results"]


def has_error(result: Any) -> bool:
    """Whether a result is a number with a Monte Carlo error."""
    return isinstance(result, dict) and result.keys() - {"exact"} == {"value", "mcse"}


def statistics_of(summary: Summary) -> dict[str, Any]:
    """A resampled table's statistics, by name."""
    found: dict[str, Any] = summary["results"].get("statistic", {})
    return {"statistic": found} if found and not isinstance(next(iter(found.values())), dict) else found


def statistic_name(summary: Summary, name: str) -> str:
    """What to call a statistic: a single one goes by its formula."""
    written = summary["params"]["statistic"]
    return written if name == "statistic" and isinstance(written, str) else name


def own_estimates(summary: Summary) -> dict[str, Any]:
    """The estimates, without those of resampled statistics, which have a table of their own."""
    return {name: each for name, each in summary["estimates"].items() if name not in statistics_of(summary)}


def quantities_of(summary: Summary) -> list[str]:
    """The estimates that are of the config's `quantities`."""
    of_target = {name for variable in summary["variables"].values() for name in variable["elements"]}
    of_target.update(*summary["derived"].values())
    return [name for name in summary["estimates"] if name not in of_target]


def point_estimates(summary: Summary) -> dict[str, dict[str, Any]]:
    """What a sweep keeps of a run's estimates: each `mean` and `mcse`, with the quantities first."""
    if not is_finished(summary):
        return {}
    statistics = statistics_of(summary)
    means: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys([*quantities_of(summary), *summary["estimates"]]):
        if name not in statistics:
            means |= means_of(name, summary["estimates"][name])
    for name, each in statistics.items():  # resampling is for these, not for the mean of the resamples
        means[name] = _mean(each["value"], 0, None)
        means |= {
            f"{name}.{key}": _mean(each[key], each["errors"][key], None) for key in ("se", "low", "high")
        }
    for name, result in summary["results"].items():
        # Where the draws are independent, log_z only restates the acceptance rate.
        if has_error(result) and (name != "log_z" or summary["kind"] != "independent" or not means):
            means.setdefault(name, _mean(result["value"], result["mcse"], result.get("exact")))
    return means


def means_of(name: str, estimate: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """An estimate's `mean`, `mcse` and any `exact` value or bound: by its name, or for each of its states."""
    exact = estimate.get("exact", {})
    if "probabilities" not in estimate:
        bounds = {key: estimate[key] for key in ("upper_bound", "lower_bound") if key in estimate}
        return {name: _mean(estimate["mean"], estimate["mcse"], exact.get("mean")) | bounds}
    if "observed" in estimate:
        return {}
    known = exact.get("probabilities", {})
    return {
        f"P({name} = {state})": _mean(share, estimate["errors"][state], known.get(state))
        for state, share in estimate["probabilities"].items()
    }


def _mean(mean: float | None, mcse: float | None, exact: float | None) -> dict[str, Any]:
    return {"mean": mean, "mcse": mcse} | ({} if exact is None else {"exact": exact})
