"""Hamiltonian Monte Carlo for many chains in lock step, on the unconstrained scale."""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, by_step
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains import metric
from sampler_cli.methods.chains.base import Kernel, KernelReport, counted
from sampler_cli.methods.chains.metric import times
from sampler_cli.modes.search import initial_modes
from sampler_cli.result import Check, Remedy
from sampler_cli.targets.density import DensityTarget

_DIVERGENT = 1000  # an error in the energy
_MOST_KEPT = 300  # places of divergences
_MOST_STEPS, _MOST_EARLY_STEPS = 256, 24
_SHORTEST, _SMALLEST = 0.2, 0.6  # the jitter of the number of steps, and of each chain's step
_NEW_METRIC_AT = np.array([0.06, 0.14, 0.26, 0.44, 0.7])  # shares of the burn-in
_NEW_LENGTH_AT = np.array([0.1, 0.2, 0.32, 0.5, 0.62, 0.78, 0.88, 1])
_PROBES = 96
_SETTLED_AT = 0.3
_LEAST_REJECTION = 0.004


def _squared_lengths(vectors: Array) -> Array:
    return np.asarray(np.add.reduce(vectors * vectors))


class Hamiltonian(Kernel):
    adapts = True
    shortest_window = 3
    effort = 30

    def __init__(self, target: DensityTarget, names: Sequence[str], acceptance: float = 0.85) -> None:
        if whole := [name for name in names if target.discrete[target.rows[name]].any()]:
            smooth = ", ".join(f"{name}: hmc" for name in names[:6] if name not in whole)
            raise InvalidInput(
                f"hmc follows gradients, and {listed(whole)} is discrete. Use gibbs"
                + f", with `updates: {{{smooth}}}`" * bool(smooth)
                + ".",
                ("method",),
            )
        self.target, self.scale, self._rejection = target, target.unconstrained, 1 - acceptance
        rows = np.concatenate([np.arange(self.scale.dimension)[self.scale.rows[name]] for name in names])
        self.rows: Array | slice = slice(None) if len(rows) == self.scale.dimension else rows
        self._written_rows = target.rows_of(names)

    def start(self, position: Array) -> State:
        factor = initial_modes(self.target).factors[0]
        if not isinstance(self.rows, slice):  # the spread given the other variables
            factor = np.linalg.inv(np.linalg.qr(np.linalg.inv(factor)[:, self.rows], mode="r"))
        tuning = {
            "step": 0.8 * len(factor) ** -0.25,
            "length": 2.0,
            "progress": 0.0,
            "rejection": self._rejection,
        }
        return (
            super().start(position)
            | metric.initial(factor)
            | self._no_counts()
            | {name: np.array(value) for name, value in tuning.items()}
        )

    def _no_counts(self) -> State:
        counts = dict.fromkeys(["divergences", "shortfall", "judged"], np.array(0.0))
        return counts | {"divergent_points": np.empty((self.scale.dimension, 0))}

    def _steps(self, state: State, stretch: float) -> int:
        most = _MOST_EARLY_STEPS if 0 < state["progress"] < _SETTLED_AT else _MOST_STEPS
        return math.ceil(stretch * min(float(state["length"] / state["step"]), most))

    def _launch(self, state: State, slope: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Each chain's step, its kinetic energy, and its first displacement."""
        sizes, momentum = (
            state["step"] * rng.uniform(_SMALLEST, 1, slope.shape[1]),
            rng.standard_normal(slope.shape),
        )
        velocity = times(state["root"], momentum) + times(state["covariance"], slope) * (sizes / 2)
        return sizes, _squared_lengths(momentum) / 2, velocity * sizes

    def _kinetic(self, state: State, displacement: Array, sizes: Array) -> Array:
        return np.asarray(_squared_lengths(times(state["whitening"], displacement)) / (2 * sizes * sizes))

    def _transition(
        self, state: State, here: tuple[Array, ...], streams: Streams
    ) -> tuple[int, Array, Array]:
        """Moves `here`: the free points, their log densities and their gradients.

        Returns the leapfrog steps, and each chain's error in the energy and whether it was accepted.
        """
        rows, covariance, chains = self.rows, state["covariance"], len(here[1])
        on_the_way = self.scale.gradient.buffered(chains)
        steps = self._steps(state, streams.moves.uniform(_SHORTEST, 1))
        sizes, kinetic, displacement = self._launch(state, here[2][rows], streams.moves)
        (x,), (slope,), squares = on_the_way.inputs, on_the_way.outputs, sizes * sizes
        x[...] = here[0]
        for _ in range(steps - 1):
            x[rows] += displacement
            on_the_way.run()
            kick = times(covariance, slope[rows])
            kick *= squares
            displacement += kick
        x[rows] += displacement
        level, slope = self.scale.log_density_and_gradient.repeated(x)
        displacement += times(covariance, slope[rows]) * (squares / 2)
        heating = self._kinetic(state, displacement, sizes) - kinetic
        error = heating + here[1] - level
        if not math.isfinite(error.sum()):
            # Leaving the support at an ordinary speed is a plain rejection, which no step size would prevent.
            at_wall = (level == -np.inf) & (heating < _DIVERGENT)
            error = np.where(np.isfinite(error), error, np.where(at_wall, np.nan, np.inf))
        accepted = error < streams.verdicts.standard_exponential(chains)
        for old, new in zip(here, (x, level, slope), strict=True):
            np.copyto(old, new, where=accepted)
        return steps, error, accepted

    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        start = self.scale.unconstrain(position)
        here, moves = (
            tuple(values.copy() for values in (start, *self.scale.log_density_and_gradient.repeated(start))),
            [],
        )
        visited = by_step(steps, start.shape)
        for step in range(steps):
            moves.append(self._transition(state, here, streams))
            visited[step] = here[0]
        free, points = visited.transpose(1, 2, 0), np.repeat(position[:, :, None], steps, axis=2)
        has_moved, rows = (free != start[:, :, None]).any(axis=0), self._written_rows
        points[rows] = np.where(has_moved, self.scale.constrain(free)[rows], points[rows])
        return self._tallied(state, visited, *map(np.array, zip(*moves, strict=True))), points

    def _tallied(self, state: State, visited: Array, lengths: Array, errors: Array, accepted: Array) -> State:
        """An error is NaN at a wall."""
        judged, diverged = errors[~np.isnan(errors)], errors >= _DIVERGENT
        state = counted(state, errors.size, int(accepted.sum()), (int(lengths.sum()) + 1) * errors.shape[1])
        places = np.hstack([state["divergent_points"], visited.swapaxes(0, 1)[:, diverged]])
        return state | {
            "shortfall": state["shortfall"] - np.expm1(-np.abs(judged)).sum() / 2,
            "judged": state["judged"] + len(judged),
            "divergences": state["divergences"] + np.count_nonzero(diverged),
            "divergent_points": places[:, :_MOST_KEPT],
        }

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        free = self.scale.unconstrain(points[:, :, -8:])
        flat, before = free.reshape(len(free), -1), float(state["progress"])
        state = self._with_new_step(state, progress) | self._no_counts() | {"progress": np.array(progress)}
        if progress <= _NEW_METRIC_AT[-1] + 0.1:
            state = counted(
                metric.with_draws(state, flat[self.rows], self.scale.gradient(flat)[self.rows]),
                0,
                0,
                flat.shape[1],
            )
            if ((before < _NEW_METRIC_AT) & (progress >= _NEW_METRIC_AT)).any():
                state = metric.updated(state)
        if ((before < _NEW_LENGTH_AT) & (progress >= _NEW_LENGTH_AT)).any():
            state = self._with_new_length(
                state, flat[:, np.linspace(0, flat.shape[1] - 1, _PROBES).astype(int)], streams.moves
            )
        return state

    def _with_new_step(self, state: State, progress: float) -> State:
        """Rejections grow as the square of the step. Divergences lower the share of them that is aimed at."""
        if not (judged := float(state["judged"])):
            return state
        aim = float(state["rejection"])
        if state["divergences"] and progress > _SETTLED_AT:
            aim = max(0.6 * aim, min(aim, _LEAST_REJECTION))
        # By symmetry, errors of either sign tell of the rejection rate. That way it never reads above 1/2.
        rate = float(state["shortfall"]) / judged
        rate = rate / max(1 - rate - float(state["divergences"]) / judged / 2, 0.05) if rate > 0.25 else rate
        gain = (0.5 - 0.35 * progress) * judged / (judged + 10)
        change = np.clip((aim / max(rate, 1e-9)) ** gain, 0.3, 1.5)
        if progress == 1 and aim < self._rejection:
            change *= 0.85
        return state | {"step": np.clip(state["step"] * change, 1e-12, 1.6), "rejection": np.array(aim)}

    def _with_new_length(self, state: State, points: Array, rng: np.random.Generator) -> State:
        """As in ChEES (Hoffman, Radul and Sountsov, 2021), by the change in squared distance from the mean.

        One long trajectory from every point shows that change at each length. A length must gain enough
        of it to pay for its cost. Longer ones would estimate means better, but more often strand a chain
        far out in a tail, where the step is unstable.
        """
        rows, x = self.rows, points.copy()
        level, slope = self.scale.log_density_and_gradient.outputs(x)
        centre = times(state["root"], np.median(times(state["whitening"], x[rows]), axis=1, keepdims=True))
        sizes, kinetic, displacement = self._launch(state, slope[rows], rng)
        first, changes = np.square(times(state["whitening"], x[rows] - centre)).sum(axis=0), [0.0]
        for _ in range(steps := self._steps(state, 2) + 1):
            x[rows] += displacement
            new_level, slope = self.scale.log_density_and_gradient.outputs(x)
            half_kick = times(state["covariance"], slope[rows]) * (sizes**2 / 2)
            error = self._kinetic(state, displacement + half_kick, sizes) - kinetic + level - new_level
            displacement += 2 * half_kick
            change = np.abs(np.square(times(state["whitening"], x[rows] - centre)).sum(axis=0) - first)
            changes.append(float(np.nansum(change * np.exp(-np.maximum(error, 0)))))
        sums, counts = np.cumsum(changes), np.arange(1, steps + 1)
        fewest = (_SHORTEST * counts).astype(int)
        best = counts[np.argmax((sums[counts] - sums[fewest]) / (counts - fewest) / counts**0.3)]
        length = np.sqrt(best * state["step"] * state["length"])
        return counted(state, 0, 0, (steps + 1) * points.shape[1]) | {"length": np.maximum(length, 1.8)}

    def report(self, state: State, points: Array) -> KernelReport:
        count, transitions = int(state["divergences"]), float(state["proposals"])
        # A share that is small beside the Monte Carlo error, 1 / √draws, moves no estimate.
        limit = math.floor(math.sqrt(transitions) / 20)
        places = (
            self.scale.constrain(state["divergent_points"]) if count else np.empty((self.target.dimension, 0))
        )
        message = f"{count:,} of the {transitions:,.0f} trajectories diverged"
        if count > limit:
            message += (
                f", as at {self.target.describe(places[:, 0])}. The steps cannot follow the density there, so"
                " the draws may miss that part. In a hierarchical model, write theta = mu + tau * z. Else"
                " raise `target_acceptance`, or use gibbs."
            )
        results = {
            "step_size": float(state["step"]),
            "leapfrog_steps": self._steps(state, 1),
            "mass_matrix": "dense" if state["root"].shape[1] > 1 else "diagonal",
            "divergences": count,
        }
        return KernelReport(
            "Raise `iterations` and `burn_in`. If the target has modes far apart, use parallel_tempering.",
            results,
            (
                Check(
                    "divergences",
                    count <= limit,
                    count,
                    limit,
                    message + "." * (count <= limit),
                    Remedy.SMALLER_STEPS,
                ),
            ),
            {"divergences/points": places} if count else {},
            figures=("divergences",) if count else (),
        )
