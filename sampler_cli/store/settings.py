"""The settings of stored runs, and those in which they differ. Nothing here imports NumPy."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sampler_cli.config import yaml_text
from sampler_cli.errors import InvalidInput
from sampler_cli.store.folders import read_config_text
from sampler_cli.store.summary import Summary

Settings = dict[str, Any]  # by dotted key, such as params.sigma_q
_SEED = "params.seed"
_IGNORED = ("name", "figures", "sweep")  # they change no number of a run
_FILE = "file "
_DIGEST_LENGTH = 8


def stored_config(folder: Path) -> dict[str, Any]:
    """A folder's config, with numbers as numbers. It is empty if the file is missing or damaged."""
    with suppress(InvalidInput):
        if isinstance(config := yaml_text.load(read_config_text(folder))[0], dict):
            return {key: _with_numbers(section) for key, section in config.items()}
    return {}


def _with_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_numbers, value))
    with suppress(ValueError, TypeError):
        number = json.loads(value)
        if type(number) in (int, float, bool):
            json.dumps(number, allow_nan=False)  # NaN and 1e999 stay text
            return number
    return value


def settings_of(config: dict[str, Any], summary: Summary) -> Settings:
    """What a run was given: its config, the parameters that it settled on, and a digest of each file."""
    sections = config | {key: summary[key] for key in ("method", "params") if key in summary}
    if config:  # a folder that names no back end is from before there was a choice
        sections["backend"] = summary.get("backend") or config.get("backend", "numpy")
    digests = summary.get("provenance", {}).get("data_sha256", {})
    settings = {f"{_FILE}{Path(name).name}": digest[:_DIGEST_LENGTH] for name, digest in digests.items()}
    return (
        dict(pair for key in sections if key not in _IGNORED for pair in _leaves(key, sections[key]))
        | settings
    )


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}", item)
    elif isinstance(value, str) and "\n" in value.strip():  # a model, of which one line may have changed
        yield from ((f"{key} line {n}", line) for n, line in enumerate(value.strip().splitlines(), 1))
    elif value is not None:
        yield key, value


def differing(runs: Sequence[Settings]) -> list[Settings]:
    """For each run, its settings that some other run does not share, with the most varied first.

    A parameter is compared among runs of the same method. The seed is nearly always new, so it is given only
    where nothing else differs.
    """
    of_method: dict[str, list[Settings]] = {}
    for run in runs:
        of_method.setdefault(str(run.get("method")), []).append(run)
    variety = _variety([run for run in runs if any(key.startswith("target") for key in run)])
    variety["method"] = len({run["method"] for run in runs if "method" in run})
    of_params = {method: _variety(peers) for method, peers in of_method.items()}
    found = []
    for run in runs:
        own = of_params[str(run.get("method"))]
        counts = {key: (own if key.startswith("params.") else variety).get(key, 1) for key in run}
        keys = sorted(
            (key for key in run if counts[key] > 1), key=lambda key: (key != "method", -counts[key])
        )
        found.append({key: run[key] for key in keys if key != _SEED or len(keys) == 1})
    return found


def _variety(runs: Sequence[Settings]) -> dict[str, int]:
    """How many values each setting takes. Being unset is one, but an unfinished run has no digests yet."""
    return {
        key: len({_hashable(run.get(key)) for run in runs if key in run or not key.startswith(_FILE)})
        for key in set().union(*runs)
    }


def _hashable(value: Any) -> Any:
    if isinstance(value, dict):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
