"""The example configs: `configs/` in a checkout, `sampler_cli/examples/` in a wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def bundled() -> dict[str, Path]:
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find(name: str) -> Path | None:
    return bundled().get(name.removesuffix(".yaml").replace("-", "_"))


def headline(path: Path) -> str:
    """An example's first line is a comment that says what it shows."""
    return path.read_text("utf-8").partition("\n")[0].lstrip("# ")
