"""Reading networks, from BIF files and from the config."""

import numpy as np
import pytest
from cases import network
from harness import config_of, prepared, refusal, run, write
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler_cli.data.bif import read_bif
from sampler_cli.errors import InvalidInput

BIF = """network n { }
variable a { type discrete [ 2 ] { on, off }; }
variable b { type discrete [ 3 ] { <7.5, Asy/Patch, None }; }
variable c { type discrete [ 2 ] { True, False }; }
probability ( a ) { table 0.3, 0.7; }
probability ( b ) { table 0.2, 0.3, 0.5; }
probability ( c | a, b ) {
  (off, None) 0.6, 0.4;
  (on, <7.5) 0.1, 0.9;
  (on, Asy/Patch) 0.2, 0.8;
  (on, None) 0.3, 0.7;
  (off, <7.5) 0.4, 0.6;
  (off, Asy/Patch) 0.5, 0.5;
}
"""
ROWS = BIF[BIF.index("  (off, None)") : BIF.rindex("}")]


def read(text):
    return read_bif(text, "n.bif", [])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"\n": "\r\n"},
        {"\n": " "},
        {", ": " "},
        {ROWS: "table 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4;"},
        {"(off, None) 0.6": "default 0.6"},
        {"variable b": "// a { comment ;\n/* and\n another } */ variable b"},
        {"{ type": '{ property note = "a; {b}" ;\n property url = http://x.org/y ;\n type'},
        {
            "n { }": "n {\n property version 1;\n}",
            "( c | a, b )": '( "c" "a" "b" )',
            "variable c": 'variable "c"',
        },
        {"None": "(0,5]", "<7.5": "(-Inf,0]", "Asy/Patch": "[5, 1e+03)"},
        {"None": "(0,5]", ", ": " "},
        {"{ type": "{ property note = one\n type of note, (1, 2) ;\n type"},
        {"{ type": '{ property note = "one;\n two" ;\n property no semicolon\n type'},
        {"  (off, None)": "property no semicolon\n  (off, None)"},
        {"None": "(0_5]", "on,": "very high,"},
    ],
)
def test_ways_of_writing_one_network(changes):
    text = BIF
    for old, new in changes.items():
        text = text.replace(old, new)
    assert read(text).tables["c"][..., 0] == pytest.approx(np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("  (on, None) 0.3, 0.7;\n", "", "line 7: The table of c has no row for a = on, b = None"),
        ("0.3, 0.7;\n  (off, <", "0.3, 0.69;\n  (off, <", "line 11: This row of c sums to 0.99"),
        ("(on, None)", "(on, Some)", "line 11: b has no state 'Some'. Its states are: <7.5, Asy/Patch, None"),
        ("(on, None)", "(off, None)", "line 11: This row of c is given twice"),
        ("0.1, 0.9;", "0.1, 0.9", "line 9: Two rows run together"),
        ("0.1, 0.9;", "-0.1, 1.1;", "line 9: A probability of c is negative"),
        ("( a ) { table", "( a | c ) { default", "There is a cycle: a -> c -> a"),
        ("c | a, b", "c | a, d", "line 7: There is no variable 'd'"),
        ("[ 3 ]", "[ 4 ]", "line 3: b is said to have 4 states"),
        ("probability ( a ) { table 0.3, 0.7; }", "", "line 2: a has no `probability` block"),
        ("0.3, 0.7; }", "0.3, 0.7;", "line 5: This block is never closed"),
        (ROWS, "table 0.1, 0.9, 0.2, 0.8, 0.3, 0.7, 0.4, 0.6, 0.5, 0.5, 0.6, 0.4;", "the other way round"),
    ],
)
def test_mistakes_in_a_file(old, new, words):
    write(BIF.replace(old, new), "n.bif")
    assert words in refusal(config_of({"network": "n.bif"}, "ancestral"))


@pytest.mark.parametrize(
    ("mark", "evidence", "observed", "words"),
    [
        ('"observed off"', {}, {"a": "off"}, "marks a = off as observed"),
        ("observed off", {"c": "True"}, {"a": "off", "c": "True"}, "`evidence: {a: null}`"),
        ('"observed off"', {"A": "on"}, {"a": "on"}, None),
        ('"observed off"', {"a": None}, {}, None),
        ('"observed daily"', {}, {}, "line 2: a is marked as observed, but has no state 'daily'"),
    ],
)
def test_evidence_saved_in_a_file(mark, evidence, observed, words):
    write(BIF.replace("variable a {", f"variable a {{ property {mark} ;"), "n.bif")
    target = prepared(config_of({"network": "n.bif", "evidence": evidence}, "likelihood_weighting")).target
    assert target.named_evidence == observed
    assert [words in warning for warning in target.warnings] == ([True] if words else [])


def test_rounded_rows_are_rescaled_with_a_word():
    notes = []
    table = read_bif(BIF.replace("0.2, 0.3, 0.5", "0.33, 0.33, 0.33"), "n.bif", notes).tables["b"]
    assert table == pytest.approx(1 / 3)
    assert "rescaled" in notes[0]


@settings(max_examples=150)
@given(st.integers(0, len(BIF)), st.integers(0, 12), st.text('{}();,|"/* \n0.9abctable', max_size=6))
def test_a_damaged_file_is_read_or_refused(start, length, insert):
    try:
        tables = read(BIF[:start] + insert + BIF[start + length :]).tables
    except InvalidInput as error:
        assert str(error).startswith("n.bif")
    else:
        assert all(np.allclose(table.sum(axis=-1), 1) for table in tables.values())


@pytest.mark.parametrize(
    ("evidence", "words"),
    [
        ({"slip": "maybe"}, "target.evidence.slip: slip has no state 'maybe'. Its states are: yes, no"),
        ({"slop": "yes"}, "Did you mean 'slip'? The variables are: rain, hose, wet, slip"),
        ({"rain": "yes", "wet": "no"}, "The evidence rain = yes, wet = no is impossible"),
    ],
)
def test_mistakes_in_the_evidence(evidence, words):
    assert words in refusal(config_of(network(**evidence), "logic_sampling"))


def test_a_mistake_in_an_inline_row_has_its_line():
    target = network()
    target["network"]["hose"]["table"]["no"] = [0.5, 0.6]
    text = refusal(config_of(target, "ancestral"))
    assert "target.network.hose.table.no: This row of hose sums to 1.1" in text
    assert "line " in text


def test_evidence_names_the_methods_that_take_it():
    assert "logic_sampling, likelihood_weighting, gibbs" in refusal(
        config_of(network(slip="yes"), "ancestral")
    )


def test_states_are_compared_by_name():
    write(BIF, "n.bif")
    quantities = {"low": "b == '<7.5'", "none": "b == None and a != off", "plain": "c", "same": "c == true"}
    estimates = run(
        {"network": "n.bif", "evidence": {"A": "ON"}}, "logic_sampling", {"quantities": quantities}
    )["estimates"]
    assert [estimates[name]["exact"]["mean"] for name in quantities] == pytest.approx([0.2, 0.5, 0.23, 0.23])
    assert estimates["a"]["probabilities"] == {"on": 1, "off": 0}
    for formula, words in (("a + 1", "holds names, not numbers"), ("a == of", "a is never 'of'")):
        assert words in refusal(config_of({"network": "n.bif"}, "ancestral", {"quantities": {"q": formula}}))


def test_evidence_can_be_set_from_the_command_line(sampler):
    outcome = sampler(
        "run", "greenhouse_weighting", "--set", "target.evidence.alarm=silent", "--json", "--no-plots"
    )
    assert outcome.json["evidence"] == {"plants": "wilting", "alarm": "silent"}
    assert prepared(config_of(network(), "ancestral")).target.stored_type == np.int8
