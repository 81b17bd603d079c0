"""Matrices as unknowns: correlation matrices, rows of simplexes, and rows of a multivariate normal."""

import math

import numpy as np
import pytest
from harness import (
    assert_gradient_is_right,
    at_point,
    clear_misses,
    misses,
    model_refusal,
    model_target,
    run,
    stored,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.distributions.constraints import Constraint, Simplex
from sampler_cli.distributions.correlations import Correlation
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.vectors import total
from sampler_cli.targets.reparameterized import Reparameterized

CONSTRAINTS = {
    "correlations of 2": (Correlation(), (2, 2)),
    "correlations of 4": (Correlation(), (4, 4)),
    "simplexes": (Simplex(), (2, 3)),
    "bounds by column": (Constraint(np.array([0, -np.inf]), np.array([1, 5])).repeated((2,), (3, 2)), (3, 2)),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
@given(seed=st.integers(0, 10**6))
def test_a_transform_has_its_inverse_and_its_jacobian(name, seed):
    constraint, shape = CONSTRAINTS[name]
    u, value = ops.placeholder(constraint.unconstrained_shape(shape)), ops.placeholder(shape)
    transform = constraint.transform(u, value)
    forward = Program([u], [transform.forward])
    point = np.random.default_rng(seed).normal(size=(*u.shape, 1))
    steps = 1e-6 * np.eye(u.size).reshape(*u.shape, -1)
    jacobian = (forward(point + steps) - forward(point - steps)).reshape(value.size, -1) / 2e-6
    np.testing.assert_allclose(Program([value], [transform.inverse])(forward(point)), point, atol=1e-8)
    expected = np.linalg.slogdet(jacobian[constraint.free_positions(shape)])[1]
    assert Program([u], [total(transform.log_jacobian)])(point) == pytest.approx(expected, abs=1e-5)


def test_the_uniform_lkj_density_is_one_over_the_volume_of_the_correlation_matrices():
    for size, volume in ((2, 2), (3, math.pi**2 / 2), (4, 32 * math.pi**2 / 27)):
        target = model_target(f"R ~ lkj({size})")
        assert at_point(target, target.log_density_node, *np.eye(size).ravel()) == pytest.approx(
            -math.log(volume)
        )


def test_a_matrix_that_is_no_correlation_matrix_has_no_density():
    target = model_target("R ~ lkj(2, 3)")
    for matrix in ([1, 0.2, 0.3, 1], [2, 0, 0, 1], [1, 1.5, 1.5, 1]):
        assert at_point(target, target.log_density_node, *matrix) == -np.inf


LKJ_TRUTH = {
    f"R[{pair}].{key}": value for pair in ("0,1", "1,2") for key, value in (("mean", 0), ("sd", 6**-0.5))
}


@pytest.mark.parametrize("method", ["ancestral", "hmc", "metropolis_hastings"])
def test_lkj_has_its_known_marginals(method):
    summary = run({"model": "R ~ lkj(3, 2)"}, method)
    assert summary["passed"] and misses(summary, LKJ_TRUTH) == {}
    draws = stored(summary)["R"]
    assert (draws == draws.swapaxes(-1, -2)).all() and (np.diagonal(draws, 0, -1, -2) == 1).all()
    assert summary["estimates"]["R[1,1]"]["sd"] == 0


def test_a_transform_without_its_jacobian_misses(monkeypatch):
    right = Correlation.transform
    monkeypatch.setattr(
        Correlation, "transform", lambda *a: (own := right(*a))._replace(log_jacobian=own.log_jacobian / 2)
    )
    assert "R[0,1].sd" in clear_misses(run({"model": "R ~ lkj(3, 2)"}, "metropolis_hastings"), LKJ_TRUTH)


def test_gibbs_moves_one_correlation_at_a_time():
    assert (
        misses(run({"model": "R ~ lkj(3, 2)"}, "slice", iterations=150, burn_in=50, chains=64), LKJ_TRUTH)
        == {}
    )


def test_the_table_shows_each_correlation_once(sampler):
    shown = sampler(
        "show", run({"model": "R ~ lkj(2, 2)"}, "ancestral", iterations=2000, plots=True)["folder"]
    ).out
    assert "R[0,1]" in shown and "R[1,0]" not in shown and "R[0,0]" not in shown


def test_a_transition_matrix_has_conjugate_rows():
    target = {
        "data": {"s": [0, 0, 1, 1, 1, 0, 1, 1]},
        "model": "P[2, 2] ~ dirichlet([[1, 2], [3, 1]]); s[1:] ~ categorical(P[s[:-1]])",
    }
    summary = run(target, "gibbs", iterations=500)
    assert summary["results"]["updates"] == {"P": "conjugate Dirichlet"}
    assert misses(summary, {"P[0,0].mean": 2 / 6, "P[1,0].mean": 4 / 8}) == {}


def test_sds_and_a_correlation_make_the_covariance():
    rows = [[1, 2], [0, 0.5], [-1, 3]]
    model = "s[2] ~ flat(lower=0); R ~ lkj(2); Y ~ multivariate_normal([1, -1], sd=s, correlation=R)"
    target = model_target(model, {"Y": rows})
    expected = stats.multivariate_normal([1, -1], [[4, -1.8], [-1.8, 9]]).logpdf(rows)
    np.testing.assert_allclose(at_point(target, target.terms[-1], 2, 3, 1, -0.3, -0.3, 1), expected)


SLOPES = """
m[3] ~ normal(0, 1)
s[3] ~ lognormal(0, 0.5)
R ~ lkj(3, 2)
u[levels(id), 3] ~ multivariate_normal(m, sd=s, correlation=R)
y ~ normal(u[id, 0] + u[id, 1] * x + u[id, 2] * x^2, 1)
"""
SLOPES_DATA = {"id": list("aabbc"), "x": [0, 1, 2, 3, 4], "y": [1, 0, 2, 1, 3]}


def test_matrices_are_named_by_their_levels_and_have_gradients():
    target = model_target(SLOPES, SLOPES_DATA)
    assert target.names[-2:] == ["u[c,1]", "u[c,2]"]
    point = np.arange(target.dimension)
    for text, value in (
        ("u[b, 1]", 19),
        ("u[:, 2][c]", 23),
        ("transpose(u)[0, b]", 18),
        ("(u @ ones(3))[a]", 48),
    ):
        assert at_point(target, text, *point) == value
    assert_gradient_is_right(target)


def test_levels_may_lie_on_both_axes():
    target = model_target("c[levels(a), levels(b)] ~ normal(0, 1)", {"a": list("xxy"), "b": list("pqq")})
    assert target.names == ["c[x,p]", "c[x,q]", "c[y,p]", "c[y,q]"]
    assert at_point(target, "c[a, b]", 0, 1, 2, 3).tolist() == [0, 1, 3]


def test_reparameterising_rows_keeps_the_density():
    target = model_target(SLOPES, SLOPES_DATA)
    own, rng = Reparameterized(target, target.rows), np.random.default_rng(0)
    centring, point = rng.uniform(0.5, 2, own.as_written.shape), rng.normal(size=(own.written.dimension, 1))
    steps = 1e-6 * np.eye(len(point))
    written = own.to_unconstrained(point, centring)
    jacobian = (
        own.to_unconstrained(point + steps, centring) - own.to_unconstrained(point - steps, centring)
    ) / 2e-6
    found = Program([own.point, *own.inputs], [own.log_density])(point, *own.arrays(centring))
    assert found == pytest.approx(own.written.program(written) + np.linalg.slogdet(jacobian)[1], abs=1e-5)
    np.testing.assert_allclose(own.from_unconstrained(written, centring), point, atol=1e-9)


@pytest.mark.slow
def test_the_funnel_of_correlated_effects_is_removed():
    model = "s[2] ~ lognormal(0, 1.5); R ~ lkj(2, 2); u[6, 2] ~ multivariate_normal(0, sd=s, correlation=R)"
    sections = {"quantities": {"t": "log(s[1])"}, "report": ["t", "R"]}
    summary = run({"model": model}, "hmc", sections, reparameterize="auto")
    assert summary["passed"] and summary["results"]["reparameterized"] == ["u"]
    assert misses(summary, {"t.mean": 0, "t.sd": 1.5, "R[0,1].sd": 5**-0.5}) == {}


def test_rows_are_drawn_forwards():
    model = "u[3, 2] ~ multivariate_normal([0, 1], sd=[1, 2], correlation=[[1, 0.5], [0.5, 1]])"
    model += "; P[2, 3] ~ dirichlet([1, 2, 3])"
    truths = {"u[2,1].mean": 1, "u[2,1].sd": 2, "u[1,0]:u[1,1]": 0.5, "u[0,0]:u[1,0]": 0, "P[1,2].mean": 0.5}
    assert misses(run({"model": model}, "ancestral"), truths) == {}


def test_a_matrix_has_conjugate_elements_and_a_start():
    target = {"model": "M[2, 2] ~ normal([0, 5], 1, lower=[-9, 0]); y ~ normal(M[1, 0], 1)", "data": {"y": 2}}
    summary = run(target, "gibbs", iterations=300, start={"M": [[0, 5], [1, 4]]})
    assert misses(summary, {"M[1,0].mean": 1, "M[0,1].mean": 5}) == {}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("a[2, 2, 2] ~ normal(0, 1)", "one or two lengths"),
        (
            "u[4, 3] ~ multivariate_normal(zeros(2), eye(2))",
            "a 4 by 3 matrix, but the distribution gives a vector of 2",
        ),
        ("R ~ lkj(2); u ~ multivariate_normal(0, sd=ones(3), correlation=R)", "needs 2 sds"),
        ("u ~ multivariate_normal(zeros(2), sd=ones(2))", "'correlation' is missing"),
        ("u ~ multivariate_normal(0, sd=1, correlation=2 * eye(2))", "1 all along its diagonal"),
        ("R ~ lkj(1)", "from 2 to"),
        ("a[2, 2] ~ normal(0, 1, ordered=true)", "Only a vector"),
    ],
)
def test_mistakes_are_refused(model, words):
    assert words in model_refusal(model)
