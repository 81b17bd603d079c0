"""The study of generated models: its grammar, its truth and its scoring, and a handful of its runs."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from sampler_cli.distributions.catalogue import CATALOGUE
from sampler_cli.errors import RunError

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from generated import grammar, links, scoring, tables, trials
from generated.families import FAMILIES, Number
from generated.model import Model
from generated.terms import Mixture, as_formula, distribution, in_logs
from generated.truth import NotConverged, truth_of

PARAMETERS = {
    **dict.fromkeys(["normal", "cauchy", "laplace", "logistic", "gumbel", "lognormal"], (0.4, 1.7)),
    **dict.fromkeys(["gamma", "inverse_gamma", "weibull", "beta", "negative_binomial"], (2.5, 0.7)),
    **dict.fromkeys(["exponential", "chi_squared", "half_normal", "half_cauchy", "poisson"], (3.2,)),
    **dict.fromkeys(["bernoulli", "geometric"], (0.3,)),
    **dict.fromkeys(["uniform", "discrete_uniform"], (2, 7)),
    "student_t": (3.5, 1, 2),
    "triangular": (-1, 0.5, 4),
    "binomial": (12, 0.3),
}


def new_model():
    return Model(np.random.default_rng(0))


def assert_truth(model, log_z, **moments):
    truth = truth_of(model)
    assert truth.log_z.value == pytest.approx(log_z, abs=truth.log_z.error)
    for name, (mean, sd) in moments.items():
        for key, exact in (("mean", mean), ("sd", sd)):
            value, error = truth.moments[name][key]
            assert abs(value - exact) <= error <= 1e-4 * sd


def test_the_grammar_uses_every_distribution_and_link():
    # These are left out so that each seed keeps its published model. Other tests have models with them.
    named = CATALOGUE.keys() - {"tabulated", "histogram", "lkj", "hidden_markov", "zero_inflated", "hurdle"}
    named -= {"ordered_logistic", "beta_binomial", "skew_normal", "pareto", "von_mises"}
    unseen_priors = named - {"multinomial"}
    unseen_likelihoods = named - {"flat"}
    unseen_tags = {*links.LINKS, *(kind.__name__ for kind in grammar.KINDS)}
    for seed in range(1000):
        model = grammar.model_for(seed)
        unseen_tags -= model.tags
        for line in model.lines:
            left, _, right = line.partition(" ~ ")
            (unseen_likelihoods if left == "y" else unseen_priors).discard(right.partition("(")[0])
        if not (unseen := unseen_priors | unseen_likelihoods | unseen_tags):
            break
    assert not unseen


@pytest.mark.parametrize("name", FAMILIES)
def test_the_studys_densities_are_scipys(name):
    family = FAMILIES[name]
    theirs = family.in_scipy(*map(np.array, PARAMETERS[name]))
    x = theirs.ppf([0.001, 0.2, 0.6, 0.999])
    numbers = [Number(each) for each in (x, *PARAMETERS[name])]
    expected = theirs.logpmf(x) if family.is_discrete else theirs.logpdf(x)
    assert family.log_density(*numbers) == pytest.approx(expected)
    if family.cdf:
        assert family.cdf(*numbers).log == pytest.approx(theirs.logcdf(x))
        assert family.cdf(*numbers).log_complement == pytest.approx(theirs.logsf(x))


@pytest.mark.parametrize("name", links.LINKS)
def test_every_way_to_write_a_link_means_the_same(name):
    inverse, ways = links.LINKS[name]
    z = np.linspace(-3, 3, 7)
    functions = vars(np) | {"erf": special.erf, "expit": special.expit}
    for way in ways:
        written = eval(way.format("z - 0.5").replace("^", "**"), functions | {"z": z})  # noqa: S307
        assert written == pytest.approx(inverse(z - 0.5).value)


@pytest.mark.parametrize(("a", "b", "n", "y"), [(2, 3, 20, 7), (0.05, 0.05, 5, 5), (0.5, 0.5, 100_000, 3)])
def test_the_truth_of_a_beta_and_binomial(a, b, n, y):
    model = new_model()
    model.observe(distribution("binomial", n, model.unknown("p", distribution("beta", a, b), 0.5, 0, 1)), [y])
    posterior = stats.beta(a + y, b + n - y)
    assert_truth(model, stats.betabinom.logpmf(y, n, a, b), p=(posterior.mean(), posterior.std()))


@pytest.mark.parametrize(("shape", "y"), [(2, 4), (0.001, 0), (0.001, 1_000_000)])
def test_the_truth_of_a_gamma_and_poisson(shape, y):
    model = new_model()
    model.observe(distribution("poisson", model.unknown("m", distribution("gamma", shape, 0.01), 1, 0)), [y])
    posterior = stats.gamma(shape + y, scale=1 / 1.01)
    assert_truth(model, stats.nbinom.logpmf(y, shape, 0.01 / 1.01), m=(posterior.mean(), posterior.std()))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_truth_of_a_normal_with_unknown_mean_and_variance(unit):
    y = unit * np.array([1.2, -0.3, 2.5, 0.9, 40])
    model = new_model()
    variance = model.unknown("v", distribution("inverse_gamma", 3, 2 * unit**2), unit**2, 0)
    sd = in_logs("sqrt(v)", lambda v: v.log / 2, variance)
    model.observe(distribution("normal", model.unknown("mu", distribution("normal", 0, sd)), sd), y)
    posterior = stats.invgamma(3 + 5 / 2, scale=2 * unit**2 + (y @ y - y.sum() ** 2 / 6) / 2)
    evidence = stats.multivariate_t(shape=2 / 3 * (np.eye(5) + 1), df=6).logpdf(y / unit) - 5 * math.log(unit)
    mean = (y.sum() / 6, math.sqrt(posterior.mean() / 6))
    assert_truth(model, evidence, v=(posterior.mean(), posterior.std()), mu=mean)


def test_the_truth_of_a_bound_that_is_unknown():
    model = new_model()
    a = model.unknown("a", distribution("uniform", 0, 1), 0.5, 0, 1)
    model.unknown("b", distribution("uniform", 0, a), None, 0, a)
    assert_truth(model, 0, a=(0.5, math.sqrt(1 / 12)), b=(0.25, math.sqrt(7) / 12))


def test_the_truth_of_a_narrow_spike():
    model = new_model()
    prior = Mixture(as_formula(0.5), distribution("normal", 0, 1e-4), distribution("normal", 0, 2))
    model.observe(distribution("normal", model.unknown("m", prior, 1), 1), [1])
    variances = np.array([1e-8, 4])
    weights = 0.5 * stats.norm.pdf(1, 0, np.sqrt(1 + variances))
    shrunk = variances / (1 + variances)  # both the mean and the variance of each part
    mean = np.average(shrunk, weights=weights)
    sd = math.sqrt(np.average(shrunk + shrunk**2, weights=weights) - mean**2)
    assert_truth(model, math.log(weights.sum()), m=(mean, sd))


def test_the_truth_of_a_thinned_count():
    model = new_model()
    prior = distribution("poisson", 10)
    total = model.whole_number("total", prior.text(), prior.log_density, range(100), 10)
    model.observe(distribution("binomial", total, 0.6), [5])
    assert_truth(model, stats.poisson.logpmf(5, 6), total=(9, 2))


@pytest.mark.parametrize(("df", "existing"), [(1, set()), (1.8, {"mean"}), (3, {"mean", "sd"})])
def test_the_truth_leaves_out_moments_that_do_not_exist(df, existing):
    model = new_model()
    model.unknown("x", distribution("student_t", df, 2, 1))
    assert truth_of(model).moments["x"].keys() == existing


def test_an_improper_model_has_no_truth():
    model = new_model()
    p = links.linked(model, model.continuous("a", 0, [-1, 0, 1]))
    model.observe(distribution("bernoulli", p), [1, 1])
    with pytest.raises(NotConverged):
        truth_of(model)


def padded_counts():
    model = new_model()
    model.observe(distribution("poisson", model.unknown("m", distribution("gamma", 2, 1), 1, 0)), [3, 5, 4])
    model.lines.append(grammar.PADDING)
    return model


@pytest.mark.parametrize(
    ("written", "outcome", "culprit"),
    [
        ("poisson(m)", scoring.RIGHT, ""),
        ("poisson(1.2 * m)", scoring.SILENT, ""),
        ("poisson(m)\nlog_density += 0.5", scoring.SILENT, "log_z"),
    ],
)
def test_a_wrong_density_is_caught(written, outcome, culprit):
    model = padded_counts()
    target = model.target | {"model": model.target["model"].replace("poisson(m)", written)}
    found = trials.Runner(target, seed=1).trial("smc", truth_of(model))
    assert found["outcome"] == outcome
    assert found["worst"]["name"].startswith(culprit)


def test_runs_that_do_not_finish_are_told_apart(monkeypatch):
    runner = trials.Runner(padded_counts().target, seed=1)
    assert runner.trial("ancestral", None)["outcome"] == scoring.REFUSED
    for error, outcome in [(RunError, scoring.STOPPED), (OverflowError, scoring.CRASH)]:

        def broken(experiment, error=error):
            raise error

        monkeypatch.setattr(trials, "run_loop", broken)
        assert runner.trial("hmc", None)["outcome"] == outcome


@pytest.mark.parametrize("seed", range(6))
def test_generated_models_are_never_silently_wrong(seed):
    records = trials.records_for(seed, ["auto", "likelihood_weighting", "ancestral", "grid"])
    assert records[0]["outcome"] == scoring.RIGHT
    assert {record["outcome"] for record in records} <= {scoring.RIGHT, scoring.FLAGGED}
    assert "| `auto` | 1 | 100.0 (2.5–100.0) |" in tables.report(records)


@pytest.mark.parametrize(
    ("seed", "method"),
    [
        (200746, "auto"),  # a plateau where two variables are large together
        (200629, "auto"),  # a component of a mixture that explains no data
        (200474, "likelihood_weighting"),  # a rare state, far out in another variable
        (200043, "smc"),  # a lognormal prior's own tail
        (200338, "auto"),  # only an added term says where the data are possible
        (212201, "gibbs"),  # shares that round onto 1, which is no tail
    ],
)
def test_mass_far_from_the_draws_or_the_starts_is_accounted_for(seed, method):
    assert trials.records_for(seed, [method])[0]["outcome"] == scoring.RIGHT
