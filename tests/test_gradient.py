import numpy as np
import pytest
from hypothesis import given
from test_formula import expressions

from sampler_cli.distributions.catalogue import distribution
from sampler_cli.formula import ode, ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.graph import in_order
from sampler_cli.formula.ops import OPERATIONS, placeholder
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import total

POINT = placeholder((5,))
SCOPE = {"x": vectors.variable(POINT, 0, (), False), "y": vectors.variable(POINT, 1, (), False)}
SCOPE["v"] = vectors.variable(POINT, 2, (3,), False)
x, y, v = SCOPE.values()
POINTS = np.random.default_rng(0).uniform(0.15, 0.85, (5, 9))
UNARY = (
    "exp expm1 log log1p sqrt abs sign floor ceil round lgamma erf sin cos tan sinh cosh tanh arcsin arccos"
    " arctan"
)

FORMULAS = [
    *(f"{name}(x * y) * x" for name in UNARY.split()),
    *(f"{name}(x, 0.3 * y + 0.2)" for name in ("arctan2", "logaddexp", "mod", "min", "max")),
    *(f"{name}(v * x)" for name in ("sum", "prod", "min", "max", "logsumexp", "median", "sd")),
    "x / y - x^2 + x^y + 2^-x + (x - 1)^5",
    "where(x < y and not x <= 0.3 or x == y or x != x, sqrt(y - x + 0.7), y) + (x > y)",
    "where(x > 0.5, log(x - 0.5), y)",
    "log(exp(-x) + (y > 0.5) * sqrt(y - 0.5)^3)",
    "prod([x, 0, y]) + prod(v - v[0])",
    "cumsum(v) @ sort(v * [1, -2, 3])",
    "sum(v[[0, 2, 0]] * v) + sum(v[1:]) + v[floor(3 * x)] + sum(v[floor(3 * v)]^2)",
    "v @ [[x, y, 1], [y, 2, x], [0, x, x]] @ v + sum(([[x, y], [1, x]] @ [[y, 1], [x, 2]])^2)",
    "sum(interp(v * x, [0.1, 0.2, 0.45], [1, 3, -2])^2)",
    "interp(x, [0.2, 0.4, 0.7] + v / 10, v^2) + sum(interp(v, [0.3, 0.5, 0.6, 0.8] * (1 + y), [x, 1, y, 0]))",
    "sum(transpose([v, v^2]) * [x, y])",
    "softmax(v * x)[1] + Phi(x - y) + sum(softmax([[x, y], [0, x * y]])^2)",
    "cdf(x - y, skew_normal(y, 1 + x, 4 * y - 2)) + cdf(x, von_mises(y, 3 * x))",
    "cdf(2, beta_binomial(6, 1 + x, y)) + logpdf(x, von_mises(y, 3 * x))",
    "logpdf([[1, x / 2, 0.1], [x / 2, 1, y / 2], [0.1, y / 2, 1]], lkj(3, 1 + y))",
    "logpdf(v, hidden_markov([x, 1], [[x, 1 - x], [y, 1 - y]], normal(x, 1), normal(0, 1 + y)))",
]
DENSITIES = [
    "normal(y, 1 + y, lower=y - 1)",
    "gamma(1 + y, y, upper=2 + y)",
    "beta(1 + y, 2 * y)",
    "student_t(3 + y, y, 2, lower=0)",
    "weibull(1 + y, y)",
    "mixture([y, 1 - y], normal(y, 1), gamma(3, y, lower=0.5))",
    "tabulated(x - 1 + (2 + y) * [0, 0.3, 0.5, 1], [1, 3, 2, 1], upper=1 + y)",
    "tabulated([0, x, 2], [y, 1, 2 * x], lower=0.1 * y)",
    "histogram([0, x, 2], [y, 1])",
    "multivariate_normal([x, y, 0], [[2 + x, y, 0], [y, 2, x], [0, x, 3]])",
]
GRAPHS = {text: formula(text, SCOPE) for text in FORMULAS}
GRAPHS |= {text: distribution(text, SCOPE).joint_log_density(v) for text in DENSITIES}
GRAPHS |= {
    "counts": distribution("negative_binomial(exp(x), y)", SCOPE).joint_log_density(ops.rounded(9 * v)),
    "digamma": ops.digamma(x * y),
    "normal quantile": ops.normal_from_log_cdf(-x * y),
    "user's function": ops.user_function(POINT, parameters=lambda points: np.sin(points).prod(axis=0)),
    "Cauchy CDF": ops.cauchy_cdf(x - y),
    "finite or zero": ops.finite_or_zero(x * y),
    "trigamma": ops.trigamma(x * y),
    "gamma quantiles": ops.gamma_from_log_cdf(1 + y, -x) + ops.gamma_from_log_sf(1 + x, -y),
    "beta tails": ops.beta_log_cdf(1 + y, 2 * y, x) + ops.beta_from_log_cdf(1 + y, 2 * y, -x),
    "beta upper quantile": ops.beta_from_log_sf(1 + y, 2 * y, -x),
    "log beta": ops.log_beta(x, y) + ops.digamma_difference(x, y),
    "t kernel": ops.t_log_kernel(x - 0.5, y, x + y),
    "negative binomial in its count": ops.negative_binomial_log_mass(x, y, x * y, ops.xlogy(x, y)),
    "derivative in the dispersion": ops.negative_binomial_dispersion_derivative(x, y, x + y),
    "derivatives of tails": ops.beta_tail_derivative(1 + y, 2 * y, x, parameters="log_odds")
    + ops.gamma_tail_derivative(1 + y, x, ops.log(x), parameters=(True, "log_x"))
    + ops.normal_log_cdf_derivative(x, y),
    "t quantile": ops.t_from_log_cdf(3 + y, -x),
    "searched quantile": distribution("mixture([1, 2], normal(y, 1), normal(1, y))", SCOPE).quantile(x),
    "table lookup": distribution("categorical([1, 2, 3])", SCOPE).quantile(x) * y,
    "segment": ops.segment(x, ops.cumsum(v)) * y,
    "weighted": ops.weighted(x, y),
    "concatenate": ops.reduce_prod(vectors.concatenate([x, v, y])),
    "second derivatives": ops.reduce_sum(
        gradient(formula("x * sum(sort(v)^2 * [1, 2, 3])", SCOPE), [POINT])[0] ** 2
    ),
}


def assert_matches_differences(root, points):
    value = Program([POINT], [root])
    steps = 1e-6 * np.eye(len(points))[:, :, None]
    expected = [(value(points + step) - value(points - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(
        Program([POINT], gradient(root, [POINT]))(points), expected, rtol=1e-5, atol=1e-6
    )


GRAPHS["the gradient of a lookup"] = total(
    gradient(formula("sum(v[floor(3 * v)]^3)", SCOPE), [SCOPE["v"]])[0] ** 2
)


def _ode_solution():
    state, time = ops.placeholder((2,)), ops.placeholder()
    slope = ops.stack(x * ops.sin(time), -y) * vectors.take(state, np.array([1, 0]))
    return ode.solved(state, time, slope, ops.stack(x, 1), np.array([0, 0.5, 2]), tolerance=1e-10)


_FACTOR = formula("cholesky(outer(v, v) + (1 + x) * eye(3))", SCOPE)
_LARGE_FACTOR = formula("cholesky(y + (1 + x) * eye(40))", SCOPE)
GRAPHS |= {
    "rows": total(ops.row(ops.with_row(_FACTOR, ops.floor(3 * x), v * y), ops.floor(2 * y)) * v),
    "scatter": total(vectors.scatter(v, (2,), (np.array([1, 0, 1]),)) ** 2),
    "solves": total(ops.solve_lower(_FACTOR, v) * ops.solve_upper(_FACTOR, ops.transpose(_FACTOR) + y)),
    "derivative of the Bessel function": ops.scaled_bessel_derivative(x + y),
    "ODE": total(_ode_solution() ** 2),
    "inverses": total(ops.inverse(_FACTOR) * v) + total(ops.cholesky_inverse(_LARGE_FACTOR) ** 2),
}


def test_every_operation_is_covered():
    computed = {each for each in OPERATIONS.values() if not isinstance(each, ops.Leaf | ops.Composite)}
    tested = {node.operation for node in in_order(GRAPHS.values())}
    only_gradients = {ops.central_difference, ops.user_gradient}
    in_test_loops = {ops.call}
    assert computed - tested == only_gradients | in_test_loops | {ops.simulated}  # which is in no density


@pytest.mark.parametrize("root", GRAPHS.values(), ids=GRAPHS)
def test_against_finite_differences(root):
    assert_matches_differences(root, POINTS)


@given(expressions)
def test_any_formula_against_finite_differences(expression):
    assert_matches_differences(formula(f"tanh({expression[0]} / 50)", SCOPE), POINTS)
