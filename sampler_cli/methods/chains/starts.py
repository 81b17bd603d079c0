"""Where chains start: where the user says, or else spread over every mode that can be found."""

from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.fields import evaluated
from sampler_cli.errors import InvalidInput, at, listed, suggest
from sampler_cli.modes.starts import starting_points
from sampler_cli.targets.base import Target, Variable

# Nested R-hat needs at least two chains in each group.
_GROUPS = 8
_MANY_CHAINS = 2 * _GROUPS
_TRIES = 100  # at completing a partial start with values that the target allows


def groups(chains: int) -> Array | None:
    """Return each chain's group, if they are many. A group shares its start, as nested R-hat needs."""
    return np.arange(chains) * _GROUPS // chains if chains >= _MANY_CHAINS else None


def read(start: Any, target: Target, chains: int) -> Array | None:
    """Read the user's `start`, shaped (dimension, 1 or chains), with NaN for variables that it omits."""
    if start is None:
        return None
    start = start if isinstance(start, list | dict) else [start]
    nested = isinstance(start, list) and all(isinstance(item, list | dict) for item in start)
    one_each = isinstance(start, list) and target.dimension == 1 and len(start) > 1
    if not (nested or one_each):
        given = _point(start, target)[:, None]
    elif len(start) in (1, chains):
        given = np.transpose([_point(item if nested else [item], target) for item in start])
    else:
        raise InvalidInput(
            f"There are {len(start)} starting points for {chains} chains. Give one, or one each."
        )
    complete = given[:, ~np.isnan(given).any(axis=0)]
    if complete.size and (target.may_search or not target.has_unknown_cost):
        possible = target.is_possible(complete)
        if not possible.all():
            place = target.describe(complete[:, possible.argmin()])
            raise InvalidInput(f"The density is zero, infinite or undefined at {place}. Start elsewhere.")
    return given


def _point(start: list[Any] | dict[str, Any], target: Target) -> Array:
    if isinstance(start, list):
        if len(start) != target.dimension:
            raise InvalidInput(
                f"A point needs {target.dimension} value(s), for {listed(target.names)}, not {len(start)}."
            )
        owners = [variable for variable in target.variables for _ in range(variable.size)]
        return np.concatenate(
            [_values(item, owner, target, 1) for item, owner in zip(start, owners, strict=True)]
        )
    point = np.full(target.dimension, np.nan)
    by_name = {variable.name: variable for variable in target.variables}
    for name, value in start.items():
        with at(name):
            if name not in by_name:
                raise InvalidInput(f"The target has no variable '{name}'. {suggest(name, by_name)}")
            point[target.rows[name]] = _values(value, by_name[name], target, by_name[name].size)
    return point


def _values(start: Any, variable: Variable, target: Target, size: int) -> Array:
    if variable.labels is not None:
        if str(start) not in variable.labels:
            raise InvalidInput(f"There is no state '{start}'. {suggest(str(start), variable.labels)}")
        if not variable.lower <= variable.labels.index(str(start)) <= variable.upper:
            raise InvalidInput(f"This start of {variable.name} contradicts the evidence. Remove it.")
        return np.array([variable.labels.index(str(start))], float)
    items = evaluated(start, target.constants)
    items = items if isinstance(items, list) else [items] * size
    if len(variable.shape) == 2 and all(isinstance(row, list) for row in items):
        items = [item for row in items for item in row]
    if len(items) != size or not all(isinstance(item, float) and np.isfinite(item) for item in items):
        raise InvalidInput(f"'{variable.name}' needs {size} finite number(s) here.")
    values = np.array(items)
    if (values < variable.lower.min()).any() or (values > variable.upper.max()).any():
        bounds = f"{variable.lower.min():g} to {variable.upper.max():g}"
        raise InvalidInput(
            f"The start of '{variable.name}' is outside its bounds, {bounds}. Start inside them."
        )
    return values


def positions(given: Array | None, target: Target, chains: int, rng: np.random.Generator) -> Array:
    """Return a start for each chain: what `read` gave, completed with dispersed values."""
    if given is not None and not np.isnan(given).any():
        return np.broadcast_to(given, (target.dimension, chains)).copy()
    group = groups(chains)

    def spread() -> Array:
        return (
            starting_points(target, chains, rng)
            if group is None
            else starting_points(target, _GROUPS, rng)[:, group]
        )

    if given is None:
        return spread()
    points = np.where(np.isnan(given), spread(), given)
    for _ in range(_TRIES):
        if (possible := target.is_possible(points)).all():
            return points
        points = np.where(possible | ~np.isnan(given), points, spread())
    raise InvalidInput(
        "No values of the other variables were found that make this start possible. Give them too, or leave"
        " `start` out.",
        ("params", "start"),
    )
