"""A summary as rows of text, for the terminal and the web page alike."""

from collections.abc import Iterator
from typing import Any

from sampler_cli.diagnostics.estimates import USUAL_QUANTILES, is_quantile_name, quantile_name
from sampler_cli.display.selection import most_telling
from sampler_cli.errors import listed, shortened
from sampler_cli.report.layout import Table, table_of
from sampler_cli.report.numbers import MISSING, beside, count, near_one, plain, rounded, with_error
from sampler_cli.store.summary import LOGARITHMS, Summary, has_error, is_of_a_table, means_of, statistics_of

_USUAL = [quantile_name(p) for p in USUAL_QUANTILES]
_LONGEST_RESULT = 10  # items; the summary has the rest
_MOST_REMARKS = 5
_TABULATED = ("statistic", "before", "after", "weighted", "spread", "helped", "first_order", "total")
_MOST_INPUTS = 30  # in the table of Sobol indices
INTERVAL_NAMES = {"bca": "BCa", "percentile": "percentile", "basic": "basic"}
VERDICTS = {
    "passed": "PASSED: every check passed.",
    "failed": "FAILED: do not trust these draws.",
    "error": "ERROR",
    "invalid": "INVALID",
    "interrupted": "INTERRUPTED",
}


def headline(summary: Summary) -> str:
    if summary["kind"] == "grid":
        return f"{summary['name']}: {summary['method']}, {summary['draws']:,} points"
    if is_of_a_table(summary):
        resamples = f", {summary['draws']:,} resamples" if summary["kind"] != "listed" else ""
        return (
            f"{summary['name']}: {summary['method']}, {summary['results']['rows']:,} rows{resamples}, seed"
            f" {summary['params']['seed']}"
        )
    chains = summary["params"].get("chains", 1)
    draws = f"{summary['draws']:,} draws" + (f" in {chains:,} chains" if chains > 1 else "")
    return f"{summary['name']}: {summary['method']}, {draws}, seed {summary['params']['seed']}"


def mean_text(estimate: dict[str, Any]) -> str:
    """A mean with its error, or the bound on the probability of an event that was seldom or always seen."""
    if "upper_bound" in estimate:
        return f"< {plain(estimate['upper_bound'], 2)}"
    if "lower_bound" in estimate:
        return f"> {near_one(estimate['lower_bound'], 6)}"
    return with_error(estimate["mean"], estimate["mcse"])


def most_telling_of(estimates: dict[str, Any], most: int) -> tuple[dict[str, Any], str]:
    """The estimates that a table has room for, in their own order, and a line on any others."""
    names = [name for name, estimate in estimates.items() if "redundant" not in estimate]
    shown = {names[position]: estimates[names[position]] for position in sorted(most_telling(names)[:most])}
    others = len(names) - len(shown)
    return shown, f"... and {others} more in summary.json. Choose some with `report`." if others else ""


def estimates_table(estimates: dict[str, Any], ends: tuple[float, float], every_error: bool = False) -> Table:
    """`ends` are the probabilities of the ends of the interval."""
    quantiles = {f"{100 * p:.12g}%": quantile_name(p) for p in ends}
    rows = [
        row
        for name, estimate in estimates.items()
        for row in _estimate_rows(name, estimate, quantiles, every_error)
    ]
    low, high = quantiles
    return table_of(["", "estimate ± error", "exact", "se", "sd", low, "50%", high, "ESS", "R-hat"], rows)


def _estimate_rows(
    name: str, estimate: dict[str, Any], quantiles: dict[str, str], every_error: bool
) -> Iterator[dict[str, str]]:
    """A row for the mean and one for each further quantile, or else one for each state."""
    if "observed" in estimate:
        return
    errors = estimate["errors"]
    exact = estimate.get("exact", {})
    sizes = {
        "ESS": count(estimate["ess"]),
        "R-hat": f"{estimate['r_hat']:.3f}" if estimate["r_hat"] else MISSING,
    }

    if "probabilities" in estimate:
        for position, (label, share) in enumerate(means_of(name, estimate).items()):
            row = _row(label, mean_text(share), share, "exact", share["mcse"])
            yield row | (sizes if position == 0 else {})
        return
    first = _row(name, mean_text(estimate), exact, "mean", estimate["mcse"])
    shown = with_error if every_error else rounded
    if estimate.get("event"):
        yield first | sizes
        return
    if "se" in estimate:  # of a maximum
        yield first | {"se": shown(estimate["se"], errors["se"])}
        return
    sd_error = errors["sd"]
    if not every_error and sd_error and estimate["sd"]:  # or an sd with a huge error would be rounded to 0
        sd_error = min(sd_error, estimate["sd"])
    is_count = _is_count(estimate)
    columns = quantiles | ({"50%": "q50"} if every_error else {})
    cells = {column: shown(estimate[key], errors[key], is_count) for column, key in columns.items()}
    yield first | sizes | {"sd": shown(estimate["sd"], sd_error)} | cells
    needs_median = estimate["mcse"] is None and estimate["sd"] != 0  # since its mean cannot be trusted
    for key in filter(is_quantile_name, errors):
        if key not in (*_USUAL, *quantiles.values()) or (key == "q50" and needs_median):
            text = with_error(estimate[key], errors[key], is_count)
            yield _row(f"{name}.{key}", text, exact, key, errors[key])


def _row(label: str, text: str, exact: dict[str, Any], key: str, error: float | None) -> dict[str, str]:
    known = {"exact": beside(exact[key], error)} if key in exact else {}
    return {"": label, "estimate ± error": text, **known}


def _is_count(estimate: dict[str, Any]) -> bool:
    """Whether most of its quantiles are whole numbers. One may be interpolated between two draws."""
    return 2 * sum(estimate[key] is not None and estimate[key] % 1 == 0 for key in _USUAL) > len(_USUAL)


def statistic_name(summary: Summary, name: str) -> str:
    written = summary["params"]["statistic"]
    return written if name == "statistic" and isinstance(written, str) else name


def own_estimates(summary: Summary) -> dict[str, Any]:
    """The estimates, without those of resampled statistics, which have a table of their own."""
    return {name: each for name, each in summary["estimates"].items() if name not in statistics_of(summary)}


def result_tables(summary: Summary) -> Iterator[tuple[Table, str]]:
    """The tables of a method's own results, each with a line on how to read it."""
    results = summary["results"]
    params = summary["params"]
    if statistics := statistics_of(summary):
        columns = {"bias": "bias", "se": "standard error", "low": "from", "high": "to"}
        rows = [
            {
                "": (statistic_name(summary, name)),
                "value": plain(each["value"], 6),
            }
            | {column: with_error(each[key], each["errors"][key]) for key, column in columns.items()}
            for name, each in statistics.items()
        ]
        words = (
            f"The interval is {100 * params['level']:g}%"
            f" {INTERVAL_NAMES.get(params.get('interval'), 'Student t')}."
        )
        if any(each["errors"]["se"] for each in statistics.values()):
            words += (
                " The standard error is the statistic's own. After ± is the Monte Carlo error of each number."
            )
        yield table_of(["", "value", *columns.values()], rows), words
    if "first_order" in results:
        yield _sobol_indices(results, params["output"])
    if "after" in results:
        rows = [
            {"": key}
            | {way: with_error(results[way][key], spread[key]) for way, spread in results["spread"].items()}
            for key in results["after"]
        ]
        yield (
            table_of(["", *results["spread"]], rows),
            "Over all held-out rows. After ± is the standard deviation over the folds.",
        )


def by_influence(results: dict[str, Any]) -> list[str]:
    """The inputs of a sensitivity analysis, from the largest total index down."""
    return sorted(results["total"], key=lambda name: -(results["total"][name]["value"] or 0))


def _sobol_indices(results: dict[str, Any], output: str) -> tuple[Table, str]:
    names = by_influence(results)
    columns = {"first_order": "first order ± error", "total": "total ± error"}
    rows = [
        {"": name} | {column: _result_text(results[key][name]) for key, column in columns.items()}
        for name in names[:_MOST_INPUTS]
    ]
    words = (
        f"Sobol indices: the share of the variance of {shortened(output)} that is due to each input alone,"
        " and in total with its interactions."
    )
    if len(names) > _MOST_INPUTS:
        words += f" Another {len(names) - _MOST_INPUTS:,} inputs are in summary.json."
    return table_of(["", *columns.values()], rows), words


def facts(summary: Summary) -> list[tuple[str, str]]:
    """The acceptance rate and the method's own results."""
    rate = summary["acceptance_rate"]
    found = [] if rate is None else [("acceptance rate", plain(float(rate), 4))]
    for name, value in summary["results"].items():
        if name in _TABULATED or (name == "rows_left_out" and not value):
            continue
        if (
            name in ("maximum", "standard_errors")
            and summary["results"]["maximum"].keys() <= summary["estimates"].keys()
        ):
            continue
        if name == "kernels":
            found += [(f"kernel {number}", _kernel_text(kernel)) for number, kernel in enumerate(value, 1)]
        elif name == "updates":
            found += [
                (f"update of {variable}", kind) for variable, kind in list(value.items())[:_LONGEST_RESULT]
            ]
        # A logarithm is shown only where the number itself overflows or underflows.
        elif value not in (None, [], {}) and not _is_shown(summary["results"].get(LOGARITHMS.get(name))):
            found.append((name, _result_text(value)))
    return [*found, ("backend", "compiled")] if summary.get("backend") == "compiled" else found


def _is_shown(number: Any) -> bool:
    return bool(number["value"] if isinstance(number, dict) else number)


def _kernel_text(kernel: dict[str, Any]) -> str:
    return (
        f"{kernel['method']} on {listed(kernel['variables'])}, acceptance rate"
        f" {plain(kernel['acceptance_rate'], 3)}"
    )


def _result_text(value: Any) -> str:
    if has_error(value):
        exact = f" (exact: {beside(value['exact'], value['mcse'])})" if "exact" in value else ""
        return with_error(value["value"], value["mcse"]) + exact
    if isinstance(value, dict):
        return (
            "{"
            + listed((f"{key}: {_result_text(item)}" for key, item in value.items()), _LONGEST_RESULT)
            + "}"
        )
    if isinstance(value, list):
        return f"[{listed(map(_result_text, value), _LONGEST_RESULT)}]"
    return plain(value)


def notes(summary: Summary) -> list[str]:
    remarks = [estimate["note"] for estimate in summary["estimates"].values() if "note" in estimate]
    return [*summary["notes"], *remarks[:_MOST_REMARKS]]


def describe_values(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {plain(value, 4)}" for name, value in values.items())
