"""The study's results, as Markdown."""

from collections import Counter

from scipy import stats

from .scoring import CRASH, FLAGGED, OUTCOMES, RIGHT, SILENT
from .trials import SIZES


def _share(count, total):
    low, high = stats.binomtest(count, total).proportion_ci()
    return f"{100 * count / total:.1f} ({100 * low:.1f}–{100 * high:.1f})"


def _row(label, records):
    counts = Counter(record["outcome"] for record in records)
    cells = {outcome: f"{counts[outcome]:,}" for outcome in OUTCOMES}
    cells[RIGHT] = _share(counts[RIGHT], len(records))
    cells[SILENT] += f", or {_share(counts[SILENT], len(records))}%"
    cells[FLAGGED] += f" ({sum(each['outcome'] == FLAGGED and each['is_wrong'] for each in records):,})"
    return [label, f"{len(records):,}", *cells.values()]


def report(records):
    titles = {RIGHT: "Right and passing, %", FLAGGED: "Flagged (and wrong)", CRASH: "Crashed"}
    rows = [["Method", "Runs", *(titles.get(outcome, outcome.capitalize()) for outcome in OUTCOMES)]]
    rows.append(["---"] * len(rows[0]))
    for method in SIZES:
        if own := [record for record in records if record["method"] == method]:
            rows.append(_row(f"`{method}`", own))
    rows.append(_row("**All**", records))
    replaced = {record["seed"]: record["replaced"] for record in records}
    reasons = Counter(reason for each in replaced.values() for reason in each)
    why = "".join(f", {count} because {reason}" for reason, count in reasons.most_common())
    unwarned = sum(bool(record.get("unwarned")) for record in records)
    return "\n".join(
        [
            *(f"| {' | '.join(row)} |" for row in rows),
            "",
            f"Models: {len(replaced):,}. Replaced for want of a truth: {reasons.total()}{why}.",
            f"Passing runs that gave a mean or sd that does not exist, with no warning: {unwarned}.",
        ]
    )
