"""The draws of a run or a sweep as a CSV file."""

import codecs
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sampler_cli.arrays import Array
from sampler_cli.data.writing import as_csv
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.store.files import drafted
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, is_finished, quantities_of

_CELLS_AT_ONCE = 200_000  # so that the text of a long run is never all in memory
_EXCEL_ROWS = 2**20


class Family(NamedTuple):
    name: str
    values: Array  # (chains, draws, ...)
    elements: list[str]
    labels: list[str] | None


class _Part(NamedTuple):
    """One run's share of a table."""

    summary: Summary
    settings: list[tuple[str, Any]]  # what tells it from the other points of its sweep


def _columns(summary: Summary) -> dict[str, list[str]]:
    """The elements of each array of draws. A folder of the first release has no quantities."""
    variables = {name: variable["elements"] for name, variable in summary["variables"].items()}
    return {**variables, **summary["derived"], **summary.get("quantities", {})}


def families_of(run: StoredRun) -> Iterator[Family]:
    for name, elements in _columns(run.summary).items():
        labels = run.summary["variables"].get(name, {}).get("labels")
        yield Family(name, run.samples[name], elements, labels)
    if "log_weight" in run.samples:
        yield Family("log_weight", run.samples["log_weight"], ["log_weight"], None)


def as_cell(value: Any) -> Any:
    """A swept setting, as one cell of a table."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def _parts(stored: StoredRun) -> list[_Part]:
    if not stored.is_sweep:
        return [_Part(stored.summary, [])]
    return [
        _Part(
            StoredRun.open(Path(point["folder"])).summary,
            [
                *point["values"].items(),
                *([("repeat", point["repeat"])] if "pooled" in stored.summary else []),
            ],
        )
        for point in filter(is_finished, stored.summary["points"])
    ]


def write_csv(stored: StoredRun, path: Path) -> list[str]:
    """Write one row for each draw of a run, or of every point of a sweep. Return any remarks for the user."""
    if not (parts := _parts(stored)):
        raise InvalidInput(f"No point of {stored.folder} has any draws. {stored.summary['message']}")
    summaries = [part.summary for part in parts]
    names = list(dict.fromkeys(name for each in summaries for own in _columns(each).values() for name in own))
    is_weighted = any(each["kind"] in ("weighted", "grid") for each in summaries)
    names += ["log_weight"] if is_weighted else []
    header = _with_leading([*(name for name, _ in parts[0].settings), "chain", "draw"], names)
    prefixes = [[_text(as_cell(value)) for _, value in part.settings] for part in parts]
    labels = (own["labels"] or () for each in summaries for own in each["variables"].values())
    is_ascii = all(map(str.isascii, itertools.chain(header, *prefixes, *labels)))
    with drafted(path) as file:
        file.write((b"" if is_ascii else codecs.BOM_UTF8) + as_csv([header]).encode())  # for Excel
        for summary, prefix in zip(summaries, prefixes, strict=True):  # one point in memory at a time
            file.writelines(_lines(StoredRun(Path(summary["folder"]), summary), prefix, names))
    remarks = unstored(summaries)
    if is_weighted:
        within = ", within one point at a time" if stored.is_sweep else ""
        remarks.append(f"The draws are weighted: use exp(log_weight) in every average{within}.")
    if sum(each["draws"] for each in summaries) >= _EXCEL_ROWS:
        remarks.append("It has more rows than Excel can show.")
    return remarks


def _with_leading(leading: list[str], names: list[str]) -> list[str]:
    """Put these columns first. One whose name a later column has gets a dot in front."""
    for name in reversed(leading):
        while name in names:
            name = f".{name}"
        names = [name, *names]
    return names


def unstored(summaries: list[Summary]) -> list[str]:
    names = {name: None for each in summaries if "quantities" not in each for name in quantities_of(each)}
    if not names:
        return []
    return [f"The release that made this folder did not store {listed(names)}. Run its config.yaml again."]


def _text(cell: Any) -> str:
    return as_csv([[cell]]).removesuffix("\n")


def _lines(run: StoredRun, prefix: list[str], names: list[str]) -> Iterator[bytes]:
    """A run's rows, some at a time. A column that it lacks is empty, and unweighted draws count equally."""
    families = list(families_of(run))
    chains, draws = families[0].values.shape[:2]
    step = max(_CELLS_AT_ONCE // len(names), 1)
    for chain, first in itertools.product(range(chains), range(0, draws, step)):
        numbers = range(first, min(first + step, draws))
        cells = {"log_weight": ["0.0"] * len(numbers)}
        for family in families:
            cells.update(zip(family.elements, _cells(family, chain, numbers), strict=True))
        start = [",".join([*prefix, str(chain)])] * len(numbers)
        columns = (cells.get(name) or [""] * len(numbers) for name in names)
        lines = zip(start, map(str, numbers), *columns, strict=True)
        yield ("\n".join(map(",".join, lines)) + "\n").encode()


def _cells(family: Family, chain: int, numbers: range) -> Iterator[list[str]]:
    values = family.values[chain, numbers.start : numbers.stop].reshape(len(numbers), -1)
    states = list(map(_text, family.labels or ()))
    for column in values.T.astype(int) if states or values.dtype == bool else values.T:
        yield list(map(states.__getitem__ if states else repr, column.tolist()))
