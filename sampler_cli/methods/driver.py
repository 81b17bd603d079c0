"""Advances any method block by block. It alone owns burn-in, thinning, progress and the random streams."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import interleaved, shown_draws
from sampler_cli.methods.base import AnyMethod, Block, Run, State, Streams

_START, _BURN_IN, _SAMPLING = range(3)
# The burn-in's figures show this many steps in full and about as many of the rest, for a few series.
_BURN_IN_KEPT = 2000
_ELEMENTS_SHOWN = 6
_CHAINS_SHOWN = 4
# A window of the burn-in with more numbers than this is run in pieces, and only some chains' draws are kept
# to tune from: as many as fit, but enough for any adapter.
_WINDOW_NUMBERS = 2**20
_FEWEST_TUNING_CHAINS = 256

OnProgress = Callable[[float], None]


class Checkpoint(NamedTuple):
    """A run at the end of a whole block. Every block has its own streams, so no generator is kept."""

    states: tuple[State, ...]  # one for each chain shard
    burn_in: dict[str, Array]
    windows: int = 0  # of the burn-in
    blocks: int = 0
    done: int = 0  # iterations
    parts: tuple[Block, ...] = ()


class Place(NamedTuple):
    """Where a block lies in a run, which fixes its streams, its length and the draws that are kept."""

    shard: tuple[int, ...]  # empty if there is only one
    number: int
    done: int

    def later(self, blocks: int, size: int) -> "Place":
        return Place(self.shard, self.number + blocks, self.done + blocks * size)


Advanced = tuple[State, Block]
Compute = Callable[[AnyMethod, int, Checkpoint], list[Advanced]]


def streams_for(seed: int, *key: int) -> Streams:
    sequences = (np.random.SeedSequence(seed, spawn_key=(*key, stream)) for stream in range(2))
    return Streams(*(np.random.Generator(np.random.SFC64(sequence)) for sequence in sequences))


def next_places(at: Checkpoint) -> list[Place]:
    count = len(at.states)
    return [Place((shard,) if count > 1 else (), at.blocks, at.done) for shard in range(count)]


def advanced(method: AnyMethod, seed: int, state: State, place: Place) -> Advanced:
    steps = min(method.block_size, method.iterations - place.done)
    state, block = method.advance(state, streams_for(seed, _SAMPLING, place.number, *place.shard), steps)
    if method.thin > 1:
        kept = slice((-place.done - 1) % method.thin, None, method.thin)
        block |= {name: block[name][..., kept].copy() for name in block if name not in method.unthinned}
    return state, block


def compute_here(method: AnyMethod, seed: int, at: Checkpoint) -> list[Advanced]:
    """Compute the next block of each shard in this process."""
    return [advanced(method, seed, *shard) for shard in zip(at.states, next_places(at), strict=True)]


def drive(
    method: AnyMethod,
    seed: int,
    on_progress: OnProgress = lambda share: None,
    resume: Checkpoint | None = None,
    on_checkpoint: Callable[[Checkpoint], None] = lambda checkpoint: None,
    compute: Compute = compute_here,
) -> tuple[Run, Checkpoint]:
    """Run to `method.iterations`. Resuming from any checkpoint, a shorter run's too, gives the same draws."""
    windows = method.burn_in_windows
    total = sum(windows) + method.iterations
    at = resume or _started(method, seed)
    for at in _burning_in(method, seed, at):  # noqa: B020
        on_checkpoint(at)
        on_progress(sum(windows[: at.windows]) / total)
    settled = at
    if not at.blocks:
        at = at._replace(states=method.split_shards(at.states[0]))
    share = 0.0
    buffer = _DrawBuffer(at.parts, 0 if method.has_own_goal else method.iterations)
    while at.done < method.iterations and share < 1:
        states, blocks = zip(*compute(method, seed, at), strict=True)
        at = at._replace(
            states=tuple(map(method.merged, at.states, states)),
            blocks=at.blocks + 1,
            done=at.done + method.block_size,
            parts=buffer.with_block(
                blocks[0] if len(blocks) == 1 else joined(blocks, axis=-2),
                at.done,
                min(at.done + method.block_size, method.iterations),
            ),
        )
        del blocks  # before the next ones are made
        share = method.share_done(at.states[0])
        if at.done <= method.iterations and share < 1:  # a block that was cut short is drawn again
            on_checkpoint(settled := at)
        on_progress(max(min((sum(windows) + at.done) / total, 1), share))
    data = buffer.whole()
    if settled.parts:  # as views, so that the blocks can be freed
        kept = {name: data[name][..., :length] for name, length in lengths_of(settled.parts).items()}
        on_checkpoint(settled := settled._replace(parts=(kept,)))
    return Run(method.merge_shards(at.states), data, at.burn_in), settled


class _DrawBuffer:
    """The blocks so far. While each has a draw for every step, they go straight into the final arrays."""

    def __init__(self, parts: tuple[Block, ...], size: int) -> None:
        self._parts = parts
        self._size = size
        self._arrays: Block = {}

    def with_block(self, block: Block, first: int, last: int) -> tuple[Block, ...]:
        if self._parts:  # a run that was begun without statistics goes on without them
            block = {name: values for name, values in block.items() if name in self._parts[0]}
        is_full = all(values.shape[-1] == last - first for values in block.values())
        if not (is_full and last <= self._size and set(lengths_of(self._parts).values()) <= {first}):
            self._parts = (*self._parts, block)
            self._size = 0
            self._arrays = {}
            return self._parts
        for name, values in block.items():
            if name not in self._arrays:
                self._arrays[name] = np.empty((*values.shape[:-1], self._size), values.dtype)
                if self._parts:
                    np.concatenate([part[name] for part in self._parts], -1, self._arrays[name][..., :first])
            self._arrays[name][..., first:last] = values
        self._parts = ({name: values[..., :last] for name, values in self._arrays.items()},)
        return self._parts

    def whole(self) -> Block:
        return self._arrays or joined(self._parts)


def lengths_of(parts: Sequence[Block]) -> dict[str, int]:
    return {name: sum(part[name].shape[-1] for part in parts) for name in (parts[0] if parts else ())}


def joined(blocks: Sequence[Block], axis: int = -1) -> Block:
    """Concatenate blocks, always in C order, since the rounding of a sum depends on the memory layout."""
    whole = {}
    for name, first in blocks[0].items():
        shape = list(first.shape)
        shape[axis] = sum(block[name].shape[axis] for block in blocks)
        whole[name] = np.concatenate([block[name] for block in blocks], axis, np.empty(shape, first.dtype))
    return whole


def _started(method: AnyMethod, seed: int) -> Checkpoint:
    state = method.start(streams_for(seed, _START).moves)
    if (position := method.chain_positions(state)) is None:
        return Checkpoint((state,), {})
    rows = np.array(
        sorted({*interleaved(method.target.names)[:_ELEMENTS_SHOWN], *range(min(2, method.target.dimension))})
    )
    chains = shown_draws(position.shape[1], _CHAINS_SHOWN)
    record = {
        "burn_in/points": position[np.ix_(rows, chains)][..., None],
        "burn_in/steps": np.zeros(1, int),
        "burn_in/rows": rows,
        "burn_in/chains": chains,
    }
    return Checkpoint((state,), record)


def _burning_in(method: AnyMethod, seed: int, at: Checkpoint) -> Iterator[Checkpoint]:
    """Yield a checkpoint after each remaining window. All chains tune together, so in one process."""
    windows = [] if at.blocks else method.burn_in_windows
    total = sum(windows)
    done = sum(windows[: at.windows])
    for length in windows[at.windows :]:
        streams = streams_for(seed, _BURN_IN, at.windows)
        record = at.burn_in
        state, points, shown = _window(method, seed, at, streams, length)
        steps = np.arange(done + 1, done + length + 1)
        kept = (steps <= _BURN_IN_KEPT) | (steps % max(1, total // _BURN_IN_KEPT) == 0)
        record = record | {
            "burn_in/points": np.concatenate([record["burn_in/points"], shown[..., kept]], axis=-1),
            "burn_in/steps": np.concatenate([record["burn_in/steps"], steps[kept]]),
        }
        done += length
        at = Checkpoint((method.adapt(state, points, streams, done / total),), record, at.windows + 1)
        yield at


def _window(
    method: AnyMethod, seed: int, at: Checkpoint, streams: Streams, length: int
) -> tuple[State, Array, Array]:
    """Return the state after the next window, the draws to tune from, and those for the figures."""
    state = at.states[0]
    rows, shown = at.burn_in["burn_in/rows"], at.burn_in["burn_in/chains"]
    chains = int(shown[-1]) + 1
    most = max(_WINDOW_NUMBERS // (method.target.dimension * length), _FEWEST_TUNING_CHAINS)
    if chains <= most:
        state, block = method.advance(state, streams, length)
        return state, block["points"], block["points"][np.ix_(rows, shown)]
    is_kept = np.zeros(chains, bool)
    is_kept[shown_draws(chains, most)] = is_kept[shown] = True
    states = list(method.split_shards(state))
    pieces = []
    first = 0
    for shard in range(len(states)):
        blocks = []
        for done in range(0, length, method.block_size):
            own = streams_for(seed, _BURN_IN, at.windows, shard, done)
            states[shard], block = method.advance(states[shard], own, min(method.block_size, length - done))
            width = block["points"].shape[1]
            blocks.append(block["points"][:, is_kept[first : first + width]])
        pieces.append(np.concatenate(blocks, axis=2))
        first += width
    points = np.concatenate(pieces, axis=1)
    return method.merge_shards(states), points, points[np.ix_(rows, is_kept.cumsum()[shown] - 1)]
