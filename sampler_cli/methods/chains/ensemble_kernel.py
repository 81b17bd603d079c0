"""The ensemble's transition: each half of the walkers moves in turn, and the burn-in tunes the moves."""

import math
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc import ensemble
from sampler_cli.mcmc.state import Shared, Unsplittable, WindowCounter
from sampler_cli.mcmc.student_mixture import StudentMixture, fitted_mixture
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import Counts, Kernel, KernelReport
from sampler_cli.targets.density import DensityTarget

MOVES = ("stretch", "differential_evolution", "independence")
_STRETCH, _DIFFERENCE, _INDEPENDENCE = range(len(MOVES))
_FIRST_SHARES = (0.3, 0.7, 0.0)  # there is nothing to fit yet
_LEAST_SHARES = np.array([0.1, 0.2, 0.05])  # the local moves free a walker that the fit leaves stuck
_DIFFERENCE_ACCEPTANCE = 0.27
_SCALE_RANGE = (0.02, 2.0)
_FIT_FROZEN_AT = 0.85  # of the burn-in, so that the walkers then settle under the final fit
_REMEMBERED_STEPS = 64  # of each window


class EnsembleState(Counts):
    walkers: Unsplittable  # on the unconstrained scale
    log_densities: Unsplittable
    history: Unsplittable  # the burn-in's draws so far, thinned
    move_shares: Shared
    difference_scale: Shared
    whitening: Shared  # the metric in which jumps are measured
    tried: WindowCounter  # for each move, as are the next two
    taken: WindowCounter
    squared_jumps: WindowCounter
    fit_shares: Shared
    fit_centres: Shared
    fit_roots: Shared


class EnsembleKernel(Kernel[EnsembleState]):
    state_type = EnsembleState
    adapts = True

    def __init__(self, target: DensityTarget) -> None:
        self.target = target

    def start(self, position: Array) -> EnsembleState:
        walkers = self.target.unconstrained.unconstrain(position)
        return self.start_at(walkers, self.target.unconstrained_log_density(walkers), walkers.shape[1])

    def start_at(self, walkers: Array, log_densities: Array, evaluations: int) -> EnsembleState:
        dimension, count = walkers.shape
        return EnsembleState.starting(
            walkers=walkers,
            log_densities=log_densities,
            history=np.empty((dimension, count, 0)),
            move_shares=np.array(_FIRST_SHARES),
            difference_scale=np.array(1.0),
            whitening=np.eye(dimension),
            tried=np.zeros(len(MOVES)),
            taken=np.zeros(len(MOVES)),
            squared_jumps=np.zeros(len(MOVES)),
            fit_shares=np.ones(1),
            fit_centres=np.zeros((1, dimension)),
            fit_roots=np.eye(dimension)[None],
        ).counted(evaluations=evaluations)

    def run(
        self, state: EnsembleState, position: Array, streams: Streams, steps: int
    ) -> tuple[EnsembleState, Array]:
        walkers, log_densities = state.walkers.copy(), state.log_densities.copy()
        count = walkers.shape[1]
        fit = StudentMixture(
            state.fit_shares, state.fit_centres, state.fit_roots, np.linalg.inv(state.fit_roots)
        )
        visited = np.empty((*walkers.shape, steps))
        moves = np.empty((count, steps), int)
        is_taken = np.empty((count, steps), bool)
        edges = state.move_shares[:-1].cumsum()
        halves = slice(0, count // 2), slice(count // 2, count)
        for step in range(steps):
            moves[:, step] = edges.searchsorted(streams.moves.random(count), "right")
            log_u = np.negative(streams.acceptance.standard_exponential(count))
            for own, others in (halves, halves[::-1]):
                proposed, corrections = _proposals(
                    walkers[:, own], walkers[:, others], moves[own, step], state, fit, streams.moves
                )
                proposed_log_densities = self.target.unconstrained_log_density(proposed)
                taken = log_u[own] + log_densities[own] < proposed_log_densities + corrections
                is_taken[own, step] = taken
                np.copyto(walkers[:, own], proposed, where=taken)
                np.copyto(log_densities[own], proposed_log_densities, where=taken)
            visited[:, :, step] = walkers
        jumps = np.diff(visited, prepend=state.walkers[:, :, None]).reshape(len(walkers), -1)
        squares = np.square(state.whitening @ jumps).sum(axis=0)
        state = replace(
            state.counted(moves.size, int(is_taken.sum()), moves.size),
            walkers=walkers,
            log_densities=log_densities,
            tried=state.tried + np.bincount(moves.ravel(), minlength=len(MOVES)),
            taken=state.taken + np.bincount(moves[is_taken], minlength=len(MOVES)),
            squared_jumps=state.squared_jumps + np.bincount(moves.ravel(), squares, len(MOVES)),
        )
        return state, self.target.unconstrained.constrain(visited)

    def adapt(self, state: EnsembleState, points: Array, streams: Streams, progress: float) -> EnsembleState:
        rate = (state.taken[_DIFFERENCE] + _DIFFERENCE_ACCEPTANCE) / (state.tried[_DIFFERENCE] + 1)
        scale = state.difference_scale * math.exp(2 * (rate - _DIFFERENCE_ACCEPTANCE))
        state = replace(state, difference_scale=np.asarray(np.clip(scale, *_SCALE_RANGE)))
        # A very large ensemble is tuned from only some of its walkers.
        earlier = (
            state.history if state.history.shape[2] else np.empty((len(state.walkers), points.shape[1], 0))
        )
        if progress > _FIT_FROZEN_AT:
            return replace(state, move_shares=_shares(state), history=earlier[:, :, :0])
        latest = points[:, :, :: math.ceil(points.shape[2] / _REMEMBERED_STEPS)]
        history = np.concatenate([earlier, self.target.unconstrained.unconstrain(latest)], axis=2)
        recent = history[:, :, history.shape[2] // 2 :]
        spreads = recent.std(axis=(1, 2))
        if not (np.isfinite(spreads).all() and spreads.all()):  # as when an improper target lets them flee
            return state
        fit = fitted_mixture(recent, streams.moves)
        return replace(
            state,
            history=history,
            move_shares=_shares(state),
            whitening=_whitening(recent, spreads),
            fit_shares=fit.shares,
            fit_centres=fit.centres,
            fit_roots=fit.roots,
        )

    def report(self, state: EnsembleState, points: Array) -> KernelReport:
        moves = {
            name: {"share": float(tried / state.tried.sum()), "acceptance_rate": float(taken / tried)}
            for name, tried, taken in zip(MOVES, state.tried, state.taken, strict=True)
            if tried
        }
        return KernelReport("Raise `burn_in` and `iterations`, or use more `chains`.", {"moves": moves})


def _proposals(
    points: Array,
    others: Array,
    moves: Array,
    state: EnsembleState,
    fit: StudentMixture,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    proposed, corrections = np.empty(points.shape), np.empty(len(moves))
    for move in sorted(set(moves.tolist())):
        own = moves == move
        if move == _STRETCH:
            found = ensemble.stretch(points[:, own], others, rng)
        elif move == _DIFFERENCE:
            found = ensemble.differential_evolution(
                points[:, own], others, float(state.difference_scale), rng
            )
        else:
            found = ensemble.independence(points[:, own], fit, rng)
        proposed[:, own], corrections[own] = found
    return proposed, corrections


def _whitening(draws: Array, spreads: Array) -> Array:
    scaled = draws.reshape(len(draws), -1) / spreads[:, None]
    correlation = np.atleast_2d(np.cov(scaled)) + 1e-9 * np.eye(len(draws))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlation)) / spreads)


def _shares(state: EnsembleState) -> Array:
    """Favour the moves that went furthest for each evaluation."""
    jumps = state.squared_jumps / np.maximum(state.tried, 1)
    is_fitted = state.history.shape[2] > 0 or state.move_shares[_INDEPENDENCE] > 0
    if not (is_fitted and 0 < jumps.max() < math.inf):
        return state.move_shares
    merit = np.square(jumps / jumps.max())
    return np.asarray(_LEAST_SHARES + (1 - _LEAST_SHARES.sum()) * merit / merit.sum())
