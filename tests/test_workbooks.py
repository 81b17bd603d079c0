import re
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from harness import config_of, refusal, write
from hypothesis import given, settings
from hypothesis import strategies as st
from test_data import load


def workbook(*rows, other=(), title="Sheet", saved=None, merged=(), hidden=()):
    """Saves t.xlsx. `saved` is the value that every formula is said to have."""
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows:
        book.active.append(row)
    for row in other:
        (book["第二"] if "第二" in book else book.create_sheet("第二")).append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for line in hidden:
        book.active.row_dimensions[line].hidden = True
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("t.xlsx", "w") as final:
        for name in plain.namelist():
            value = b"<v/>" if saved is None else f"<v>{saved}</v>".encode()
            final.writestr(name, re.sub(rb"<v ?/>|<v></v>", value, plain.read(name)))


def test_a_workbook_and_its_sheets(sampler):
    rows = [
        [None, "Scores"],
        [],
        [None, "day", "Score", "ok"],
        [None, date(2024, 1, 5), 1.5, True],
        [None, None, -2, False],
    ]
    workbook(*rows, other=[["score"], [7], [9], [11]])
    columns, notes = load("t.xlsx")
    assert [columns[name].cells for name in columns] == [["2024-01-05", ""], ["1.5", "-2"], ["True", "False"]]
    assert "t.xlsx:第二" in notes[0]
    assert "t.xlsx:第二" in refusal(config_of({"table": "t.xlsx"}, "jackknife", statistic="mean(height)"))
    sampler(
        "run", write(config_of({"table": "t.xlsx:第二"}, "jackknife", statistic="mean(score)")), "--no-plots"
    )
    Path("t.xlsx").unlink()
    replayed = sampler("run", "outputs/latest/config.yaml", "--json", "--no-plots").json
    assert replayed["results"]["statistic"]["value"] == 9


@settings(max_examples=15)
@given(st.lists(st.integers(-99_999, 99_999), min_size=1, max_size=2), st.sampled_from(["1,5", "1.234,5"]))
def test_numeric_cells_are_never_guessed(thousandths, text):
    numbers = [7.003, *(each / 1000 for each in thousandths)]
    workbook(["ph", "other"], *([number, text] for number in numbers), ["2,5", text], ["none", text])
    assert load("t.xlsx")[0]["ph"].numbers[:-1].tolist() == [*numbers, 2.5]


@pytest.mark.parametrize(
    ("last_rows", "numbers", "words"),
    [
        ([[None, "=SUM(B2:B3)"]], [2, 3], "4 are skipped, as totals"),
        ([[], ["All", "=SUM($B$2:$B$3)"], ["sd", "=ROUND(STDEV.S(B2:B3),1)"]], [2, 3], "5, 6 are skipped"),
        ([[None, "=SUBTOTAL(109,Table1[y])"]], [2, 3], "4 are skipped"),
        ([["a", "=SUBTOTAL(9,B2:B3)"], [3, 4]], [2, 3, 4], "4 are skipped"),
        ([[3, "=AVERAGE(B2:B3)"]], [2, 3, 9], "line 4 counts as data"),
        ([[None, "=SUM(A2:A3)"], [None, "=SUM(Other!B2:B3)"]], [2, 3, 9, 9], None),
    ],
)
def test_rows_that_sum_up_others(last_rows, numbers, words):
    workbook(["x", "y"], [1, 2], [2, 3], *last_rows, saved=9)
    columns, notes = load("t.xlsx")
    assert columns["y"].numbers.tolist() == numbers
    assert [words in note for note in notes] == ([True] if words else [])


@pytest.mark.parametrize("saved", [None, 0])
def test_formulas_that_were_never_calculated_are_refused_where_used(saved):
    workbook(["a", "b"], [1, "=A2*2"], [2, "=A3*2"], saved=saved)
    words = "the formula =A2*2 at t.xlsx, row 1 (line 2) was never calculated"
    assert words in refusal(config_of({"table": "t.xlsx"}, "jackknife", statistic="mean(b)"))
    assert words in refusal(config_of({"data": "t.xlsx", "model": "m[levels(b)] ~ normal(0, 1)"}, "gibbs"))
    assert load("t.xlsx")[0]["a"].numbers.tolist() == [1, 2]


def test_merged_cells_hidden_rows_and_line_breaks():
    rows = [["g", "Body_x000D_\nmass"], ["a", 1], [None, 2], ["b", 4], [None, 8], [None, 16]]
    workbook(*rows, merged=["A2:A3", "A4:A5"], hidden=[3, 40])
    columns, notes = load("t.xlsx")
    assert columns["g"].cells == ["a", "a", "b", "b", ""]
    assert columns["Body mass"].numbers.tolist() == [1, 2, 4, 8, 16]
    assert "such as A2:A3" in notes[0]
    assert "1 hidden or filtered row(s) count as data, the first being line 3" in notes[1]


@pytest.mark.parametrize(
    ("title", "rows", "name"),
    [
        ("Sheet", [["About this file"], ["Collected in May"], [2024]], "y"),
        ("README", [["name", "meaning"], ["y", "yield"]], "y"),
        ("Sheet", [["Survey"]], "y"),
        ("Info", [["x"], [1], [2]], "x"),
        ("Sheet", [["x"], ["New York"], ["Paris"]], "x"),
    ],
)
def test_a_sheet_of_notes_is_passed_over(title, rows, name):
    workbook(*rows, title=title, other=[["y"], [1], [2]])
    assert list(load("t.xlsx")[0]) == [name]
