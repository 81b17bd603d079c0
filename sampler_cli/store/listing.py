"""Lists the runs and sweeps in a folder, whatever state they are in. Nothing here imports NumPy."""

from pathlib import Path
from typing import Any

from sampler_cli.errors import InvalidInput
from sampler_cli.store import folders
from sampler_cli.store.settings import Settings, differing, settings_of, stored_config
from sampler_cli.store.summary import Summary
from sampler_cli.store.summary_file import read_summary


def list_runs(output_dir: Path) -> list[dict[str, Any]]:
    """An entry for each run or sweep, newest first."""
    try:
        found = [_entry(folder) for folder in folders.newest_first(output_dir)]
    except OSError as error:
        raise InvalidInput(
            f"'{output_dir}' cannot be listed: {error.strerror}. Name a folder that holds runs."
        ) from None
    # A sweep's config has no defaults filled in, so it is set beside other sweeps only.
    for are_sweeps in (False, True):
        peers = [(entry, own) for entry, own in found if bool(entry["parameters"]) == are_sweeps]
        for (entry, _), own in zip(peers, differing([own for _, own in peers]), strict=True):
            entry["settings"] = own
    return [entry for entry, _ in found]


def _entry(folder: Path) -> tuple[dict[str, Any], Settings]:
    config = stored_config(folder)
    try:
        summary = read_summary(folder)
    except InvalidInput as error:
        summary = {"message": str(error)}
    known: Summary = config | summary
    swept = list(config.get("sweep", ())) if folders.manifest_of(folder).get("sweep") else None
    settings = settings_of(config, summary)
    entry = {
        "folder": str(folder),
        "name": known.get("name"),
        "method": known.get("method"),
        "params": known.get("params", {}),
        "backend": settings.get("backend"),
        "status": summary.get("status", "damaged"),
        "message": summary.get("message"),
        "parameters": summary.get("parameters", swept),
    }
    return entry, settings
