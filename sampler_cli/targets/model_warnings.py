"""Warnings about a model that is valid, but may not be what was meant."""

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column
from sampler_cli.distributions.hidden_markov import HiddenMarkov
from sampler_cli.errors import listed
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes import inspection
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Index, Slice
from sampler_cli.models.building import Written
from sampler_cli.models.parts import Model
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget

# How alike two names must be for one to be taken for a slip. One letter is much of a short name.
_SIMILARITY = 0.75
_SIMILARITY_IF_SHORT = 0.6
_LONGEST_SHORT_NAME = 3
# Parameters are tested at so many normal points on the unconstrained scale, with this sd.
_PROBES = 16
_PROBE_SD = 2


def model_warnings(target: DensityTarget, model: Model, written: Written, used: Collection[str]) -> list[str]:
    """All the warnings about a target's model. `used` holds every name in its statements."""
    sampled = [name for name in target.rows if name not in model.imputed]
    return [
        *_misspelt_columns(sampled, [name for name in written.columns if name not in used]),
        *_nothing_observed(model, written),
        *_invalid_parameters(target, model),
        *_gaps_in_a_series(model, written.columns),
    ]


def _misspelt_columns(sampled: Sequence[str], unused_columns: Sequence[str]) -> Iterator[str]:
    unused = {name.casefold(): name for name in unused_columns}
    for name in sampled:
        cutoff = _SIMILARITY if len(name) > _LONGEST_SHORT_NAME else _SIMILARITY_IF_SHORT
        for near in difflib.get_close_matches(name.casefold(), unused, n=1, cutoff=cutoff):
            yield (
                f"'{name}' is not in the data, so it is sampled, not observed. Did you mean the column"
                f" '{unused[near]}'?"
            )


def _nothing_observed(model: Model, written: Written) -> Iterator[str]:
    if written.columns and not (written.prior_only or model.observations or model.other_terms):
        yield f"Nothing is observed: no column of the data ({listed(written.columns)}) is on the left of a ~."


def _invalid_parameters(target: DensityTarget, model: Model) -> Iterator[str]:
    for factor in model.factors:
        conditions = factor.distribution.conditions if factor.distribution else ()
        if not (conditions := tuple(each for each in conditions if not inspection.calls_user_code([each]))):
            continue
        if not all(holds.all() for holds in Program([target.point], conditions).outputs(_probes(target))):
            yield (
                f"In `{factor.statement.text}` a parameter can leave its valid range. Such points get"
                " zero density; a bounded prior or a link such as exp() or logit= would avoid that."
            )


@cached_on_target
def _probes(target: DensityTarget) -> Array:
    unconstrained = target.unconstrained
    points = unconstrained.constrain(
        np.random.default_rng(0).normal(0, _PROBE_SD, (unconstrained.dimension, _PROBES))
    )
    whole = np.clip(np.round(points), target.lower[:, None], target.upper[:, None])
    return np.where(target.discrete[:, None], whole, points)


def _gaps_in_a_series(model: Model, kept: Mapping[str, Column]) -> Iterator[str]:
    is_series = bool(model.recurrences) or any(
        isinstance(factor.distribution, HiddenMarkov) or _is_lagged(factor.statement)
        for factor in model.observations
    )
    if is_series and any(column.rows and (np.diff(column.rows) > 1).any() for column in kept.values()):
        yield (
            "Rows are left out from within a series, so the rows on both sides of each gap count as"
            " neighbours."
        )


def _is_lagged(statement: Statement) -> bool:
    """Whether its left side skips the first rows, as y[1:] does."""
    left = statement.left
    return (
        isinstance(left, Index) and isinstance(first := left.subscripts[0], Slice) and first.start is not None
    )
