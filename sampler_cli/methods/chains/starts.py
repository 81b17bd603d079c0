"""Where chains start: where the user says, or else spread over every mode that can be found."""

from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.fields import evaluated
from sampler_cli.errors import InvalidInput, at, listed, suggest
from sampler_cli.modes.starts import starting_points
from sampler_cli.targets.base import Target, Variable

_MANY_CHAINS = 16
_GROUPS = 8
_TRIES = 100


def groups(chains: int) -> Array | None:
    """Many chains start in groups that share a point, which nested R-hat compares."""
    return np.arange(chains) * _GROUPS // chains if chains >= _MANY_CHAINS else None


def read(written: Any, target: Target, chains: int) -> Array | None:
    """Shaped (dimension, 1 or chains), with NaN for variables that were left out."""
    if written is None:
        return None
    written = written if isinstance(written, list | dict) else [written]
    nested = isinstance(written, list) and all(isinstance(item, list | dict) for item in written)
    one_each = isinstance(written, list) and target.dimension == 1 and len(written) > 1
    if not (nested or one_each):
        given = _point(written, target)[:, None]
    elif len(written) in (1, chains):
        given = np.transpose([_point(item if nested else [item], target) for item in written])
    else:
        raise InvalidInput(
            f"There are {len(written)} starting points for {chains} chains. Give one, or one each."
        )
    complete = given[:, ~np.isnan(given).any(axis=0)]
    if complete.size:
        for point in complete.T[~target.is_possible(complete)]:
            raise InvalidInput(
                f"The density is zero, infinite or undefined at {target.describe(point)}. Start elsewhere."
            )
    return given


def _point(written: list[Any] | dict[str, Any], target: Target) -> Array:
    if isinstance(written, list):
        if len(written) != target.dimension:
            raise InvalidInput(
                f"A point needs {target.dimension} value(s), for {listed(target.names)}, not {len(written)}."
            )
        owners = [variable for variable in target.variables for _ in range(variable.size)]
        return np.concatenate(
            [_values(item, owner, target, 1) for item, owner in zip(written, owners, strict=True)]
        )
    point = np.full(target.dimension, np.nan)
    by_name = {variable.name: variable for variable in target.variables}
    for name, value in written.items():
        with at(name):
            if name not in by_name:
                raise InvalidInput(f"The target has no variable '{name}'. {suggest(name, by_name)}")
            point[target.rows[name]] = _values(value, by_name[name], target, by_name[name].size)
    return point


def _values(written: Any, variable: Variable, target: Target, size: int) -> Array:
    if variable.labels is not None:
        if str(written) not in variable.labels:
            raise InvalidInput(f"There is no state '{written}'. {suggest(str(written), variable.labels)}")
        if not variable.lower <= variable.labels.index(str(written)) <= variable.upper:
            raise InvalidInput(f"This start of {variable.name} contradicts the evidence. Remove it.")
        return np.array([variable.labels.index(str(written))], float)
    items = evaluated(written, target.constants)
    items = items if isinstance(items, list) else [items] * size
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
