"""What the shell offers at a tab."""

from pathlib import Path

from sampler_cli.config import examples


def example_names(incomplete: str) -> list[str]:
    return [name for name in examples.bundled() if name.startswith(incomplete)]


def configs(incomplete: str) -> list[str]:
    folder = incomplete[: incomplete.rfind("/") + 1]
    paths = sorted(Path(folder).glob("*"))
    names = [
        folder + path.name + ("/" if path.is_dir() else "")
        for path in paths
        if path.is_dir() or path.suffix in (".yaml", ".yml")
    ]
    return [name for name in names if name.startswith(incomplete)] + example_names(incomplete)


def method_names(incomplete: str) -> list[str]:
    from sampler_cli.methods.registry import METHODS

    return [name for name in METHODS if name.startswith(incomplete)]
