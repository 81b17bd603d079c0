"""Fits scikit-learn's models to some rows, and predicts others."""

import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column

HOW_TO_INSTALL = 'Run `pip install ".[ml]"` in a clone of sampler'
_MOST_CATEGORIES = 40  # indicator columns for one text column, so that an ID cannot swamp the model
_ROWS_PER_TREE = 20_000  # bounds the time that a forest takes on a large table
_LARGEST_FEATURE = 1e38  # scikit-learn's trees work in single precision


def is_available() -> bool:
    return find_spec("sklearn") is not None


def feature_matrix(columns: Sequence[Column], rows: Array) -> Array:
    """Builds the design matrix.

    Text becomes an indicator column for each of its commonest values, and a missing number stays NaN.
    """
    parts = [np.zeros((len(rows), 0))]
    for column in columns:
        if column.numbers is not None:
            numbers = column.numbers[rows, None]
            parts.append(np.where(np.abs(numbers) < _LARGEST_FEATURE, numbers, np.nan))
        else:
            codes, counts = np.unique(own := column.groups[1][rows], return_counts=True)
            commonest = np.argsort(-counts, kind="stable")[
                : min(_MOST_CATEGORIES, int(np.count_nonzero(counts > 1)))
            ]
            parts.append(own[:, None] == codes[commonest])
    return np.hstack(parts)


def _estimator(model: str, has_classes: bool, rows: int, seed: int) -> Any:
    from sklearn import ensemble, linear_model

    if model == "linear":
        return linear_model.LogisticRegression(max_iter=500) if has_classes else linear_model.Ridge()
    if model == "boosted":
        boosted = (
            ensemble.HistGradientBoostingClassifier if has_classes else ensemble.HistGradientBoostingRegressor
        )
        return boosted(early_stopping=False, min_samples_leaf=min(20, max(rows // 20, 1)), random_state=seed)
    shared = {"random_state": seed, "max_samples": _ROWS_PER_TREE if rows > _ROWS_PER_TREE else None}
    if has_classes:
        return ensemble.RandomForestClassifier(**shared)
    return ensemble.RandomForestRegressor(max_features=0.5, min_samples_leaf=3, **shared)


def predicted(
    model: str,
    has_classes: bool,
    train: Array,
    responses: Array,
    weights: Array | None,
    test: Array,
    seed: int,
) -> Array:
    """Fits the model to `train` and predicts `test`.

    Missing values are imputed and features are scaled from the training rows alone.
    """
    if responses.min() == responses.max():
        return np.full(len(test), responses[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of empty columns, small classes and slow convergence
        centre, spread = np.nan_to_num(np.nanmedian(train, axis=0)), np.nanstd(train, axis=0)
        train, test = (
            np.nan_to_num((part - centre) / np.where(spread > 0, spread, np.inf)) for part in (train, test)
        )
        return np.asarray(
            _estimator(model, has_classes, len(train), seed)
            .fit(train, responses, sample_weight=weights)
            .predict(test)
        )
