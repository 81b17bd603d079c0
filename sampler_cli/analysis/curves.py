"""The data of the figures that show a prediction against the one column that varies."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import quantile_name
from sampler_cli.display.selection import shown_draws
from sampler_cli.models.predicting import Prediction
from sampler_cli.store.estimates import interval_of
from sampler_cli.store.summary import Summary

_MOST_CURVE_POINTS = 2000


def curves_of(prediction: Prediction, summary: Summary, samples: dict[str, Array]) -> dict[str, Array]:
    """The data of a figure for each predicted vector, if just one column of numbers varies."""
    new = prediction.rows.new
    varying = [name for name in prediction.read if len(new[name].groups[0]) > 1]
    if len(varying) != 1 or (x := new[varying[0]].numbers) is None or x.ndim > 1:
        return {}
    rows = np.argsort(x, kind="stable")[shown_draws(len(x), _MOST_CURVE_POINTS)]
    low, high = map(quantile_name, interval_of(summary))
    fitted, responses = prediction.rows.fitted, summary["variables"]
    in_group = np.flatnonzero(prediction.rows.fitted_in_same_group(set(prediction.read) - set(varying)))
    in_group = in_group[shown_draws(len(in_group), _MOST_CURVE_POINTS)] if len(in_group) else in_group
    data: dict[str, Array] = {}
    for name in [*responses, *summary["derived"]]:
        estimates = [summary["estimates"].get(f"{name}[{row}]") for row in rows]
        if not all(estimates):
            continue
        own = {"x": x[rows], "against": np.array(varying[0])}
        if name in responses and (labels := responses[name]["labels"]):
            shares = [[each["probabilities"][label] for each in estimates] for label in labels]
            own |= {"probabilities": np.array(shares), "states": np.array(labels)}
        elif name in responses and responses[name]["discrete"] and np.isin(samples[name], (0, 1)).all():
            own["probabilities"] = np.array([[each["mean"] for each in estimates]], float)
        else:
            keys = (low, "mean" if name in responses else "q50", high)
            own["band"] = np.array([[each[key] for each in estimates] for key in keys], float)
            if name in responses:
                own["is_noisy"] = np.array(True)
        shown = name if name in responses else next(iter(responses))
        y = fitted[shown].numbers if shown in fitted else None
        if y is not None and y.ndim == 1 and len(in_group) and "states" not in own:
            old = np.asarray(fitted[varying[0]].numbers)
            own |= {"observed": y[in_group], "observed_x": old[in_group], "response": np.array(shown)}
        data |= {f"curves/{name}/{key}": each for key, each in own.items()}
    return data
