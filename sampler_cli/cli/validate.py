"""The `validate` command."""

import sys
from typing import Annotated

from typer import Argument

from sampler_cli.cli import completion, options
from sampler_cli.cli.outcome import say, without_tracebacks
from sampler_cli.display.text import printable
from sampler_cli.errors import InvalidInput
from sampler_cli.store.summary import EXIT_CODES, verdict


def validate(
    configs: Annotated[
        list[str],
        Argument(
            metavar="CONFIG...",
            help="YAML files, or names of bundled examples.",
            autocompletion=completion.configs,
        ),
    ],
    backend: options.Backend = None,
    as_json: options.AsJson = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Check configs without sampling. Exits with 2 if any is invalid."""
    with without_tracebacks(as_json) as ending:
        from sampler_cli.config import loading, overrides
        from sampler_cli.runs.preparing import check

        problems = []
        for config in configs:
            try:
                written = overrides.overridden(loading.read(config, allow_code), backend=backend)
                if written.get("sweep"):
                    from sampler_cli.runs.sweep.plan import check_sweep

                    announcements = check_sweep(written)
                else:
                    announcements = check(written)
            except InvalidInput as error:
                problems.append(str(error))
            else:
                say(*announcements)
                print(f"{printable(config)}: valid", file=sys.stderr if as_json else sys.stdout)
        if as_json:
            ending.finish(verdict("invalid", "\n".join(problems)) if problems else verdict("passed"))
        for problem in problems:
            say(f"Error: {problem}")
        sys.exit(EXIT_CODES["invalid" if problems else "passed"])
