import sys
from typing import Annotated

from typer import Argument

from sampler_cli.cli import options
from sampler_cli.cli.outcome import finish, say, without_tracebacks
from sampler_cli.errors import InvalidInput
from sampler_cli.store.summary import EXIT_CODES, verdict


def validate(
    configs: Annotated[
        list[str], Argument(metavar="CONFIG...", help="YAML files, or names of bundled examples.")
    ],
    as_json: options.AsJson = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Check configs without sampling. Exits with 2 if any is invalid."""
    with without_tracebacks(as_json):
        from sampler_cli.config import source
        from sampler_cli.experiment import prepare
        from sampler_cli.sweep.plan import plan_sweep

        problems = []
        for config in configs:
            try:
                experiment = prepare(source.read(config, allow_code))
                for name in experiment.config.sweep:
                    plan_sweep(experiment.source, name, None)
            except InvalidInput as error:
                problems.append(str(error))
            else:
                say(*experiment.announcements(quiet=False))
                print(f"{config}: valid", file=sys.stderr if as_json else sys.stdout)
        if as_json:
            finish(verdict("invalid", "\n".join(problems)) if problems else verdict("passed"), as_json)
        for problem in problems:
            say(f"Error: {problem}")
        sys.exit(EXIT_CODES["invalid" if problems else "passed"])
