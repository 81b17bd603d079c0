"""Prints a list of runs, with the settings in which they differ. Nothing here imports NumPy."""

import hashlib
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from sampler_cli.errors import listed, shortened
from sampler_cli.report.console import console, print_table
from sampler_cli.report.layout import table_of
from sampler_cli.report.numbers import MISSING
from sampler_cli.store.settings import Settings

_LONGEST_IN_LIST = 70  # characters of settings for each run; --json has them all
_LONGEST_VALUE = 40  # characters


def describe_settings(settings: Settings, width: int = _LONGEST_IN_LIST) -> str:
    """The settings as KEY=VALUE: as many as fit the width, and at least one."""
    pairs = [f"{_key_text(key)}={_value_text(value)}" for key, value in settings.items()]
    fitting = sum(length <= width for length in accumulate(len(f"{pair}, ") for pair in pairs))
    return listed(pairs, max(fitting, 1))


def _key_text(key: str) -> str:
    """The key as `--set` takes it."""
    section, _, name = key.partition(".")
    return name if section in ("params", "constants") else key


def _value_text(value: Any) -> str:
    """A long value is cut short, and ends in a digest so that different ones still look different."""
    text = _written(value)
    if len(text) <= _LONGEST_VALUE:
        return text
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:4]
    return f"{shortened(text, _LONGEST_VALUE - len(digest) - 1)}#{digest}"


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else " ".join(str(value).split())


def print_runs(runs: Sequence[dict[str, Any]]) -> None:
    rows = [
        {"folder": run["folder"], "status": run["status"], "settings that differ": _description(run)}
        for run in runs
    ]
    print_table(console(), table_of(list(rows[0]), rows), text_columns=(0, 1, 2), unbroken=(0, 1))


def _description(run: dict[str, Any]) -> str:
    swept = run["parameters"] and f"sweep over {' and '.join(run['parameters'])}"
    return "; ".join(filter(None, [swept, describe_settings(run["settings"])])) or MISSING
