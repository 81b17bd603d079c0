"""The `ode` check: would a finer solution of the model's ODEs move an estimate?"""

from collections.abc import Sequence

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.schema import Checks
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.display.selection import typical_draws
from sampler_cli.formula import ode
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.inspection import ode_solutions
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.density import DensityTarget

_POINTS = 64
_MOST_SHIFT = 0.5  # in Monte Carlo errors
# A grid or a constant has hardly any error to compare with, so these shares of the sd and the mean stand in.
_LEAST_OF_SD = 2e-3
_LEAST_OF_MEAN = 1e-4
# Draws that take this share of the allowed steps lie near others that take too many, and so get no density.
_MOST_STEPS = 0.5


def ode_check(
    draws: Draws, estimates: Sequence[Estimate], target: DensityTarget, settings: Checks
) -> list[Check]:
    computed = {
        found.output.family: as_number(found.output.node) for found in estimates if found.output.row is None
    }
    roots = [target.log_density_node, *computed.values()]
    if not (solutions := ode_solutions(roots)) or not settings.is_on("ode"):
        return []
    points = draws.flat[:, typical_draws(draws.count, draws.weights, _POINTS)].astype(float)
    shares = [ode.share_of_steps(solution) for solution in solutions]
    outputs = Program([target.point], [*roots, *ode.solved_more_finely(roots), *shares]).outputs(points)
    usual = outputs[: len(roots)]
    finer = outputs[len(roots) : 2 * len(roots)]
    used = outputs[2 * len(roots) :]
    if (most := np.max(used, axis=0)).max() > _MOST_STEPS:
        return [_stiff(target.describe(points[:, most.argmax()]), float(most.max()))]
    # Reweighting by the finer density moves a mean by a covariance, which the product of the sds bounds.
    spread = np.std(finer[0] - usual[0])
    changes = {name: new - old for name, new, old in zip(computed, finer[1:], usual[1:], strict=True)}
    shifts = {found.name: _shift(found, spread, changes) for found in estimates if not found.undefined}
    worst = max(shifts, key=shifts.__getitem__, default=None)
    value = 0.0 if worst is None else shifts[worst]
    limit = settings.limit("ode", _MOST_SHIFT)
    if value <= limit:
        message = (
            f"Solving the ODE more finely would move no estimate by more than {value:.2g} Monte Carlo errors."
        )
        return [Check("ode", True, value, limit, message)]
    size = f"by {value:.3g} Monte Carlo errors" if value < np.inf else "without bound"
    message = (
        f"Solving the ODE more finely could move {worst} {size}. Give the target a smaller `ode_tolerance`,"
        f" such as {solutions[0].parameters.finer.tolerance:.0e}. If the solution blows up, bound the"
        " priors."
    )
    return [Check("ode", False, value, limit, message, Remedy.OTHER_TARGET)]


def _shift(found: Estimate, spread: float, changes: dict[str, Array]) -> float:
    sd, mean = np.nan_to_num([found.values.get("sd", 0), found.values.get("mean", 0)])
    shift = spread * sd
    if (change := changes.get(found.output.family)) is not None:
        shift += abs(change.reshape(-1, change.shape[-1])[found.output.position].mean())
    error = np.fmax(found.errors.get("mean", 0), _LEAST_OF_SD * sd or _LEAST_OF_MEAN * abs(mean))
    return float(np.nan_to_num(shift / error, nan=np.inf, posinf=np.inf)) if shift else 0.0


def _stiff(place: str, share: float) -> Check:
    message = (
        f"The ODE is stiff, or its solution oscillates very often: at {place} the solver takes {share:.0%}"
        " of the steps that it may. Where it would take more, the density counts as zero, which cuts off"
        " mass. Replace a fast state by its equilibrium, narrow the priors, or allow more steps with"
        f" {limits.ODE_STEPS.variable}."
    )
    return Check("ode", False, share, _MOST_STEPS, message, Remedy.OTHER_TARGET)
