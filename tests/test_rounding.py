"""Rounding must not change a density silently, and NaN must not pass for a number."""

import math

import mpmath
import numpy as np
import pytest
from harness import config_of, evaluate, failures, misses, prepared, refusal, run
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from sampler_cli.errors import RunError
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.passes import complements
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.passes.undefined import with_nan_propagated

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

NUISANCE = "\nu[2] ~ normal(0, 1)"  # so that the run has no quadrature to check itself against
# Each with the largest size of x to try. mpmath needs a digit for each one that 1 - p loses.
PROBABILITIES = {
    "expit(x)": 900,
    "1 / (1 + exp(-x))": 900,
    "exp(x) / (1 + exp(x))": 900,
    "1 - 1 / (exp(x) + 1)": 900,
    "(1 + exp(-x))^-1": 900,
    "1 - expit(-x)": 900,
    "exp(x) / (exp(x) + exp(2) + exp(-x))": 450,
    "(1 + tanh(x / 2)) / 2": 900,
    "(1 + erf(x / sqrt(2))) / 2": 40,
    "0.5 + 0.5 * erf(x)": 30,
    "0.5 + atan(x^7) / pi": 900,
    "1 - exp(-exp(x))": 6.5,
    "-expm1(-exp(x))": 6.5,
    "1 - exp(-exp(-x^2))": 30,
    "exp(-exp(-x))": 40,
    "g + (1 - g) * expit(x)": 900,
    "g + (1 - g) / (1 + exp(-x))": 900,
    "g + (1 - g) * exp(x) / (1 + exp(x))": 600,
    "0.02 + 0.98 * expit(x)": 900,
    "g * expit(x) + (1 - g) * expit(2 * x)": 450,
    "expit(x) * expit(x + 1)": 450,
    "expit(x)^2": 450,
    "expit(x)^g": 600,
    "1 - (1 - expit(x))^7": 100,
    "1 - (1 - expit(x)) * (1 - expit(x - 3))": 450,
    "exp(x)^g / (3^g + exp(x)^g)": 900,
    "where(g > 0, expit(x), g)": 900,
    "expit([x, 0])[0]": 900,
    "1 - prod(1 - expit([x, x - 1]))": 300,
    "expit(x + 1) - expit(x)": 900,
    "(erf(x + 1) - erf(x)) / 2": 30,
}
EXACT = {name: getattr(mpmath, name) for name in ("exp", "expm1", "tanh", "erf", "sqrt", "atan", "pi")} | {
    "expit": lambda x: np.vectorize(lambda each: 1 / (1 + mpmath.exp(-each)), [object])(x)[()],
    "where": lambda condition, if_true, if_false: if_true if condition else if_false,
    "prod": math.prod,
}
X, G = ops.placeholder(), ops.placeholder()


def exact_logs(text, x, g):
    code = text.replace("^", "**").replace("0.02 + 0.98", "mpf(2) / 100 + mpf(98) / 100")
    with mpmath.workdps(450):
        p = eval(code, EXACT | {"x": mpmath.mpf(x), "g": mpmath.mpf(g), "mpf": mpmath.mpf})  # noqa: S307
        return [float(mpmath.log(p)), float(mpmath.log(1 - p))]


def computed_logs(text, x, g):
    """Taken as a distribution takes them."""
    p = formula(text, {"x": X, "g": G})
    logs = [with_stable_logs(ops.log(each)) for each in (p, 1 - p)]
    outputs = Program([X, G], [*logs, *(gradient(each, [X])[0] for each in logs)]).outputs(
        *np.array([[x], [g]])
    )
    return np.concatenate(outputs).reshape(2, 2)


@pytest.mark.parametrize("text", PROBABILITIES)
@settings(max_examples=6)
@given(place=st.floats(-1, 1), g=st.floats(0.05, 0.95))
@example(place=1, g=0.3)
@example(place=-1, g=0.3)
@example(place=0.06, g=0.3)
def test_a_probability_and_its_complement_keep_their_digits(text, place, g):
    x = place * PROBABILITIES[text] + 0.01
    logs, gradients = computed_logs(text, x, g)
    assert logs == pytest.approx(exact_logs(text, x, g), rel=1e-9, abs=1e-11)
    rise = np.subtract(exact_logs(text, x + 1e-5, g), exact_logs(text, x - 1e-5, g))
    assert gradients == pytest.approx(rise / 2e-5, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    "text", ["1 - 2 * expit(x)", "g - exp(x)", "exp(x) - 1", "1 - g * exp(x)", "1 - (1 - g)^x"]
)
@given(x=st.floats(-3, 3), g=st.floats(-3, 3))
def test_a_difference_that_is_no_probability_keeps_its_value(text, x, g):
    written = formula(text, {"x": X, "g": G})
    plain, rewritten = Program([X, G], [written, complements.without_cancellation(written)]).outputs(
        *np.array([[x], [g]])
    )
    assert rewritten == pytest.approx(plain, rel=1e-9, abs=1e-12, nan_ok=True)


DOSES = np.array([-1, -0.5, 0.5, 1, 40])
EVENTS, TRIALS = np.array([30, 60, 140, 170, 0]), np.array([200, 200, 200, 200, 1])


def regression(probability):
    data = {"x": DOSES.tolist(), "k": EVENTS.tolist(), "n": TRIALS.tolist()}
    return {"data": data, "model": f"b ~ normal(0, 5); k ~ binomial(n, {probability}){NUISANCE}"}


def posterior_mean(log_density, low, high):
    grid = np.linspace(low, high, 4001)
    weights = special.softmax([log_density(value) for value in grid])
    return float(grid @ weights)


def test_a_logistic_regression_by_hand_with_a_far_row():
    def log_density(b):
        return EVENTS @ (b * DOSES) - TRIALS @ np.logaddexp(0, b * DOSES) - b**2 / 50

    summary = run(regression("0.5 * (1 + tanh(b * x / 2))"), "hmc")
    assert not misses(summary, {"b.mean": posterior_mean(log_density, 0, 3)})
    assert not failures(summary)


@pytest.mark.parametrize("method", ["hmc", "metropolis_hastings", "slice", "smc"])
def test_a_form_that_is_not_recognised_fails_precision(method):
    """sinh / cosh is tanh, which rounds to 1 at b = 0.92. The posterior is at 1.16."""
    sizes = {"smc": {"iterations": 8000}}.get(method, {"iterations": 60, "burn_in": 100, "chains": 8})
    summary = run(regression("(1 + sinh(b * x / 2) / cosh(b * x / 2)) / 2"), method, **sizes)
    assert "k ~ binomial" in failures(summary)["precision"]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("p[3] ~ beta(0.05, 0.05)", "close to its bound"),
        ("w ~ dirichlet([0.001, 0.001, 0.001])", "close to its bound"),
        ("x[3] ~ gamma(0.003, 1)", "close to its bound"),
        ("x ~ normal(700, 10); log_density += exp(x) / exp(x / 2)^2" + NUISANCE, "log_density +="),
    ],
)
def test_mass_lost_at_the_edge_of_the_floats_fails_precision(model, words):
    summary = run({"model": model}, "slice", iterations=120, burn_in=60, chains=16)
    assert words in failures(summary)["precision"]


@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("p[3] ~ beta(0.05, 0.05)", "ancestral"),
        ("p[3] ~ beta(0.5, 0.5)", "slice"),
        ("x[3] ~ normal(1e9, 0.01)", "slice"),
        ("x[3] ~ normal(700, 10); log_density += sum(1 / (2 + exp(x)))", "slice"),
    ],
)
def test_precision_is_no_false_alarm(model, method):
    sizes = {"burn_in": 60, "chains": 16} if method == "slice" else {}
    assert "precision" not in failures(run({"model": model}, method, iterations=120, **sizes))


@pytest.mark.parametrize(
    "likelihood",
    [
        "poisson(a * t)",
        "poisson(a * (1 - exp(-b * t)))",
        "poisson(a * t^b)",
        "negative_binomial(a * t + b * t, 3)",
        "binomial(5, 1 - exp(-a * t))",
        "binomial(5, t^b / (a^b + t^b))",
        "binomial(5, 1 - (1 / (1 + a))^t)",
        "normal(sqrt(a * t), b)",
        "normal(sqrt(t * a * b + t * b), 1)",
        "normal((t / a)^b / (1 + (t / a)^b), 1)",
        "normal(1 / (1 + (a / t)^b), 1)",
        "normal(a * expit(b * (log(t) - log(a))), 1)",
        "normal(exp(-(a * t)^b), 1)",
        "normal(sqrt(transpose([t, t^2]) @ [a, b]), 1)",
    ],
)
def test_a_zero_in_the_data_leaves_the_gradient_defined(likelihood):
    model = f"a ~ lognormal(0, 1); b ~ lognormal(0, 1); y ~ {likelihood}{NUISANCE}"
    data = {"t": [0, 0.5, 2, 0], "y": [0, 1, 3, 0]}
    unconstrained = prepared(config_of({"model": model, "data": data}, "hmc")).target.unconstrained
    points = np.random.default_rng(0).normal(0, 0.7, (4, 6))
    steps = 1e-6 * np.eye(4)[:, :, None]
    expected = [
        (unconstrained.program(points + step) - unconstrained.program(points - step)) / 2e-6 for step in steps
    ]
    assert unconstrained.gradient(points) == pytest.approx(np.array(expected), rel=1e-5, abs=1e-6)
    assert unconstrained.gradient.repeated(points)[0] == pytest.approx(np.array(expected), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(([1, -1] != -1) * log(a * [1, 0]))", math.log(2)),
        ("sum(([1, -1] > 0) * a * log([3, 0]))", 2 * math.log(3)),
        ("sum(sqrt(a * [2, -1]) * ([1, -1] > 0))", 2),
        ("sum([1, 0] * log([a, 0]))", math.log(2)),
    ],
)
def test_a_condition_on_data_guards_a_product(text, expected):
    assert evaluate(text, a=[2]) == pytest.approx([expected])


NESTED = "a ~ uniform(0, 1); b ~ uniform(0, a); c ~ normal(0, 1, lower=b)"
C_MEAN = integrate.quad(lambda b: -math.log(b) * stats.norm.pdf(b) / stats.norm.sf(b), 0, 1)[0]
NESTED_TRUTHS = {"a.mean": 0.5, "b.mean": 0.25, "c.mean": C_MEAN}


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("hmc", {}),
        ("metropolis_hastings", {"iterations": 4000}),
        ("smc", {}),
        ("gibbs", {"updates": {"a": "hmc", "c": "hmc"}, "iterations": 300, "burn_in": 150}),
    ],
)
def test_bounds_that_are_other_unknowns(method, params):
    summary = run({"model": NESTED}, method, **params)
    assert not misses(summary, NESTED_TRUTHS)
    assert method == "gibbs" or not failures(summary)


def test_varying_bounds_without_their_jacobian_miss(monkeypatch):
    from sampler_cli.distributions import constraints

    monkeypatch.setattr(constraints, "log", lambda x: ops.log(x) if x.operation is ops.subtract else 0 * x)
    assert "b.mean" in misses(run({"model": NESTED}, "metropolis_hastings", iterations=2000), NESTED_TRUTHS)


@pytest.mark.parametrize(("lower", "upper", "prior"), [(1, 7, "normal"), (1, math.inf, "cauchy")])
def test_a_truncated_likelihood(lower, upper, prior):
    y = np.array([2, 2, 3, 6, 4, 2, 3, 5] * 3)
    model = f"mu ~ {prior}(0, 5); y ~ normal(mu, 2, lower={lower}, upper={upper})"
    family = {"normal": stats.norm, "cauchy": stats.cauchy}[prior]
    grid = np.linspace(-40, 10, 2001)
    logs = stats.truncnorm.logpdf(y[:, None], (lower - grid) / 2, (upper - grid) / 2, grid, 2).sum(axis=0)
    summary = run({"model": model, "data": {"y": y.tolist()}}, "auto")
    assert not misses(summary, {"mu.mean": grid @ special.softmax(logs + family.logpdf(grid, 0, 5))})
    assert not failures(summary)


def test_an_infinite_density_is_refused():
    assert "density is infinite" in refusal(config_of({"density": "exp(-x^2) * 10^400"}, "inverse_transform"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(x) < 1", math.nan),
        ("not sqrt(x) < 1", math.nan),
        ("where(log(x) > 0, 1, 2)", math.nan),
        ("sum(sqrt([x, 4]) > 1)", math.nan),
        ("median([sqrt(x), 1, 2])", math.nan),
        ("x < 0 and sqrt(x) < 1", math.nan),
        ("x > 0 or sqrt(x) < 1", math.nan),
        ("x > 0 and sqrt(x) < 1", 0),
        ("sqrt(x) < 1 or x < 0", 1),
        ("(sqrt(x) < 1) * (x > 0)", 0),
        ("where(x > 0, sqrt(x) < 1, 5)", 5),
        ("sqrt(x) != sqrt(x)", 1),
    ],
)
def test_nan_is_not_false_unless_it_is_guarded(text, expected):
    found = Program([X], [with_nan_propagated(formula(text, {"x": X}))])(np.array([-1.0]))
    assert found == pytest.approx([expected], nan_ok=True)


def test_an_undefined_condition_fails_though_only_it_is_reported():
    sections = {"quantities": {"margin": "sqrt(2.5 - x)", "fails": "margin < 0.5"}, "report": ["fails"]}
    assert "fails" in failures(run("normal(0, 1)", "inverse_transform", sections))["quantities"]


@pytest.mark.parametrize(
    ("mean", "absurd", "is_excused"),
    [
        ("sqrt(300 - x)", 400, True),
        ("sqrt(3 - x)", 4, False),
        ("exp(200 * x) - exp(201 * x)", 4, True),
        ("(x - 1) / (x - 1)", 1, False),
    ],
)
def test_a_nan_ends_a_run_only_if_it_is_the_models_own(mean, absurd, is_excused):
    model = f"x ~ normal(0, 1); y ~ normal({mean}, 10){NUISANCE}"
    target = prepared(config_of({"model": model, "data": {"y": 1}}, "hmc")).target
    points = np.array([[0.0, absurd], [0, 0], [0, 0]])
    if is_excused:
        assert np.isfinite(target.log_density(points)).tolist() == [True, False]
    else:
        with pytest.raises(RunError, match="not a number"):
            target.log_density(points)


@pytest.mark.parametrize("chains", [4, 200])  # with and without look-ahead
def test_a_walk_rejects_a_proposal_that_overflows(chains):
    target = {"log_density": "-x^2 / 2 + 1e-300 * (exp(x^2) - exp(x^2 + 1))"}
    summary = run(target, "metropolis_hastings", sigma_q=15, chains=chains, iterations=80_000 // chains)
    assert not misses(summary, {"x.mean": 0, "x.sd": 1})


@pytest.mark.parametrize(
    ("condition", "fails"), [("sqrt(x) > 0.5", True), ("x > 0 and sqrt(x) > 0.5", False)]
)
def test_an_undefined_condition_in_a_model_fails(condition, fails):
    model = f"x ~ normal(0, 1); z ~ normal(where({condition}, 1, 0), 1){NUISANCE}"
    assert ("quantities" in failures(run({"model": model}, "ancestral"))) == fails


def test_a_beta_regression_keeps_its_second_shape():
    model = f"b ~ normal(0, 5); p = expit(b); y ~ beta(5 * p, 5 * (1 - p)){NUISANCE}"
    target = prepared(config_of({"model": model, "data": {"y": 0.5}}, "hmc")).target
    expected = (
        stats.beta.logpdf(0.5, 5, 5 * math.exp(-50)) + stats.norm.logpdf([50, 0, 0], 0, [5, 1, 1]).sum()
    )
    assert target.log_density(np.array([[50.0], [0], [0]])) == pytest.approx([expected])


def test_a_grid_owns_up_to_an_edge_that_cuts_its_cells():
    summary = run({"model": "m[2] ~ logistic(0, 3, ordered=true)"}, "grid")
    # The larger of two standard logistic variables has mean 1 and variance pi^2 / 3 - 1.
    assert not misses(summary, {"m[1].mean": 3, "m[1].sd": 3 * math.sqrt(math.pi**2 / 3 - 1), "log_z": 0})
