"""The probability of each state of a variable whose values have names."""

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import FEWEST_HITS, Estimate
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.series import Series
from sampler_cli.exact.answers import reference_of
from sampler_cli.result import Draws
from sampler_cli.targets.base import Target

_MOST_JUDGED = 8  # states with an ESS and R-hat of their own


def estimate_states(
    output: Output, draws: Draws, values: Array, make_series: Callable[[Array], Series], target: Target
) -> Estimate:
    labels = output.labels
    row = output.row
    assert labels is not None and row is not None
    found = Estimate(output, constant=bool(target.lower[row] == target.upper[row]))
    if found.constant:
        found.values = {label: float(state == target.lower[row]) for state, label in enumerate(labels)}
        found.errors = dict.fromkeys(labels, 0.0)
        found.remarks["observed"] = True
        return found
    reference = reference_of(target)
    if reference is not None:
        exact = reference.marginals[row].density(np.arange(len(labels), dtype=float))
        found.exact = dict(zip(labels, exact.tolist(), strict=True))
        found.constant = np.count_nonzero(exact) == 1
    found.constant |= row in draws.certain
    whole = make_series(values)
    shares, errors, visits = whole.shares(len(labels))
    size = draws.count if row in draws.certain else whole.ess
    for state, label in enumerate(labels):
        error = errors[state]
        if found.exact.get(label) in (0, 1) and abs(shares[state] - found.exact[label]) < 1e-12:
            error = 0.0
        elif min(visits[state], visits.sum() - visits[state]) < FEWEST_HITS and size > 0:
            error = np.fmax(error, 1 / size)  # a state that was hardly seen is not known to be impossible
        found.values[label], found.errors[label] = float(shares[state]), float(error)
    judged = [whole]
    if draws.kind == "chains" and np.count_nonzero(visits) > 2:
        commonest = np.argsort(-shares)[:_MOST_JUDGED]
        judged += [
            make_series((values == state).astype(float))
            for state in commonest
            if visits[state] >= FEWEST_HITS
        ]
    found.ess = float(np.min([series.ess for series in judged]))
    found.r_hat = float(np.max([series.r_hat for series in judged]))
    found.nested = whole.nested
    found.pareto_k = whole.weights_pareto_k(has_mean=False)
    return found
