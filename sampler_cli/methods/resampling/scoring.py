"""How well each way of training predicted the rows that it had not seen, and whether rebalancing helped."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.resampling.response import Response


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan


def _retrieval(wanted: Array, claimed: Array) -> dict[str, float]:
    both, either = np.count_nonzero(wanted & claimed), wanted.sum() + claimed.sum()
    return {
        "precision": _mean(wanted[claimed]),
        "recall": _mean(claimed[wanted]),
        "f1": 2 * both / either if either else math.nan,
    }


def metrics(
    truth: Array, guess: Array, rare: Array, called_rare: Array, has_classes: bool
) -> dict[str, float]:
    if not has_classes:
        errors = np.abs(guess - truth)
        return {"mae": _mean(errors), "rare_mae": _mean(errors[rare]), **_retrieval(rare, called_rare)}
    each = [_retrieval(truth == code, guess == code) for code in np.unique(truth)]
    macro = {key: _mean(np.nan_to_num([own[key] for own in each])) for key in ("precision", "recall", "f1")}
    right = guess == truth
    return {
        "error": _mean(~right),
        "rare_recall": _mean(right[rare]),
        "balanced_accuracy": macro["recall"],
        **macro,
    }


def scores(response: Response, guesses: Mapping[str, Array], fold_of: Array) -> dict[str, Any]:
    """Each metric over all rows, and its standard deviation over the folds."""
    pooled, spread = {}, {}
    for way, guess in guesses.items():
        arrays = response.values, guess, response.rare, response.is_rare(guess)

        def over(chosen: Array | slice, arrays: tuple[Array, ...] = arrays) -> dict[str, float]:
            truth, guess, rare, called_rare = (array[chosen] for array in arrays)
            return metrics(truth, guess, rare, called_rare, bool(response.classes))

        pooled[way], folds = over(slice(None)), [over(fold_of == fold) for fold in np.unique(fold_of)]
        defined = {key: [own[key] for own in folds if not math.isnan(own[key])] for key in pooled[way]}
        spread[way] = {
            key: float(np.std(own, ddof=1)) if len(own) > 1 else math.nan for key, own in defined.items()
        }
    return pooled | {"spread": spread}


def conclusion(
    response: Response, guesses: Mapping[str, Array], scored: Mapping[str, Any]
) -> tuple[bool | None, str]:
    """It helped if the rare rows gained more than two standard errors of their paired differences."""
    if response.rare.sum() < 2:
        return None, "Too few rows are rare to tell whether rebalancing helps. Say which are, with `rare`."
    before, after = (
        (guesses[way] != response.values if response.classes else np.abs(guesses[way] - response.values))[
            response.rare
        ].astype(float)
        for way in ("before", "after")
    )
    gain = before - after
    helped = bool(gain.mean() > 2 * gain.std(ddof=1) / math.sqrt(len(gain)))
    rare, overall = ("rare_recall", "error") if response.classes else ("rare_mae", "mae")

    def change(key: str) -> str:
        return f"{key} went from {scored['before'][key]:.3g} to {scored['after'][key]:.3g}"

    if helped:
        words = f"Rebalancing helped the {len(gain):,} rare rows: {change(rare)}."
    else:
        words = (
            f"Rebalancing did not help the {len(gain):,} rare rows:"
            f" {change(rare)}{', which may be chance' * bool(gain.mean() > 0)}."
        )
    return (
        helped,
        (
            f"{words} Over all rows, {change(overall)}. Weighting in its place gave a {rare} of"
            f" {scored['weighted'][rare]:.3g}."
        ),
    )
