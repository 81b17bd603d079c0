import json
from pathlib import Path

import pytest
from harness import config_of, prepared, refusal, run
from hypothesis import given
from hypothesis import strategies as st
from test_data import read

from sampler_cli.config import text
from sampler_cli.config.text import decoded

JAPANESE = "g,y\n東京都,1\n大阪府,9\n東京都,3\nさいたま市,9\n"
CHINESE = "地区,成绩\n北京,1\n上海,2\n北京,4\n"


def tokyo(**keys):
    return config_of({"table": "t.csv", **keys}, "jackknife", statistic="mean(y[g == '東京都'])")


@pytest.mark.parametrize(
    ("content", "encoding", "name"), [(CHINESE, "gbk", "GBK"), ("année,y\nété,1\n", "cp1252", "Windows-1252")]
)
def test_a_guess_other_than_unicode_is_named(content, encoding, name):
    columns, notes = read(content.encode(encoding))
    assert content.startswith(",".join(columns))
    assert f"t.csv is not UTF-8, and is read as {name}" in notes[0]
    assert "Save it as UTF-8" in notes[0]
    assert read(content.encode(encoding), encoding=encoding)[1] == []


@given(
    st.lists(st.text("aé北σ😀", max_size=4), max_size=5),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_unicode_reads_back_without_a_word(labels, encoding):
    content = "label,value\n" + "".join(f"{label},12.5\n" for label in labels)
    guesses = []
    assert (decoded(content.encode(encoding), "t.csv", guesses), guesses) == (content, [])


@pytest.mark.parametrize(
    "content", ["BMI,年龄\n21.5,30\n", "MZ,DZ\n1,2\n", "a,1\n" * 100_000 + "北京,2\n", ""], ids=len
)
def test_neither_the_first_letters_nor_the_length_hide_utf_8(content):
    assert decoded(content.encode()) == content


def test_other_encodings_are_stated():
    Path("t.csv").write_bytes(JAPANESE.encode("shift_jis"))
    assert prepared(tokyo(encoding="Shift-JIS")).method.values == [2]
    assert "`encoding: shift_jis`" in refusal(tokyo())
    assert "t.csv is not text in utf-8" in refusal(tokyo(encoding="utf-8"))
    assert "target.encoding: Unknown encoding 'hex'" in refusal(tokyo(encoding="hex"))
    assert list(read(CHINESE.encode("utf-8-sig"), encoding="utf-8")[0]) == ["地区", "成绩"]


def test_errors_in_a_file_name_the_guess():
    Path("t.csv").write_bytes(f"{CHINESE}5\n".encode("gbk"))
    message = refusal(tokyo())
    assert "line 5" in message
    assert message.count("is read as GBK") == 1
    Path("n.bif").write_bytes("variable 天气情况 { type discrete [ 2 ] { 晴天, 下雨 }; }".encode("gbk"))
    assert "is read as GBK" in refusal(config_of({"network": "n.bif"}, "ancestral"))


def test_a_released_run_goes_on_in_the_encoding_that_it_was_read_in(sampler, monkeypatch):
    Path("t.csv").write_bytes(CHINESE.encode("gbk"))
    first = run({"table": "t.csv"}, "bootstrap", statistic="mean(成绩)", iterations=1000)
    as_released = first | {"warnings": ["t.csv is not UTF-8, and is read as GBK."]}
    Path(first["folder"], "summary.json").write_text(json.dumps(as_released))
    monkeypatch.setattr(text, "_guessed_encoding", lambda content: "cp1252")
    for size in (2000, 3000):
        assert (
            sampler("resume", first["folder"], "--iterations", size, "--no-plots", "--json").json["draws"]
            == size
        )
