"""The two stages of one search for modes: a quick one that starts chains, and a wider one."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes.inspection import has_mixture
from sampler_cli.formula.vectors import total
from sampler_cli.modes import derivative_free
from sampler_cli.modes.budget import Budget
from sampler_cli.modes.candidates import candidates, flat_candidates
from sampler_cli.modes.distinct import fit_modes
from sampler_cli.modes.fitting import WIDEST_DENSE, Fitter
from sampler_cli.modes.hierarchy import boundary_penalty, is_hierarchical
from sampler_cli.modes.newton import Newton
from sampler_cli.modes.variational import Variational
from sampler_cli.modes.wider import with_more_modes
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.unconstrained import Unconstrained

_CANDIDATE_WORK = 2e7  # numbers computed to rank a model's candidate starting points
_FEWEST_CANDIDATES = 32
_MOST_CANDIDATES = 1000
_EVALUATIONS_PER_CANDIDATE = 100  # of the budget, so that ranking the three kinds takes 3% of it
_WIDER_CANDIDATES = 100
_MOST_DERIVATIVE_FREE_WORK = 20_000  # for one gradient by differences


class Search:
    """One search for modes, whose two stages together keep to so many evaluations."""

    def __init__(self, target: DensityTarget, evaluations: int, prefers_newton: bool = False) -> None:
        self._target = target
        self._evaluations = evaluations
        self._prefers_newton = prefers_newton
        self._no_starts = np.empty((target.unconstrained.dimension, 0))

    def quick(self) -> Modes:
        target = self._target
        unconstrained = target.unconstrained
        if target.model is None and unconstrained.dimension <= WIDEST_DENSE:
            if (modes := derivative_free.find_modes(unconstrained)) is None:
                raise target.nowhere_positive()
            return modes
        budget = Budget(self._evaluations)
        fitter = self._fitter(unconstrained, budget)
        most = int(_CANDIDATE_WORK // unconstrained.program.work_per_point)
        more_starts = self._mixture_modes()
        # Only a model that is impossible nearly everywhere needs the second, larger set.
        for count in (min(self._evaluations // _EVALUATIONS_PER_CANDIDATE, most), most):
            starts = candidates(target, int(np.clip(count, _FEWEST_CANDIDATES, _MOST_CANDIDATES)))
            if modes := fit_modes(fitter, starts, more_starts):
                return _with_cost(modes, budget)
        if modes := fit_modes(fitter, starts, self._modes_without_data(starts, budget)):
            return _with_cost(modes, budget)
        raise target.nowhere_positive(unconstrained.constrain(flat_candidates(target, _FEWEST_CANDIDATES)))

    def wider(self, known: Modes) -> Modes:
        target = self._target
        budget = Budget(self._evaluations, known.evaluations, known.is_cut_short)
        starts = None if target.model is None else flat_candidates(target, _WIDER_CANDIDATES)
        modes = with_more_modes(self._fitter(target.unconstrained, budget), known, starts)
        return _with_cost(modes, budget)

    def _fitter(self, unconstrained: Unconstrained, budget: Budget) -> Fitter:
        target = self._target
        if unconstrained.dimension > WIDEST_DENSE or (not self._prefers_newton and is_hierarchical(target)):
            return Variational(unconstrained, budget, boundary_penalty(target), self._has_mixture_prior())
        return Newton(unconstrained, budget)

    def _has_mixture_prior(self) -> bool:
        """Whether a model has a mixture in a prior or in an added term."""
        model = self._target.model
        factors = (*model.priors, *model.other_terms) if model else ()
        return has_mixture(factor.log_density for factor in factors)

    def _mixture_modes(self) -> Array:
        """More starts for a model with a mixture prior, from a derivative-free search if that is cheap."""
        target = self._target
        is_cheap = target.dimension * target.work_per_point < _MOST_DERIVATIVE_FREE_WORK
        is_wanted = is_cheap and target.is_continuous and self._has_mixture_prior()
        modes = derivative_free.find_modes(target.unconstrained) if is_wanted else None
        return self._no_starts if modes is None else modes.centres

    def _modes_without_data(self, starts: Array, budget: Budget) -> Array:
        """The modes of the priors and the added terms, as starts of last resort.

        A prior that is written as an added term gives no draws, but its mode may be where the data fit.
        """
        model = self._target.model
        if model is None or not model.other_terms:
            return self._no_starts
        terms = (total(factor.log_density) for factor in (*model.priors, *model.other_terms))
        without_data = Unconstrained(self._target, sum(terms, constant(0)))
        modes = fit_modes(self._fitter(without_data, budget), starts, self._no_starts)
        return self._no_starts if modes is None else modes.centres


def _with_cost(modes: Modes, budget: Budget) -> Modes:
    return modes._replace(evaluations=budget.spent, is_cut_short=budget.has_run_out)
