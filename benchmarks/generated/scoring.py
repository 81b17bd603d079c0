"""Holds the summary of a finished run against the truth."""

import math
import re

RIGHT, FLAGGED, REFUSED, STOPPED, SILENT, CRASH = OUTCOMES = (
    "right and passing",
    "flagged",
    "refused",
    "run error",
    "silently wrong",
    "crash",
)
MOST_ERRORS = 5


def _claims(summary, truth):
    """Each number that has a truth: its name, value and standard error, and that truth."""
    for name, moments in truth.moments.items():
        found = summary["estimates"][name]
        for key, true in moments.items():
            yield f"{name}.{key}", found[key], found["mcse"] if key == "mean" else found["errors"][key], true
    for key in ("log_z", "log_evidence_probability"):
        if found := summary["results"].get(key):
            yield "log_z", found["value"], found.get("mcse"), truth.log_z


def _distance(value, error, true):
    excess = abs(value - true.value) - true.error
    if excess <= 0:
        return 0.0
    return excess / error if error else math.inf


def _unwarned(summary, truth):
    """The moments that do not exist, but were given as numbers with no word of warning."""
    said = [*summary["warnings"], *summary["notes"]]
    if any(re.search(r"variance|heavy|does not exist", words) for words in said):
        return []
    return [
        f"{name}.{key}"
        for name, moments in truth.moments.items()
        for key in ("mean", "sd")
        if key not in moments
        and summary["estimates"][name][key] is not None
        and "note" not in summary["estimates"][name]
    ]


def score(summary, truth):
    """A number that the run withholds, or gives without an error, claims nothing and is not scored."""
    claims = [
        {
            "name": name,
            "errors_off": _distance(value, error, true),
            "value": value,
            "error": error,
            "truth": true.value,
        }
        for name, value, error, true in _claims(summary, truth)
        if value is not None and error is not None
    ]
    worst = max(claims, key=lambda claim: claim["errors_off"], default=None)
    is_wrong = bool(worst and worst["errors_off"] > MOST_ERRORS)
    failed = {check["name"]: check["message"] for check in summary["checks"] if not check["passed"]}
    if failed:
        return {"outcome": FLAGGED, "is_wrong": is_wrong, "worst": worst, "failed": failed}
    outcome = SILENT if is_wrong else RIGHT
    return {"outcome": outcome, "is_wrong": is_wrong, "worst": worst, "unwarned": _unwarned(summary, truth)}
