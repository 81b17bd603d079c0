"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override the config, as in sigma_q=5 or figures.bins=80. Repeatable.",
    ),
]
Seed = Annotated[
    str | None, Option("--seed", metavar="N", help="Random seed. Default: the config's, or a fresh one.")
]
OutputDir = Annotated[
    Path, Option("--output-dir", metavar="DIR", help="Where the timestamped folder is made.")
]
AsJson = Annotated[
    bool, Option("--json", help="Print the summary as JSON, and nothing else, even on an error.")
]
NoPlots = Annotated[bool, Option("--no-plots", help="Leave out the figures and the report.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors, warnings and failed checks.")]
Workers = Annotated[
    int,
    Option("--workers", metavar="N", min=1, help="Processes for a sweep's points, or for a long run."),
]
AllowCode = Annotated[
    bool, Option("--allow-code", help="Let the config run Python code. Without this it never does.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Send the work to this Dask scheduler.")
]
Junit = Annotated[Path | None, Option("--junit", metavar="FILE", help="Also write the checks as JUnit XML.")]
Folder = Annotated[Path, Argument(metavar="FOLDER", help="Of a run or a sweep, such as outputs/latest.")]
