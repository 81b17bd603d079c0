"""A run's estimates as a table of text, for the terminal and the web page alike."""

from collections.abc import Iterator
from typing import Any

from sampler_cli.diagnostics.estimates import USUAL_QUANTILES, is_quantile_name, quantile_name
from sampler_cli.display.selection import interleaved
from sampler_cli.report.layout import Table, table_of
from sampler_cli.report.numbers import MISSING, beside, count, near_one, plain, rounded, with_error
from sampler_cli.store.estimates import means_of

_USUAL = [quantile_name(p) for p in USUAL_QUANTILES]


def mean_text(estimate: dict[str, Any]) -> str:
    """A mean with its error, or the bound on the probability of an event that was seldom or always seen."""
    if "upper_bound" in estimate:
        return f"< {plain(estimate['upper_bound'], 2)}"
    if "lower_bound" in estimate:
        return f"> {near_one(estimate['lower_bound'], 6)}"
    return with_error(estimate["mean"], estimate["mcse"])


def shown_estimates(estimates: dict[str, Any], most: int) -> tuple[dict[str, Any], str]:
    """The estimates that a table has room for, in their own order, and a line on any others."""
    names = [name for name, estimate in estimates.items() if "redundant" not in estimate]
    shown = {names[position]: estimates[names[position]] for position in sorted(interleaved(names)[:most])}
    others = len(names) - len(shown)
    return shown, f"... and {others} more in summary.json. Choose some with `report`." if others else ""


def estimates_table(estimates: dict[str, Any], ends: tuple[float, float], every_error: bool = False) -> Table:
    """The table, with an interval between the probabilities `ends`. Means always show their errors."""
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
    """Whether it has a quantile that is a whole number. Others may be interpolated between two draws."""
    return any(estimate[key] is not None and estimate[key] % 1 == 0 for key in _USUAL)
