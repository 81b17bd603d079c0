"""Parallel tempering's kernel. Even and odd neighbours swap in turn (Syed and others, 2022)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import interleaved
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.adaptation.schedule import Window
from sampler_cli.mcmc.state import Counter, Record, Shared, StoredAs, Unsplittable
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import Counts, Kernel, KernelReport
from sampler_cli.methods.tempering.path import Path, Points
from sampler_cli.numerics.logspace import logsumexp
from sampler_cli.result import Check, Remedy

_RESPACE_AT = (0.1, 0.2, 0.36, 0.54, 0.76)  # shares of the burn-in; the gaps grow as the rates settle
# Limits on a tuned ladder. The first guess has at most half as many as the most.
_FEWEST_TEMPERATURES = 3
_MOST_TEMPERATURES = 48
# The first ladder ends where the tempered log ratio varies by about 1 over this many draws from the base.
_PILOT_DRAWS = 500
_PILOT_QUANTILES = (0.9, 0.3)  # the lowest ratios are left out, since they can be arbitrarily low
_SMALLEST_SPREAD = 4  # so that the hottest temperature is at least this
_UNKNOWN_SPREAD = 1e4  # if no draw fell where the target has mass
_FIRST_LOG_SPACING = 3  # over √dimension, as the overlap of neighbouring Gaussians requires
_TEMPERATURES_PER_REJECTION = 2.5  # so that about four swaps in ten are rejected
_ABOVE_ONE = 1.001  # keeps the cumulative rejection rate strictly increasing
_GAIN_DECAY = 0.7  # the step sizes change less as the burn-in goes on, to average out the noise
_RARE_SWAPS = 0.2  # a lower rate is a bottleneck
_ROUND_TRIPS_PER_CHAIN = 2  # the fewest that show the replicas to cross the whole ladder
# A replica's part of a round trip. It is 0 until the replica first visits the target.
_LEFT_TARGET, _REACHED_BASE = 1, 2


class LadderCounts(Record):
    """Sums over the steps since the ladder last changed, for each temperature or pair of neighbours."""

    swap_rates: Annotated[Unsplittable, StoredAs("swaps")]
    swap_steps: Annotated[Unsplittable, StoredAs("swap_turns")]
    move_rates: Annotated[Unsplittable, StoredAs("moves")]  # these two restart after every window
    move_steps: Annotated[Unsplittable, StoredAs("move_turns")]
    bridges: Unsplittable  # the log sums of bridge sampling, shaped (2, pairs, chains)
    round_trips: Counter

    @classmethod
    def empty(cls, temperatures: int, chains: int) -> Self:
        pairs = temperatures - 1
        bridges = np.full((2, pairs, chains), -np.inf)
        return cls(np.zeros(pairs), np.array(0), np.zeros(pairs), np.array(0), bridges, np.array(0))

    def after(self, log_ratios: Array, gaps: Array, accepted: Array, round_trips: int) -> Self:
        """Add some steps. `log_ratios` are from before each one's swaps: (steps, temperatures, chains)."""
        colder, hotter = gaps * log_ratios[:, :-1], gaps * log_ratios[:, 1:]
        return type(self)(
            self.swap_rates + np.exp(np.minimum(hotter - colder, 0)).mean(axis=2).sum(axis=0),
            self.swap_steps + len(log_ratios),
            self.move_rates + accepted.mean(axis=1),
            self.move_steps + len(log_ratios),
            np.logaddexp(self.bridges, [logsumexp(hotter / 2), logsumexp(-colder / 2)]),
            self.round_trips + round_trips,
        )


class LadderState(Counts):
    counts: LadderCounts
    betas: Shared  # inverse temperatures, from 1 down to 0
    step_sizes: Annotated[Shared, StoredAs("steps")]
    replicas: Unsplittable  # unconstrained, with all chains at one temperature and then all at the next
    journeys: Unsplittable  # each replica's part of a round trip
    turn: Shared  # the steps so far, whose parity decides which pairs swap
    progress: Shared  # the share of the burn-in that is done


class Ladder(Kernel[LadderState]):
    """Each chain has a replica at every temperature. The first is the target, and the last is the base."""

    state_type = LadderState
    adapts = True
    effort = 50

    def __init__(self, path: Path, temperatures: int | Sequence[float] | None) -> None:
        self.path = path
        self._temperatures = temperatures

    @property
    def loops(self) -> list[Loop]:
        return self.path.loops

    def _first_betas(self) -> Array:
        if isinstance(self._temperatures, Sequence):
            return np.append(1 / np.unique([1, *self._temperatures]), 0)
        ratios = self.path.drawn(_PILOT_DRAWS, np.random.default_rng(0)).log_ratio
        finite = ratios[np.isfinite(ratios)]
        spread = (
            float(np.subtract(*np.quantile(finite, _PILOT_QUANTILES))) if len(finite) else _UNKNOWN_SPREAD
        )
        least = 1 / max(spread, _SMALLEST_SPREAD)
        gaps = math.ceil(-math.log(least) * math.sqrt(self.path.unconstrained.dimension) / _FIRST_LOG_SPACING)
        count = self._temperatures or min(_FEWEST_TEMPERATURES + gaps, _MOST_TEMPERATURES // 2)
        return np.append(np.geomspace(1, least, count - 1), 0)

    def start(self, position: Array) -> LadderState:
        betas = self._first_betas()
        chains = position.shape[1]
        return LadderState.starting(
            counts=LadderCounts.empty(len(betas), chains),
            betas=betas,
            step_sizes=np.full(len(betas) - 1, self.path.first_step),
            replicas=np.tile(self.path.unconstrained.unconstrain(position), len(betas)),
            journeys=np.zeros(len(betas) * chains, np.int8),
            turn=np.array(0),
            progress=np.array(0.0),
        )

    def _swap_order(self, log_acceptance: Array, turn: int, rng: np.random.Generator) -> Array:
        """Decide the swaps, and return the column that each replica's place is filled from."""
        temperatures = len(log_acceptance) + 1
        chains = log_acceptance.shape[1]
        pairs = slice(turn % 2, None, 2)
        swapped = np.zeros((temperatures + 1, chains), np.intp)
        swapped[1:-1][pairs] = log_acceptance[pairs] > -rng.standard_exponential(log_acceptance[pairs].shape)
        return np.asarray(np.arange(temperatures * chains) + chains * (swapped[1:] - swapped[:-1]).ravel())

    def run(
        self, state: LadderState, position: Array, streams: Streams, steps: int
    ) -> tuple[LadderState, Array]:
        path = self.path
        chains = position.shape[1]
        round_trips = 0
        journeys = state.journeys
        here = path.points(state.replicas)
        gaps = -np.diff(state.betas)[:, None]
        beta, sizes = (np.repeat(each, chains) for each in (state.betas[:-1], state.step_sizes))
        visited = np.empty((len(here.position), chains, steps))
        accepted = np.zeros(len(beta))
        ratios = np.empty((steps, len(state.betas), chains))
        for step, ratio in enumerate(ratios):
            moved, is_accepted = path.moved(here.first(len(beta)), beta, sizes, streams.moves)
            accepted += is_accepted
            from_base = path.drawn(chains, streams.moves)
            here = Points(*(np.concatenate(parts, axis=-1) for parts in zip(moved, from_base, strict=True)))
            ratio[...] = here.log_ratio.reshape(-1, chains)
            log_acceptance = gaps * (ratio[1:] - ratio[:-1])
            order = self._swap_order(log_acceptance, int(state.turn) + step, streams.acceptance)
            here, journeys = here.taken(order), journeys[order]
            round_trips += int(np.count_nonzero(journeys[:chains] == _REACHED_BASE))
            journeys[:chains] = _LEFT_TARGET
            journeys[-chains:] = _REACHED_BASE * (journeys[-chains:] > 0)
            visited[:, :, step] = here.position[:, :chains]
        counts = state.counts.after(ratios, gaps, accepted.reshape(-1, chains), round_trips)
        state = replace(
            state.counted(proposals=steps * chains, evaluations=steps * (len(beta) * path.cost + chains)),
            accepted=counts.move_rates[0] * chains,
            counts=counts,
            replicas=here.position,
            journeys=journeys,
            turn=state.turn + steps,
        )
        return state, path.constrained(visited)

    def adapt(self, state: LadderState, points: Array, streams: Streams, progress: float) -> LadderState:
        chains = len(state.journeys) // len(state.betas)
        window = Window(float(state.progress), progress)
        tuned = self.path.tuned(state.step_sizes, state.counts.move_rates / state.counts.move_steps)
        inertia = _GAIN_DECAY * progress
        state = replace(
            state, step_sizes=tuned ** (1 - inertia) * state.step_sizes**inertia, progress=np.array(progress)
        )
        is_due = window.passes(_RESPACE_AT) and not window.is_last
        if is_due and not isinstance(self._temperatures, Sequence):
            state = self._respaced(state, chains)
        counts = LadderCounts.empty(len(state.betas), chains)
        if not (is_due or window.is_last):
            counts = replace(state.counts, move_rates=counts.move_rates, move_steps=counts.move_steps)
        return replace(state, counts=counts)

    def _respaced(self, state: LadderState, chains: int) -> LadderState:
        """Move the temperatures so that every pair of neighbours rejects swaps equally often."""
        betas = state.betas
        barrier = np.append(0, np.cumsum(_ABOVE_ONE - state.counts.swap_rates / state.counts.swap_steps))
        if isinstance(self._temperatures, int):
            count = self._temperatures
        else:
            wanted = _TEMPERATURES_PER_REJECTION * barrier[-1] + 2  # with the two ends
            count = int(np.clip(wanted, _FEWEST_TEMPERATURES, _MOST_TEMPERATURES))
        places = np.interp(np.linspace(0, barrier[-1], count), barrier, np.arange(len(betas)))
        # No replica is copied from the base, whose draws may lie where the target has no mass.
        sources = np.minimum(np.round(places).astype(int), len(betas) - 2)
        replicas = state.replicas.reshape(-1, len(betas), chains)[:, sources]
        return replace(
            state,
            betas=np.interp(places, np.arange(len(betas)), betas),
            step_sizes=state.step_sizes[sources[:-1]],
            replicas=replicas.reshape(len(replicas), -1),
            journeys=np.zeros(count * chains, np.int8),
        )

    def _log_z(self, bridges: Array) -> dict[str, float]:
        """Estimate log Z by a geometric bridge between neighbours. The chains' spread gives its error."""
        chains = bridges.shape[2]
        totals = logsumexp(np.moveaxis(bridges, 2, 0))
        ups, downs = np.exp(bridges - totals[:, :, None]).sum(axis=1)
        error = float(np.std(ups - downs, ddof=1)) * math.sqrt(chains) if chains > 1 else math.nan
        return {"value": float((totals[0] - totals[1]).sum()), "mcse": error}

    def report(self, state: LadderState, points: Array) -> KernelReport:
        trips = int(state.counts.round_trips)
        fewest_trips = _ROUND_TRIPS_PER_CHAIN * points.shape[1]
        betas = state.betas
        rates = state.counts.swap_rates / state.counts.swap_steps
        hint = ", or add `temperatures` where swaps are rare" if rates.min() < _RARE_SWAPS else ""
        advice = f"Raise `iterations`{hint}."
        message = f"Replicas went from the target to the base and back {trips:,} times."
        if trips < fewest_trips:
            message += (
                f" That is fewer than {_ROUND_TRIPS_PER_CHAIN} round trips per chain, so the modes may have"
                f" the wrong weights. {advice}"
            )
        results = {
            "log_z": self._log_z(state.counts.bridges),
            "base": self.path.base.name,
            "temperatures": (1 / betas[:-1]).tolist(),
            "swap_rates": rates.tolist(),
            "round_trips": trips,
        }
        shown = self.path.constrained(state.replicas)[interleaved(self.path.target.names)[0]]
        return KernelReport(
            advice,
            results,
            (
                Check(
                    "round_trips", trips >= fewest_trips, trips, fewest_trips, message, Remedy.LONGER_CHAINS
                ),
            ),
            {
                "tempering/betas": betas,
                "tempering/rates": rates,
                "tempering/points": shown.reshape(len(betas), -1),
            },
            figures=("tempering",),
        )
