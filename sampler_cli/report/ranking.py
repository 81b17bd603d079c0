"""The table and the conclusion of a cross-validation."""

from sampler_cli.report.layout import Table, table_of
from sampler_cli.report.numbers import rounded, with_error
from sampler_cli.store.summary import Summary

# A smaller difference in elpd means little, and its standard error is then unreliable (Sivula and others,
# 2020).
_SMALL_DIFFERENCE = 4
_ONE_DECIMAL = 0.3  # the error for which `rounded` shows one decimal


def _names(summary: Summary) -> list[str]:
    names = [model["name"] for model in summary["models"]]
    return names if len(set(names)) == len(names) else [model["folder"] for model in summary["models"]]


def table(summary: Summary) -> Table:
    """A row for each model, with the best first."""
    rows = []
    for name, model in sorted(
        zip(_names(summary), summary["models"], strict=True), key=lambda pair: -(pair[1]["elpd_diff"] or 0)
    ):
        numbers = {key: rounded(model[key], _ONE_DECIMAL) for key in ("se", "p_loo")}
        if len(summary["models"]) > 1:
            numbers |= {key: rounded(model[key], _ONE_DECIMAL) for key in ("elpd_diff", "se_diff")}
        elpd = (
            with_error(model["elpd"], model["mcse"])
            if model["mcse"]
            else rounded(model["elpd"], _ONE_DECIMAL)
        )
        rows.append({"model": name, "elpd ± error": elpd, **numbers, "high k": str(model["high_k"])})
    return table_of(["model", "elpd ± error", "se", "p_loo", "elpd_diff", "se_diff", "high k"], rows)


def conclusion(summary: Summary) -> str:
    names, best = _names(summary), summary["best"]
    words = "A higher elpd is better. `se` comes from the rows, and after ± is the Monte Carlo error."
    if len(names) == 1 or not summary["passed"]:
        return words
    close = [
        name
        for number, (name, model) in enumerate(zip(names, summary["models"], strict=True))
        if number != best and -model["elpd_diff"] < max(2 * model["se_diff"], _SMALL_DIFFERENCE)
    ]
    verdict = (
        f"but these data cannot tell it from {', '.join(close)}" if close else "by over 2 standard errors"
    )
    return f"{words}\n{names[best]} predicts best, {verdict}."
