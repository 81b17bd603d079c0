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


def _by_fold(
    response: Response, prediction: Array, fold_of: Array
) -> tuple[dict[str, float], dict[str, float]]:
    """Returns each metric over all rows, and its standard deviation over the folds."""
    predicted_rare = response.is_rare(prediction)

    def over(rows: Array | slice) -> dict[str, float]:
        truth, rare = response.values[rows], response.rare[rows]
        return metrics(truth, prediction[rows], rare, predicted_rare[rows], bool(response.classes))

    pooled = over(slice(None))
    folds = [over(fold_of == fold) for fold in np.unique(fold_of)]
    spread = {}
    for key in pooled:
        defined = [own[key] for own in folds if not math.isnan(own[key])]
        spread[key] = float(np.std(defined, ddof=1)) if len(defined) > 1 else math.nan
    return pooled, spread


def scores(response: Response, predictions: Mapping[str, Array], fold_of: Array) -> dict[str, Any]:
    """Returns the metrics of each training set by its name, and their spreads under `spread`."""
    pooled = {}
    spread = {}
    for training_set, prediction in predictions.items():
        pooled[training_set], spread[training_set] = _by_fold(response, prediction, fold_of)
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

    def rare_errors(training_set: str) -> Array:
        predicted, truth = predictions[training_set][response.rare], response.values[response.rare]
        return np.asarray(predicted != truth if response.classes else np.abs(predicted - truth), float)

    gain = rare_errors("before") - rare_errors("after")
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
