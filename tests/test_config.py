import re
from pathlib import Path

import pytest
from harness import prepared, refusal, write
from hypothesis import given
from hypothesis import strategies as st

from sampler_cli.config import loading, overrides, yaml_text
from sampler_cli.errors import InvalidInput, closest
from sampler_cli.runs.preparing import prepare

BASE = "target: normal(0, 1)\nmethod: metropolis_hastings\n"


@pytest.mark.parametrize(
    ("rest", "place", "words"),
    [
        ("params:\n  sigmaq: 1\n", "line 4, params.sigmaq", "Did you mean 'sigma_q'"),
        ("params:\n  chains: 2.5\n", "line 4, params.chains", "whole number"),
        ("params:\n  chains: yes\n", "line 4, params.chains", "Expected a number"),
        ("params:\n  thin: 2\n  thin: 3\n", "line 5, params.thin", "twice, first on line 4"),
        ("params:\n  burn_in: 2\n  burn-in: 3\n", "line 5, params.burn-in", "two spellings"),
        ("params:\n\tthin: 2\n", "line 4", "tab"),
        ("params: {proposal: normal(x, 1)}\n", "line 3", "in quotes"),
        ("report: [x[0], x[1]]\n", "line 3", 'in quotes, as in "x[0]"'),
        ("quantities: {a: 2 * beta[0, 1]}\n", "line 3", 'in quotes, as in "beta[0, 1]"'),
        ("quantiles: [0.1 [0.2]]\n", "line 3", "Check the indentation and the brackets"),
        ("iteratons: 10\n", "line 3, iteratons", "Did you mean 'iterations'"),
        ("quantities:\n  a: x\n  b: z\n", "line 5, quantities.b", "Unknown name 'z'"),
        ("quantities: {log_weight: x}\n", "line 3", "reserved"),
        ("report: [xx]\n", "line 3, report[0]", "Did you mean 'x'"),
        ("expect: {x: {meen: 0}}\n", "line 3, expect.x.meen", "Did you mean 'mean'"),
        ("checks: {rhat: 2}\n", "line 3, checks.rhat", "Did you mean 'r_hat'"),
        ("quantiles: [95]\n", "line 3, quantiles[0]", "below 1"),
        ("name: !!python/object/apply:os.getcwd []\n", "line 3", "no tags"),
        ("params: {iterations: 1e15}\n", "line 3, params.iterations", "SAMPLER_MAX_STEPS"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_fix(rest, place, words):
    message = refusal(BASE + rest)
    assert message.startswith(f"config.yaml, {place}")
    assert words in message


def places(message):
    return re.findall(r"(?m)^config\.yaml, (?:line (\d+), )?([^:]+):", message)


def test_independent_mistakes_are_reported_together_in_the_order_of_the_file():
    message = refusal("""\
target: two_gaussians
method: {name: MH, burnin: 10, start: [1]}
warmup: 5
constants: {a: 1/, b: a + 1, c: 2}
thin: b
quantities: {p: sqr(x), q: p + 1, r: zz, s: x + c}
expect: {p: {mean: 1}, s: {meen: 0}}
figures: {bins: 0, formt: png}
sigmaq: 2
""")
    assert places(message) == [
        ("2", "method.burnin"),
        ("2", "method.start"),
        ("4", "constants.a"),
        ("6", "quantities.p"),
        ("6", "quantities.r"),
        ("7", "expect.s.meen"),
        ("8", "figures.formt"),
        ("8", "figures.bins"),
        ("9", "sigmaq"),
    ]


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        ("target: banana\nmethd: gibbs\nchains: 2", "methd", "Did you mean 'method'"),
        ("target: banana\nmethod: gibs\nburnin: 2", "method", "Did you mean 'gibbs'"),
        (BASE + "quantites: {p: x}\nreport: [p]", "quantites", "Did you mean 'quantities'"),
        (BASE + "quantiles: [99]\nexpect: {x.q99: {max: 3}}", "quantiles[0]", "below 1"),
        (BASE + "chains: many\nstart: [1, 2, 3]", "chains", "Expected a number"),
        ("target: normal(m, 1)\nmethod: slice\nconstants: {m: one}", "constants.m", "Expected a number"),
        ("target: normal(m, 1)\nmethod: slice\nm: 1", "m", "under `constants`"),
        ("target: banana\nmethod: rejection\nparams: {proposl: normal}", "params.proposl", "'proposal'"),
        ("target: banana\nmethod: rejection\nproposal: {sd: 2}", "proposal", "{type: normal"),
        ("target: banana\nmethod: {MH: {sigma_q: 1}}", "method", "{name: gibbs"),
        ("target: x^2 * (1 - x)\nmethod: slice\nbounds: [0, 1]", "bounds", "variables: {x: [0, 1]}"),
        ("model: m ~ normal(0, 1)\nmethod: hmc", "model", "under `target`"),
        ("target: normal(0, 1)\nmethod: ars\nstart: 1", "start", "The parameters of adaptive_rejection"),
        (BASE + "quantile: [0.99]\nexpect: {x.q99: {max: 3}}", "quantile", "Did you mean 'quantiles'"),
        ("target: banana\nmethod: ''", "method", "Unknown method"),
        (BASE + "expect: {x: 0}", "expect.x", "{x: {mean: 0}}"),
        (BASE + "bins: 50", "bins", "under `figures`"),
        ("target: {mean: 0, sd: 1}\nmethod: slice", "target", "{type: normal"),
        (BASE + "step_size: 1", "step_size", "Did you mean 'sigma_q'"),
        (BASE + "quantities: {p: invlogit(x)}", "quantities.p", "Did you mean 'expit'"),
        (BASE + "quantities: {p: 'np.power(x, 2)'}", "quantities.p", "Write a^b"),
        (BASE + "quantities: {p: gamma(x)}", "quantities.p", "exp(lgamma(x))"),
        (BASE + "quantities: {p: x * ph.ecog}", "quantities.p", "`ph.ecog`"),
        (BASE + "quantities: {p: X.1}", "quantities.p", "`X.1`"),
        (BASE + "checks: 5", "checks", "{r_hat: ..."),
        (
            "target: {transition_matrix: [0.5, 0.5]}\nmethod: markov_chain",
            "target.transition_matrix",
            "[[1, 0]",
        ),
        ("target: {means: [0, 1], covs: [1]}\nmethod: gibbs", "target.covs", "1 covariances for 2 means"),
        ("target: N([0, 0], [[1, 0], [0, 1]])\nmethod: gibbs", "target", "multivariate_normal"),
        ("target: 0.3*N(0, 1) + 0.7*N(3, 1)\nmethod: gibbs", "target", "mixture([0.3"),
        ("target: exp(2)\nmethod: gibbs", "target", "Did you mean 'exponential'"),
        ("target: stats.norm(0, 1)\nmethod: gibbs", "target", "normal(0, 1)"),
        ("target: heights.csv\nmethod: bootstrap\nstatistic: mean(y)", "target", "{table: heights.csv}"),
        ("method: hmc\ntarget:\n model: |\n  parameters {\n  real m;\n  }", "target.model", "no blocks"),
    ],
)
def test_one_mistake_gets_one_message_that_helps(text, key, words):
    message = refusal(text)
    assert [place for _, place in places(message)] == [key]
    assert words in message


def test_each_line_of_a_model_that_cannot_be_read_is_reported():
    message = refusal("method: hmc\ntarget:\n  model: |\n    a ~ normal(0, 2a)\n    b = a\n    c <- b\n")
    assert [line for line, _ in places(message)] == ["4", "6"]


@pytest.mark.parametrize(
    ("typed", "other"), [("start", "target"), ("inv_logit", "logit"), ("inv_gamma", "gamma")]
)
def test_another_word_with_the_same_letters_is_not_suggested(typed, other):
    assert closest(typed, [other]) is None


def test_several_mappings_are_merged_as_yaml_says():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc:\n  x: 3\n  <<: [*a, *b]\nd: [.nan, '.nan']"
    data, lines = yaml_text.load(text)
    assert (data["c"], data["d"]) == ({"x": "3", "y": "1", "z": "2"}, ["nan", ".nan"])
    assert [lines["c", name] for name in "xyz"] == [4, 1, 2]


def test_scalars_mean_what_their_place_expects():
    found = prepared(
        BASE
        + "name: no\nconstants: {on: 2, n: on * 10}\nparams: {iterations: 1e5, σ_q: on, burn-in: n, seed:"
        " 010}"
    )
    assert found.name == "no"
    assert [found.params[key] for key in ("iterations", "sigma_q", "burn_in", "seed")] == [100_000, 2, 20, 10]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gbk"])
def test_encodings(encoding):
    Path("c.yaml").write_bytes(f"name: 随机游走\n{BASE}".replace("\n", "\r\n").encode(encoding))
    found = prepare(loading.read("c.yaml"))
    assert found.name == "随机游走"
    assert ["GBK" in warning for warning in found.warnings] == [True] * (encoding == "gbk")


def test_an_error_names_an_encoding_that_was_guessed():
    Path("c.yaml").write_bytes(f"{BASE}σ_q: 1\nthin: 0".encode("gbk"))
    with pytest.raises(InvalidInput, match="Save it as UTF-8"):
        prepare(loading.read("c.yaml"))


def test_overrides_reach_parameters_constants_and_dotted_keys():
    written = loading.read(write(BASE + "constants: {cut: 0}\nparams: {σ_q: 1}"))
    settings = ["sigma_q=5", "cut=2", "figures.bins=7", "start=[3]", "target=gamma(2, 1)"]
    found = prepare(overrides.overridden(written, settings, seed="9"))
    assert (found.params["sigma_q"], found.seed, found.config.figures.bins) == (5, 9, 7)
    assert (found.target.constants["cut"].scalar, found.target.lower[0]) == (2, 0)
    with pytest.raises(InvalidInput, match="--set chains=0"):
        prepare(overrides.overridden(written, ["chains=0"]))


def test_aliases_cannot_blow_up():
    lines = [
        "a0: &a0 [1, 1, 1, 1]",
        *(f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 8)}]" for i in range(1, 14)),
    ]
    assert "limit" in refusal("\n".join(lines))


texts = st.text(st.characters(exclude_categories=["Cs", "Cc", "Zl", "Zp"]), max_size=8) | st.sampled_from(
    ["no", "1e5", "007", "null", "a\nb"]
)


@given(
    st.recursive(
        texts,
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(texts.filter(lambda key: key != "<<"), inner, max_size=3)
        ),
    )
)
def test_what_is_written_reads_back(data):
    assert yaml_text.load(yaml_text.dump({"key": data}))[0] == {"key": data}


words = st.sampled_from(
    [
        "0",
        "-1",
        "2.5",
        "x",
        "auto",
        "off",
        "inf",
        "mean",
        "normal(0, 1)",
        "sigma_q",
        "start",
        "thin",
        "mixture",
    ]
)
shapes = st.recursive(
    words | st.none(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(words, inner, max_size=2),
    max_leaves=4,
)
sections = st.sampled_from(
    [
        "target",
        "method",
        "params",
        "constants",
        "quantities",
        "report",
        "quantiles",
        "expect",
        "checks",
        "figures",
        "name",
    ]
)


@given(sections, shapes)
def test_any_value_anywhere_is_accepted_or_refused_in_our_own_words(section, value):
    try:
        found = prepare(loading.from_text(BASE).with_value((section,), value, "--set"))
    except InvalidInput as error:
        assert str(error).startswith("config")
    else:
        assert found.outputs
