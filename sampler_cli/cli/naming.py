"""The `--name` option of `run` and `sweep`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from sampler_cli.errors import InvalidInput

if TYPE_CHECKING:
    from sampler_cli.config.source import Source

Name = Annotated[
    str | None,
    Option("--name", metavar="NAME", help="The folder's name, after the time. Default: the config's name."),
]


def named(source: "Source", name: str | None) -> "Source":
    if name is None:
        return source
    if not name.strip():
        raise InvalidInput("--name is empty. Give a name, as in --name long_steps.")
    return source.with_value(("name",), name, f"--name {name}")
