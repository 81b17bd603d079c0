"""Splits chains into teams that advance apart, here or on workers. The config alone fixes the teams."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.methods.base import State

_PER_CHAIN = ("position", "spins")
_TALLIES = ("proposals", "accepted", "evaluations", "divergences")
_COLLECTED = ("divergent_points",)
# A smaller team would spend more on calling NumPy than on its arithmetic.
_LEAST_WORK, _FEWEST_CHAINS, _MOST_TEAMS = 2**15, 4, 16


def count(chains: int, work_per_point: int) -> int:
    """A power of two, so that it divides evenly among the usual numbers of workers."""
    most = min(chains * work_per_point // _LEAST_WORK, chains // _FEWEST_CHAINS, _MOST_TEAMS)
    return 1 << max(most.bit_length() - 1, 0)


def _kind(key: str) -> str:
    return key.rpartition("/")[2]


def split(state: State, teams: int) -> tuple[State, ...]:
    """All share the tuning, and the first keeps the counts so far."""
    shares = {key: np.array_split(state[key], teams, axis=1) for key in _PER_CHAIN if key in state}
    zeros = {key: np.zeros_like(values) for key, values in state.items() if _kind(key) in _TALLIES}
    return tuple(
        state | (zeros if team else {}) | {key: parts[team].copy() for key, parts in shares.items()}
        for team in range(teams)
    )


def reunited(states: Sequence[State]) -> State:
    whole = dict(states[0])
    for key in whole:
        if _kind(key) in _TALLIES:
            whole[key] = np.sum([state[key] for state in states], axis=0)
        elif _kind(key) in (*_PER_CHAIN, *_COLLECTED):
            whole[key] = np.hstack([state[key] for state in states])
    return whole
