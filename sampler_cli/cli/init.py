"""The `init` command."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument

from sampler_cli.cli import completion
from sampler_cli.cli.outcome import without_tracebacks
from sampler_cli.config import examples
from sampler_cli.errors import InvalidInput, suggest


def init(
    example: Annotated[
        str,
        Argument(
            metavar="[EXAMPLE]",
            help="`sampler list examples` shows them all.",
            autocompletion=completion.example_names,
        ),
    ] = "mixture_metropolis",
) -> None:
    """Write a commented config.yaml to start from. Never overwrites."""
    with without_tracebacks():
        if (path := examples.find(example)) is None:
            raise InvalidInput(f"There is no example '{example}'. {suggest(example, examples.bundled())}")
        text = path.read_text("utf-8")
        data = [other for other in path.parent.iterdir() if other.suffix != ".yaml" and other.name in text]
        copies = {Path("config.yaml"): path} | {Path(other.name): other for other in data}
        for copy in copies:
            if os.path.lexists(copy):
                raise InvalidInput(f"{copy} is already here. Move it away, or work in another folder.")
        with ExitStack() as undoing:  # since what a full disk left would stand in the way of a second try
            for copy, original in copies.items():
                with copy.open("xb") as file:
                    undoing.callback(copy.unlink)
                    file.write(original.read_bytes())
            undoing.pop_all()
        print(
            f"Wrote {' and '.join(map(str, copies))} from the example {path.stem}. Next: sampler run"
            " config.yaml"
        )
