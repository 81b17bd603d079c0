"""Shares out among workers the calls of a user's function that one step needs."""

import math
import secrets
from collections.abc import Iterator

from sampler_cli.arrays import Array
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.targets.user_code import Code, Results, Signature, called_on_worker

_WORTH_SENDING = 0.004  # seconds of calls, beside about one millisecond for a task's journey
_TASK_SECONDS = 1.0


class SharedCalls:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._token = secrets.token_hex(8)

    def pays(self, seconds_each: float, count: int) -> bool:
        return count > 1 and seconds_each * count > _WORTH_SENDING

    def results(
        self, code: Code, signature: Signature, rows: Array, seconds_each: float, goes_on: bool
    ) -> Iterator[list[tuple[Array, Results]]]:
        """In rounds of a task for each worker, so that a failure leaves no call uncounted."""
        workers = max(self._workers.count, 1)
        size = min(math.ceil(len(rows) / workers), int(_TASK_SECONDS / seconds_each) + 1)
        for first in range(0, len(rows), size * workers):
            parts = [
                rows[start : start + size]
                for start in range(first, min(first + size * workers, len(rows)), size)
            ]
            tasks = [
                self._workers.submit(called_on_worker, self._token, code, signature, part, goes_on)
                for part in parts
            ]
            yield list(zip(parts, map(self._workers.result, tasks), strict=True))
