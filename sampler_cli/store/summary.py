"""The summary that every run and sweep ends in, however it ends."""

import hashlib
import json
import math
import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from sampler_cli import __version__, process
from sampler_cli.errors import InvalidInput, RunError

FORMAT = 1
Summary = dict[str, Any]
Status = Literal["passed", "error", "invalid", "failed", "interrupted"]
EXIT_CODES = {"passed": 0, "error": 1, "invalid": 2, "failed": 3, "interrupted": 130}


def verdict(status: Status, message: str | None = None, folder: Path | None = None) -> Summary:
    """The keys that every summary begins with."""
    return {
        "format": FORMAT,
        "status": status,
        "passed": status == "passed",
        "folder": folder and str(folder),
        "message": message,
    }


def ended_by(error: BaseException, folder: Path | None = None) -> Summary:
    """The summary of a command that this exception ended."""
    match KeyboardInterrupt() if process.was_interrupted else error:
        case KeyboardInterrupt():
            return verdict("interrupted", "Interrupted." + how_to_resume(folder), folder)
        case InvalidInput():
            return verdict("invalid", str(error), folder)
        case RunError():
            message = str(error)
        case MemoryError():
            message = "The machine ran out of memory. Ask for fewer draws, or keep fewer with `thin`."
        case OSError(filename=filename, strerror=reason):
            message = f"Cannot write {filename or folder or 'the output'}: {reason}."
            message += how_to_resume(folder)
        case _ if os.environ.get("SAMPLER_DEBUG"):
            raise error
        case _:
            message = (
                f"This is a bug in sampler: {type(error).__name__}: {error}. "
                "Set SAMPLER_DEBUG=1 to see where it happened."
            )
    return verdict("error", message, folder)


def how_to_resume(folder: Path | None) -> str:
    if folder is None or not (folder / "config.yaml").exists():
        return ""
    return f" Carry on with: sampler resume {shlex.quote(folder.as_posix())}"


def is_finished(summary: Summary) -> bool:
    return summary["status"] in ("passed", "failed")


def is_sweep(summary: Summary) -> bool:
    return "points" in summary


def is_cross_validation(summary: Summary) -> bool:
    return "models" in summary


def exit_code(summary: Summary) -> int:
    """A point that fails a check is one of a sweep's findings, unless `--require` says otherwise."""
    if summary["status"] == "failed" and is_sweep(summary) and not summary["strict"]:
        is_met = summary.get("require") != "any" or summary["best"] is not None
        return EXIT_CODES["passed" if is_met else "failed"]
    return EXIT_CODES[summary["status"]]


def strict(value: Any) -> Any:
    """Convert to plain JSON data, with None for NaN and the infinities."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(summary: Summary) -> str:
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def provenance(files: Mapping[str, bytes]) -> dict[str, Any]:
    """The versions of what the draws can depend on."""
    versions = {"sampler": __version__, "python": sys.version.split()[0]}
    versions |= {name: sys.modules[name].__version__ for name in ("numpy", "scipy") if name in sys.modules}
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return {"versions": versions, "platform": sys.platform, "data_sha256": digests}
