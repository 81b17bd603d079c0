from pathlib import Path

import pytest
from harness import prepared, refusal, write
from hypothesis import given
from hypothesis import strategies as st

from sampler_cli.config import overrides, source, yaml_text
from sampler_cli.errors import InvalidInput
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
def test_an_error_names_the_file_the_place_and_the_mend(rest, place, words):
    message = refusal(BASE + rest)
    assert message.startswith(f"config.yaml, {place}")
    assert words in message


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
    assert prepare(source.read("c.yaml")).name == "随机游走"


def test_overrides_reach_parameters_constants_and_dotted_keys():
    written = source.read(write(BASE + "constants: {cut: 0}\nparams: {σ_q: 1}"))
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
        found = prepare(source.from_text(BASE).with_value((section,), value, "--set"))
    except InvalidInput as error:
        assert str(error).startswith("config")
    else:
        assert found.outputs
