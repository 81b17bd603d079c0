"""The sentences around a run's tables: its headline, its notes and its verdict."""

from sampler_cli.store.estimates import is_of_a_table
from sampler_cli.store.summary import Summary, is_cross_validation

_MOST_REMARKS = 5  # on single estimates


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


def notes(summary: Summary) -> list[str]:
    remarks = [estimate["note"] for estimate in summary["estimates"].values() if "note" in estimate]
    return [*summary["notes"], *remarks[:_MOST_REMARKS]]


def verdict(summary: Summary) -> str:
    """The last line on a run or an analysis that finished."""
    if summary["passed"]:
        return "PASSED: every check passed."
    return f"FAILED: do not trust these {'estimates' if is_cross_validation(summary) else 'draws'}."
