"""`list`, `explain` and `schema`: the commands that describe what a config may hold."""

import json
from enum import StrEnum
from typing import Annotated

from typer import Argument

from sampler_cli.cli import completion
from sampler_cli.cli.outcome import without_tracebacks
from sampler_cli.config import examples


class Topic(StrEnum):
    methods = "methods"
    distributions = "distributions"
    targets = "targets"
    examples = "examples"


def list_topics(topic: Annotated[Topic | None, Argument(help="Default: all of them.")] = None) -> None:
    """List the methods, distributions, built-in targets and examples."""
    with without_tracebacks():
        from sampler_cli.report.console import console, print_pairs

        out = console()
        for shown in [topic] if topic else Topic:
            if topic is None:
                gap = "" if shown == Topic.methods else "\n"
                out.print(gap + shown.title(), style="bold")
            print_pairs(out, _rows(shown))


def _rows(topic: Topic) -> list[tuple[str, ...]]:
    from sampler_cli.distributions.catalogue import CATALOGUE
    from sampler_cli.methods.registry import METHODS, method_type
    from sampler_cli.targets.built_in import BUILT_IN

    match topic:
        case Topic.methods:
            return [(name, method_type(name).summary) for name in METHODS]
        case Topic.distributions:
            return [
                (entry.signature, " ".join(f"also {keyword}=" for keyword in entry.alternatives))
                for entry in CATALOGUE.values()
            ]
        case Topic.targets:
            return [(name, built_in.summary) for name, built_in in BUILT_IN.items()]
        case Topic.examples:
            return [(name, examples.headline(path)) for name, path in examples.bundled().items()]


def explain(
    method: Annotated[
        str,
        Argument(
            metavar="METHOD",
            help="A method or a distribution, which `sampler list` shows, or `backend`.",
            autocompletion=completion.method_names,
        ),
    ],
) -> None:
    """Show what a method needs, its parameters and results, and an example. Or define a distribution."""
    with without_tracebacks():
        from sampler_cli.config.keys import canonical
        from sampler_cli.distributions.catalogue import CATALOGUE
        from sampler_cli.distributions.definitions import defined
        from sampler_cli.methods.registry import method_name, method_type
        from sampler_cli.report.console import console, print_pairs

        out = console()
        if canonical(method) == "backend":
            from sampler_cli.config.schema import Config
            from sampler_cli.formula.backends.compiled.support import is_installed

            out.print("backend: auto, numpy or compiled", style="bold")
            out.print(Config.model_fields["backend"].description)
            out.print(f"The extra `fast` is {'' if is_installed() else 'not '}installed here.")
            return
        if entry := CATALOGUE.get(canonical(method)):
            out.print(entry.signature, style="bold")
            print_pairs(out, [(heading, text.replace("`", "")) for heading, text in defined(entry.name)])
            return
        name = method_name(method)
        found = method_type(name)
        out.print(f"{name}: {found.summary}", style="bold")
        out.print(f"It needs {found.needs}.")
        out.print("\nParameters", style="bold")
        print_pairs(out, found.params_type.described())
        if found.results:
            out.print("\nResults", style="bold")
            print_pairs(out, list(found.results.items()))
        out.print(f"\nExample: sampler run {found.example}\n", style="bold")
        out.print(examples.bundled()[found.example].read_text("utf-8"), soft_wrap=True, end="")


def schema() -> None:
    """Print a JSON Schema, with which editors complete and check configs."""
    with without_tracebacks():
        from sampler_cli.cli.schema import config_schema

        print(json.dumps(config_schema(), indent=1))
