"""`loo`: leave-one-out cross-validation, as in Vehtari, Gelman and Gabry (2017), and a ranking of models."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sampler_cli.analysis.left_out import Rows, require_same_rows
from sampler_cli.analysis.results import write_result
from sampler_cli.arrays import Array
from sampler_cli.data.writing import as_csv
from sampler_cli.diagnostics.averaging import Averaging
from sampler_cli.errors import listed
from sampler_cli.numerics import psis
from sampler_cli.numerics.logspace import kish_size, logsumexp
from sampler_cli.result import Check, Draws
from sampler_cli.runs.loop import run_loop
from sampler_cli.runs.preparing import prepare
from sampler_cli.store.fits import Fit
from sampler_cli.store.summary import Summary, strict

_FEWEST_HITS = 10  # effective draws of a refit that explain the row which it left out
_NOT_REFITTED = ("quantities", "quantiles", "expect", "stop", "report", "sweep", "figures")


class _Validated:
    """One model's pointwise results."""

    def __init__(self, fit: Fit, rows: Rows) -> None:
        self.fit = fit
        self.rows = rows
        self._target = fit.model("loo")
        draws = fit.posterior(self._target)
        self._averaging = averaging = Averaging(draws)
        log_weights = np.log(averaging.weights)
        self.elpd, self.fitted, self.k = np.empty((3, len(rows.weights)))
        self.limit = psis.reliable_k(draws.count)
        self._influence = np.zeros(draws.count)  # of each draw on the total
        self._refit_variance = 0.0
        efficiency = _efficiency(fit.summary, draws)
        for row, logs in rows.log_likelihoods(draws.flat):
            logs = np.where(averaging.weights > 0, logs, 0)
            ratios = (0 if draws.weights is None else log_weights) - min(rows.weights[row], 1) * logs
            smoothed, self.k[row] = psis.smoothed(ratios, efficiency)
            self.elpd[row], self.fitted[row] = logsumexp(smoothed + logs), logsumexp(log_weights + logs)
            if self.k[row] <= self.limit:
                self._influence += rows.weights[row] * (
                    np.exp(smoothed + logs - self.elpd[row]) - np.exp(smoothed)
                )
        self.elpd += rows.log_jacobian
        self.fitted += rows.log_jacobian
        self.high = np.flatnonzero(~(self.k <= self.limit)).tolist()
        self.refitted: list[int] = []

    def refit(self, say: Callable[[str], None]) -> None:
        """Fits again without each row whose k is too high."""
        source = self.fit.source
        for key in _NOT_REFITTED:
            source = source.with_value((key,), None)
        source = source.with_value(("method",), "auto").with_value(("backend",), "auto")
        source = source.with_value(("params",), {"seed": self.fit.summary["params"]["seed"]})
        already_out = self._target.written.held_out
        for number, row in enumerate(rows := list(self.high), 1):
            say(f"Refitting {self.rows.label} without row {row} ({number} of {len(rows)}).")
            part, element = self.rows.place(row)
            left = part.factor.statement.left_text
            held_out = {**already_out, left: [*already_out.get(left, ()), element]}
            outcome = run_loop(prepare(source.with_value(("target", "held_out"), held_out)))
            draws = outcome.assessment.result.draws
            logs, averaging = self.rows.log_likelihood(row, draws.flat), Averaging(draws)
            mean, error = averaging.mean(scaled := np.exp(logs - logs.max()))
            self.elpd[row] = np.log(mean) + logs.max() + self.rows.log_jacobian[row]
            self._refit_variance += float(self.rows.weights[row] * error / mean) ** 2
            self.refitted.append(row)
            if not outcome.failures and kish_size(scaled * averaging.weights) >= _FEWEST_HITS:
                self.high.remove(row)

    def as_json(self, best: "_Validated") -> Summary:
        weights = self.rows.weights
        weighted = np.divide(
            self._influence,
            self._averaging.weights,
            where=self._averaging.weights > 0,
            out=np.zeros(len(self._influence)),
        )
        error = math.hypot(self._averaging.mean(weighted)[1], math.sqrt(self._refit_variance))
        pointwise = {"response": self.rows.columns, "row": self.rows.cells, "elpd": self.elpd, "k": self.k}
        found: Summary = strict(
            {
                "folder": str(self.fit.run.folder),
                "name": self.fit.summary["name"],
                "elpd": weights @ self.elpd,
                "se": _standard_error(self.elpd, weights),
                "mcse": None if self.high else error,
                "p_loo": weights @ (self.fitted - self.elpd),
                "high_k": len(self.high),
                "elpd_diff": weights @ (self.elpd - best.elpd),
                "se_diff": _standard_error(self.elpd - best.elpd, weights),
                "k_limit": self.limit,
                "high_rows": self.high,
                "refitted_rows": self.refitted,
                "pointwise": pointwise | {"p_loo": self.fitted - self.elpd, "weight": weights},
            }
        )
        return found

    def check(self) -> Check:
        label = self.rows.label
        if not self.high:
            plural = "s" if len(self.refitted) > 1 else ""
            refitted = f", after {len(self.refitted):,} refit{plural}" if self.refitted else ""
            return Check(
                "pareto_k",
                True,
                0,
                0,
                f"In {label}, no row is left with a Pareto k above {self.limit:.2g}{refitted}.",
            )
        rows = listed(f"{self.rows.columns[row]}[{self.rows.cells[row]}]" for row in self.high)
        fix = (
            "Even a refit without such a row failed its checks, or seldom came near the row's value."
            if self.refitted
            else "Add --refit to fit again without each of them."
        )
        message = (
            f"In {label}, Pareto k is above {self.limit:.2g} for {len(self.high):,} of {len(self.k):,} rows"
            f" ({rows}), so its elpd is unreliable. {fix}"
        )
        return Check("pareto_k", False, len(self.high), 0, message)


def _efficiency(summary: Summary, draws: Draws) -> float:
    """The effective sample size for each draw, averaged over the estimates."""
    sizes = [
        (each["sd"] / each["mcse"]) ** 2
        for each in summary["estimates"].values()
        if each.get("mcse") and each.get("sd")
    ]
    return float(np.mean(sizes)) / draws.count if sizes and draws.kind == "chains" else 1.0


def _standard_error(values: Array, weights: Array) -> float:
    """Of their weighted sum, from the variation between rows."""
    return math.sqrt(weights @ (values - np.average(values, weights=weights)) ** 2)


def cross_validate(
    fits: Sequence[Fit], refit: bool, output_dir: Path, plots: bool, say: Callable[[str], None]
) -> Summary:
    with np.errstate(all="ignore"):
        rows = [Rows(fit.model("loo"), str(fit.run.folder)) for fit in fits]
        for other in rows[1:]:
            require_same_rows(rows[0], other)
        models = list(map(_Validated, fits, rows))
        for model in models if refit else ():
            model.refit(say)
        best = int(
            np.argmax([np.nan_to_num(model.rows.weights @ model.elpd, nan=-np.inf) for model in models])
        )
        described = [model.as_json(models[best]) for model in models]
    notes = [
        f"For {each.label}, the density of {part.factor.statement.left_text} is turned into that of"
        f" {part.column} by its Jacobian."
        for each in rows
        for part in each.parts
        if part.is_transformed
    ]
    summary = {"command": "loo", "name": "loo", "models": described, "best": best, "notes": notes}
    summary["warnings"] = [warning for each in rows for warning in each.warnings]
    checks = [check for model in models for check in (*model.fit.inherited_checks(), model.check())]
    return write_result(
        output_dir,
        "loo",
        summary,
        checks,
        fits[0],
        {"pointwise.csv": _table(described)},
        figures={} if plots else None,
    )


def _table(models: Sequence[Summary]) -> str:
    rows = (
        [number, *row]
        for number, model in enumerate(models)
        for row in zip(*model["pointwise"].values(), strict=True)
    )
    return as_csv([["model", *models[0]["pointwise"]], *rows])
