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
        from sampler_cli.config import overrides, source
        from sampler_cli.runs.preparing import prepare

        problems = []
        for config in configs:
            try:
                written = overrides.overridden(source.read(config, allow_code), [], backend=backend)
                plan = None
                if written.get("sweep"):
                    from sampler_cli.runs.sweep.plan import plan_sweep

                    plan = plan_sweep(written)
                # A sweep may leave the method to its cases.
                experiment = (
                    plan.points[0].experiment() if plan and not written.get("method") else prepare(written)
                )
            except InvalidInput as error:
                problems.append(str(error))
            else:
                say(*experiment.announcements(quiet=False))
                print(f"{printable(config)}: valid", file=sys.stderr if as_json else sys.stdout)
        if as_json:
            ending.finish(verdict("invalid", "\n".join(problems)) if problems else verdict("passed"))
        for problem in problems:
            say(f"Error: {problem}")
        sys.exit(EXIT_CODES["invalid" if problems else "passed"])
