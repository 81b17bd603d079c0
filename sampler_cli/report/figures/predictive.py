"""The predictive check: the data beside replicates, in a form that suits the kind of response."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sampler_cli.arrays import Array
from sampler_cli.display.ranges import view_of_draws
from sampler_cli.numerics.survival import survival_curve
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.estimates import interval_of
from sampler_cli.store.reading import StoredRun

_MOST_ROWS = 60  # that are shown in their own order
_REPLICATES_SHOWN = 40
_MOST_BARS = 40
_CALIBRATION_GROUPS = 10
_FEWEST_FOR_SHAPE = 12  # rows, below which a rootogram or a calibration plot shows only noise


class _Observation(NamedTuple):
    name: str
    observed: Array
    replicates: Array  # (rows, replicates)
    categories: Array | None
    bounds: Array | None  # of each value, if any is censored
    ends: tuple[float, float]  # the probabilities of an interval's ends
    source: str  # what the legend calls the replicates

    def interval(self, values: Array) -> Array:
        return np.asarray(np.quantile(values, self.ends, axis=-1))


def predictive(run: StoredRun) -> Drawing | None:
    keys = [
        key.removesuffix("name")
        for key in run.extras
        if key.startswith("predictive/") and key.endswith("/name")
    ]
    if not keys:
        return None
    figure, cells = style.panels(2 * len(keys), columns=2, size=(4, 2.7))
    is_prior = bool(run.summary.get("prior_only"))
    remarks = []
    for key, whole, by_row in zip(keys, cells[::2], cells[1::2], strict=True):
        each = _Observation(
            label(run.extras[key + "name"]),
            run.extras[key + "observed"],
            run.extras[key + "replicates"],
            run.extras.get(key + "categories"),
            run.extras.get(key + "bounds"),
            interval_of(run.summary),
            "replicates from the priors" if is_prior else "replicates",
        )
        remarks += [_draw_whole(whole, each), _draw_by_row(by_row, each)]
    style.legend_above(figure, cells[0])
    caption = (
        "A prior predictive check: the data beside replicates from the priors alone. Those should cover"
        " what is plausible, and little that is absurd."
        if is_prior
        else "A posterior predictive check: the data beside replicates from the fitted model. If it fits,"
        " the data look like one more replicate."
    )
    low, high = interval_of(run.summary)
    sentences = [caption, *filter(None, dict.fromkeys(remarks)), f"Intervals hold {100 * (high - low):.4g}%."]
    return Drawing("predictive", figure, " ".join(sentences))


def _is_binary(each: _Observation) -> bool:
    return bool(np.isin(each.observed, (0, 1)).all() and np.isin(each.replicates, (0, 1)).all())


def _draw_whole(axes: Axes, each: _Observation) -> str:
    """Draw the distribution of all rows together. Like each `_draw_` below, it returns how to read that."""
    if each.bounds is not None:
        return _draw_survival(axes, each, each.bounds)
    if each.categories is not None or _is_binary(each):
        return _draw_shares(axes, each)
    are_counts = not (each.replicates % 1).any() and min(each.replicates.min(), each.observed.min()) >= 0
    # With hardly a row for each bar, a rootogram shows only noise.
    bars = min(np.ptp(each.observed) + 1, _MOST_BARS)
    is_dense = len(each.observed) >= max(_FEWEST_FOR_SHAPE, bars)
    return _draw_rootogram(axes, each) if are_counts and is_dense else _draw_distributions(axes, each)


def _draw_by_row(axes: Axes, each: _Observation) -> str:
    if _is_binary(each) and each.bounds is None and len(each.observed) >= _FEWEST_FOR_SHAPE:
        return _draw_calibration(axes, each)
    if each.categories is not None and len(each.observed) >= _FEWEST_FOR_SHAPE:
        return _draw_calibration(axes, _as_events(each))
    return _draw_rows(axes, each)


def _as_events(each: _Observation) -> _Observation:
    """Each category of each row, as something that happens or not."""
    assert each.categories is not None
    codes = np.arange(len(each.categories))[:, None]
    replicates = (each.replicates == codes[..., None]).reshape(-1, each.replicates.shape[1])
    return each._replace(
        name=f"a category of {each.name}", observed=(each.observed == codes).ravel(), replicates=replicates
    )


def _draw_curves(axes: Axes, x: Array, curves: list[Array], source: str) -> None:
    lines = axes.plot(x, np.transpose(curves), color=style.DRAWS, linewidth=0.6, alpha=0.3)
    lines[0].set_label(source)


def _empirical_cdf(values: Array, x: Array) -> Array:
    return np.asarray(np.sort(values).searchsorted(x, side="right") / len(values))


def _draw_distributions(axes: Axes, each: _Observation) -> str:
    low, high = view_of_draws(each.replicates)
    x = np.linspace(min(low, each.observed.min()), max(high, each.observed.max()), 300)
    _draw_curves(
        axes, x, [_empirical_cdf(values, x) for values in each.replicates.T[:_REPLICATES_SHOWN]], each.source
    )
    axes.plot(x, _empirical_cdf(each.observed, x), color=style.EXACT, linewidth=1.6, label="observed")
    axes.set(xlabel=each.name, ylabel="empirical CDF")
    return ""


def _draw_survival(axes: Axes, each: _Observation, bounds: Array) -> str:
    times, shares = survival_curve(*bounds)
    limits = bounds[np.abs(bounds) < 1e300]
    low, high = min(limits.min(), np.quantile(each.replicates, 0.001)), limits.max()
    x = np.linspace(low, high, 300)
    _draw_curves(
        axes,
        x,
        [1 - _empirical_cdf(values, x) for values in each.replicates.T[:_REPLICATES_SHOWN]],
        each.source,
    )
    method = "Kaplan-Meier" if ((bounds[0] == bounds[1]) | (bounds[1] == np.inf)).all() else "Turnbull"
    steps = np.append(1, shares)[times.searchsorted(x, side="right")]
    axes.step(x, steps, where="post", color=style.EXACT, linewidth=1.6, label=f"observed ({method})")
    axes.set(xlabel=each.name, ylabel="survival", ylim=(0, 1.02))
    return f"The {method} estimate allows for the censoring, and the replicates are uncensored."


def _frequencies(values: Array, edges: Array) -> Array:
    """How many values lie in each bin, for each column of them."""
    return np.asarray(np.diff([np.count_nonzero(values < edge, axis=0) for edge in edges], axis=0))


def _draw_shares(axes: Axes, each: _Observation) -> str:
    names = ["0", "1"] if each.categories is None else [label(name) for name in each.categories]
    edges = np.arange(len(names) + 1) - 0.5
    places, replicated = np.arange(len(names)), _frequencies(each.replicates, edges)
    axes.bar(places, _frequencies(each.observed, edges), color=style.MUTED, alpha=0.5, label="observed")
    axes.vlines(places, *each.interval(replicated), color=style.DRAWS, linewidth=2)
    axes.plot(places, replicated.mean(axis=1), "o", color=style.DRAWS, markersize=4, label=each.source)
    named = places[:: math.ceil(len(names) / _MOST_BARS)]
    shown = [str(names[place]) for place in named]
    axes.set_xticks(named, shown, **style.slanted(shown))
    axes.set(xlabel=each.name, ylabel="rows")
    return ""


def _draw_rootogram(axes: Axes, each: _Observation) -> str:
    """Draw a hanging rootogram, as in Kleiber and Zeileis (2016)."""
    low, high = view_of_draws(each.replicates)
    first, last = max(min(np.floor(low), each.observed.min()), 0), max(np.ceil(high), each.observed.max())
    width = np.ceil((last - first + 1) / _MOST_BARS)
    edges = first - 0.5 + width * np.arange(np.ceil((last - first + 1) / width) + 1)
    centres, replicated = edges[:-1] + width / 2, _frequencies(each.replicates, edges)
    expected, observed = np.sqrt(replicated.mean(axis=1)), np.sqrt(_frequencies(each.observed, edges))
    axes.bar(
        centres, observed, 0.85 * width, expected - observed, color=style.MUTED, alpha=0.6, label="observed"
    )
    axes.plot(centres, expected, "o-", color=style.DRAWS, markersize=3, linewidth=1.2, label=each.source)
    axes.fill_between(
        centres, *(expected - np.sqrt(each.interval(replicated))), color=style.DRAWS, alpha=0.18, linewidth=0
    )
    axes.use_sticky_edges = False  # or the bar that hangs lowest would seem to be cut off
    axes.axhline(0, color=style.EXACT, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.set(xlabel=each.name, ylabel="square root of frequency")
    return "In the rootogram, each frequency hangs from the expected one, and should end in the band about 0."


def _draw_calibration(axes: Axes, each: _Observation) -> str:
    # Separate replicates rank the rows, or their noise would be taken for a difference between rows.
    half = max(each.replicates.shape[1] // 2, 1)
    count = int(np.clip(len(each.observed) // 6, 2, _CALIBRATION_GROUPS))
    ranked = np.lexsort(
        [np.random.default_rng(0).random(len(each.observed)), each.replicates[:, :half].mean(axis=1)]
    )
    groups = np.array_split(ranked, count)
    replicated = np.array([each.replicates[group, -half:].mean(axis=0) for group in groups])
    predicted = replicated.mean(axis=1)
    axes.plot([0, 1], [0, 1], color=style.MUTED, linestyle="--", linewidth=0.8)
    axes.vlines(predicted, *each.interval(replicated), color=style.DRAWS, alpha=0.4, linewidth=4)
    axes.plot(
        predicted, [each.observed[group].mean() for group in groups], "o", color=style.EXACT, markersize=4
    )
    axes.set(xlabel=f"predicted probability of {each.name}", ylabel="observed share")
    return "In the calibration plot, rows are grouped by their prediction, and should lie near the diagonal."


def _draw_rows(axes: Axes, each: _Observation) -> str:
    """Each row's value in its predictive interval. Many rows are set against their prediction."""
    low, high = each.interval(each.replicates)
    is_long = len(low) > _MOST_ROWS
    expected = np.clip(each.replicates, low[:, None], high[:, None]).mean(axis=1)
    x = expected if is_long else np.arange(len(low))
    axes.vlines(x, low, high, color=style.DRAWS, alpha=0.4, linewidth=float(np.clip(150 / len(x), 0.3, 6)))
    is_exact = np.ones(len(x), bool) if each.bounds is None else each.bounds[0] == each.bounds[1]
    size = 2 if is_long else 7
    axes.plot(x[is_exact], each.observed[is_exact], ".", color=style.EXACT, markersize=size)
    is_limit = ~is_exact & (np.abs(each.observed) < 1e300)
    axes.plot(x[is_limit], each.observed[is_limit], "+", color=style.ACCENT, markersize=size + 1)
    axes.set(xlabel="prediction" if is_long else "row, from 0", ylabel=each.name)
    if not is_long:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return "A + marks the limit of a censored value." if is_limit.any() else ""
