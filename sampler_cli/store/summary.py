"""The summary that every run and sweep ends in, however it ends."""

import hashlib
import json
import math
import os
import shlex
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

from sampler_cli import __version__, process
from sampler_cli.display.intervals import USUAL_COVERAGE, interval_ends
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.store.files import CHECKPOINT

FORMAT = 1
Summary = dict[str, Any]
Status = Literal["passed", "error", "invalid", "failed", "interrupted"]
EXIT_CODES = {"passed": 0, "error": 1, "invalid": 2, "failed": 3, "interrupted": 130}
# The results that are logarithms, each with the result that it is the logarithm of, if that is reported.
LOGARITHMS = {
    "log_z": None,
    "log_evidence_probability": "evidence_probability",
    "log_M": "M",
    "log_M_star": "M_star",
}
_OF_ALL = {"status": str, "passed": bool, "message": str | None, "provenance": dict}
_OF_A_SWEEP = {"name": str, "parameters": list, "points": list, "strict": bool}
_OF_A_RUN = {"name": str, "method": str, "kind": str, "draws": int, "checks": list} | dict.fromkeys(
    ("params", "variables", "derived", "estimates", "results"), dict
)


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
            return verdict("interrupted", "Interrupted." + _how_to_resume(folder), folder)
        case InvalidInput():
            return verdict("invalid", str(error), folder)
        case RunError():
            message = str(error)
        case MemoryError():
            message = "The machine ran out of memory. Ask for fewer draws, or keep fewer with `thin`."
        case OSError(filename=filename, strerror=reason):
            message = f"Cannot write {filename or folder or 'the output'}: {reason}."
            message += _how_to_resume(folder)
        case _ if os.environ.get("SAMPLER_DEBUG"):
            raise error
        case _:
            message = (
                f"This is a bug in sampler: {type(error).__name__}: {error}. "
                "Set SAMPLER_DEBUG=1 to see where it happened."
            )
    return verdict("error", message, folder)


def _how_to_resume(folder: Path | None) -> str:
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


def method_used(summary: Summary) -> str:
    """The method that made a run's draws. Under `auto`, that is the one that was chosen."""
    return str(summary["results"].get("chosen", summary["method"]))


def coverage_of(summary: Summary) -> float:
    return float(summary.get("coverage", USUAL_COVERAGE))


def interval_of(summary: Summary) -> tuple[float, float]:
    """The probabilities of the ends of the interval that is shown."""
    return interval_ends(coverage_of(summary))


def is_of_a_table(summary: Summary) -> bool:
    """Whether the run resampled the rows of a table."""
    return "rows" in summary["results"]


def has_error(result: Any) -> bool:
    """Whether a result is a number with a Monte Carlo error."""
    return isinstance(result, dict) and result.keys() - {"exact"} == {"value", "mcse"}


def statistics_of(summary: Summary) -> dict[str, Any]:
    """A resampled table's statistics, by name."""
    found: dict[str, Any] = summary["results"].get("statistic", {})
    return {"statistic": found} if found and not isinstance(next(iter(found.values())), dict) else found


def statistic_name(summary: Summary, name: str) -> str:
    """What to call a statistic: a single one goes by its formula."""
    written = summary["params"]["statistic"]
    return written if name == "statistic" and isinstance(written, str) else name


def own_estimates(summary: Summary) -> dict[str, Any]:
    """The estimates, without those of resampled statistics, which have a table of their own."""
    return {name: each for name, each in summary["estimates"].items() if name not in statistics_of(summary)}


def quantities_of(summary: Summary) -> list[str]:
    """The estimates that are of the config's `quantities`."""
    of_target = {name for variable in summary["variables"].values() for name in variable["elements"]}
    of_target.update(*summary["derived"].values())
    return [name for name in summary["estimates"] if name not in of_target]


def point_estimates(summary: Summary) -> dict[str, dict[str, Any]]:
    """What a sweep keeps of a run's estimates: each `mean` and `mcse`, with the quantities first."""
    if not is_finished(summary):
        return {}
    statistics = statistics_of(summary)
    means: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys([*quantities_of(summary), *summary["estimates"]]):
        if name not in statistics:
            means |= means_of(name, summary["estimates"][name])
    for name, each in statistics.items():  # resampling is for these, not for the mean of the resamples
        means[name] = _mean(each["value"], 0, None)
        means |= {
            f"{name}.{key}": _mean(each[key], each["errors"][key], None) for key in ("se", "low", "high")
        }
    for name, result in summary["results"].items():
        # Where the draws are independent, log_z only restates the acceptance rate.
        if has_error(result) and (name != "log_z" or summary["kind"] != "independent" or not means):
            means.setdefault(name, _mean(result["value"], result["mcse"], result.get("exact")))
    return means


def means_of(name: str, estimate: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """An estimate's `mean`, `mcse` and any `exact` value or bound: by its name, or for each of its states."""
    exact = estimate.get("exact", {})
    if "probabilities" not in estimate:
        bounds = {key: estimate[key] for key in ("upper_bound", "lower_bound") if key in estimate}
        return {name: _mean(estimate["mean"], estimate["mcse"], exact.get("mean")) | bounds}
    if "observed" in estimate:
        return {}
    known = exact.get("probabilities", {})
    return {
        f"P({name} = {state})": _mean(share, estimate["errors"][state], known.get(state))
        for state, share in estimate["probabilities"].items()
    }


def _mean(mean: float | None, mcse: float | None, exact: float | None) -> dict[str, Any]:
    return {"mean": mean, "mcse": mcse} | ({} if exact is None else {"exact": exact})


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
        return verdict("interrupted", "It is still running, or was killed." + _how_to_resume(folder), folder)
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
