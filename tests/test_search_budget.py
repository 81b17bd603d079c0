"""The search for modes keeps to its budget and out of a funnel's neck, and `validate` does without it."""

import tracemalloc

import numpy as np
import pytest
from harness import config_of, failures, prepared, run, write

from sampler_cli.exact import quadrature
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.methods.chains.subspace import Subspace
from sampler_cli.modes import search
from sampler_cli.modes.hierarchy import is_hierarchical
from sampler_cli.modes.starts import starting_points
from sampler_cli.numerics.lbfgs import Iterate, ascent

PRIORS = "mu ~ normal(0, 5); tau ~ half_cauchy(5); "
CENTRED = PRIORS + "a[len(y)] ~ normal(mu, tau); y ~ normal(a, 1)"
NON_CENTRED = PRIORS + "z[len(y)] ~ normal(0, 1); y ~ normal(mu + tau * z, 1)"
# The sign of c is not identified.
TWO_MODES = "c ~ normal(0, 3); tau ~ half_normal(2); a[len(y)] ~ normal(c^2, tau); y ~ normal(a, 1)"


def groups(model, count):
    """Their effects have a mean of 4 and an sd of 1."""
    return {"model": model, "data": {"y": np.random.default_rng(0).normal(4, 2**0.5, count).tolist()}}


def target_of(written):
    return prepared(config_of(written, "metropolis_hastings", chains=2, iterations=10)).target


@pytest.fixture
def evaluations(monkeypatch):
    """The size of each batch that any formula is evaluated at."""
    sizes = []
    original = Program._run

    def counted(program, inputs, batch):
        sizes.append(batch)
        return original(program, inputs, batch)

    monkeypatch.setattr(Program, "_run", counted)
    return sizes


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (CENTRED, True),
        (NON_CENTRED, True),
        ("v ~ normal(0, 3); x[9] ~ normal(0, exp(v / 2))", True),
        ("s ~ half_normal(1); a[len(y)] ~ normal(0, 5); y ~ normal(a, s)", False),
        ("b ~ normal(0, 1); a[len(y)] ~ normal(0, 5); y ~ normal(exp(b + a), 1)", False),
    ],
)
def test_a_hierarchy_is_recognised_in_either_form(model, expected):
    assert is_hierarchical(target_of(groups(model, 8))) == expected


@pytest.mark.parametrize("model", [CENTRED, NON_CENTRED])
@pytest.mark.parametrize("count", [100, 800])
def test_a_hierarchical_model_has_one_mode_where_its_mass_is(model, count, evaluations):
    target = target_of(groups(model, count))
    modes = search.all_modes(target)
    assert (len(modes.shares), modes.is_cut_short) == (1, False)
    assert modes.evaluations <= sum(evaluations) < 40_000
    # The joint mode has tau at 0 in one form, and at about 10 or more in the other.
    assert 0.5 < np.median(starting_points(target, 16, np.random.default_rng(0))[1]) < 1.5


def test_two_real_modes_of_a_hierarchical_model_are_found_and_weighed():
    assert sorted(search.all_modes(target_of(groups(TWO_MODES, 12))).centres[0].round()) == [-2, 2]
    summary = run(groups(TWO_MODES, 12), "hmc", start={"c": 2}, chains=8, iterations=100, burn_in=100)
    assert "A mode at c = -" in failures(summary)["missed_mass"]


@pytest.mark.parametrize("count", [10, 40, 150])
def test_an_outlier_under_heavy_tails_gives_its_effect_two_modes(count):
    model = "tau ~ lognormal(0, 0.3); a[len(y)] ~ student_t(4, 0, tau); y ~ student_t(4, a, 0.8)"
    y = [40, *np.random.default_rng(0).normal(0, 1.2, count).tolist()]
    modes = search.all_modes(target_of({"model": model, "data": {"y": y}}))
    assert sorted(modes.centres[1]) == pytest.approx([0, 40], abs=1)


def test_a_scale_whose_prior_conflicts_with_the_data_has_two_modes():
    y = np.random.default_rng(1).normal(0, 1, 12)
    y *= 2.64 / np.sqrt(np.mean(y**2))  # which gives each mode about half of the mass
    model = "tau ~ lognormal(-6, 1); a[len(y)] ~ normal(0, tau); y ~ normal(a, 1)"
    modes = search.all_modes(target_of({"model": model, "data": {"y": y.tolist()}}))
    assert sorted(modes.centres[0]) == pytest.approx([-6, 0.5], abs=1)


@pytest.mark.parametrize("shape", [0.5, 0.1])
def test_no_chain_starts_far_into_a_tail_that_is_steeper_than_the_fits(shape):
    assert starting_points(target_of(f"gamma({shape}, 1)"), 512, np.random.default_rng(1)).max() < 50


def test_thousands_of_unknowns_need_few_evaluations_and_no_square_matrix(evaluations):
    written = {"model": "tau ~ half_normal(1); a[3000] ~ normal(0, tau); log_density += -sum((a - 2)^2) / 2"}
    target = target_of(written)
    target.cache.clear()
    evaluations.clear()
    tracemalloc.start()
    starts = starting_points(target, 8, np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2
    assert sum(evaluations) < 3000
    assert target.is_possible(starts).all()
    assert Subspace(target, list(target.rows)).laplace_root().shape == (3001, 1)
    # Given the rest, each effect has a precision from its prior, and 1 from the added term.
    tau = np.exp(search.initial_modes(target).centres[0, 0])
    assert np.median(Subspace(target, ["a"]).laplace_root()) == pytest.approx((1 + tau**-2) ** -0.5, rel=0.15)


@pytest.mark.parametrize("model", [CENTRED, "s ~ half_normal(5); a[len(y)] ~ normal(0, 1); y ~ normal(a, s)"])
def test_a_search_that_is_cut_short_says_so_and_a_long_run_pays_for_more(model, monkeypatch):
    monkeypatch.setattr(search, "evaluations_for", lambda work: 600)
    target = target_of(groups(model, 8))
    short = search.modes_after(target, 1000)
    assert short.is_cut_short
    assert short.evaluations < 1.5 * 600
    longer = search.modes_after(target, 200_000)
    assert not longer.is_cut_short
    assert short.evaluations < longer.evaluations < 200_000 / 5
    summary = run(groups(model, 8), "metropolis_hastings", chains=2, iterations=100, burn_in=50)
    assert any("cut short by its budget" in note for note in summary["notes"])


@pytest.mark.parametrize("method", ["auto", "hmc", "gibbs", "parallel_tempering", "smc", "rejection"])
@pytest.mark.parametrize("count", [8, 400])
def test_validate_makes_no_search(sampler, method, count, monkeypatch):
    monkeypatch.setattr(search, "Search", None)
    params = {"proposal": "normal(0, 9)"} if method == "rejection" else {}
    outcome = sampler("validate", write(config_of(groups(CENTRED, count), method, **params)))
    assert (outcome.code, "Observed: y" in outcome.err) == (0, True)


@pytest.mark.parametrize("command", ["validate", "run"])
@pytest.mark.parametrize(
    ("target", "params", "words"),
    [
        ({"density": "1 / (1 + abs(x))"}, {}, "improper"),
        ({"density": "x * exp(-x^2)"}, {}, "negative"),
        ({"model": "a[3] ~ uniform(0, 1); y ~ uniform(0, sum(a))", "data": {"y": 4}}, {}, "impossible"),
        (groups(CENTRED, 8), {"start": {"taux": 1}}, "no variable 'taux'"),
    ],
)
def test_what_needs_no_modes_is_still_refused(sampler, command, target, params, words):
    outcome = sampler(command, write(config_of(target, "auto", **params)))
    assert (outcome.code, words in outcome.err) == (2, True)


def test_other_mistakes_are_reported_when_a_method_would_need_the_search(sampler, evaluations):
    config = config_of(groups(CENTRED, 8), "rejection", {"report": ["taux"]}, proposal="normal(0, 9)")
    outcome = sampler("validate", write(config))
    assert (outcome.code, "taux" in outcome.err) == (2, True)
    assert sum(evaluations) < 1000


def test_a_long_chain_of_quantities_has_exact_means_only_for_the_first(monkeypatch):
    integrals = []
    original = quadrature._line_integral
    monkeypatch.setattr(quadrature, "_line_integral", lambda *each: integrals.append(1) or original(*each))
    quantities = {"q0": "x + 1"} | {f"q{k}": f"sin(q{k - 1})" for k in range(1, 40)}
    estimates = run("normal(0, 1)", "box_muller", {"quantities": quantities}, iterations=1000)["estimates"]
    assert estimates["q1"]["exact"]["mean"] == pytest.approx(np.sin(1) * np.exp(-0.5))
    assert "exact" not in estimates["q39"]
    assert len(integrals) < 60


@pytest.mark.parametrize("seed", range(3))
def test_lbfgs_reaches_the_top_of_an_ill_conditioned_quadratic(seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((8, 8)) * np.geomspace(1, 100, 8)
    precision, top = root @ root.T + np.eye(8), rng.standard_normal(8)

    def evaluate(point):
        gradient = precision @ (top - point)
        return Iterate(point, gradient @ (point - top) / 2, gradient, 1 / np.diag(precision))

    steps = [
        step for step, _ in zip(ascent(evaluate, evaluate(np.zeros(8)), np.ones(8)), range(200), strict=False)
    ]
    assert np.diff([step.value for step in steps]).min() > 0
    assert steps[-1].point == pytest.approx(top, abs=1e-3)
