"""The draws of a run or a sweep as a CSV file."""

import codecs
import itertools
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sampler_cli.arrays import Array
from sampler_cli.data.writing import as_csv
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.store.estimates import quantities_of
from sampler_cli.store.files import drafted
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, is_finished

_CELLS_AT_ONCE = 200_000  # so that the text of a long run is never all in memory
_EXCEL_ROWS = 2**20


class Family(NamedTuple):
    """The draws of one variable or quantity, with the names of its elements and of its states."""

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
    prefixes = ["".join(f"{_text(as_cell(value))}," for _, value in part.settings) for part in parts]
    labels = (own["labels"] or () for each in summaries for own in each["variables"].values())
    is_ascii = all(map(str.isascii, itertools.chain(header, prefixes, *labels)))
    with drafted(path) as file:
        file.write((b"" if is_ascii else codecs.BOM_UTF8) + as_csv([header]).encode())  # for Excel
        for summary, prefix in zip(summaries, prefixes, strict=True):  # one point in memory at a time
            families = list(families_of(StoredRun(Path(summary["folder"]), summary)))
            lines = _lines(families, names, partial(_place, prefix))
            file.writelines(map(str.encode, lines))
    remarks = unstored(summaries)
    if is_weighted:
        within = ", within one point at a time" if stored.is_sweep else ""
        remarks.append(f"The draws are weighted: use exp(log_weight) in every average{within}.")
    if sum(each["draws"] for each in summaries) >= _EXCEL_ROWS:
        remarks.append("It has more rows than Excel can show.")
    return remarks


def write_for_r(stored: StoredRun, path: Path) -> list[str]:
    """Write a run as `as_draws_df` of R's package posterior reads it: all numbers, counted from 1."""
    families = [family._replace(labels=None) for family in families_of(stored.require_run())]
    names = [name for elements in _columns(stored.summary).values() for name in elements]
    if taken := [name for name in names if name in (".chain", ".iteration", ".draw", ".log_weight")]:
        raise InvalidInput(f"R's posterior keeps the name {taken[0]} for itself. Use --format csv.")
    draws = families[0].values.shape[1]

    def place(chain: int, draw: int) -> str:
        return f"{chain + 1},{draw + 1},{chain * draws + draw + 1}"

    with drafted(path) as file:
        file.write(as_csv([[".chain", ".iteration", ".draw", *names, ".log_weight"]]).encode())
        for text in _lines(families, [*names, "log_weight"], place):
            file.write(text.replace("nan", "NaN").replace("inf", "Inf").encode())  # as R spells them
    remarks = unstored([stored.summary])
    if labelled := [name for name, each in stored.summary["variables"].items() if each["labels"]]:
        remarks.append(f"The states of {listed(labelled)} are numbered from 0, in the order of summary.json.")
    if "log_weight" in stored.samples:
        remarks.append(
            "The draws are weighted, and summarise_draws() ignores that. Call resample_draws() first."
        )
    return remarks


def _with_leading(leading: list[str], names: list[str]) -> list[str]:
    """Put these columns first. One whose name a later column has gets a dot in front."""
    for name in reversed(leading):
        while name in names:
            name = f".{name}"
        names = [name, *names]
    return names


def unstored(summaries: list[Summary]) -> list[str]:
    """A remark on any quantities whose draws the first release did not store."""
    names = {name: None for each in summaries if "quantities" not in each for name in quantities_of(each)}
    if not names:
        return []
    return [f"The release that made this folder did not store {listed(names)}. Run its config.yaml again."]


def _text(cell: Any) -> str:
    return as_csv([[cell]]).removesuffix("\n")


def _place(prefix: str, chain: int, draw: int) -> str:
    return f"{prefix}{chain},{draw}"


def _lines(families: list[Family], names: list[str], place: Callable[[int, int], str]) -> Iterator[str]:
    """A run's rows, some at a time. Each begins with the `place` of its chain and draw.

    A column that the run lacks is empty, and unweighted draws count equally.
    """
    chains, draws = families[0].values.shape[:2]
    step = max(_CELLS_AT_ONCE // len(names), 1)
    for chain, first in itertools.product(range(chains), range(0, draws, step)):
        numbers = range(first, min(first + step, draws))
        cells = {"log_weight": ["0.0"] * len(numbers)}
        for family in families:
            cells.update(zip(family.elements, _cells(family, chain, numbers), strict=True))
        columns = (cells.get(name) or [""] * len(numbers) for name in names)
        rows = zip((place(chain, draw) for draw in numbers), *columns, strict=True)
        yield "\n".join(map(",".join, rows)) + "\n"


def _cells(family: Family, chain: int, numbers: range) -> Iterator[list[str]]:
    values = family.values[chain, numbers.start : numbers.stop].reshape(len(numbers), -1)
    states = list(map(_text, family.labels or ()))
    for column in values.T.astype(int) if states or values.dtype == bool else values.T:
        yield list(map(states.__getitem__ if states else repr, column.tolist()))
