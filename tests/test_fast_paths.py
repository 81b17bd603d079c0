"""Each shortcut gives what the plain way gives."""

import numpy as np
import pytest
from harness import config_of, prepared
from hypothesis import given
from hypothesis import strategies as st
from test_formula import expressions
from test_gradient import GRAPHS, POINT, POINTS, SCOPE

from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.collecting import with_terms_collected
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import total
from sampler_cli.numerics.guide import GuideTable

RNG = np.random.default_rng(0)
DATA = {name: RNG.normal(size=300).tolist() for name in ("u", "w", "y")}
DATA |= {
    "group": RNG.integers(4, size=300).tolist(),
    "count": RNG.poisson(2, size=300).tolist(),
    "cut": (RNG.random(300) < 0.2).astype(int).tolist(),
    "far": (1e8 + RNG.normal(size=300)).tolist(),
    "X": RNG.normal(size=(300, 3)).tolist(),
}
PRIORS = "a ~ normal(0, 1e9); b[3] ~ normal(0, 1); g[4] ~ normal(0, 1); s ~ half_normal(1)\n"


def assert_same_through_buffers(node):
    program = Program([POINT], [node, *gradient(node, [POINT])])
    for points in (POINTS, POINTS[::-1]):  # the second finds the buffers used
        plain = program.outputs(points)
        usable = np.isfinite(np.vstack([values.reshape(-1, 9) for values in plain])).all(axis=0)
        for buffered, expected in zip(program.repeated(points), plain, strict=True):
            np.testing.assert_allclose(buffered[..., usable], expected[..., usable], rtol=1e-6, atol=1e-8)
        assert (np.isnan(program.repeated(points)[0]) == np.isnan(plain[0])).all()


@pytest.mark.parametrize("node", GRAPHS.values(), ids=GRAPHS)
def test_buffers_change_no_value_or_gradient(node):
    assert_same_through_buffers(node)


@given(expressions)
def test_nor_for_any_formula(expression):
    assert_same_through_buffers(as_number(formula(f"tanh({expression[0]} / 50)", SCOPE)))


@pytest.mark.parametrize(
    ("statement", "most_work"),
    [
        ("y ~ normal(a + b[0] * u - w / 2 * b[1] + g[group], s)", 200),
        ("y ~ normal(X @ b + exp(a) * u, 1 + w^2)", 150),
        ("y ~ normal(a, a + 1)", 150),
        ("far ~ normal(a + 1e8, s)", 150),
        ("count ~ poisson(exp(a + b[0] * u + b[1] * w + b[2] * y))", 3600),
        ("y ~ normal(a + b[0] * u, s, right_censored=cut)", None),
        ("y ~ normal(a + b[0] * u, s, lower=-9)", None),
        ("y ~ normal(a + b[0] * u, s * exp(b[1] * w))", None),
        ("y ~ normal(a + b[0] * exp(s * u), 1)", None),
    ],
)
def test_a_condensed_model_has_the_density_of_its_statements(statement, most_work):
    target = prepared(config_of({"data": DATA, "model": PRIORS + statement}, "hmc")).target
    points = RNG.normal(size=(target.dimension, 40))
    points[target.rows["s"]] += 1.5
    plain = Program([target.point], [sum(map(total, target.terms))])(points)
    np.testing.assert_allclose(target.program(points), np.fmax(plain, -np.inf), rtol=1e-7)
    assert most_work is None or target.work_per_point < most_work


@given(
    st.lists(st.floats(0, 1), max_size=30),
    st.lists(st.floats(0, 1, exclude_max=True), min_size=1),
    st.integers(0, 8),
)
def test_a_guide_finds_what_a_search_does(cuts, numbers, power):
    starts, u = np.sort([0, *cuts]), np.array(numbers)
    np.testing.assert_array_equal(GuideTable(starts, 2**power)(u), starts.searchsorted(u, side="right") - 1)


@given(expressions, expressions)
def test_collecting_terms_changes_no_value(first, second):
    a, b = (as_number(formula(f"tanh({each[0]} / 50)", SCOPE)) for each in (first, second))
    node = 3 * (a - b / 7) - (-a + 2 - b) * 0.1 + a * b
    plain, collected = Program([POINT], [node, with_terms_collected(node)]).outputs(POINTS)
    np.testing.assert_allclose(collected, plain, atol=1e-12)


def test_a_conjugate_shape_is_worked_out_once():
    model = "rate ~ gamma(2, 1); each[3] ~ gamma(1.5, rate); y ~ poisson(each * 4)"
    method = prepared(config_of({"data": {"y": [0, 3, 9]}, "model": model}, "gibbs")).method
    shapes = {update.name: update.kernel.distribution.parameters[0].value for update in method.kernel.updates}
    np.testing.assert_allclose(shapes["rate"], 2 + 3 * 1.5)
    np.testing.assert_allclose(shapes["each"], [1.5, 4.5, 10.5])
