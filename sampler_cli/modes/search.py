"""The mode search as the rest of the program asks for it. Each result is worked out once for a target."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.exact import named
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes.inspection import has_mixture
from sampler_cli.formula.vectors import total
from sampler_cli.modes import derivative_free, laplace, multistart
from sampler_cli.modes.candidates import candidates
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.named import DistributionTarget
from sampler_cli.targets.unconstrained import Unconstrained

_MOST_DISCRETE = 3  # with more, nearly every point is a local mode, and no Gaussian describes one
_MOST_DIMENSIONS = 1000
_CANDIDATE_WORK = 2e7  # numbers computed to rank a model's candidate starting points
_FEWEST_CANDIDATES = 32
_MOST_CANDIDATES = 1000
_WIDER_CANDIDATES = 100
_ONE_SD = np.array([0.16, 0.5, 0.84])
_MOST_DERIVATIVE_FREE_WORK = 20_000  # for one gradient by differences


def has_searchable_modes(target: DensityTarget) -> bool:
    return bool(
        target.discrete.sum() <= _MOST_DISCRETE
        and not target.discrete.all()
        and target.dimension <= _MOST_DIMENSIONS
    )


@cached_on_target
def initial_modes(target: DensityTarget) -> Modes:
    """Those that a quick search finds, which is enough to start chains and to scale their steps."""
    if target.known_modes is not None:
        return target.known_modes
    if isinstance(target, DistributionTarget) and not target.is_continuous:
        return _from_quantiles(target)
    if target.model is None:
        if (modes := derivative_free.find_modes(target.unconstrained)) is None:
            raise target.nowhere_positive()
        return modes
    work = target.unconstrained.program.work_per_point
    starts = candidates(target, int(np.clip(_CANDIDATE_WORK // work, _FEWEST_CANDIDATES, _MOST_CANDIDATES)))
    modes = laplace.fit_modes(target.unconstrained, starts, _mixture_modes(target))
    modes = modes or laplace.fit_modes(target.unconstrained, starts, _modes_without_data(target, starts))
    if modes is None:
        raise target.nowhere_positive(
            target.unconstrained.constrain(_flat(candidates(target, _FEWEST_CANDIDATES)))
        )
    return modes


@cached_on_target
def all_modes(target: DensityTarget) -> Modes:
    """The initial modes, and any more that a wider search finds."""
    if target.known_modes is not None or not has_searchable_modes(target):
        return initial_modes(target)
    starts = None if target.model is None else _flat(candidates(target, _WIDER_CANDIDATES))
    return multistart.with_more_modes(target.unconstrained, initial_modes(target), starts)


def _from_quantiles(target: DistributionTarget) -> Modes:
    """The median and the spread of each element, which is at least one whole number."""
    low, middle, high = np.transpose([each.quantile(_ONE_SD) for each in named.reference(target).marginals])
    return Modes(middle[:, None], np.diag(np.maximum((high - low) / 2, 1))[None], np.ones(1))


def _flat(starts: Array) -> Array:
    return starts.reshape(len(starts), -1)


def _modes_without_data(target: DensityTarget, starts: Array) -> Array:
    """A prior that is written as an added term gives no draws, but its mode may be where the data fit."""
    assert target.model is not None
    terms = (total(factor.log_density) for factor in (*target.model.priors, *target.model.other_terms))
    without_data = Unconstrained(target, sum(terms, constant(0)))
    nowhere = np.empty((without_data.dimension, 0))
    modes = laplace.fit_modes(without_data, starts, nowhere) if target.model.other_terms else None
    return nowhere if modes is None else modes.centres


def _mixture_modes(target: DensityTarget) -> Array:
    """A mixture in a model's prior or added term is searched as a formula is, if that is cheap."""
    assert target.model is not None
    terms = [factor.log_density for factor in (*target.model.priors, *target.model.other_terms)]
    is_cheap = target.dimension * target.work_per_point < _MOST_DERIVATIVE_FREE_WORK
    is_wanted = is_cheap and target.is_continuous and has_mixture(terms)
    modes = derivative_free.find_modes(target.unconstrained) if is_wanted else None
    return np.empty((target.unconstrained.dimension, 0)) if modes is None else modes.centres
