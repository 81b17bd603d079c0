"""Loops in a graph give what plain Python loops give, on both back ends, and a scan has its gradient."""

from typing import NamedTuple

import numpy as np
import pytest

from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.loop import Evaluation, Loop
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.loops import Subroutine, scan, while_loop
from sampler_cli.formula.ops import constant, placeholder, where
from sampler_cli.formula.passes import inspection
from sampler_cli.formula.passes.cost import work_per_point
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import total

RNG = np.random.default_rng(1)
SERIES = RNG.normal(size=12)


@pytest.fixture(params=["numpy", "compiled"])
def ready(request):
    def on_back_end(loop):
        if request.param == "compiled":
            pytest.importorskip("llvmlite")
            loop.use_compiled(8)
        return loop

    with np.errstate(all="ignore"):
        yield on_back_end


def garch(a, b, first, series):
    def step(carried, y):
        (variance,) = carried
        return (a + b * y**2 + 0.5 * variance,), [-ops.log(variance) - y**2 / variance]

    (last,), (terms,) = scan(step, (first,), series)
    return total(terms) + ops.sqrt(last)


def garch_unrolled(a, b, variance, series):
    terms = constant(0)
    for y in (vectors.take(series, t) for t in range(series.size)):
        terms += -ops.log(variance) - y**2 / variance
        variance = a + b * y**2 + 0.5 * variance
    return terms + ops.sqrt(variance)


@pytest.mark.parametrize("batch", [1, 3, 11])
def test_a_scan_and_its_gradient_equal_the_unrolled_loop(ready, batch):
    inputs = [placeholder(), placeholder(), placeholder(), placeholder((12,))]
    arrays = [*RNG.uniform(0.2, 1, (3, batch)), RNG.normal(size=(12, batch))]
    looped, unrolled = garch(*inputs), garch_unrolled(*inputs)
    found = ready(Evaluation(inputs, [looped, *gradient(looped, inputs)]))(*arrays)
    expected = Program(inputs, [unrolled, *gradient(unrolled, inputs)]).outputs(*arrays)
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-11)


def test_a_nested_scan_over_vectors_has_two_derivatives(ready):
    x = placeholder((2,))
    rotation = constant([[0.9, 0.2], [-0.3, 0.8]])

    def inner(carried, y):
        return (ops.tanh(ops.matrix_product(rotation, carried[0]) + y * x),), []

    def outer(carried, row):
        end = scan(inner, carried, row)[0]
        return end, [end[0]]

    looped = total(scan(outer, (x,), constant(SERIES.reshape(4, 3)))[1][0] ** 2)
    unrolled, state = constant(0), (x,)
    for t, y in enumerate(SERIES):
        state = inner(state, float(y))[0]
        unrolled += total(state[0] ** 2) * float(t % 3 == 2)

    def with_derivatives(root):
        (first,) = gradient(root, [x])
        return [root, first, *gradient(total(first**2), [x])]

    points = RNG.normal(size=(2, 5))
    found = ready(Evaluation([x], with_derivatives(looped)))(points)
    for own, other in zip(found, Program([x], with_derivatives(unrolled)).outputs(points), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-10)


class Collatz(NamedTuple):
    number: Node
    steps: Node


def test_each_member_of_a_batch_leaves_a_while_loop_by_itself(ready):
    first, most = placeholder(), placeholder()
    end = while_loop(
        lambda now: Collatz(where(ops.mod(now.number, 2), 3 * now.number + 1, now.number / 2), now.steps + 1),
        Collatz(first, constant(0)),
        most,
        lambda now: now.number > 1,
    )
    run = ready(Evaluation([first, most], end))
    numbers = np.array([1.0, 2, 3, 6, 7, 27, 9, 16, 97, np.nan])
    assert run(numbers, np.full(10, np.inf))[1].tolist() == [0, 1, 7, 8, 16, 111, 19, 4, 118, 0]
    assert run(numbers, np.full(10, 2.0))[0][:4].tolist() == [1, 1, 5, 10]


def test_a_count_of_steps_may_differ_within_a_batch(ready):
    x, count = placeholder((2,)), placeholder()
    swapped = while_loop(lambda pair: (pair[1], pair[0] + pair[1]), (x, 0 * x + 1), count)
    found = ready(Evaluation([x, count], swapped))(np.zeros((2, 6)), np.array([3, 5, 10, 4, 3, 2.5]))
    assert found[0].tolist() == [[2, 5, 55, 3, 2, 2]] * 2
    none = ready(Evaluation([x, count], swapped))(np.zeros((2, 3)), np.array([0, -1, np.nan]))
    assert none[0].tolist() == [[0, 0, 0]] * 2


@pytest.mark.parametrize("size", [3, 300])
def test_a_loop_records_each_step_and_shares_an_array_among_the_batch(ready, size):
    state, noise, matrix = placeholder((size,)), placeholder((size,)), placeholder((size, size))
    argument = placeholder((size,))
    squashed = Subroutine([argument], [ops.tanh(argument)])
    following = squashed(ops.matrix_product(matrix, state))[0] + squashed(noise)[0]
    loop = ready(Loop([state], [noise], [matrix], [following], [state, total(following) > 0]))
    start, noises = RNG.normal(size=(size, 5)), RNG.normal(size=(7, size, 5))
    weights = RNG.normal(size=(size, size)) / size
    for steps in (7, 2):
        (last,), (history, signs) = loop.run(steps, [start], [noises[:steps]], [weights[..., None]])
        expected = start
        for step in range(steps):
            np.testing.assert_allclose(history[step], expected, atol=1e-12)
            expected = np.tanh(weights @ expected) + np.tanh(noises[step])
            assert signs[step].tolist() == (expected.sum(axis=0) > 0).tolist()
        np.testing.assert_allclose(last, expected, atol=1e-12)


def test_a_loop_over_constants_is_folded():
    assert garch(*map(constant, (0.3, 0.2, 1, SERIES))).scalar == pytest.approx(
        garch_unrolled(*map(constant, (0.3, 0.2, 1, SERIES))).scalar
    )


def test_passes_see_into_a_body():
    x = placeholder()

    def looped(function, length=12):
        return scan(lambda carried, y: ((function(carried[0] + y),), []), (x,), constant(SERIES[:length]))[0][
            0
        ]

    def of_user(value):
        return ops.user_function(vectors.flattened(value), parameters=np.sum)

    assert inspection.is_smooth(looped(ops.tanh))
    assert not inspection.is_smooth(looped(ops.absolute))
    assert inspection.calls_user_code([looped(of_user)])
    assert work_per_point({x}, [looped(ops.tanh)]) - work_per_point({x}, [looped(ops.tanh, 2)]) == 20
