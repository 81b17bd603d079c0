"""Parallel tempering's kernel. Even and odd neighbours swap in turn (Syed and others, 2022)."""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import most_telling
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.base import Kernel, KernelReport, counted
from sampler_cli.methods.tempering.path import Path, Points
from sampler_cli.numerics.logspace import logsumexp
from sampler_cli.result import Check, Remedy

_NEW_LADDER_AT = np.array([0.1, 0.2, 0.36, 0.54, 0.76])  # shares of the burn-in
_FEWEST_RUNGS, _MOST_RUNGS = 3, 48
_LEFT_TARGET, _REACHED_BASE = 1, 2


class Ladder(Kernel):
    """Each chain has a replica on every rung. The first rung is the target, and the last is the base."""

    adapts = True
    effort = 50
    can_split = False

    def __init__(self, path: Path, temperatures: int | Sequence[float] | None) -> None:
        self.path, self._temperatures = path, temperatures

    def _first_betas(self) -> Array:
        if isinstance(self._temperatures, Sequence):
            return np.append(1 / np.unique([1, *self._temperatures]), 0)
        ratios = self.path.drawn(500, np.random.default_rng(0)).log_ratio
        finite = ratios[np.isfinite(ratios)]
        least = 1 / max(float(np.subtract(*np.quantile(finite, [0.9, 0.3]))) if len(finite) else 1e4, 4)
        wanted = 3 + math.ceil(-math.log(least) * math.sqrt(self.path.scale.dimension) / 3)
        return np.append(np.geomspace(1, least, (self._temperatures or min(wanted, _MOST_RUNGS // 2)) - 1), 0)

    def _no_counts(self, rungs: int, chains: int) -> State:
        return {
            "swaps": np.zeros(rungs - 1),
            "moves": np.zeros(rungs - 1),
            "swap_turns": np.array(0),
            "move_turns": np.array(0),
            "bridges": np.full((2, rungs - 1, chains), -np.inf),
            "round_trips": np.array(0),
        }

    def start(self, position: Array) -> State:
        betas, chains = self._first_betas(), position.shape[1]
        return (
            super().start(position)
            | self._no_counts(len(betas), chains)
            | {
                "betas": betas,
                "steps": np.full(len(betas) - 1, self.path.first_step),
                "replicas": np.tile(self.path.scale.unconstrain(position), len(betas)),
                "journeys": np.zeros(len(betas) * chains, np.int8),
                "turn": np.array(0),
                "progress": np.array(0.0),
            }
        )

    def _swap_order(self, gains: Array, turn: int, rng: np.random.Generator) -> Array:
        """The column that each replica's place is filled from."""
        rungs, chains = len(gains) + 1, gains.shape[1]
        pairs = slice(turn % 2, None, 2)
        swapped = np.zeros((rungs + 1, chains), np.intp)
        swapped[1:-1][pairs] = gains[pairs] > -rng.standard_exponential(gains[pairs].shape)
        return np.asarray(np.arange(rungs * chains) + chains * np.diff(swapped, axis=0).ravel())

    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        path, rng, chains = self.path, streams.moves, position.shape[1]
        state = state | {name: state[name].copy() for name in ("swaps", "moves", "round_trips")}
        here, journeys, bridges = path.points(state["replicas"]), state["journeys"], state["bridges"]
        gaps = -np.diff(state["betas"])[:, None]
        beta, sizes = (np.repeat(each, chains) for each in (state["betas"][:-1], state["steps"]))
        free = np.empty((len(here.free), chains, steps))
        for step in range(steps):
            moved, accepted = path.moved(here.taken(slice(-chains)), beta, sizes, rng)
            here = Points(
                *(
                    np.concatenate(parts, axis=-1)
                    for parts in zip(moved, path.drawn(chains, rng), strict=True)
                )
            )
            state["moves"] += accepted.reshape(-1, chains).mean(axis=1)
            ratios = here.log_ratio.reshape(-1, chains)
            bridges = np.logaddexp(bridges, np.stack([gaps * ratios[1:], -gaps * ratios[:-1]]) / 2)
            gains = gaps * (ratios[1:] - ratios[:-1])
            state["swaps"] += np.exp(np.minimum(gains, 0)).mean(axis=1)
            order = self._swap_order(gains, int(state["turn"]) + step, streams.verdicts)
            here, journeys = here.taken(order), journeys[order]
            state["round_trips"] += np.count_nonzero(journeys[:chains] == _REACHED_BASE)
            journeys[:chains] = _LEFT_TARGET
            journeys[-chains:] = _REACHED_BASE * (journeys[-chains:] > 0)
            free[:, :, step] = here.free[:, :chains]
        own = {name: state[name] + steps for name in ("turn", "swap_turns", "move_turns")}
        state = counted(state, steps * chains, 0, steps * (len(beta) * path.cost + chains))
        state |= own | {"replicas": here.free, "journeys": journeys, "bridges": bridges}
        return state | {"accepted": state["moves"][0] * chains}, path.written(free)

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        chains, before = points.shape[1], float(state["progress"])
        steps = self.path.tuned(state["steps"], state["moves"] / state["move_turns"])
        state = state | {
            "steps": steps ** (1 - 0.7 * progress) * state["steps"] ** (0.7 * progress),
            "progress": np.array(progress),
        }
        is_due = ((before < _NEW_LADDER_AT) & (progress >= _NEW_LADDER_AT)).any() and progress < 1
        if is_due and not isinstance(self._temperatures, Sequence):
            state = self._respaced(state, chains)
        fresh = self._no_counts(len(state["betas"]), chains)
        return state | (
            fresh if is_due or progress == 1 else {name: fresh[name] for name in ("moves", "move_turns")}
        )

    def _respaced(self, state: State, chains: int) -> State:
        """So that every pair of neighbours refuses swaps equally often, and about four times in ten."""
        betas = state["betas"]
        barrier = np.append(0, np.cumsum(1.001 - state["swaps"] / state["swap_turns"]))
        count = (
            self._temperatures
            if isinstance(self._temperatures, int)
            else int(np.clip(2.5 * barrier[-1] + 2, _FEWEST_RUNGS, _MOST_RUNGS))
        )
        places = np.interp(np.linspace(0, barrier[-1], count), barrier, np.arange(len(betas)))
        sources = np.minimum(
            np.round(places).astype(int), len(betas) - 2
        )  # the base's own draws may be impossible
        replicas = state["replicas"].reshape(-1, len(betas), chains)[:, sources]
        return state | {
            "betas": np.interp(places, np.arange(len(betas)), betas),
            "steps": state["steps"][sources[:-1]],
            "replicas": replicas.reshape(len(replicas), -1),
            "journeys": np.zeros(count * chains, np.int8),
        }

    def _log_z(self, bridges: Array) -> dict[str, float]:
        """From a bridge halfway between each pair of rungs. The chains' differences give the error."""
        chains = bridges.shape[2]
        totals = logsumexp(np.moveaxis(bridges, 2, 0))
        ups, downs = np.exp(bridges - totals[:, :, None]).sum(axis=1)
        error = float(np.std(ups - downs, ddof=1)) * math.sqrt(chains) if chains > 1 else math.nan
        return {"value": float((totals[0] - totals[1]).sum()), "mcse": error}

    def report(self, state: State, points: Array) -> KernelReport:
        trips, chains, betas = int(state["round_trips"]), points.shape[1], state["betas"]
        rates = state["swaps"] / state["swap_turns"]
        advice = (
            "Raise `iterations`"
            + ", or add `temperatures` where swaps are rare" * bool(rates.min() < 0.2)
            + "."
        )
        message = f"Replicas went from the target to the base and back {trips:,} times."
        if trips < 2 * chains:
            message += (
                f" That is under twice a chain, so the modes may not have their right weights. {advice}"
            )
        results = {
            "log_z": self._log_z(state["bridges"]),
            "base": self.path.base.name,
            "temperatures": (1 / betas[:-1]).tolist(),
            "swap_rates": rates.tolist(),
            "round_trips": trips,
        }
        shown = self.path.written(state["replicas"])[most_telling(self.path.target.names)[0]]
        return KernelReport(
            advice,
            results,
            (Check("round_trips", trips >= 2 * chains, trips, 2 * chains, message, Remedy.LONGER_CHAINS),),
            {
                "tempering/betas": betas,
                "tempering/rates": rates,
                "tempering/points": shown.reshape(len(betas), -1),
            },
            figures=("tempering",),
        )
