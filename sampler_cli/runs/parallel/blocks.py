"""Shares out among workers the blocks that one run will need next."""

import secrets
import time
from collections import deque
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.config.source import Source
from sampler_cli.methods.base import AnyMethod, State
from sampler_cli.methods.driver import Advanced, Checkpoint, Place, advanced, compute_here, next_places
from sampler_cli.runs import backends
from sampler_cli.runs.experiment import Experiment
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.runs.preparing import prepare

_WORTH_SHARING = 2.0  # seconds of work left; starting a process takes about half of that
# A task is long enough to hide the cost of sending it, and small enough for several to wait in memory.
_TASK_SECONDS = 1.0
_TASK_BYTES = 32_000_000


class Job(NamedTuple):
    """What a worker needs to build the method again."""

    token: str
    source: Source
    method_type: type[AnyMethod]
    params: Any
    is_compiled: bool


_built: dict[str, AnyMethod] = {}  # on a worker: the method of its latest job


def _method_of(job: Job) -> AnyMethod:
    method = job.method_type(prepare(job.source).target, job.params)
    if job.is_compiled:
        backends.require_extra_on_worker()
        method.use_compiled()
    return method


def _compute_blocks(job: Job, size: int, seed: int, state: State, place: Place, count: int) -> list[Advanced]:
    with job.source.locating(), np.errstate(all="ignore"):
        if job.token not in _built:
            _built.clear()
            _built[job.token] = _method_of(job)
        method = _built[job.token].resized(size)
        results = []
        for ahead in range(count):
            if (own := place.later(ahead, method.block_size)).done >= method.iterations:
                break
            results.append(advanced(method, seed, state, own))
            state = state if method.has_independent_blocks else results[-1][0]
    return results


class SharedBlocks:
    """A `Compute` for the driver. It times a block here, and shares out the rest if that is worth it."""

    def __init__(self, experiment: Experiment, workers: Workers) -> None:
        self.source = experiment.portable.with_value(backends.KEY, "numpy")  # each job names its own
        self.workers = workers
        self._has_explained = False
        self._job: Job | None = None
        self._method: AnyMethod | None = None
        self._ready: deque[list[Advanced]] = deque()
        self._pending: deque[Future[list[Advanced]]] = deque()
        self._per_task = self._sent = 0

    def __call__(self, method: AnyMethod, seed: int, at: Checkpoint) -> list[Advanced]:
        if method is not self._method:
            return self._first(method, seed, at)
        if not self._per_task:
            return compute_here(method, seed, at)
        if not self._ready:
            self._ready += (
                self._independent_blocks(method, seed, at)
                if method.has_independent_blocks
                else self._shard_blocks(method, seed, at)
            )
        results = self._ready.popleft()
        if method.has_own_goal and method.share_done(method.merged(at.states[0], results[0][0])) >= 1:
            return compute_here(method, seed, at)  # only here is it known how much of the block is wanted
        return results

    def _first(self, method: AnyMethod, seed: int, at: Checkpoint) -> list[Advanced]:
        for future in self._pending:
            future.cancel()
        self._method = method
        self._ready.clear()
        self._pending.clear()
        self._sent = at.blocks + 1
        if self._job is None or self._job.params is not method.params:
            self._job = Job(
                secrets.token_hex(8), self.source, type(method), method.params, method.is_compiled
            )
        began = time.perf_counter()
        results = compute_here(method, seed, at)
        seconds = max(time.perf_counter() - began, 1e-6)
        share = method.share_done(method.merged(at.states[0], results[0][0]))
        left = min((method.iterations - at.done) / method.block_size, 1 / max(share, 1e-12)) - 1
        is_big = seconds * left > _WORTH_SHARING or (left > 0 and not self.workers.shares_files)
        size = sum(values.nbytes for _, block in results for values in block.values()) + 1
        self._per_task = 0
        if is_big and (method.has_independent_blocks or len(at.states) > 1):
            each = left / self.workers.count if method.has_independent_blocks else left
            self._per_task = max(
                int(min(_TASK_SECONDS * len(at.states) / seconds, _TASK_BYTES / size, each + 1)), 1
            )
        elif is_big and not self._has_explained:
            self._has_explained = True
            chains = " Chains are shared out only if they are many or costly." if at.burn_in else ""
            self.workers.say(f"This run uses no workers: each of its blocks needs the one before it.{chains}")
        return results

    def _send(self, method: AnyMethod, seed: int, state: State, place: Place) -> Future[list[Advanced]]:
        return self.workers.submit(
            _compute_blocks,
            self._job,
            method.size,
            seed,
            state,
            place,
            self._per_task,
        )

    def _independent_blocks(self, method: AnyMethod, seed: int, at: Checkpoint) -> list[list[Advanced]]:
        """Fetch the next independent blocks. Tasks are sent well ahead, so that no worker waits."""
        for _ in range(max(2 * self.workers.count - len(self._pending), 0)):
            place = next_places(at)[0].later(self._sent - at.blocks, method.block_size)
            if place.done < method.iterations:
                self._pending.append(self._send(method, seed, at.states[0], place))
                self._sent += self._per_task
        return [[result] for result in self.workers.result(self._pending.popleft())]

    def _shard_blocks(self, method: AnyMethod, seed: int, at: Checkpoint) -> list[list[Advanced]]:
        futures = [self._send(method, seed, *shard) for shard in zip(at.states, next_places(at), strict=True)]
        return [list(shards) for shards in zip(*map(self.workers.result, futures), strict=True)]
