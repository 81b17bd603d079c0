"""Cross-validated metrics for each training set, and the test of whether rebalancing helped."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.resampling.response import Response


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan


def _precision_recall(actual: Array, predicted: Array) -> dict[str, float]:
    both = np.count_nonzero(actual & predicted)
    either = actual.sum() + predicted.sum()
    return {
        "precision": _mean(actual[predicted]),
        "recall": _mean(predicted[actual]),
        "f1": 2 * both / either if either else math.nan,
    }


def metrics(
    truth: Array, prediction: Array, rare: Array, predicted_rare: Array, has_classes: bool
) -> dict[str, float]:
    if not has_classes:
        errors = np.abs(prediction - truth)
        return {
            "mae": _mean(errors),
            "rare_mae": _mean(errors[rare]),
            **_precision_recall(rare, predicted_rare),
        }
    each = [_precision_recall(truth == code, prediction == code) for code in np.unique(truth)]
    macro = {key: _mean(np.nan_to_num([own[key] for own in each])) for key in ("precision", "recall", "f1")}
    right = prediction == truth
    return {
        "error": _mean(~right),
        "rare_recall": _mean(right[rare]),
        "balanced_accuracy": macro["recall"],
        **macro,
    }


def scores(response: Response, predictions: Mapping[str, Array], fold_of: Array) -> dict[str, Any]:
    """Returns each metric over all rows, and its standard deviation over the folds."""
    pooled = {}
    spread = {}
    for training_set, prediction in predictions.items():
        arrays = response.values, prediction, response.rare, response.is_rare(prediction)

        def over(chosen: Array | slice, arrays: tuple[Array, ...] = arrays) -> dict[str, float]:
            truth, prediction, rare, predicted_rare = (array[chosen] for array in arrays)
            return metrics(truth, prediction, rare, predicted_rare, bool(response.classes))

        pooled[training_set] = over(slice(None))
        folds = [over(fold_of == fold) for fold in np.unique(fold_of)]
        defined = {
            key: [own[key] for own in folds if not math.isnan(own[key])] for key in pooled[training_set]
        }
        spread[training_set] = {
            key: float(np.std(own, ddof=1)) if len(own) > 1 else math.nan for key, own in defined.items()
        }
    return pooled | {"spread": spread}


def conclusion(
    response: Response, predictions: Mapping[str, Array], scored: Mapping[str, Any]
) -> tuple[bool | None, str]:
    """Returns whether rebalancing helped, and a sentence that says so.

    It helped if the mean error on the rare rows fell by more than two standard errors of the paired
    differences.
    """
    if response.rare.sum() < 2:
        return None, "Too few rows are rare to tell whether rebalancing helps. Say which are, with `rare`."
    before, after = (
        (
            predictions[training_set] != response.values
            if response.classes
            else np.abs(predictions[training_set] - response.values)
        )[response.rare].astype(float)
        for training_set in ("before", "after")
    )
    gain = before - after
    helped = bool(gain.mean() > 2 * gain.std(ddof=1) / math.sqrt(len(gain)))
    rare, overall = ("rare_recall", "error") if response.classes else ("rare_mae", "mae")

    def change(key: str) -> str:
        return f"{key} went from {scored['before'][key]:.3g} to {scored['after'][key]:.3g}"

    if helped:
        words = f"Rebalancing helped the {len(gain):,} rare rows: {change(rare)}."
    else:
        caveat = ", which may be chance" if gain.mean() > 0 else ""
        words = f"Rebalancing did not help the {len(gain):,} rare rows: {change(rare)}{caveat}."
    return (
        helped,
        (
            f"{words} Over all rows, {change(overall)}. Weighting the rows instead gave a {rare} of"
            f" {scored['weighted'][rare]:.3g}."
        ),
    )
