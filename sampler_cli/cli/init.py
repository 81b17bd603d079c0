from pathlib import Path
from typing import Annotated

from typer import Argument

from sampler_cli.cli.outcome import without_tracebacks
from sampler_cli.config import examples
from sampler_cli.errors import InvalidInput, suggest


def init(
    example: Annotated[
        str, Argument(metavar="[EXAMPLE]", help="`sampler list examples` shows them all.")
    ] = "mixture_metropolis",
) -> None:
    """Write a commented config.yaml to start from. Never overwrites."""
    with without_tracebacks():
        if (path := examples.find(example)) is None:
            raise InvalidInput(f"There is no example '{example}'. {suggest(example, examples.bundled())}")
        try:
            with Path("config.yaml").open("xb") as file:
                file.write(path.read_bytes())
        except FileExistsError:
            raise InvalidInput(
                "config.yaml is already here. Move it away, or work in another folder."
            ) from None
        print(f"Wrote config.yaml from the example {path.stem}. Edit it, then: sampler run config.yaml")
