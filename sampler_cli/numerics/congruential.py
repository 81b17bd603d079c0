"""Exact arithmetic for x <- (a x + c) mod m, with m up to 2^64."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

# As Miller-Rabin witnesses, these decide primality for every number below 2^64.
_SMALL_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


class Recurrence(NamedTuple):
    a: int
    c: int
    m: int

    def after(self, x: int) -> int:
        return (self.a * x + self.c) % self.m

    def then(self, other: Recurrence) -> Recurrence:
        return Recurrence(other.a * self.a % self.m, other.after(self.c), self.m)

    def repeated(self, times: int) -> Recurrence:
        """Returns the recurrence that takes this many steps at once, by repeated squaring."""
        result = Recurrence(1, 0, self.m)
        square = self
        while times:
            result = result.then(square) if times & 1 else result
            square = square.then(square)
            times = times >> 1
        return result

    def after_each(self, x: Array) -> Array:
        """Steps each state once.

        The product overflows 64 bits, so it is summed from a table per byte of x.
        """
        total = np.full(len(x), self.c, np.uint64)
        wrap = np.uint64(self.m % 2**64)
        for shift in range(0, (self.m - 1).bit_length(), 8):
            table = np.array([(self.a * byte << shift) % self.m for byte in range(256)], np.uint64)
            partial_product = table.take((x >> np.uint64(shift)).astype(np.uint8))
            total += partial_product
            total -= wrap * ((total < partial_product) | (total >= wrap))
        return total

    def states(self, x: int, count: int) -> Array:
        """Returns the `count` states that follow x. Each pass doubles their number by jumping ahead."""
        run = np.array([self.after(x)], np.uint64)
        jump = self
        while len(run) < count:
            run = np.concatenate([run, jump.after_each(run[: count - len(run)])])
            jump = jump.then(jump)
        return run

    def period(self, x: int) -> int:
        """Returns the length of the cycle that x leads into.

        It divides m φ(m), so prime factors are removed from that while the state still recurs.
        """
        x = self.repeated(64).after(x)  # past any states that never come again
        primes = prime_factors(self.m)
        period = self.m * self.m // math.prod(primes) * math.prod(prime - 1 for prime in primes)
        for prime in primes.union(*(prime_factors(prime - 1) for prime in primes)):
            while period % prime == 0 and self.repeated(period // prime).after(x) == x:
                period //= prime
        return period

    def plane_normal(self) -> list[int]:
        """Returns the normal of the planes that hold successive triples, as in the spectral test.

        It is the shortest integer vector h for which h · (x, x', x'') is constant mod m, found by lattice
        reduction.
        """
        rows = [[self.m, 0, 0], [-self.a, 1, 0], [-self.a * self.a % self.m, 0, 1]]
        while True:
            rows.sort(key=_squared_length)
            before = sum(map(_squared_length, rows))
            rows[1] = _less_multiples(
                rows[1], [rows[0]], [round(Fraction(_dot(rows[1], rows[0]), _squared_length(rows[0])))]
            )
            rows[2] = _nearest_remainder(rows[2], rows[0], rows[1])
            if sum(map(_squared_length, rows)) >= before:
                return min(rows, key=_squared_length)


def _dot(first: list[int], second: list[int]) -> int:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _squared_length(vector: list[int]) -> int:
    return _dot(vector, vector)


def _less_multiples(vector: list[int], others: list[list[int]], counts: list[int]) -> list[int]:
    return [
        value - _dot(counts, list(column))
        for value, column in zip(vector, zip(*others, strict=True), strict=True)
    ]


def _nearest_remainder(vector: list[int], first: list[int], second: list[int]) -> list[int]:
    a, b, c = _squared_length(first), _dot(first, second), _squared_length(second)
    p, q = _dot(vector, first), _dot(vector, second)
    i, j = (p * c - q * b) // (a * c - b * b), (q * a - p * b) // (a * c - b * b)
    nearby = itertools.product(range(i - 1, i + 3), range(j - 1, j + 3))
    return min(
        [vector, *(_less_multiples(vector, [first, second], list(counts)) for counts in nearby)],
        key=_squared_length,
    )


def prime_factors(n: int) -> set[int]:
    if n == 1:
        return set()
    if _is_prime(n):
        return {n}
    factor = next((prime for prime in _SMALL_PRIMES if n % prime == 0), None) or _some_factor(n)
    return prime_factors(factor) | prime_factors(n // factor)


def _is_prime(n: int) -> bool:
    if any(n % prime == 0 for prime in _SMALL_PRIMES):
        return n in _SMALL_PRIMES
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    odd = (n - 1) >> twos
    return all(
        pow(witness, odd, n) == 1 or any(pow(witness, odd << step, n) == n - 1 for step in range(twos))
        for witness in _SMALL_PRIMES
    )


def _some_factor(n: int) -> int:
    """Finds a non-trivial factor of a composite number by Pollard's rho method."""
    shift = 0
    factor = n
    while factor == n:
        shift += 1
        slow = fast = 2
        factor = 1
        while factor == 1:
            slow, fast = (slow * slow + shift) % n, ((fast * fast + shift) ** 2 + shift) % n
            factor = math.gcd(slow - fast, n)
    return factor
