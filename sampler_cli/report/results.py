"""A method's own results as text: tables for those that have one, and a line for each of the rest."""

from collections.abc import Iterator
from typing import Any

from sampler_cli.errors import listed, shortened
from sampler_cli.report.layout import Table, table_of
from sampler_cli.report.numbers import beside, plain, with_error
from sampler_cli.store.estimates import LOGARITHMS, has_error, statistic_name, statistics_of
from sampler_cli.store.summary import Summary

INTERVAL_NAMES = {"bca": "BCa", "percentile": "percentile", "basic": "basic"}
_LONGEST_RESULT = 10  # items; the summary has the rest
_MOST_INPUTS = 30  # in the table of Sobol indices
_TABULATED = ("statistic", "before", "after", "weighted", "spread", "helped", "first_order", "total")


def result_tables(summary: Summary) -> Iterator[tuple[Table, str]]:
    """The tables of a method's own results, each with a line on how to read it."""
    results = summary["results"]
    if statistics_of(summary):
        yield _statistics(summary)
    if "first_order" in results:
        yield _sobol_indices(results, summary["params"]["output"])
    if "after" in results:
        yield _rebalancing_scores(results)


def _statistics(summary: Summary) -> tuple[Table, str]:
    statistics = statistics_of(summary)
    params = summary["params"]
    columns = {"bias": "bias", "se": "standard error", "low": "from", "high": "to"}
    rows = [
        {"": statistic_name(summary, name), "value": plain(each["value"], 6)}
        | {column: with_error(each[key], each["errors"][key]) for key, column in columns.items()}
        for name, each in statistics.items()
    ]
    kind = INTERVAL_NAMES.get(params.get("interval"), "Student t")
    words = f"The interval is {100 * params['level']:g}% {kind}."
    if any(each["errors"]["se"] for each in statistics.values()):
        words += (
            " The standard error is the statistic's own. After ± is the Monte Carlo error of each number."
        )
    return table_of(["", "value", *columns.values()], rows), words


def _rebalancing_scores(results: dict[str, Any]) -> tuple[Table, str]:
    rows = [
        {"": key}
        | {way: with_error(results[way][key], spread[key]) for way, spread in results["spread"].items()}
        for key in results["after"]
    ]
    words = "Over all held-out rows. After ± is the standard deviation over the folds."
    return table_of(["", *results["spread"]], rows), words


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
    """Whether a result is there, and has neither overflowed to None nor underflowed to 0."""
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
        pairs = (f"{key}: {_result_text(item)}" for key, item in value.items())
        return f"{{{listed(pairs, _LONGEST_RESULT)}}}"
    if isinstance(value, list):
        return f"[{listed(map(_result_text, value), _LONGEST_RESULT)}]"
    return plain(value)
