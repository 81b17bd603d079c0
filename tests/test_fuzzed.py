"""Inputs that once gave a traceback, and small changes to the fuzzer's seeds."""

import pytest
from fuzzing import PARSERS, seeds, survives
from hypothesis import given, settings
from hypothesis import strategies as st

FOUND = {
    "a fault after bare carriage returns": ("config", "#\r\r,x"),
    "an escape beyond Unicode": ("config", 'a: "\\UFFFFFFFF"'),
    "an escape just beyond Unicode": ("config", 'a: "\\U00110000"'),
}


@pytest.mark.parametrize(("parser", "text"), FOUND.values(), ids=FOUND)
def test_what_was_found(parser, text):
    assert survives(parser, text.encode())


@pytest.mark.parametrize("parser", PARSERS)
@settings(max_examples=60)
@given(data=st.data())
def test_a_seed_with_a_piece_replaced(parser, data):
    content = data.draw(st.sampled_from(seeds(parser))).encode()
    first = data.draw(st.integers(0, len(content)))
    assert survives(parser, content[:first] + data.draw(st.binary(max_size=3)) + content[first + 2 :])
