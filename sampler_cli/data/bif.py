"""Reads the Bayesian Interchange Format, as bnlearn, pgmpy and JavaBayes write it.

State names may hold almost any character, even brackets, so the text is split only at braces and semicolons.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sampler_cli.data.columns import as_float, composed
from sampler_cli.data.networks import (
    Network,
    Place,
    Row,
    WrittenTable,
    checked_states,
    is_rounded_distribution,
    network_of,
    parent_sizes,
    position_of,
)
from sampler_cli.errors import shortened

_QUOTED = r'"[^"\n]*"'
_PIECE = re.compile(rf'{_QUOTED}|//[^\n]*|/\*.*?(?:\*/|\Z)|[{{}};]|\s+|[^\s{{}};"/]+|.', re.DOTALL)
# A property runs to its semicolon. If that is left out, it ends before the line that begins the next clause.
_NEXT_CLAUSE = r"[^\S\n]*+(?:\}|property\b|type\s+discrete|(?:table|default)\s+[\d.]|\([^\n]*\)[^\S\n]*[\d.])"
_PROPERTY = re.compile(
    rf'property\b(?:{_QUOTED}|"[^"{{}}]*+"(?=\s*;)|[^;\n]|\n(?!{_NEXT_CLAUSE}))*;?', re.IGNORECASE
)
_OBSERVED = re.compile(r'property\s+"?observed\b[\s=]*(.*)', re.IGNORECASE | re.DOTALL)
_END = r"[-+]?(?:[\d.]++(?:e[-+]?\d+)?|inf)"
_INTERVAL = rf"(?i:[(\[] ?{_END} ?, ?{_END} ?[)\]])"  # a state such as (0,5], as R's cut() names them
_WORD = re.compile(rf"{_QUOTED}|(?:{_INTERVAL}|[^\s,])+")


class _Clause(NamedTuple):
    text: str
    end: str  # a brace, a semicolon, or nothing at the end of the file
    place: Place
    is_property: bool = False


class _Block(NamedTuple):
    keyword: str
    heading: _Clause  # without the keyword
    body: list[_Clause]
    properties: list[_Clause]


def _clauses(text: str, origin: str) -> Iterator[_Clause]:
    """Splits the text at braces and semicolons, dropping comments."""
    line_starts = [match.end() for match in re.finditer("\n", text)]
    pieces: list[str] = []
    position = start = depth = 0

    def place() -> Place:
        return Place(f"{origin}, line {bisect_right(line_starts, start) + 1}")

    while True:
        if not pieces:
            start = position
        if not pieces and depth == 1 and (found := _PROPERTY.match(text, position)):
            position = found.end()
            yield _Clause(found[0], ";", place(), is_property=True)
            continue
        match = _PIECE.match(text, position)
        piece, position = (match[0], match.end()) if match else ("", position)
        if piece in ("{", "}", ";", ""):
            yield _Clause("".join(pieces).strip(), piece, place())
            if not piece:
                return
            pieces = []
            depth = depth + (piece == "{") - (piece == "}")
        elif piece.isspace() or piece.startswith(("//", "/*")):
            if pieces:
                pieces.append(" ")
        else:
            pieces.append(piece)


def _blocks(text: str, origin: str) -> Iterator[_Block]:
    clauses = _clauses(text, origin)
    for heading in clauses:
        if not heading.text and heading.end in (";", ""):
            continue
        opening = re.match(r"(network|variable|probability)\b", heading.text, re.IGNORECASE)
        if opening is None or heading.end != "{":
            raise heading.place.refusal(
                "Expected a `network`, `variable` or `probability` block, not"
                f" '{shortened(heading.text or heading.end, 30)}'. Check the braces, and that this is a BIF"
                " file, not XML."
            )
        body = []
        depth = 1
        for clause in clauses:
            depth += (clause.end == "{") - (clause.end == "}")
            if clause.text:
                body.append(clause)
            if not depth:
                break
            if clause.end == "{" and not clause.text.lower().startswith("type"):
                break
        if depth:
            raise heading.place.refusal("This block is never closed. Add its }.")
        yield _Block(
            opening[0].lower(),
            heading._replace(text=heading.text[opening.end() :].strip()),
            [clause for clause in body if not clause.is_property],
            [clause for clause in body if clause.is_property],
        )


def _names(text: str, count: int) -> tuple[str, ...]:
    """Splits a list of names at commas, or at spaces if it has no commas and needs several names."""
    by_commas = [
        part.strip() for part in re.findall(rf"(?:{_QUOTED}|{_INTERVAL}|[^,])+", text) if part.strip()
    ]
    parts = by_commas if len(by_commas) == count or len(by_commas) > 1 else _WORD.findall(text)
    return tuple(part.strip('"') for part in parts)


def _states(name: str, heading: _Clause, body: Sequence[_Clause]) -> tuple[str, ...]:
    kind = (
        re.fullmatch(r"type\s+discrete\s*\[\s*([0-9]{1,9})\s*\]", body[0].text, re.IGNORECASE)
        if body
        else None
    )
    if kind is None or len(body) != 2 or body[0].end != "{":
        raise heading.place.refusal(f"Declare {name} as in `type discrete [ 2 ] {{ yes, no }};`.")
    labels = _names(body[1].text, int(kind[1]))
    if len(labels) != int(kind[1]):
        raise body[0].place.refusal(
            f"{name} is said to have {kind[1]} states, but {len(labels)} are listed. Correct one."
        )
    return checked_states(name, labels, body[0].place)


def _evidence(
    name: str, labels: Sequence[str], properties: Sequence[_Clause], notes: list[str]
) -> dict[str, str]:
    """Reads `property "observed yes"`, with which JavaBayes saves evidence."""
    for clause in properties:
        if found := _OBSERVED.match(clause.text):
            written = found[1].strip('"; \t\n')
            if (state := position_of(written, labels)) is not None:
                return {name: labels[state]}
            notes.append(
                f"{clause.place.words}: {name} is marked as observed, but has no state"
                f" '{shortened(written, 30)}', so the mark is ignored. Give the state under `evidence`."
            )
    return {}


def _numbers(text: str, place: Place) -> list[float]:
    numbers = []
    for word in _WORD.findall(text):
        if (number := as_float(word)) is None or not math.isfinite(number):
            raise place.refusal(
                f"'{shortened(word, 30)}' is not a probability. Correct it, or add a missing ; before it."
            )
        numbers.append(number)
    return numbers


def _rows(
    clause: _Clause, name: str, parents: Sequence[str], states: Mapping[str, Sequence[str]]
) -> list[Row]:
    text = clause.text
    place = clause.place
    if text.startswith("(") and ")" in text:
        labels, _, numbers = text[1:].rpartition(")")
        if re.search(r"\)[\s\d.,]*\d\s*\(", labels):
            raise place.refusal("Two rows run together. End each with a ;.")
        return [Row(_names(labels, len(parents)), _numbers(numbers, place), place)]
    keyword, _, numbers = text.partition(" ")
    if keyword.lower() == "default":
        return [Row(None, _numbers(numbers, place), place)]
    if keyword.lower() != "table":
        raise place.refusal(
            "Expected `table`, `default` or a row such as `(yes, no) 0.1, 0.9;`, not"
            f" '{shortened(text, 30)}'."
        )
    # The node's own state changes slowest, and the last parent's fastest.
    settings = list(product(*(states[parent] for parent in parents)))
    size = len(states[name])
    flat = np.array(_numbers(numbers, place))
    if len(flat) != size * len(settings):
        raise place.refusal(f"The table of {name} has {len(flat)} numbers. Give it {size * len(settings)}.")
    columns = flat.reshape(size, -1).T
    if not all(map(is_rounded_distribution, columns)) and all(
        map(is_rounded_distribution, flat.reshape(-1, size))
    ):
        raise place.refusal(
            f"A `table` gives all the probabilities of the first state of {name}, then all of the next, but"
            " these sum to 1 only the other way round. Write one labelled row for each setting of the"
            " parents."
        )
    return [Row(labels, column.tolist(), place) for labels, column in zip(settings, columns, strict=True)]


def _family(heading: _Clause, states: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Reads the heading of a `probability` block: the node, and then its parents."""
    inside = re.fullmatch(r"\((.*)\)", heading.text)
    child, bar, given = inside[1].partition("|") if inside else ("", "", "")
    names = (*_names(child, 1), *_names(given, 1)) if bar else _names(child, 1)
    if not all(name in states for name in names):
        names = tuple(word.strip('"') for word in _WORD.findall(f"{child} {given}"))
    if not names:
        raise heading.place.refusal("Write `probability ( node | parent, parent ) {`.")
    parent_sizes(names[0], names[1:], states, heading.place)
    return names


def read_bif(text: str, origin: str, notes: list[str]) -> Network:
    blocks = list(_blocks(composed(text).replace("\r\n", "\n").replace("\r", "\n"), origin))
    states: dict[str, tuple[str, ...]] = {}
    places: dict[str, Place] = {}
    evidence: dict[str, str] = {}
    for _, heading, body, properties in (block for block in blocks if block.keyword == "variable"):
        name = heading.text.strip('"')
        if name in states:
            raise heading.place.refusal(f"{name} is declared twice. Remove one.")
        states[name] = _states(name, heading, body)
        places[name] = heading.place
        evidence |= _evidence(name, states[name], properties, notes)
    if not states:
        raise Place(origin).refusal("There is no `variable` block. Check that this is a BIF file.")
    tables: dict[str, WrittenTable] = {}
    for _, heading, body, _ in (block for block in blocks if block.keyword == "probability"):
        name, *parents = _family(heading, states)
        if name in tables:
            raise heading.place.refusal(f"{name} has a second `probability` block. Remove one.")
        rows = [row for clause in body for row in _rows(clause, name, parents, states)]
        tables[name] = WrittenTable(tuple(parents), rows, heading.place)
    for name in states:
        if name not in tables:
            raise places[name].refusal(f"{name} has no `probability` block. Add one.")
    return network_of(states, tables, notes)._replace(evidence=evidence)
