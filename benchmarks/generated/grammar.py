"""From a seed to a model and its truth."""

from typing import NamedTuple

import numpy as np

from . import regressions, structures
from .model import Model
from .truth import NotConverged, Truth, Value, truth_of

# Each kind of model, with its share in percent.
KINDS = {
    regressions.measurements: 18,
    regressions.trials: 18,
    regressions.durations: 13,
    regressions.counts: 12,
    regressions.proportions: 3,
    regressions.ranges: 4,
    structures.mixtures: 7,
    structures.discrete_unknowns: 8,
    structures.vectors: 7,
    structures.dependent_priors: 6,
    structures.priors_alone: 4,
}
# The product integrates a target of one or two variables itself, and checks its draws against that.
PADDING = "pad[2] ~ normal(0, 1)"
PADDED_IN_FIVE = 3
LARGEST_DATUM = 1e15  # beyond which a whole number is not exact


class Problem(NamedTuple):
    model: Model
    truth: Truth
    replaced: list[str]  # why each earlier model of this seed had no truth


def model_for(seed, attempt=0):
    """The kind depends on the seed alone, so that replacing a model does not change the mix."""
    shares = np.array([*KINDS.values()]) / 100
    kind = [*KINDS][np.random.default_rng(seed).choice(len(KINDS), p=shares)]
    model = Model(np.random.default_rng([seed, attempt + 1]), tags={kind.__name__})
    with np.errstate(all="ignore"):
        kind(model)
    if seed % 5 < PADDED_IN_FIVE:
        model.lines.append(PADDING)
        model.tags.add("padded")
    return model


def problem_for(seed):
    replaced = []
    while True:
        model = model_for(seed, attempt=len(replaced))
        if not (np.abs(np.array(model.data.get("y", []), float)) < LARGEST_DATUM).all():
            replaced.append("the data overflowed")
            continue
        try:
            truth = truth_of(model)
        except NotConverged as reason:
            replaced.append(str(reason))
            continue
        if "padded" in model.tags:
            truth.moments.update({f"pad[{n}]": {"mean": Value(0, 0), "sd": Value(1, 0)} for n in range(2)})
        return Problem(model, truth, replaced)
