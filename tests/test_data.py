import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, prepared, refusal, write
from hypothesis import given
from hypothesis import strategies as st

from sampler_cli.config.inputs import Inputs
from sampler_cli.data import loading
from sampler_cli.data.delimited import read_delimited
from sampler_cli.data.keys import DataKeys
from sampler_cli.errors import InvalidInput


def load(data, **keys):
    notes = []
    return loading.load(DataKeys(data=data, **keys), {}, Inputs(), notes), notes


def read(content, name="t.csv", **keys):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(name, **keys)


@pytest.mark.parametrize(
    "content",
    [
        "id,score\n1,1.5\n2,-2\n",
        "id\tscore\r\n1\t1.5\r\n2\t-2\r\n".encode("utf-16"),
        "id;score\r\n1;1,5\r\n2;-2\r\n".encode("utf-8-sig"),
        "id,score\r1,1.5\r2,−2",
        "sep=|\nid|score\n1|1.5\n2|-2\n",
        "Scores, spring term\n\nid,score\n1,1.5\n\n2,-2\n,\n",
        "Scores,,\nid , score,\n1, 1.5 ,\n2, -2,\n",
        '"","id","score"\n"a",1,1.5\n"b",2,-2\n',
        '"id"\t"score"\n"a"\t1\t1.5\n"b"\t2\t-2\n',
        'id,score\n1,"1,5"\n2,-2\n',
        "score\n1,5\n-2\n",
        "编号,score\n甲,1.5\n乙,-2\n".encode("gbk"),
        "café,score\nnée,1.5\nb,-2\n".encode("cp1252"),
        "id,score\n1,1.5\n2,-2\n".encode("utf-16-le"),
        '"id" "score"\n"a" 1 1.5\n"b" 2 -2\n',
        "id|score\n1|1.5\n2|-2\n",
        "Who,,Results,\nid,name,score,rank\n1,a,1.5,1\n2,b,-2,2\n",
        "id,score\n1,1.5\n2,-2\n\nSource: the spring exam\n",
        'id,score\n"1" ,150%\n2,-200%\n',
        "id;score\n1;1,50 €\n2;-2,00 €\n",
        json.dumps({"score": [1.5, -2], "N": 2}),
        # R's write.table and write.csv2
        '"id" "score"\n"1" NA 1.5\n"2" "b" -2\n',
        '"score"\n"1" 1.5\n"2" -2\n',
        '"id" "score"\n"1" "Lee, A" 1.5\n"2" "Wu, B" -2\n',
        '"id" "score"\n"1" "a \\"b\\" c" 1.5\n"2" "5\\"" -2\n',
        '"a" "score"\n"1" 0,5 1,5\n"2" 0,25 -2\n',
        "id score\nMazda NA 1.5\nFiat NA -2\n",
        '"";"score"\n"1";1,5\n"2";-2\n',
        # NumPy's savetxt
        "# id score\n1.0e+00 1.5e+00\nnan -2.0e+00\n",
        "# Made in May\n# id,score\n1,1.5\n2,-2\n",
        "# id, score\n1 1.5\n2 -2\n",
        "# id score\n1 a 1.5\n2 b -2\n",
        "#\tscore\n1\t1.5\n2\t-2\n",
        "# score\n1.5\n-2\n",
        "# id\tscore\na\t1.5\nb\t-2\n",
        "# Spring, autumn\nscore,2020\n1.5,1\n-2,2\n",
        # pandas' to_json
        '{"id":{"0":1,"1":2},"score":{"0":1.5,"1":-2}}',
        '{"0":{"id":1,"score":1.5},"1":{"id":2,"score":-2}}',
        '{"columns":["id","score"],"index":[0,1],"data":[[1,1.5],[2,-2]]}',
        '{"schema":{"fields":[]},"data":[{"score":1.5},{"score":-2}]}',
        '{"id":1,"score":1.5}\n{"id":2,"score":-2}\n',
    ],
)
def test_tables_as_people_save_them(content):
    assert read(content)[0]["score"].numbers.tolist() == [1.5, -2]


def test_row_names_are_told_from_a_stray_last_cell():
    assert read("g\ty\n1\ta\t4\n2\tb\t\n3\tc\t5\n")[0]["g"].cells == ["a", "b", "c"]
    with pytest.raises(InvalidInput, match="line 3"):
        read("g\ty\n1\t4\t\n2\t5\tlate\n3\t6\t\n")


def test_another_programs_own_format_is_named():
    with pytest.raises(InvalidInput, match="Save its table as CSV"):
        read(b"<stata_dta>\0", "t.dta")


def test_an_assumption_is_reported():
    columns, notes = read('n,m\n"1,500",1\n"12,250,000",2\n')
    assert columns["n"].numbers.tolist() == [1500, 12_250_000]
    assert "1,500 is read as 1500" in notes[0]


@pytest.mark.parametrize(
    ("content", "numbers"),
    [
        ("a;n\n1;1.100\n2;1.200,5\n", [1100, 1200.5]),
        ("a;n\n0,5;1.100\n2;980\n", [1100, 980]),
        ("a\tn\n0,5\t1,100\n2\t980\n", [1.1, 980]),
        ("a;n\n0.5;1,100\n2;980\n", [1100, 980]),
        ("a;n\n1;1\xa0200,5\n2;1'000\n", [1200.5, 1000]),
        ('a,n\n1,"$1,200.50"\n2,-$3\n', [1200.5, -3]),
        ("a,n\n1,None\n2,缺失\n3,—\n4,1\n", [np.nan, np.nan, np.nan, 1]),
        ("a,n\n1,.a\n2,.z\n3,.\n4,.5\n", [np.nan, np.nan, np.nan, 0.5]),
        ("a,n\n1,.e\n2,1\n", [np.nan, 1]),
        ("a,n\n1,yes\n2,.a\n3,no\n", [1, np.nan, 0]),
        ("a;n\n1;#NULL!\n2; \n3;,5\n", [np.nan, np.nan, 0.5]),
        ("a;n\n1;1.100\n2;980\n", [1.1, 980]),
        ("a,n\n1,-999\n2,3\n", [-999, 3]),
    ],
)
def test_numbers_are_read_as_their_file_shows_and_it_says_how(content, numbers):
    columns, notes = read(content)
    np.testing.assert_array_equal(columns["n"].numbers, numbers)
    assert any("in 'n'" in note for note in notes)


def test_what_is_plain_or_is_text_is_left_alone():
    columns, notes = read("a,b,c,d\n1.100,None,1.2.3,5%\n2.5,Some,4,5\n")
    assert (columns["a"].numbers.tolist(), notes) == ([1.1, 2.5], [])
    assert [columns[name].numbers for name in "bcd"] == [None] * 3


@pytest.mark.parametrize(
    ("header", "model", "observed", "sampled"),
    [
        ("Y,X", "b ~ normal(0, 1); y ~ normal(b * x, 1)", ["y"], ["b"]),
        ("Y,X", "b ~ normal(0, 1); x ~ normal(0, 1); y ~ normal(b * x, 1)", ["x", "y"], ["b"]),
        ("y,B", "b ~ normal(0, 1); y ~ normal(b, 1)", ["y"], ["b"]),
        ("y,X", "x ~ normal(0, 1); y ~ normal(x * X, 1)", ["y"], ["x"]),
        (
            "成绩（分）,Class Size",
            "b ~ normal(0, 1); `成绩（分）` ~ normal(b * class_size, 1)",
            ["成绩(分)"],
            ["b"],
        ),
    ],
)
def test_headers_in_another_case_are_found_unless_that_would_hide_an_unknown(
    header, model, observed, sampled
):
    write(f"{header}\n1,2\n3,4\n", "t.csv")
    target = prepared(config_of({"data": "t.csv", "model": model}, "gibbs")).target
    assert (target.observed, target.names) == (observed, sampled)


def test_a_label_typed_in_two_ways_is_pointed_out():
    write("G,Y\nnorth,1\nNorth,2\nsouth,3\nsouth,5\n", "t.csv")
    warnings = " ".join(
        prepared(config_of({"table": "t.csv"}, "bootstrap", statistic="mean(y)", strata="g")).warnings
    )
    assert "'North' and 'north' count as two" in warnings


def test_a_row_of_totals_is_not_data():
    columns, notes = read("id,n\na,1\nb,2\nTotal,3\n")
    assert columns["n"].numbers.tolist() == [1, 2]
    assert "line 4 is skipped" in notes[0]


@pytest.mark.parametrize("content", ["# a, b\nid;n\na;1\n# 1;9\nb;2\n", "# made today\nn\n1\n# 9\n2\n"])
def test_a_comment_among_the_rows_is_pointed_out(content):
    columns, notes = read(content)
    assert columns["n"].numbers.tolist() == [1, 2]
    assert len(notes) == 1
    assert "1 line(s) that begin with '# ' are skipped as comments, the first being line 4" in notes[0]


@pytest.mark.parametrize(
    ("content", "numbers", "words"),
    [
        ("id,n\na,1\nb,2\nc,4\n,7\n", [1, 2, 4], "line 5 holds the sums of the rows above, and is skipped"),
        ("n\n1\n2\n4\n3\n10\n", [1, 2, 4, 3, 10], "line 6 holds the sums of the rows above, but counts"),
        ("id,n\na,1\nb,2\nSubtotal,3\nc,5\n", [1, 2, 3, 5], "line 4, 'Subtotal', counts as data"),
        ("id,n\na,1\nb,2\nc,4\n,8\n", [1, 2, 4, 8], None),
        ("id,n\n1,1\n2,2\n3,4\n4,7\n", [1, 2, 4, 7], None),
    ],
)
def test_a_row_that_may_be_a_total(content, numbers, words):
    columns, notes = read(content)
    assert columns["n"].numbers.tolist() == numbers
    assert [words in note for note in notes] == ([True] if words else [])


@given(
    st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=3),
    st.sampled_from([" ", ",", "\t", ";"]),
    st.sampled_from(["x y", "x,y", "x, y", "Run 7\nx\ty"]),
)
def test_what_savetxt_writes_reads_back(rows, delimiter, header):
    text = io.StringIO()
    np.savetxt(text, rows, delimiter=delimiter, header=header)
    columns = read_delimited(text.getvalue(), "t.txt", [])
    assert [column.name for column in columns] == ["x", "y"]
    np.testing.assert_array_equal(np.transpose([column.numbers for column in columns]), rows)


@given(st.lists(st.tuples(st.text("ab ,;|", max_size=4), st.none() | st.integers()), min_size=1, max_size=3))
def test_what_write_table_writes_reads_back(rows):
    lines = [f'"{row}" "x{g}x" {"NA" if y is None else y}' for row, (g, y) in enumerate(rows, 1)]
    _, g, y = read_delimited("\n".join(['"g" "y"', *lines]), "t.txt", [])
    assert list(zip(g.cells, y.cells, strict=True)) == [
        (f"x{g}x", "NA" if y is None else str(y)) for g, y in rows
    ]


def test_json_entries_are_refused_only_where_they_are_used():
    write(json.dumps({"y": [1, 2, 6], "N": 3, "none": [], "cube": [[[1]]], "meta": {"by": "me"}}), "d.json")
    model = "mu ~ normal(0, 5); {} ~ normal(mu, 1)"
    assert prepared(config_of({"data": "d.json", "model": model.format("y")}, "gibbs")).target.names == ["mu"]
    assert prepared(config_of({"table": "d.json"}, "jackknife", statistic="mean(y)")).method.values == [3]
    words = "'cube' in d.json must be a number, a list"
    assert words in refusal(config_of({"data": "d.json", "model": model.format("cube")}, "gibbs"))
    assert words in refusal(config_of({"table": "d.json"}, "jackknife", statistic="mean(cube)"))
    assert "'N' is not a list" in refusal(config_of({"table": "d.json"}, "jackknife", statistic="sum(y) / N"))


def test_yaml_spellings_of_nan_and_infinity():
    np.testing.assert_array_equal(
        load({"y": [".nan", "-.inf", ".5"]})[0]["y"].numbers, [np.nan, -np.inf, 0.5]
    )


def test_json_records_matrices_and_truths():
    assert read('[{"a": 1, "b": true}, {"a": null, "b": false}]', "t.json")[0]["b"].numbers.tolist() == [1, 0]
    columns = read('{"X": [[1, 2], [3, 4], [5, 6]], "a": [1, null]}', "t.json")[0]
    assert (columns["X"].numbers.shape, columns["a"].missing.argmax()) == ((3, 2), 1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a,b\n1,2\n3\n4,5\n", "line 3: there are 1 cells for 2 columns"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3"),
        ("a,b\n1,2,5\n3,4,5\n", "line 2"),
        ("1,2\n3,4\n", "column names"),
        ("a,a\n1,2\n", "two columns"),
        ("a,b\n", "no data"),
        ('{"a": [1, 2,]}', "not valid JSON"),
        ('{"a": 1}\n{"a": 2,}\n', "line 2: this is not valid JSON"),
        (b"PK\x03\x04", "as CSV"),
        ('a,b\n1,"x\n2,y\n3,z\n', "line 2: a quote is left open"),
    ],
)
def test_a_broken_table_is_explained(content, words):
    with pytest.raises(InvalidInput, match=words):
        read(content)


@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False), st.text('ab ,;"\n', max_size=4).map(lambda text: f"x{text}x")),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(",;\t"),
)
def test_what_the_csv_module_writes_reads_back(rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("number", "label"), *rows])
    numbers, labels = read_delimited(text.getvalue(), "t.csv", [])
    np.testing.assert_array_equal(numbers.numbers, [number for number, _ in rows])
    assert labels.cells == [label for _, label in rows]


@given(st.text('a1.,;\t"\n\r -', max_size=30))
def test_any_text_gives_columns_or_our_own_error(text):
    try:
        columns = read_delimited(text, "t.csv", [])
    except InvalidInput as error:
        assert error.message
    else:
        assert len({column.shape for column in columns}) == 1


def test_decimal_commas_do_not_pass_for_row_names():
    _, notes = read('"g","y"\n"a",1,5\n"b",2,5\n')
    assert "taken for a row name" in notes[0]
    for repeating in ('"g","y"\n"a",1,5\n"a",2,5\n', "x;y\n7;1;5\n7;2;5\n"):
        with pytest.raises(InvalidInput, match="3 cells for 2 columns"):
            read(repeating)
