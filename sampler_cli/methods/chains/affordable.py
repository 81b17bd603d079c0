"""How many chains, and how long a burn-in, a run can afford, from the counted cost of its density.

Every chain pays for its own burn-in. On a cheap density that is hidden by NumPy's fixed cost for each call,
and on a costly one it is not. The rule is the same for both back ends, so that a config means one thing.
"""

import math

from sampler_cli.formula.passes.inspection import user_functions
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_EVALUATIONS_PER_UPDATE = 8  # of one variable by slice sampling, or the steps of a trajectory
_BURN_IN_SHARE = 0.25  # of a budget of calls
MOST_CHAINS = 64
_HIDDEN_WORK = 2**15  # numbers computed for all chains, which take about as long as a gradient's calls
_FEWEST_VECTORISED = 8  # machine code moves this many for the price of fewer
FEWEST_CHAINS = 4  # for R-hat
_COSTLY_WORK = 2**17  # from here the time goes to LAPACK or to memory, which serve one chain at a time


def affordable_chains(work: int) -> int:
    """Return a power of two, for a density that computes `work` numbers at each point."""
    if work >= _COSTLY_WORK:
        return FEWEST_CHAINS
    return min(max(1 << (_HIDDEN_WORK // work).bit_length(), _FEWEST_VECTORISED), MOST_CHAINS)


def evaluations_per_step(method: str, target: Target) -> int:
    """Roughly, for a density with no gradient of its own."""
    if method in ("hmc", "nuts"):
        return _EVALUATIONS_PER_UPDATE * (2 * target.dimension + 1)
    return _EVALUATIONS_PER_UPDATE * target.dimension if method in ("gibbs", "slice", "arms") else 1


def calls_per_evaluation(target: Target) -> int:
    """The calls of users' functions that the density makes at one point."""
    return len(user_functions([target.log_density_node])) if isinstance(target, DensityTarget) else 0


def affordable_burn_in(method: str, target: Target, share: float = _BURN_IN_SHARE) -> float:
    """The steps, over all chains, that this share of the `budget` of calls pays for."""
    calls = calls_per_evaluation(target) * evaluations_per_step(method, target)
    return share * target.calls.budget / calls if calls and target.calls.budget else math.inf
