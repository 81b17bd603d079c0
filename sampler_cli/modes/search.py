"""The mode search as the rest of the program asks for it. Each result is worked out once for a target."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.exact import named
from sampler_cli.modes import few_calls
from sampler_cli.modes.budget import SHARE_OF_A_RUN, evaluations_for
from sampler_cli.modes.candidates import flat_candidates
from sampler_cli.modes.fitting import WIDEST_DENSE, diagonal_root
from sampler_cli.modes.hierarchy import is_hierarchical
from sampler_cli.modes.stages import Search
from sampler_cli.numerics.covariance_roots import dense
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.base import Target, cached_on_target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.named import DistributionTarget

_MOST_DISCRETE = 3  # with more, nearly every point is a local mode, and no Gaussian describes one
_MOST_DIMENSIONS = 1000
_STAND_IN_CANDIDATES = 8
_GRADIENT_WORK = 3  # beside the density's own
_LIGHT_SHARE = 0.01  # of the mass, below which a fit of a hierarchical model is not taken for a mode
_LONGER = 3  # the factor between the budgets of one search and the next
_MEDIAN_AND_ONE_SD = np.array([0.16, 0.5, 0.84])


class SearchNeeded(Exception):
    """What was asked for rests on the modes of a target that may not be searched."""

    def __init__(self, target: Target) -> None:
        super().__init__(target.description)
        self.target = target


def has_searchable_modes(target: DensityTarget) -> bool:
    return bool(
        target.discrete.sum() <= _MOST_DISCRETE
        and not target.discrete.all()
        and target.dimension <= _MOST_DIMENSIONS
    )


def require_search(target: DensityTarget) -> None:
    if not target.may_search:
        raise SearchNeeded(target)


@cached_on_target
def initial_modes(target: DensityTarget) -> Modes:
    """The modes that a quick search finds, which is enough to start chains and to scale their steps.

    If the target may not be searched, any point of positive density stands in for them.
    """
    if target.known_modes is not None:
        return target.known_modes
    if isinstance(target, DistributionTarget) and not target.is_continuous:
        return _from_quantiles(target)
    if target.rations_calls:
        return few_calls.first_modes(target) if target.may_search else few_calls.untried_mode(target)
    if not target.may_search and (stand_in := _possible_point(target)):
        return stand_in
    return Search(target, _first_budget(target)).quick()


@cached_on_target
def all_modes(target: DensityTarget) -> Modes:
    """The initial modes, and any more that a wider search finds."""
    if target.known_modes is not None or not has_searchable_modes(target) or not target.may_search:
        return initial_modes(target)
    if target.rations_calls:
        return few_calls.with_more_modes(target, initial_modes(target))
    return Search(target, _first_budget(target)).wider(initial_modes(target))


def modes_after(target: DensityTarget, evaluations: int) -> Modes:
    """All modes, for the checks of a run of this length. If it pays for a longer search, that is made."""
    modes = all_modes(target)
    spent = modes.evaluations
    allowed = _first_budget(target)
    while (
        modes.is_cut_short
        and not target.rations_calls
        and spent + _LONGER * allowed <= SHARE_OF_A_RUN * evaluations
    ):
        allowed *= _LONGER
        modes = _longer_search(target, allowed)
        spent += modes.evaluations
    return modes


def modes_to_cross(target: DensityTarget) -> int:
    """How many modes a method should be chosen for. `missed_mass` still weighs the others.

    In a hierarchical model a light fit is more often a corner of a funnel than a mode.
    """
    shares = all_modes(target).shares
    return int(np.count_nonzero(shares > (_LIGHT_SHARE if is_hierarchical(target) else 0)))


@cached_on_target
def tempering_modes(target: DensityTarget) -> Modes:
    """All modes, each with a square root that is a full matrix, however large.

    A hierarchical model is fitted by Newton's method if it can be. A base that stayed out of the neck of a
    funnel would send no points there, and the checks could not see that they fail to move.
    """
    if target.unconstrained.dimension > WIDEST_DENSE:
        require_search(target)  # since what is built on such matrices takes as long as a search
        modes = all_modes(target)
        return modes._replace(factors=np.array([dense(factor) for factor in modes.factors]))
    if not target.may_search or target.rations_calls or not is_hierarchical(target):
        return all_modes(target)
    search = Search(target, _LONGER * _first_budget(target), prefers_newton=True)
    return search.wider(search.quick()) if has_searchable_modes(target) else search.quick()


@cached_on_target
def _longer_search(target: DensityTarget, evaluations: int) -> Modes:
    search = Search(target, evaluations)
    return search.wider(search.quick() if initial_modes(target).is_cut_short else initial_modes(target))


def _first_budget(target: DensityTarget) -> int:
    return evaluations_for(_GRADIENT_WORK * target.unconstrained.program.work_per_point)


def _possible_point(target: DensityTarget) -> Modes | None:
    points = flat_candidates(target, _STAND_IN_CANDIDATES)
    values = target.unconstrained.program.with_undefined_as_impossible(points)
    if values.max() == -np.inf:
        return None
    return _diagonal_mode(points[:, values.argmax()], np.ones(len(points)))


def _diagonal_mode(centre: Array, widths: Array) -> Modes:
    return Modes(centre[:, None], diagonal_root(widths)[None], np.ones(1))


def _from_quantiles(target: DistributionTarget) -> Modes:
    """The median and the spread of each element, which is at least one whole number."""
    low, middle, high = np.transpose(
        [each.quantile(_MEDIAN_AND_ONE_SD) for each in named.reference(target).marginals]
    )
    return _diagonal_mode(middle, np.maximum((high - low) / 2, 1))
