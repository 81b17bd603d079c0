import unicodedata
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, prepared, refusal, run, write
from hypothesis import given
from hypothesis import strategies as st
from test_data import load, read

IDS = ["900000000000000011", "900000000000000012", "900000000000000013"]
MODEL = "a[levels(g)] ~ normal(0, 10); y ~ normal(a[g], 1)"


def table(labels):
    rows = "".join(f"{label},{y}\n" for label, y in zip(labels * 2, [1, 5, 12, 2, 7, 11], strict=True))
    return write(f"g,y\n{rows}", "t.csv")


def model(data, statements=MODEL, **keys):
    return prepared(config_of({"data": data, "model": statements, **keys}, "gibbs")).target


def statistic(formula, data, **keys):
    experiment = prepared(config_of({"table": data, **keys}, "jackknife", statistic=formula))
    return experiment.method.values[0], " ".join(experiment.target.warnings)


@pytest.mark.parametrize(
    ("labels", "keys"),
    [(IDS, {}), (["1.1", "1.10", "2"], {"text": "g"}), (["01", "1", "2"], {"text": ["G"]})],
)
def test_labels_that_floats_would_merge_stay_apart(labels, keys):
    def standard_error(data, **keys):
        summary = run({"table": data, **keys}, "jackknife", statistic="mean(y)", cluster="g")
        return summary["results"]["statistic"]["se"]

    assert standard_error(table(labels), **keys) == standard_error(table(["a", "b", "c"]))
    target = model(table(labels), **keys)
    assert (target.names, target.warnings) == ([f"a[{label}]" for label in labels], [])
    for written in (labels[1], f"'{labels[1]}'"):
        assert statistic(f"mean(y[g == {written}])", "t.csv", **keys) == (6, "")


def test_long_ids_are_looked_up_exactly_from_another_column():
    text = "a[levels(known)] ~ normal(0, 1); y ~ normal(a[g], 1)"
    assert model({"known": IDS, "g": IDS[2:], "y": [1]}, text).dimension == 3
    data = {"known": IDS[:1], "g": IDS[2:], "y": [1]}
    assert f"no level '{IDS[2]}'" in refusal(config_of({"data": data, "model": text}, "gibbs"))


def test_long_numbers_can_still_be_computed_with():
    assert statistic("mean(g)", table(IDS)) == (pytest.approx(9e17), "")
    assert f"cannot tell {IDS[0]} from {IDS[1]}" in statistic("mean(g[g == 9e17])", "t.csv")[1]


def test_two_spellings_of_a_number_are_pointed_out_only_in_labels():
    words = "1.1 and 1.10 count as one value. If they are different labels, add `text: [g]`"
    target = model(table(["1.1", "1.10", "2"]))
    assert target.names == ["a[1.1]", "a[2]"]
    assert words in target.warnings[0]
    for method, params in [
        ("bootstrap", {"statistic": "mean(y)", "strata": "g"}),
        ("jackknife", {"statistic": "mean(y[g == 1.1])"}),
        ("rebalance", {"response": "g", "task": "classification", "model": "none"}),
    ]:
        assert words in prepared(config_of({"table": "t.csv"}, method, **params)).warnings[0]
    assert statistic("mean(g)", "t.csv")[1] == ""


def test_ids_that_a_spreadsheet_cut_short_are_pointed_out():
    assert "9.1E+17 may be an id" in model(table(["9.1E+17", "9.1E+17", "8E+17"])).warnings[0]


def test_text_columns_are_left_as_written():
    columns, notes = read("plot;y\n1,1;1.5\n1,10;2.5\n-99;3\n", text=["plot"])
    assert (columns["plot"].groups[0], notes) == (("-99", "1,1", "1,10"), [])
    table(["1", "2", "3"])
    target = {"data": "t.csv", "model": MODEL, "text": ["g"]}
    assert "as in ['1']" in refusal(config_of(target, "gibbs", {"quantities": {"first": "a[1]"}}))
    assert "text: There is no column 'h'" in refusal(config_of(target | {"text": ["h"]}, "gibbs"))


def test_rebalancing_writes_labels_as_they_were():
    labels = ["01", "1", IDS[0]]
    summary = run({"table": table(labels), "text": "g"}, "rebalance", response="g", model="none")
    assert Path(summary["folder"], "rebalanced.csv").read_text("utf-8-sig") == Path("t.csv").read_text()


def test_a_label_in_two_unicode_forms_is_one():
    forms = [unicodedata.normalize(form, "café") for form in ("NFC", "NFD")]
    assert model(table([*forms, "tea"])).names == [f"a[{forms[0]}]", "a[tea]"]
    for form in forms:
        assert statistic(f"mean(y[g == '{form}'])", "t.csv") == (3.75, "")


@given(st.lists(st.tuples(st.sampled_from([0, 2**53, 10**20]), st.integers(0, 3), st.booleans()), min_size=1))
def test_a_column_has_one_group_for_each_distinct_number(parts):
    numbers = [base + offset for base, offset, _ in parts]
    cells = [f"{base + offset}{'.0' if has_point else ''}" for base, offset, has_point in parts]
    codes = load({"g": [*cells, "NA"]})[0]["g"].groups[1]
    assert codes.tolist() == [*map(sorted(set(numbers)).index, numbers), -1]


def test_a_formula_target_treats_labels_as_a_model_does():
    def target(labels, **keys):
        formula = f"-sum((g == {labels[1]}) * (y - x)^2)"
        return prepared(config_of({"data": table(labels), "log_density": formula, **keys}, "slice")).target

    assert "1.1 and 1.10 count as one value" in target(["1.1", "1.10", "2"]).warnings[0]
    for apart in (target(IDS), target(["1.1", "1.10", "2"], text="g")):
        assert not apart.warnings
        assert apart.log_density(np.array([[6.0]])) == pytest.approx([-2])


@pytest.mark.parametrize("label", ["北京（市）", "18–24", "m²"])
def test_a_label_with_full_width_or_typeset_signs_can_be_quoted(label):
    data = table(["a", label, "z"])
    assert statistic(f"mean(y[g == '{label}'])", data) == (6, "")
    target = model(data, f"{MODEL}; b = a['{label}']")
    point = np.array([[float(name == f"a[{label}]")] for name in target.names])
    assert target.tolerant(target.scope["b"])(point) == [1]


def test_numbers_are_not_taken_for_positions_among_labels_that_they_spell():
    data = {"known": [1, 2, 3], "g": [1, 2, 2], "y": [1, 5, 6]}
    statements = "a[levels(known)] ~ normal(0, 1); y ~ normal(a[g], 1)"
    target = {"data": data, "model": statements, "text": ["known"]}
    assert "under `text` too" in refusal(config_of(target, "gibbs"))
    assert model(data, statements, text=["known", "g"]).names == ["a[1]", "a[2]", "a[3]"]
