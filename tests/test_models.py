import hashlib
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from cases import SHORT, model
from harness import config_of, misses, prepared, refusal, run, stored, write
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.errors import InvalidInput
from sampler_cli.methods.driver import streams_for
from sampler_cli.modes.search import initial_modes
from sampler_cli.modes.starts import starting_points
from sampler_cli.targets.catalogue import build_target

MH = "metropolis_hastings"


def target_of(text, **data):
    return build_target(model(text, **data), {})


def test_the_log_density_is_the_sum_of_its_statements():
    target = target_of(
        """
        log(y[1:]) ~ student_t(4, X[1:] @ b + a[g[1:]],   # the order is free, and a bracket may stay open
                               s)
        b[K] ~ normal(0, 2) ;a[2] ~ flat()
        a[1:] ~ normal(a[:-1], 1)
        s ~ half_normal(3)
        w[3] ~ dirichlet([1, 2, 3])
        log_density += -sum(w * [1, 2, 3])
        """,
        y=[1, 2, 3],
        X=[[1, 0], [1, 2], [3, 1]],
        K=2,
        g=[0, 1, 0],
    )
    b, a, s, w = np.array([0.3, -1]), np.array([0.5, 2]), 0.7, np.array([0.2, 0.3, 0.5])
    expected = stats.t.logpdf(np.log([2, 3]), 4, np.array([[1, 2], [3, 1]]) @ b + a[[1, 0]], s).sum()
    expected += stats.norm.logpdf(b, 0, 2).sum() + stats.norm.logpdf(1.5) + stats.halfnorm.logpdf(s, 0, 3)
    expected += stats.dirichlet.logpdf(w, [1, 2, 3]) - 2.3
    assert list(target.rows) == ["b", "a", "s", "w"]
    assert target.log_density(np.r_[b, a, s, w][:, None]) == pytest.approx(expected)
    assert target.log_density(np.r_[b, a, -1, w][:, None]) == -np.inf


@pytest.mark.parametrize(
    ("groups", "names"),
    [
        (["Oslo", "Lima", "Oslo"], ["Lima", "Oslo"]),
        ([30, 4, 30], ["4", "30"]),
        (["yes", "no", "yes"], ["no", "yes"]),
    ],
)
def test_groups_are_looked_up_by_value(groups, names):
    target = model("z[levels(g)] ~ normal(0, 1); a = 2 * z; y ~ normal(a[g], 2)", g=groups, y=[3, -2, 3])
    summary = run(target, "gibbs", {"quantities": {"gap": f"a[{names[1]}] - a[{names[0]}]"}}, **SHORT)
    assert not misses(summary, {f"a[{names[0]}].mean": -1, f"a[{names[1]}].mean": 2, "gap.mean": 3})
    np.testing.assert_array_equal(stored(summary)["a"], 2 * stored(summary)["z"])


@pytest.mark.parametrize(
    ("lines", "line", "words"),
    [
        (["m ~ normal(0, 1)", "y ~ normal(mm, 1)"], 2, "Did you mean 'm'"),
        (
            ["m[2] ~ normal(0, 1)", "", "y ~ normal(m, 1)"],
            3,
            "a vector of 4, but the distribution gives a vector of 2",
        ),
        (["a ~ normal(b, 1)", "b = 2 * a"], 1, "cycle"),
        (["x[5] ~ normal(x[0], 1)"], 1, "declare it first"),
        (["x[0] ~ normal(0, 1)"], 1, "never an index"),
        (["m ~ normal(0, 1)", "m ~ normal(1, 1)"], 2, "already defined"),
        (["r ~ gamma(1, 1)", "y ~ poisson(r)"], 2, "-2 (at t.csv, row 3 (line 5))"),
        (["r ~ gamma(1, 1)", "y[1:] ~ exponential(r)"], 2, "row 3 (line 5)"),
        (["m ~ normal(0, 1)", "log(y) ~ normal(m, 1)"], 2, "row 2 (line 3), where y is 0"),
        (["m ~ normal(0, 1)", "abs(y) ~ lognormal(m, 1)"], 2, "no finite density there"),
        (["m ~ normal(0, 1)", "y ~ normal(m * gap, 1)"], 2, "missing value at t.csv, row 2"),
        (["m ~ normal(0, 1)", "y ~ normal(m * word, 1)"], 2, "levels(word)"),
        (["a[3] ~ normal(0, 1)", "y ~ normal(a[abs(y)], 1)"], 2, "levels()"),
        (["a[levels(word)] ~ normal(0, 1)", "y ~ normal(a[y], 1)"], 2, "levels are text"),
        (["s ~ normal(0, 1)", "log(s) ~ normal(0, 1)"], 2, "Jacobian"),
        (["m ~ normal(0, 1", "y ~ normal(m, 1)"], 1, "bracket"),
        (["m normal(0, 1)"], 1, "not one statement"),
        (["m ~ uniform(0, 1)", "y ~ uniform(-9, m)"], 2, "impossible"),
    ],
)
def test_a_mistake_is_reported_with_its_line(lines, line, words):
    write("y,gap,word\n3,1,a\n0,NA,b\n\n-2,3,a\n5,4,b\n", "t.csv")
    message = refusal(
        "method: gibbs\ntarget:\n  data: t.csv\n  model: |\n" + "".join(f"    {text}\n" for text in lines)
    )
    assert message.startswith(f"config.yaml, line {4 + line}, target.model: ")
    assert words in message


def test_a_misspelt_column_is_not_quietly_sampled(sampler):
    config = write(
        config_of(
            model("m ~ normal(0, 1); hieght ~ normal(m, 1)", height=[1, 2]), "ancestral", iterations=1000
        )
    )
    outcome = sampler("run", config, "--json", "--no-plots")
    assert "Observed: nothing. Sampled: m, hieght." in outcome.err
    assert "Did you mean the column 'height'" in outcome.json["warnings"][0]
    assert "Did you mean" in sampler("run", config, "--quiet", "--no-plots").err


def test_a_parameter_out_of_range_gets_no_mass_and_a_warning():
    summary = run(model("p ~ normal(0.5, 100); y ~ bernoulli(p)", y=[1, 1, 1]), MH, iterations=2000)
    assert not misses(summary, {"p.mean": 0.8})
    assert "valid range" in summary["warnings"][0]


def test_the_folder_keeps_the_data_and_runs_from_anywhere(sampler, monkeypatch):
    Path("project/data").mkdir(parents=True)
    write("y\n2\n4\n", "project/data/t.csv")
    target = {"data": ["data/t.csv", {"s": 1}], "model": "m ~ normal(0, 1)\ny ~ normal(m, s)"}
    first = sampler(
        "run", write(config_of(target, "gibbs", iterations=100), "project/c.yaml"), "--json", "--no-plots"
    ).json
    Path("project/data/t.csv").unlink()
    again = sampler("run", Path(first["folder"], "config.yaml"), "--json", "--no-plots").json
    np.testing.assert_array_equal(stored(first)["m"], stored(again)["m"])
    assert first["provenance"]["data_sha256"] == {"data/t.csv": hashlib.sha256(b"y\n2\n4\n").hexdigest()}


def test_init_brings_an_examples_data(sampler):
    assert sampler("init", "exam_logistic").code == sampler("validate", "config.yaml").code == 0


def test_auto_copes_with_wild_scales_and_a_correlation_of_0_99999():
    x = 1e4 + np.arange(40) / 2
    y = 1e6 + 1e-3 * np.random.default_rng(0).normal(size=40)
    target = model(
        "b[2] ~ flat(); y ~ normal(b[0] + b[1] * x, 1e-3); far ~ normal(0, 1e9); tiny ~ lognormal(-20, 0.5)",
        x=x.tolist(),
        y=y.tolist(),
    )
    summary = run(target, MH, iterations=2000)
    slope, intercept = np.polyfit(x - 1e4, y - 1e6, 1)
    truths = {
        "b[0].mean": 1e6 + intercept - 1e4 * slope,
        "b[1].sd": 1e-3 / math.sqrt(40 * x.var()),
        "far.sd": 1e9,
    }
    assert not misses(summary, truths | {"tiny.q50": math.exp(-20)})
    assert summary["correlations"]["b[0]"]["b[1]"] < -0.99999
    assert summary["passed"]


def test_chains_start_where_the_mass_is_when_the_posterior_has_no_mode():
    y = np.random.default_rng(0).normal(0, 2, 80).tolist()
    target = target_of("tau ~ half_cauchy(5); theta[80] ~ normal(0, tau); y ~ normal(theta, 1)", y=y)
    assert 1 < np.median(starting_points(target, 8, np.random.default_rng(0))[0]) < 3


def test_chains_start_in_both_modes_of_an_added_term():
    target = target_of("x[6] ~ flat(); log_density += logsumexp([-sum(x^2)/2, -sum((x - 8)^2)/2])")
    assert sorted(initial_modes(target).centres[0].round()) == [0, 8]


def test_memory_is_bounded_when_chains_times_rows_is_large():
    x = np.random.default_rng(0).normal(size=100_000)
    np.savetxt("t.csv", np.c_[x, 2 * x + x[::-1]], "%.4f", ",", header="x,y", comments="")
    target = {"data": "t.csv", "model": "b ~ normal(0, 9)\ns ~ half_normal(9)\ny ~ normal(b * x, s)"}
    for method in (MH, "gibbs"):
        experiment = prepared(config_of(target, method, chains=100))
        state = experiment.method.start(np.random.default_rng(0))
        tracemalloc.start()
        points = experiment.method.advance(state, streams_for(0), 1)[1]["points"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6  # one array of chains by rows is 80 MB
        assert np.abs(points[0] - 2).max() < 0.05


def test_five_hundred_variables_stay_readable(sampler):
    outcome = sampler(
        "run",
        write(config_of(model("x[500] ~ normal(0, 1); last ~ gamma(2, 1)"), "ancestral", iterations=1000)),
    )
    assert len(outcome.out.splitlines()) < 45
    assert "\nlast " in outcome.out
    assert len(list(Path("outputs/latest/figures").iterdir())) == 4


def test_a_long_derived_value_is_reported_only_on_request():
    target = model("m ~ normal(0, 1); each = m * arange(1, 151)")
    assert list(run(target, "ancestral", iterations=500)["estimates"]) == ["m"]
    assert len(run(target, "ancestral", {"report": ["each"]}, iterations=500)["estimates"]) == 150


def test_ancestral_draws_every_kind_of_statement():
    text = (
        "p ~ dirichlet([1, 3]); z ~ categorical(p); x[2] ~ normal(0, 1, ordered=true); t ~ exponential(1,"
        " lower=z); c ~ multinomial(4, p)"
    )
    summary = run(model(text), "ancestral", iterations=20_000)
    assert not misses(summary, {"z.mean": 0.75, "x[1].mean": math.pi**-0.5, "t.mean": 1.75, "c[0].mean": 1})


@pytest.mark.parametrize(
    ("target", "words"),
    [(model("m ~ normal(0, 1); y ~ normal(m, 1)", y=[1]), "gibbs"), (model("m[3] ~ flat()"), "proper")],
)
def test_ancestral_refuses_what_it_cannot_draw(target, words):
    assert words in refusal(config_of(target, "ancestral"))


pieces = st.sampled_from(
    [*"abyg012~=[]():,*\n;", "normal(", "poisson(", "levels(g)", "flat()", "log_density +=", " "]
)


@given(
    st.lists(pieces, max_size=8).map("".join),
    st.sampled_from(["", "a", "a[2]", "y", "g"]),
    st.sampled_from(["", " ~ ", " = "]),
)
def test_any_model_is_built_or_refused_in_our_own_words(rest, left, sign):
    try:
        target = build_target(
            {"model": f"b ~ normal(0, 1)\n{left}{sign}{rest}", "data": {"y": [1, 2], "g": ["u", "v"]}}, {}
        )
    except InvalidInput as error:
        assert error.message
    else:
        assert "b" in target.rows


SIM = """
import numpy as np
print("loading")
def log_density(x):
    assert (x[:, 0] >= 0).all()
    return -x[:, 0] - (x[:, 1] - 2) ** 2 / 2
def total(x):
    return x.sum(axis=1)
def per_column(x):
    return x.sum(axis=0)
def fragile(x):
    if (x > 3).any():
        raise ValueError("too far")
    return -x[:, 0] ** 2 / 2
"""
PYTHON = {"python": "sim.py:log_density", "variables": {"a": [0, "inf"], "b": None}}


def test_python_targets_and_quantities(sampler):
    write(SIM, "sim.py")
    config = write(
        config_of(PYTHON, MH, {"quantities": {"sum": {"python": "sim.py:total"}}}, iterations=2000)
    )
    summary = sampler("run", config, "--allow-code", "--json", "--no-plots").json
    assert not misses(summary, {"a.mean": 1, "b.mean": 2, "sum.variance": 2})
    assert "inputs/sim.py:total" in Path(summary["folder"], "config.yaml").read_text()


@pytest.mark.parametrize("command", ["run", "validate", "sweep"])
@pytest.mark.parametrize(
    ("target", "sections"),
    [(PYTHON, {}), ("normal(0, 1)", {"quantities": {"q": {"python": "sim.py:total"}}})],
)
def test_no_code_runs_without_consent(sampler, command, target, sections):
    write("open('ran.txt', 'w').close()" + SIM, "sim.py")
    outcome = sampler(command, write(config_of(target, MH, sections | {"sweep": {"sigma_q": [1]}})))
    assert (outcome.code, "--allow-code" in outcome.err, Path("ran.txt").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("function", "code", "words"),
    [
        ("per_column", 2, "one number per row"),
        ("totl", 2, "Did you mean 'total'"),
        ("fragile", 1, "sim.py, line 13: ValueError: too far"),
    ],
)
def test_a_faulty_function_is_explained(sampler, function, code, words):
    write(SIM, "sim.py")
    config = write(
        config_of(
            {"python": f"sim.py:{function}", "variables": ["a", "b"] if code == 2 else ["a"]}, MH, sigma_q=3
        )
    )
    outcome = sampler("run", config, "--allow-code", "--no-plots")
    assert outcome.code == code
    assert words in outcome.err


@pytest.mark.parametrize(
    ("method", "params"), [("grid", {}), ("rejection", {"proposal": "discrete_uniform(0, 5)"})]
)
def test_direct_methods_on_a_discrete_model(method, params):
    masses = stats.poisson.pmf(3, np.arange(1, 7))
    summary = run(model("k ~ discrete_uniform(0, 5); y ~ poisson(k + 1)", y=[3]), method, **params)
    assert not misses(
        summary, {"k.mean": masses @ np.arange(6) / masses.sum(), "log_z": math.log(masses.mean())}
    )
