"""A user's function as a graph calls it: counted, capped, and never twice with the same arguments."""

import hashlib
import math
import time
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.calls import Calls
from sampler_cli.errors import RunError
from sampler_cli.targets.user_code import Code, Results, Signature, called

_MOST_STORED_BYTES = 400_000_000  # only a function that is quick to call again can fill them
_BYTES_OF_AN_ENTRY = 150  # beside its numbers
_ROWS_AT_ONCE = 1024  # for a vectorised function; fixed, since its rounding may depend on it
_SECONDS_AT_ONCE = 0.02  # for any other; an interruption loses about this much, or the call under way
# A point that went to the unconstrained scale and back is the same point, but for its last bits.
_IGNORED_BITS = np.uint64(6)


def _keys(rows: Array) -> list[bytes]:
    bits = np.ascontiguousarray(rows + 0.0).view(np.uint64)
    rounded = (bits + (np.uint64(1) << (_IGNORED_BITS - np.uint64(1)))) >> _IGNORED_BITS
    keys: list[bytes] = rounded.view(f"V{8 * rows.shape[1]}").ravel().tolist()
    return keys


class CountedFunction:
    """Takes the varying arguments as columns of numbers. A column with a NaN gives NaN, and no call."""

    forgives_errors = False  # which then give NaN, as they always do in a search
    forgives_nan = False
    takes_whole_point = False

    def __init__(self, code: Code, signature: Signature, calls: Calls, typical: Callable[[], Array]) -> None:
        self._code = code
        self._signature = signature
        self._calls = calls
        self._find_typical = typical
        self._function = code.function(calls.modules)
        layout = [each if isinstance(each, tuple) else each.tolist() for each in signature.arguments]
        digest = hashlib.sha256(code.source + repr((code.name, layout)).encode())
        self.key = digest.hexdigest()[:16]
        self._values = calls.values.setdefault(self.key, {})
        self._faults: dict[bytes, str] = calls.faults.setdefault(self.key, {})
        self._seconds = math.inf  # for each point

    @cached_property
    def typical(self) -> Array:
        """A column of ordinary arguments, well inside the support."""
        return self._find_typical()

    @property
    def shape(self) -> Shape:
        assert self._signature.returns is not None
        return self._signature.returns

    def learn_shape(self) -> None:
        """Find the shape of its value, by one call at most."""
        if self.key not in self._calls.shapes:
            column = self.typical
            self._calls.require(1)
            (result,) = called(self._code, self._function, self._signature, column[None], False)
            self._calls.add(1)
            if isinstance(result, str):
                raise RunError(self._described(column, result))
            self._calls.shapes[self.key] = result.shape
            self._keep(_keys(column[None]), [result], self._values)
        self._signature = self._signature._replace(returns=self._calls.shapes[self.key])

    def __call__(self, columns: Array) -> Array:
        rows = np.asarray(columns, float).T
        keys, values = _keys(rows), self._values
        is_wanted = (~np.isnan(rows).any(axis=1)).tolist()
        new = {key: row for row, key in enumerate(keys) if is_wanted[row] and key not in values}
        fresh: dict[bytes, bytes] = {}
        self._compute(rows[[row for key, row in new.items() if key not in self._faults]], fresh)
        nothing = np.full(self.shape, np.nan).tobytes()
        found = np.frombuffer(b"".join([values.get(key) or fresh.get(key, nothing) for key in keys]))
        found = found.reshape(len(keys), math.prod(self.shape))
        for row in np.flatnonzero(np.isnan(found).any(axis=1) & np.array(is_wanted, bool)).tolist():
            if not any(keys[row] in each for each in (values, fresh, self._faults)):
                continue  # it was never reached, since another row had failed
            is_forgiven = self.forgives_errors if keys[row] in self._faults else self.forgives_nan
            if not is_forgiven and not self._calls.is_checking:
                raise RunError(self._described(rows[row], self._faults.get(keys[row], "returned NaN.")))
        return found.T.reshape(*self.shape, len(keys)).copy()

    def fault(self, column: Array) -> str | None:
        """What went wrong at these arguments, if anything did."""
        problem = self._faults.get(_keys(column[None])[0])
        return problem and self._described(column, problem)

    def _compute(self, rows: Array, fresh: dict[bytes, bytes]) -> bool:
        """Returns whether it stopped at a failure. Values that cannot be stored go to `fresh`."""
        calls = self._calls
        calls.require(len(rows))
        goes_on = self.forgives_errors or calls.is_checking
        for parts in self._rounds(rows, goes_on):
            calls.add(sum(len(results) for _, results in parts))
            has_failed = False
            for part, results in parts:
                if self._code.is_vectorized and isinstance(results[0], str) and len(part) > 1:
                    for half in np.array_split(part, 2):  # to find the rows at fault
                        if goes_on or not has_failed:
                            has_failed |= self._compute(half, fresh)
                    if goes_on or has_failed:
                        continue
                has_room = calls.stored_bytes < _MOST_STORED_BYTES
                self._keep(_keys(part), results, self._values if has_room else fresh)
                has_failed |= self._has_failed(results)
            if calls.on_call:
                calls.on_call()
            if has_failed and not goes_on:
                return True
        return False

    def _has_failed(self, results: Results) -> bool:
        if any(isinstance(each, str) for each in results):
            return True
        return not self.forgives_nan and bool(np.isnan(np.array(results)).any())

    def _keep(self, keys: list[bytes], results: Results, values: dict[bytes, bytes]) -> None:
        for key, result in zip(keys, results, strict=False):
            if isinstance(result, str):
                self._faults[key] = result
            else:
                values[key] = result.tobytes()
                self._calls.stored_bytes += len(key) + result.nbytes + _BYTES_OF_AN_ENTRY

    def _rounds(self, rows: Array, goes_on: bool) -> Iterator[list[tuple[Array, Results]]]:
        """Each few rows with their results. Timing decides only where the calls are made."""
        workers = self._calls.workers
        while len(rows):
            if workers is not None and self._seconds < math.inf and workers.pays(self._seconds, len(rows)):
                yield from workers.results(self._code, self._signature, rows, self._seconds, goes_on)
                return
            size = _ROWS_AT_ONCE if self._code.is_vectorized else int(_SECONDS_AT_ONCE / self._seconds) + 1
            part, rows, began = rows[:size], rows[size:], time.perf_counter()
            results = called(self._code, self._function, self._signature, part, goes_on)
            self._seconds = max(time.perf_counter() - began, 1e-9) / len(results)
            yield [(part, results)]

    def _described(self, row: Array, problem: str) -> str:
        def shown(value: Array | float) -> str:
            if isinstance(value, float):
                return repr(value)
            return f"[{', '.join(map(repr, value.ravel()[:8].tolist()))}{', ...' if value.size > 8 else ''}]"

        arguments = ", ".join(map(shown, self._signature.of_rows(row)))
        return f"{self._code.written}, called as {self._code.name}({arguments}), {problem}"
