"""Reads a folder's `summary.json`, and refuses one that is damaged or from a later release."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from sampler_cli.errors import InvalidInput
from sampler_cli.store.estimates import point_estimates
from sampler_cli.store.files import CHECKPOINT
from sampler_cli.store.summary import FORMAT, Summary, how_to_resume, is_finished, is_sweep, verdict

_OF_ALL = {"status": str, "passed": bool, "message": str | None, "provenance": dict}
_OF_A_SWEEP = {"name": str, "parameters": list, "points": list, "strict": bool}
_OF_A_RUN = {"name": str, "method": str, "kind": str, "draws": int, "checks": list} | dict.fromkeys(
    ("params", "variables", "derived", "estimates", "results"), dict
)


def read_json(path: Path) -> Summary:
    try:
        content: Summary = json.loads(path.read_text("utf-8"))
        is_later = content["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    if is_later:
        raise InvalidInput(f"{path} has format {content['format']}, from a later release. Upgrade sampler.")
    return content


def _damaged(path: Path) -> InvalidInput:
    return InvalidInput(f"{path} is damaged. Run the folder's config.yaml again.")


def require_keys(path: Path, content: Any, types: Mapping[str, Any]) -> None:
    """Refuse what was read from `path` unless it has these keys, with values of these types."""
    if not isinstance(content, dict) or not all(
        isinstance(content.get(key, ...), types[key]) for key in types
    ):
        raise _damaged(path)


def read_summary(folder: Path) -> Summary:
    """Read a folder's summary, with its paths updated in case it has moved. Without one it is unfinished."""
    if not (folder / "summary.json").exists():
        if not (folder / "config.yaml").exists() or not (folder / CHECKPOINT).is_dir():
            raise InvalidInput(
                f"{folder} is not the folder of a run or a sweep. Name one, such as outputs/latest."
            )
        return verdict("interrupted", "It is still running, or was killed." + how_to_resume(folder), folder)
    summary: Summary = read_json(path := folder / "summary.json") | {"folder": str(folder)}
    require_keys(path, {"provenance": {}} | summary, _OF_ALL)
    if is_finished(summary) and summary.get("command") != "loo":
        require_keys(path, summary, _OF_A_SWEEP if is_sweep(summary) else _OF_A_RUN)
    for point in summary.get("points", ()):
        require_keys(path, point, {"folder": str, "status": str, "values": dict})
        point["folder"] = str(folder / PureWindowsPath(point["folder"]).name)  # this splits at either slash
        if "estimates" not in point:  # an earlier release left them in the point's own summary
            point["estimates"] = {}
            with suppress(InvalidInput):
                point["estimates"] = point_estimates(read_summary(Path(point["folder"])))
    return summary
