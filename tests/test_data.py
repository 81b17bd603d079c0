import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sampler_cli.config.inputs import Inputs
from sampler_cli.data.delimited import read_delimited
from sampler_cli.data.loading import load
from sampler_cli.errors import InvalidInput


def read(content, name="t.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = []
    return load(name, Inputs(), notes), notes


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
        json.dumps({"score": [1.5, -2], "N": 2}),
    ],
)
def test_tables_as_people_save_them(content):
    assert read(content)[0]["score"].numbers.tolist() == [1.5, -2]


def test_names_keep_their_letters():
    assert "année" in read("année,b\n1,2\n".encode("cp1252"))[0]
    assert "成绩" in read("成绩,b\n1,2\n".encode("gbk"))[0]


def test_an_assumption_is_reported():
    columns, notes = read('n,m\n"1,500",1\n"12,250,000",2\n')
    assert columns["n"].numbers.tolist() == [1500, 12_250_000]
    assert "thousands" in notes[0]


def test_a_row_of_totals_is_not_data():
    columns, notes = read("id,n\na,1\nb,2\nTotal,3\n")
    assert columns["n"].numbers.tolist() == [1, 2]
    assert "line 4 is skipped" in notes[0]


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
        ('{"a": [[1], [1, 2]]}', "one length"),
        (b"PK\x03\x04", "Save it as CSV"),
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
