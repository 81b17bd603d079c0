"""Merged rows, sums by group and rearranged gradients give what the plain forms give, for less work."""

from fractions import Fraction

import numpy as np
import pytest
from cases import model
from hypothesis import given
from scipy import stats
from test_formula import expressions
from test_gradient import GRAPHS, POINT, POINTS, SCOPE

from sampler_cli.formula import ops
from sampler_cli.formula.backends.loop import Evaluation
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.graph import in_order, substitute
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.streamlining import streamlined, with_gradient
from sampler_cli.formula.vectors import total
from sampler_cli.numerics import matrices
from sampler_cli.targets.catalogue import build_target
from sampler_cli.targets.unconstrained import Unconstrained

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PRIORS = """
    m ~ normal(0, 2); b[3] ~ normal(0, 1); s ~ half_normal(1); c[3] ~ gamma(2, 1); p ~ beta(2, 2)
    a[70] ~ normal(m, s); slope[70] ~ lognormal(0, 0.3); w[3] ~ dirichlet([2, 2, 2])
"""


def data_with(rows):
    rng = np.random.default_rng(rows)
    group = np.r_[np.arange(69), rng.integers(2, 69, rows - 69)]  # two groups have one row, and one has none
    columns = {
        "g": group,
        "h": rng.integers(3, size=rows),
        "flag": rng.integers(2, size=rows),
        "x": rng.normal(size=rows),
        "of_group": np.sin(group),
        "y": rng.normal(size=rows),
        "size": rng.lognormal(size=rows),
        "won": rng.integers(2, size=rows),
        "count": rng.integers(4, size=rows),
        "X": rng.integers(2, size=(rows, 3)),
    }
    return {name: column.tolist() for name, column in columns.items()}


def target_of(text, **data):
    return build_target(model(text, **data), {})


def assert_same_as_its_statements(target):
    """They are summed row by row, and differentiated with no rewriting."""
    quick, jacobian = target.unconstrained, Unconstrained(target, ops.constant(0))
    plain = substitute([sum(map(total, target.terms))], {target.point: quick.constrained})[0]
    plain += substitute([jacobian.log_density], {jacobian.point: quick.point})[0]
    points = np.random.default_rng(0).normal(0, 0.7, (quick.dimension, 5))
    value, slope = Program([quick.point], [plain, *gradient(plain, [quick.point])]).outputs(points)
    assert np.isfinite(value).any()
    both = quick.log_density_and_gradient.outputs(points)
    for found in (quick.program(points), both[0]):
        np.testing.assert_allclose(found, value, rtol=1e-12)
    for found in (quick.gradient(points), both[1]):
        np.testing.assert_allclose(*(each[:, value > -np.inf] for each in (found, slope)), 1e-9, 1e-9)


REDUCED = [
    "y ~ normal(a[g], s)",
    "y ~ normal(a[g] + b[0] * of_group + b[1] * x, s)",
    "y ~ normal(m + a[g] + (b[0] + slope[g]) * x, s)",
    "y ~ normal(a[g] + slope[g] * flag + X @ b, 1 + x^2)",
    "y ~ normal(s * a[g] + exp(slope[g] / 4) * of_group + b[h], 2)",
    "y ~ normal(a[g] + b[0] * x, slope[g])",
    "y ~ normal(m, c[h])",
    "y ~ normal(a[g], m + 1)",
    "size ~ lognormal(a[g] + b[0] * x, s)",
    "won ~ bernoulli(logit=b[h] + m * flag)",
    "won ~ bernoulli(logit=X @ b)",
    "won ~ bernoulli(w[h] * p)",
    "won ~ bernoulli(p + m * flag / 4)",
    "count ~ binomial(4 + flag, logit=b[h])",
    "count ~ poisson(exp(b[h] + m * flag))",
    "count ~ negative_binomial(c[h], s)",
    "h ~ categorical(w)",
    "count ~ student_t(3, b[h], s)",
    "count ~ mixture([p, 1 - p], poisson(s), poisson(c[h]))",
    "size ~ exponential(c[h])",
    "count + 1 ~ weibull(s, c[h], right_censored=flag)",
    "log_density += -(count - b[h])^2",
]
BY_ROW = [
    "size ~ gamma(s, c[h])",
    "won ~ bernoulli(logit=slope[g] * exp(a[g] / 3) * x)",
    "y ~ student_t(2 + s, a[g], c[h])",
    "y ~ normal(m + s * cumsum(x * p), c[0])",
    "y ~ normal(a[g], s * exp(b[0] * x))",
    "y ~ normal(where(a[g] > 0, sqrt(a[g]), m) * x, s, lower=-9)",
    "y ~ mixture(w, normal(b[0], c[0]), normal(b[1], c[1]), cauchy(m, s))",
]


@pytest.mark.parametrize("statement", REDUCED + BY_ROW)
def test_the_density_and_gradient_are_those_of_the_statements(statement):
    target = target_of(PRIORS + statement, **data_with(600))
    assert_same_as_its_statements(target)
    assert target.model.factors[-1].log_density.shape == (600,)


@pytest.mark.parametrize("statement", REDUCED)
def test_more_rows_make_no_more_work(statement):
    few, many = (
        target_of(PRIORS + statement, **data_with(rows)).unconstrained.log_density_and_gradient.work_per_point
        for rows in (1000, 4000)
    )
    assert many < 1.1 * few


def test_sums_by_group_keep_the_digits_of_data_far_from_zero():
    data = data_with(600)
    y, x = (1e8 + np.array(data[name]) for name in "yx")
    text = "a[70] ~ flat(); b[70] ~ flat(); y ~ normal(a[g] + b[g] * x, 1)"
    target = target_of(text, g=data["g"], x=x.tolist(), y=y.tolist())
    exact = sum(
        (Fraction(own) - 5 * 10**7 - Fraction(other) / 2) ** 2 for own, other in zip(y, x, strict=True)
    )
    found = target.log_density(np.repeat([5e7, 0.5], 70)[:, None]) + 300 * np.log(2 * np.pi)
    assert found == pytest.approx(-float(exact) / 2, abs=1e-5)  # sums of products would be off by hundreds
    assert target.work_per_point < 3 * 600


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_data_whose_squares_are_out_of_range_stay_in_their_rows(unit):
    y = unit * np.array(data_with(100)["y"])
    target = target_of("m ~ flat(); s ~ flat(lower=0); y ~ normal(m, s)", y=y.tolist())
    assert target.log_density(np.array([[0], [unit]])) == pytest.approx(stats.norm.logpdf(y, 0, unit).sum())


def assert_same_when_streamlined(root):
    root = total(root)
    plain = Program([POINT], [root, *gradient(root, [POINT])]).outputs(POINTS)
    quick = Program([POINT], with_gradient(streamlined(root), POINT)).outputs(POINTS)
    for found, expected in zip(quick, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("root", GRAPHS.values(), ids=GRAPHS)
def test_streamlining_changes_no_value_or_gradient(root):
    assert_same_when_streamlined(root)


@given(expressions)
def test_nor_for_any_formula_that_is_spread_over_rows(expression):
    text = f"tanh({expression[0]} / 50)"
    spread = f"sum(exp(v[mod(arange(48), 3)] * {text}) / (2 + y) - (outer({text} * v, ones(48)) / x)^2)"
    assert_same_when_streamlined(formula(spread, SCOPE))


def operations_on(program, size):
    return [node.operation for node in in_order(program._outputs) if node.size >= size and node.value is None]


def test_a_logit_likelihood_takes_one_exponential_for_each_cell():
    y = np.random.default_rng(0).integers(2, size=(9, 30))
    text = """
        t[30] ~ normal(0, 1); a[9] ~ lognormal(0, 1); b[9] ~ normal(0, 1)
        y ~ bernoulli(logit=outer(a, t) - outer(a * b, ones(30)))
    """
    target = target_of(text, y=y.tolist())
    assert_same_as_its_statements(target)
    unconstrained = target.unconstrained
    slow = (ops.exp, ops.log, ops.log1p, ops.logaddexp, ops.weighted, ops.scatter)
    assert [each for each in operations_on(unconstrained.gradient, y.size) if each in slow] == [ops.exp]
    assert operations_on(unconstrained.log_density_and_gradient, y.size).count(ops.exp) == 1
    assert ops.log1p not in operations_on(unconstrained.log_density_and_gradient, y.size)
    assert ops.less_equal not in operations_on(unconstrained.program, 1)  # the test of a >= 0


@pytest.mark.parametrize("logit", [-800, -40, 0, 40, 800])
def test_a_logit_likelihood_keeps_its_digits_at_the_extremes(logit):
    x = np.linspace(1, 1.1, 50)
    target = target_of("b ~ flat(); y ~ bernoulli(logit=b * x)", x=x.tolist(), y=[0] * 50)
    value, slope = target.unconstrained.log_density_and_gradient.outputs(np.array([[float(logit)]]))
    np.testing.assert_allclose(value, -np.logaddexp(0, logit * x).sum(), 1e-13, atol=1e-14)
    np.testing.assert_allclose(slope, -(x * stats.logistic.cdf(logit * x)).sum(), 1e-13)


def process(size, statement, draws=()):
    rng = np.random.default_rng(size)
    text = f"""
        m ~ normal(0, 1); a ~ half_normal(1); l ~ lognormal(0, 1); s ~ half_normal(1)
        K = a^2 * exp(-((outer(t, ones({size})) - outer(ones({size}), t)) / l)^2 / 2) + s^2 * eye({size})
        {statement}
    """
    t, y = rng.uniform(0, 9, size), rng.normal(size=(*draws, size))
    return target_of(text, t=t.tolist(), y=y.tolist()), t, y


def assert_gradient_matches_differences(target):
    unconstrained = target.unconstrained
    points = np.random.default_rng(1).normal(0, 0.4, (unconstrained.dimension, 3))
    steps = 1e-5 * np.eye(len(points))[:6, :, None]
    expected = [(unconstrained.program(points + h) - unconstrained.program(points - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(unconstrained.gradient(points)[:6], expected, 1e-6, 1e-6)


@pytest.mark.parametrize("draws", [(), (3,)])
@pytest.mark.parametrize("size", [5, matrices.LARGEST_SMALL + 8])
def test_a_multivariate_normal_solves_with_its_factor(size, draws):
    target, t, y = process(size, "y ~ multivariate_normal(m, K)", draws)
    covariance = 4 * np.exp(-(((t[:, None] - t) / 1.5) ** 2) / 2) + 0.25 * np.eye(size)
    found = Program([target.point], [target.terms[-1]])(np.array([[0.3], [2], [1.5], [0.5]]))
    np.testing.assert_allclose(found[..., 0], stats.multivariate_normal([0.3] * size, covariance).logpdf(y))
    assert_gradient_matches_differences(target)
    assert not {ops.inverse, ops.cholesky_inverse} & {*operations_on(target.program, 1)}


def test_a_gaussian_process_costs_one_factor_and_one_inverse_from_it():
    unconstrained = process(150, "y ~ multivariate_normal(m, K)")[0].unconstrained
    assert 150**3 / 2 < unconstrained.log_density_and_gradient.work_per_point < 150**3 / 2 + 20 * 150**2
    assert ops.log not in operations_on(unconstrained.program, 150**2)


@pytest.mark.parametrize("size", [5, matrices.LARGEST_SMALL + 8])
def test_the_gradient_of_a_factor_makes_no_inverse_and_nothing_larger_than_a_matrix(size):
    target = process(size, f"z[{size}] ~ normal(0, 1); y ~ normal(cholesky(K @ K) @ z, 1)")[0]
    assert_gradient_matches_differences(target)
    assert not operations_on(target.unconstrained.gradient, size**2 + 1)
    assert not {ops.inverse, ops.cholesky_inverse} & {*operations_on(target.unconstrained.gradient, 1)}


@pytest.mark.parametrize("size", [3, matrices.LARGEST_SMALL + 1])
@pytest.mark.parametrize("fault", [-1, 0, np.nan, np.inf])
def test_a_matrix_with_no_factor_spoils_no_other(size, fault):
    good = np.eye(size) + 0.5
    batch = np.stack([good, np.diag([1] * (size - 1) + [fault]), good], axis=-1)
    factors, right = matrices.each_cholesky(batch), np.ones((size, 1))
    solved = matrices.each_triangular_solve(
        True, factors, matrices.each_triangular_solve(False, factors, right)
    )
    np.testing.assert_allclose(solved[:, ::2], np.linalg.solve(good, right).repeat(2, 1))
    assert not np.isfinite(factors[..., 1]).all()


@pytest.mark.parametrize("size", [1, 2, 11, matrices.LARGEST_SMALL + 12])
def test_compiled_matrix_operations_agree_with_numpy(size):
    pytest.importorskip("llvmlite")
    rng = np.random.default_rng(size)
    matrix, right = ops.placeholder((size, size)), ops.placeholder((size, 3))
    factor, fixed = ops.cholesky(matrix), ops.constant(rng.normal(size=(size, size)))
    sides = (right, ops.reduce_sum(ops.transpose(right)), fixed)
    outputs = [solve(factor, side) for solve in (ops.solve_lower, ops.solve_upper) for side in sides]
    outputs += [factor, ops.cholesky_inverse(factor), ops.matrix_product(ops.transpose(factor), right)]
    outputs.append(ops.matrix_product(fixed, factor))
    roots = rng.normal(size=(size, size + 5, 5))
    arrays = np.einsum("ikb,jkb->ijb", roots, roots), rng.normal(size=(size, 3, 5))
    arrays[0][-1, -1, 1] = -1  # which has no factor
    compiled = Evaluation([matrix, right], outputs)
    compiled.use_compiled(5)
    expected = Program([matrix, right], outputs).outputs(*arrays)
    for found, values in zip(compiled(*arrays), expected, strict=True):
        np.testing.assert_allclose(found, values, 1e-9, 1e-12)
        assert np.isnan(found).all(axis=tuple(range(found.ndim - 1))).tolist() == [0, 1, 0, 0, 0]
