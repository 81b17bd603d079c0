"""Long inputs must be parsed with linear work. The work is counted, so no clock is involved."""

import re
import sys
import tracemalloc
from re import _compiler, _parser

import pytest
from fuzzing import survives

from sampler_cli.data import columns

# With four times the input, linear work grows about 4 times and quadratic work about 16 times.
LONGER = 4
MOST_GROWTH = 6


def calls_and_bytes(action):
    """The calls and returns that an action makes, and the bytes that it allocates between them.

    The bytes show what one built-in call can hide, such as joining or slicing a long text.
    """
    events = allocated = in_use = 0

    def count(frame, event, argument):
        nonlocal events, allocated, in_use
        now, peak = tracemalloc.get_traced_memory()
        tracemalloc.reset_peak()
        events += 1
        allocated += max(peak - in_use, 0)
        in_use = now

    profiler = sys.getprofile()
    tracemalloc.start()
    sys.setprofile(count)
    try:
        action()
    finally:
        sys.setprofile(profiler)
        tracemalloc.stop()
    return events, allocated


def backtracked(pattern, text):
    """Whether the whole text matches, and how many characters a backtracking search tests to find out.

    `re` does not report its steps, so this tries the alternatives of the parsed pattern in the same order.
    """
    tests = 0

    def ends(items, start):
        """Each position at which the items can stop matching."""
        nonlocal tests
        if not items:
            yield start
            return
        (kind, details), *rest = items
        if kind is _parser.SUBPATTERN:
            yield from ends([*details[-1], *rest], start)
        elif kind is _parser.BRANCH:
            for branch in details[1]:
                yield from ends([*branch, *rest], start)
        elif kind is _parser.MAX_REPEAT:
            least, most, body = details
            if most:
                yield from ends([*body, (kind, (max(least - 1, 0), most - 1, body)), *rest], start)
            if not least:
                yield from ends(rest, start)
        else:
            assert kind in (_parser.LITERAL, _parser.IN), f"{kind} is not counted yet."
            tests += 1
            character = _compiler.compile(_parser.SubPattern(parsed.state, [(kind, details)]))
            if character.match(text, start):
                yield from ends(rest, start + 1)

    parsed = _parser.parse(pattern.pattern, pattern.flags)
    return len(text) in ends(list(parsed), 0), tests


def test_empty_lines_after_a_dangling_operator_take_linear_work():
    def work(lines):
        return calls_and_bytes(lambda: survives("model", b"a ~ normal(0, 1) +" + b"\n" * lines))

    work(1)  # fills the caches, so that they are not counted
    for short, long in zip(work(2000), work(2000 * LONGER), strict=True):
        assert long <= MOST_GROWTH * short


@pytest.mark.parametrize("template", ["{0}x", "{0}.{0}x", "{0}e{0}x"])
def test_digits_and_then_a_letter_take_linear_work(template):
    short, long = (template.format("1" * digits) for digits in (20, 20 * LONGER))
    assert survives("table", f"a,b\n{long},2\n".encode())
    assert columns.as_float(long) is None
    assert backtracked(columns._NUMBER, long)[1] <= MOST_GROWTH * backtracked(columns._NUMBER, short)[1]


@pytest.mark.parametrize("cell", ["12", "-1.5E+3", ".5", "5.", "Infinity", "", ".", "1e", "1.2.3", "12x"])
def test_the_counted_search_agrees_with_the_reader(cell):
    assert backtracked(columns._NUMBER, cell)[0] == (columns.as_float(cell) is not None)


def test_the_count_shows_quadratic_backtracking():
    ambiguous = re.compile(r"\d+\d*")
    assert (
        backtracked(ambiguous, "1" * 20 * LONGER + "x")[1]
        > MOST_GROWTH * backtracked(ambiguous, "1" * 20 + "x")[1]
    )
