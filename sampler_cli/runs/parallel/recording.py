"""Keeps in a summary which installations on a cluster did the work, however often it is resumed."""

from contextlib import suppress
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.store.summary import Summary
from sampler_cli.store.summary_file import read_summary


def earlier_workers(folder: Path) -> list[dict[str, str]]:
    with suppress(InvalidInput):
        match read_summary(folder):
            case {"provenance": {"workers": list(workers)}}:
                return [each for each in workers if isinstance(each, dict)]
    return []


def record_workers(summary: Summary, earlier: list[dict[str, str]], workers: Workers | None) -> None:
    """List them under `provenance`, and warn of any library that they have in another version."""
    latest = workers.installations if workers else []
    if used := earlier + [each for each in latest if each not in earlier]:
        from sampler_cli.runs.parallel.remote import differences

        summary["provenance"]["workers"] = used
        warnings = [warning for each in used for warning in differences(each)]
        summary["warnings"] = list(dict.fromkeys([*summary.get("warnings", []), *warnings]))
