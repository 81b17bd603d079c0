"""Every distribution against mpmath, across the whole range of floats.

An answer is right if it is near the truth, or off by no more than the truth moves when the arguments change
in their last digits. So the tolerance follows the conditioning of each function.
"""

import math

import mpmath as mp
import numpy as np
import pytest
from precise import FAMILIES, WRITTEN_OUT

from sampler_cli.distributions.catalogue import CATALOGUE, distribution
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.ops import as_node, constant, placeholder
from sampler_cli.formula.passes.gradient import gradient

CASES = 14  # for each family
LAST_DIGITS = 2e-13  # what a number near the end of the range loses on the way through its logarithm
NAMES = "abcdef"
ALL = {
    name: ("a", f"{name}({', '.join(NAMES[1 : 1 + len(CATALOGUE[name].parameters)])})", family)
    for name, family in FAMILIES.items()
} | WRITTEN_OUT


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def cases(name):
    rng, found = np.random.default_rng(list(name.encode())), []
    while len(found) < CASES:
        arguments = [float(each) for each in ALL[name][2].arguments(rng)]
        is_on_edge = arguments[0] == 0 and 0 not in ALL[name][2].whole_numbers
        if not is_on_edge and all(each == 0 or 1e-300 <= abs(each) <= 1e300 for each in arguments):
            found.append(arguments)
    return found


def functions(name, arguments):
    point, text, family = ALL[name]
    scope = dict(zip(NAMES, arguments, strict=False))
    x, made = formula(point, scope), distribution(text, scope)
    return [made.log_density(x), *([made.log_cdf(x), made.log_sf(x)] if family.tails else [])]


def digits(arguments):
    exponents = [0, *(math.log10(abs(each)) for each in arguments if each)]
    return mp.workdps(90 + int(max(exponents) - min(exponents)))


def truth(family, arguments):
    return np.array([family.density(*arguments), *(family.tails(*arguments) if family.tails else ())])


def moved(arguments, position, change):
    return [each + change * (index == position) for index, each in enumerate(arguments)]


def derivatives(family, arguments, position, unit, here=None):
    """In multiples of a unit."""
    step = mp.mpf(10) ** -45
    here = truth(family, arguments) if here is None else here
    return (truth(family, moved(arguments, position, step * unit)) - here) / step


def wrong(found, expected, allowed, function, arguments, positions):
    """The elements that the conditioning of the function does not excuse."""
    errors = [0 if float(true) == own else abs(own - true) for own, true in zip(found, expected, strict=True)]
    if not all(error <= most for error, most in zip(errors, allowed, strict=True)):
        for position in positions:
            nudged = moved(arguments, position, -LAST_DIGITS * arguments[position])
            allowed = allowed + abs(function(nudged) - expected)
    names = ["density", "cdf", "sf"]
    return [
        (names[k], float(found[k]), float(expected[k]))
        for k in range(len(found))
        if not errors[k] <= allowed[k]
    ]


def test_the_catalogue_is_covered():
    # A table has no scalar parameter to take to extremes. test_tables.py varies its scale.
    # A matrix and a series have their own tests, in test_matrices.py and test_responses.py.
    assert set(ALL) == set(CATALOGUE) - {"flat", "tabulated", "histogram", "lkj", "hidden_markov"}


@pytest.mark.parametrize("name", ALL)
def test_values_and_gradients(name):
    family, points, failures = ALL[name][2], cases(name), []
    inputs = [placeholder() for _ in points[0]]
    roots = functions(name, inputs)
    values = np.array(Program(inputs, roots).outputs(*np.array(points).T))
    gradients = np.array(
        [Program(inputs, gradient(root, inputs)).outputs(*np.array(points).T) for root in roots]
    )
    smooth = [position for position in range(len(inputs)) if position not in family.whole_numbers]
    for case, point in enumerate(points):
        fixed = [node.scalar for node in functions(name, list(map(constant, point)))]
        with digits(point):
            exact = list(map(mp.mpf, point))
            expected = truth(family, exact)
            for found in (values[:, case], fixed):
                allowed = 2e-8 + 1e-10 * abs(expected)
                errors = wrong(found, expected, allowed, lambda at: truth(family, at), exact, smooth)
                failures += [(point, *error) for error in errors]
            units = [abs(each) or abs(exact[0]) for each in exact]
            all_derivatives = {at: derivatives(family, exact, at, units[at], expected) for at in smooth}
            # The chain rule may add up terms as large as the largest derivative.
            rounding = LAST_DIGITS * sum(map(abs, all_derivatives.values())) + 1e-12 * abs(expected)
            for position, true in all_derivatives.items():
                unit = units[position]

                def derivative(at, position=position, unit=unit):
                    return derivatives(family, at, position, unit)

                found = np.array([mp.mpf(each) * unit for each in gradients[:, position, case]])
                # A gradient means nothing where it, or the value, is about to overflow.
                found = np.where((abs(expected) > 1e290) | (abs(true / unit) > 1e290), true, found)
                allowed = 1e-6 * (1 + abs(true)) + rounding
                failures += [
                    (point, position, *error)
                    for error in wrong(found, true, allowed, derivative, exact, smooth)
                ]
    assert not failures, "\n".join(map(str, failures))


@pytest.mark.parametrize("name", FAMILIES)
def test_quantiles_invert_the_tails(name):
    points = np.array(cases(name)).T[1:, :6]
    log_p, *inputs = (placeholder() for _ in range(1 + len(points)))
    made = distribution(ALL[name][1], dict(zip(NAMES[1:], inputs, strict=False)))
    levels = np.tile([-25, -3, -0.4, -1e-3], points.shape[1])
    given = levels, *np.repeat(points, 4, axis=1)
    for inverse, tail, rises in ((made.from_log_cdf, made.log_cdf, 1), (made.from_log_sf, made.log_sf, -1)):
        (found,) = Program([log_p, *inputs], [inverse(log_p)]).outputs(*given)
        found = np.clip(found, -1e300, 1e300)
        margin = 1e-11 * abs(found) + 1e-300
        before, after = (
            rises * Program([log_p, *inputs], [tail(log_p)])(found + side * margin, *given[1:])
            for side in (-1, 1)
        )
        slack = 1e-4 * abs(levels)
        is_right = ((before <= rises * levels + slack) | (found == -1e300)) & (
            (after >= rises * levels - slack) | (found == 1e300)
        )
        assert is_right.all(), np.array([*given, found, before, after]).T[~is_right]


def moments(text):
    return [as_node(each).scalar for each in distribution(text, {}).moments()]


MOMENTS = {
    "negative_binomial(5, 1e16)": (5, 5, 5**-0.5),
    "negative_binomial(1e10, 1e300)": (1e10, 1e10, 1e-5),
    "student_t(1e300)": (0, 1, 0),
    "poisson(1e16)": (1e16, 1e16, 1e-8),
    "poisson(1e22)": (1e22, 1e22, 1e-11),
    "binomial(8e15, 0.5)": (4e15, 2e15, 0),
    "binomial(1e15, 4e-15)": (4, 4, 0.5),
    "gamma(1e20, 1e10)": (1e10, 1, 2e-10),
    "inverse_gamma(1e20, 1e30)": (1e10, 1, 4e-10),
    "beta(1e20, 1e20)": (0.5, 1.25e-21, 0),
    "beta(4, 1e120)": (4e-120, 4e-240, 1),
    "beta(1e-200, 3e-200)": (0.25, 0.1875, 2 / 3**0.5),
    "weibull(1e10, 1)": (1 - np.euler_gamma * 1e-10, math.pi**2 / 6e20, -1.1395470994),
    "triangular(0, 0, 1e120)": (1e120 / 3, 1e240 / 18, 2 * 2**0.5 / 5),
}


@pytest.mark.parametrize("text", MOMENTS)
def test_moments_and_draws(text):
    assert moments(text) == pytest.approx(MOMENTS[text], rel=1e-8, abs=0)
    mean, variance, _ = MOMENTS[text]
    z = (distribution(text, {}).draw(np.random.default_rng(0), 100_000) - mean) / variance**0.5
    for values, expected in ((z, 0), (z**2, 1)):
        assert abs(values.mean() - expected) < 4.5 * values.std() / len(z) ** 0.5


@pytest.mark.parametrize("shape", [3, 400, 600, 1e5])
def test_weibull_moments_on_both_sides_of_their_series(shape):
    with mp.workdps(60):
        first, second, third = (mp.gamma(1 + mp.mpf(order) / shape) for order in (1, 2, 3))
        variance = second - first**2
        expected = first, variance, (third - 3 * first * variance - first**3) / variance**1.5
    assert moments(f"weibull({shape})") == pytest.approx(list(map(float, expected)), rel=1e-6, abs=0)


def test_a_tiny_dirichlet_puts_its_draws_in_the_corners():
    made, rng = distribution("dirichlet([6e-5, 1e-5, 3e-5])", {}), np.random.default_rng(0)
    u = placeholder((3,))
    for draws in (made.draw(rng, 2000), Program([u], [made.from_uniforms(u)])(rng.random((3, 2000)))):
        assert (draws > 0.99).mean(axis=1) == pytest.approx([0.6, 0.1, 0.3], abs=4.5 * 0.5 / 2000**0.5)


def test_a_huge_multinomial_has_the_right_spread():
    draws = distribution("multinomial(4e15, [1, 1, 2])", {}).draw(np.random.default_rng(0), 50_000)
    assert (draws.sum(axis=0) == 4e15).all()
    assert draws.var(axis=1) == pytest.approx([7.5e14, 7.5e14, 1e15], rel=4.5 * (2 / 50_000) ** 0.5)


def test_a_uniform_wider_than_the_largest_float():
    made = distribution("uniform(-1.5e308, 1.5e308)", {})
    assert made.log_density(constant(0)).scalar == pytest.approx(-math.log(1.5e308) - math.log(2))
    assert made.log_sf(constant(7.5e307)).scalar == pytest.approx(math.log(0.25))
    assert made.quantile(constant(0.75)).scalar == pytest.approx(7.5e307)
    assert np.isfinite(made.draw(np.random.default_rng(0), 100)).all()


@pytest.mark.parametrize(
    ("text", "limit"), [("negative_binomial(m, exp(k))", "poisson(m)"), ("student_t(exp(k), m)", "normal(m)")]
)
def test_a_parameter_that_overflows_gives_the_limiting_family(text, limit):
    point = placeholder((2,))
    scope = {"m": vectors.take(point, 0), "k": vectors.take(point, 1)}
    points, x = np.array([[5.0] * 5, [40, 400, 700, 710, 5000]]), constant([0, 3, 11])
    for function in ("log_density", "log_cdf", "log_sf"):
        roots = [getattr(distribution(each, scope), function)(x) for each in (text, limit)]
        found, expected = (
            Program([point], [root, *gradient(root, [point])]).outputs(points) for root in roots
        )
        np.testing.assert_allclose(np.vstack(found), np.vstack(expected), atol=1e-7)
    draws = distribution(text, scope).sampler(point, ())(np.random.default_rng(0), points)
    assert (abs(draws - 5) < 12).all()
