"""Tunes the centring of a Hamiltonian kernel, carries its metric along, and says what was chosen."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.errors import listed
from sampler_cli.mcmc.adaptation.centring import Elements, centring_for
from sampler_cli.mcmc.hamiltonian import Hamiltonian
from sampler_cli.mcmc.metrics import Metric
from sampler_cli.targets.reparameterized import Effects, Reparameterized

_MOST_DRAWS = 64  # their medians are precise enough, and each costs two gradients for each unknown
_PROBE = 0.01  # the move, in the prior's scale, that stands in where a chain has made none
_DIFFERENCE = 1e-4  # the step of a finite difference, in the metric's units
# An element counts as non-centred or as centred if its weight is this near to 0 or to 1.
_NEARLY = 0.1


class CentringAdapter:
    """Its points are whole, and shaped (dimension, chains, steps)."""

    def __init__(self, coordinates: Reparameterized, hamiltonian: Hamiltonian) -> None:
        self._coordinates = coordinates
        self._hamiltonian = hamiltonian

    def update(self, centring: Array | None, metric: Metric, points: Array) -> tuple[Array, Metric, int]:
        """From unconstrained points: a new centring, the metric to suit it, and the gradients taken."""
        coordinates = self._coordinates
        draws, earlier = _subsample(points), _subsample(np.roll(points, 1, axis=2))
        earlier = coordinates.from_unconstrained(earlier, centring)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], draws.shape)
        new = coordinates.as_written if centring is None else centring.copy()
        # From the bottom up, since what the data say of a group depends on how its subgroups are held.
        for effects in reversed(coordinates.effects):
            rows = effects.rows
            position = coordinates.from_unconstrained(draws, new)
            here = self._elements(effects, position, new)
            moved, probed = position.copy(), position[rows] + _PROBE * here.root * signs[rows]
            moved[rows] = np.where(earlier[rows] == position[rows], probed, earlier[rows])
            chosen = centring_for(here, self._elements(effects, moved, new))
            np.copyto(new[:, effects.columns], chosen, where=np.isfinite(chosen).all(axis=0))
        gradients = 2 * len(coordinates.effects) * draws.shape[1]
        return new, self._carried(metric, centring, new, np.median(draws, axis=1, keepdims=True)), gradients

    def _elements(self, effects: Effects, position: Array, centring: Array) -> Elements:
        hamiltonian = self._hamiltonian
        given = hamiltonian.given_arrays(position, *self._coordinates.arrays(centring))
        _, moving = hamiltonian.evaluation(hamiltonian.moving(position), *given)
        gradient = hamiltonian.placed(moving[:, :, None], position)[effects.rows, :, 0]
        described = self._coordinates.described(effects, position, centring)
        return Elements._make([*described, position[effects.rows], gradient.copy()])

    def _carried(self, metric: Metric, old: Array | None, new: Array, centre: Array) -> Metric:
        """Map a dense metric by the Jacobian at the centre. Its diagonal is 1, so other metrics can stay."""
        if not metric.is_dense:
            return metric
        coordinates, hamiltonian = self._coordinates, self._hamiltonian
        start = coordinates.from_unconstrained(centre, old)
        steps = _DIFFERENCE * np.hstack([metric.root, -metric.root])
        ends = hamiltonian.placed((hamiltonian.moving(start) + steps)[:, None], start)[:, 0]
        ends = coordinates.from_unconstrained(coordinates.to_unconstrained(ends, old), new)
        root = np.subtract(*np.hsplit(hamiltonian.moving(ends), 2)) / (2 * _DIFFERENCE)
        is_usable = np.isfinite(root).all() and np.linalg.slogdet(root)[0] != 0
        return Metric.approximating(root) if is_usable else metric

    def weights(self, centring: Array | None, points: Array) -> dict[str, Array]:
        """From a run's draws: the typical centring weights of each unknown that is not left centred."""
        if centring is None:
            return {}
        draws = self._coordinates.written.unconstrain(_subsample(points))
        position = self._coordinates.from_unconstrained(draws, centring)
        weights: dict[str, Array] = {}
        for effects in self._coordinates.effects:
            _, _, scale, root, *_ = self._coordinates.described(effects, position, centring)
            own = centring[1, effects.columns] * np.median(scale / root, axis=1) ** 2
            weights[effects.name] = np.append(weights.get(effects.name, []), own)
        return {name: own for name, own in weights.items() if own.min() < 1 - _NEARLY}


def _subsample(points: Array) -> Array:
    chains, steps = np.divmod(shown_draws(points[0].size, _MOST_DRAWS), points.shape[2])
    return points[:, chains, steps]


def centring_note(weights: dict[str, Array]) -> str:
    changes = listed(_change(name, own) for name, own in weights.items())
    return f"The model was reparameterised for sampling: {changes}. The draws are of the model as written."


def _change(name: str, weights: Array) -> str:
    counts = np.bincount(np.digitize(weights, [_NEARLY, 1 - _NEARLY]), minlength=3)
    kinds = {
        kind: n for kind, n in zip(("non-centred", "partly centred", "centred"), counts, strict=True) if n
    }
    if len(kinds) == 1:
        return f"{name} ({next(iter(kinds))})"
    return f"{name} ({', '.join(f'{count:,} {kind}' for kind, count in kinds.items())})"
