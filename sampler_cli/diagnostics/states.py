"""The probability of each state of a variable whose values have names."""

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import FEWEST_HITS, Estimate
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.series import Series
from sampler_cli.targets.base import Target

_MOST_JUDGED = 8  # states with an ESS and R-hat of their own


def estimate_states(
    output: Output, values: Array, make_series: Callable[[Array], Series], target: Target
) -> Estimate:
    assert output.labels is not None and output.row is not None
    found = Estimate(output, constant=len(output.labels) == 1)
    if target.reference is not None:
        exact = target.reference.marginals[output.row].density(np.arange(len(output.labels), dtype=float))
        found.exact = dict(zip(output.labels, exact.tolist(), strict=True))
        found.constant = np.count_nonzero(exact) == 1
    whole = make_series(values)
    judged = [whole]
    counts = np.bincount(
        values.ravel().astype(np.intp).clip(0, len(output.labels)), minlength=len(output.labels)
    )
    commonest = np.argsort(-counts)[: _MOST_JUDGED if len(output.labels) > 2 else 0]
    for state, label in enumerate(output.labels):
        here = whole.values == state
        visits = whole.visits(here)
        if state in commonest and visits >= FEWEST_HITS:
            judged.append(make_series((values == state).astype(float)))
        share, error = whole.mean_of(here.astype(float))
        if found.exact.get(label) in (0, 1) and share == found.exact[label]:
            error = 0.0
        elif min(visits, whole.visits(~here)) < FEWEST_HITS and whole.ess > 0:
            error = max(error, 1 / whole.ess)  # a state that was hardly seen is not known to be impossible
        found.values[label], found.errors[label] = share, error
    found.ess = float(np.min([series.ess for series in judged]))
    found.r_hat, found.nested = float(np.max([series.r_hat for series in judged])), whole.nested
    found.pareto_k = whole.weights_shape(has_mean=False)
    return found
