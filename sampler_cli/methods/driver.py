"""Advances any method block by block. It alone owns burn-in, thinning, progress and the random streams."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.base import AnyMethod, Block, Run, State, Streams
from sampler_cli.numerics.view import most_telling, shown_draws

_START, _BURN_IN, _SAMPLING = range(3)
_BURN_IN_KEPT = 2000  # steps
_ELEMENTS_SHOWN, _CHAINS_SHOWN = 6, 4

OnProgress = Callable[[float], None]


class Checkpoint(NamedTuple):
    """A run at the end of its last whole block. Every block has its own streams, so no generator is kept."""

    state: State
    blocks: tuple[Block, ...]
    burn_in: dict[str, Array]


def streams_for(seed: int, *key: int) -> Streams:
    sequences = (np.random.SeedSequence(seed, spawn_key=(*key, stream)) for stream in range(2))
    return Streams(*(np.random.Generator(np.random.SFC64(sequence)) for sequence in sequences))


def drive(
    method: AnyMethod,
    seed: int,
    on_progress: OnProgress = lambda share: None,
    resume: Checkpoint | None = None,
) -> tuple[Run, Checkpoint]:
    """Run to `method.iterations`. Resuming from a shorter run's checkpoint gives the same draws."""
    burn_in = sum(method.burn_in_windows)
    total = burn_in + method.iterations
    checkpoint = resume or _burn_in(method, seed, lambda steps: on_progress(steps / total))
    state, blocks, size = checkpoint.state, list(checkpoint.blocks), method.block_size
    settled_state, settled_blocks = state, len(blocks)
    while (done := len(blocks) * size) < method.iterations and method.share_done(state) < 1:
        steps = min(size, method.iterations - done)
        state, block = method.advance(state, streams_for(seed, _SAMPLING, len(blocks)), steps)
        if method.thin > 1:
            kept = slice((-done - 1) % method.thin, None, method.thin)
            block = {name: values[..., kept].copy() for name, values in block.items()}
        blocks.append(block)
        if steps == size and method.share_done(state) < 1:
            settled_state, settled_blocks = state, len(blocks)
        on_progress(max((burn_in + done + steps) / total, method.share_done(state)))
    data = {name: _joined([block[name] for block in blocks]) for name in blocks[0]}
    run = Run(state, data, checkpoint.burn_in)
    return run, checkpoint._replace(state=settled_state, blocks=tuple(blocks[:settled_blocks]))


def _joined(parts: list[Array]) -> Array:
    joined = np.empty((*parts[0].shape[:-1], sum(part.shape[-1] for part in parts)), parts[0].dtype)
    return np.concatenate(parts, axis=-1, out=joined)


def _burn_in(method: AnyMethod, seed: int, on_steps: Callable[[int], None]) -> Checkpoint:
    state = method.start(streams_for(seed, _START).moves)
    if "position" not in state:
        return Checkpoint(state, (), {})
    total = sum(method.burn_in_windows)
    chains = state["position"].shape[1]
    rows = np.union1d(
        most_telling(method.target.names)[:_ELEMENTS_SHOWN], np.arange(min(2, method.target.dimension))
    )
    chosen = shown_draws(chains, _CHAINS_SHOWN)
    shown = np.ix_(rows, chosen)
    paths, path_steps = [state["position"][shown][..., None]], [np.zeros(1, int)]
    done = 0
    for index, length in enumerate(method.burn_in_windows):
        streams = streams_for(seed, _BURN_IN, index)
        state, block = method.advance(state, streams, length)
        steps = np.arange(done + 1, done + length + 1)
        kept = (steps <= _BURN_IN_KEPT) | (steps % max(1, total // _BURN_IN_KEPT) == 0)
        paths.append(block["points"][shown][..., kept])
        path_steps.append(steps[kept])
        done += length
        state = method.adapt(state, block["points"], streams, done / total)
        on_steps(done)
    record = {
        "burn_in/points": np.concatenate(paths, axis=-1),
        "burn_in/steps": np.concatenate(path_steps),
        "burn_in/rows": rows,
        "burn_in/chains": chosen,
    }
    return Checkpoint(state, (), record)
