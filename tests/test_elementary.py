"""The compiled back end's own elementary functions, against mpmath across the whole range of floats."""

import math

import mpmath
import numpy as np
import pytest

from sampler_cli.formula import ops
from sampler_cli.formula.backends.loop import Evaluation

pytest.importorskip("llvmlite")

RNG = np.random.default_rng(0)
ANY_SIZE = 2.0 ** RNG.uniform(-1074, 1023, 1500)
SMALL = 2.0 ** RNG.uniform(-60, 0, 1000) * RNG.choice([-1, 1], 1000)
MODERATE = RNG.uniform(-1, 1, 2000)
EXPONENTS = np.concatenate([SMALL, 3 * MODERATE, RNG.uniform(-745, 709.7, 1500)])
ENDS = np.array([0, -0.0, np.inf, -np.inf, np.nan, -1, 1, 5e-324, -5e-324, 1.7e308, -1.7e308, 709.79, -745.2])


def compiled(operation, x):
    argument = ops.placeholder()
    evaluation = Evaluation([argument], [operation(argument)])
    evaluation.use_compiled(len(x))
    return evaluation(x)[0]


def errors(operation, exact, x, floor=0):
    """In units of the last place of the true value, or of `floor` if that is larger."""
    with mpmath.workprec(90):
        truths = [exact(mpmath.mpf(each)) for each in x]
        pairs = zip(compiled(operation, x), truths, strict=True)
        return np.array([float(abs(own - truth) / math.ulp(max(abs(truth), floor))) for own, truth in pairs])


@pytest.mark.parametrize(
    ("operation", "exact", "x", "most"),
    [
        (ops.exp, mpmath.exp, EXPONENTS, 2),
        (ops.log, mpmath.log, np.concatenate([ANY_SIZE, 1 + SMALL[SMALL != 0], 1 + 0.6 * MODERATE]), 2),
        (ops.log1p, mpmath.log1p, np.concatenate([ANY_SIZE, SMALL, MODERATE, SMALL**2 - 1 + 2e-16]), 2),
        (ops.expm1, mpmath.expm1, EXPONENTS, 4),
        (ops.tanh, mpmath.tanh, EXPONENTS, 4),
        (ops.softplus, lambda x: mpmath.log1p(mpmath.exp(x)), EXPONENTS, 4),
    ],
    ids=["exp", "log", "log1p", "expm1", "tanh", "softplus"],
)
def test_within_a_few_units_of_the_last_place(operation, exact, x, most):
    assert errors(operation, exact, x).max() <= most


@pytest.mark.parametrize(
    ("operation", "exact"),
    [(ops.lgamma, lambda x: mpmath.loggamma(x).real), (ops.digamma, mpmath.digamma)],
    ids=["lgamma", "digamma"],
)
def test_the_gamma_functions_keep_their_digits_but_beside_a_root(operation, exact):
    x = np.concatenate([ANY_SIZE[(ANY_SIZE > 1e-300) & (ANY_SIZE < 1e300)][:200], 15 * MODERATE[:400]])
    assert errors(operation, exact, x, floor=8).max() <= 10


@pytest.mark.parametrize("operation", [ops.exp, ops.expm1, ops.log, ops.log1p, ops.tanh], ids=repr)
def test_the_ends_of_the_range_are_numpys(operation):
    with np.errstate(all="ignore"):
        expected = operation.evaluate(ENDS)
    found = compiled(operation, ENDS)
    np.testing.assert_allclose(found, expected, rtol=1e-15)
    assert (np.signbit(found) == np.signbit(expected))[~np.isnan(expected)].all()
