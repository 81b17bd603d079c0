"""Builds a finished run's target again from its folder."""

from sampler_cli.config.inputs import Inputs
from sampler_cli.config.schema import constants_of
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.backends.compiled.support import is_installed
from sampler_cli.formula.loops import compiling
from sampler_cli.store import setup
from sampler_cli.store.calls import stored_calls
from sampler_cli.store.migrations import with_encoding
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.writing import describe_variables
from sampler_cli.targets.base import Target
from sampler_cli.targets.catalogue import build_target, with_functions
from sampler_cli.targets.model import ModelTarget


def stored_source(run: StoredRun, allow_code: bool = False) -> Source:
    if setup.exists(run.folder):  # which also tells whether the config or the data has been edited
        return setup.read(run.folder, allow_code, use_copies=True).source
    return with_encoding(setup.read_config(run.folder, allow_code), run.summary)


def needs_code(run: StoredRun) -> bool:
    """Whether its target is or may call a user's Python function."""
    return run.source.get("target", "python") is not None or bool(run.source.get("functions"))


def rebuilt_targets(run: StoredRun, allow_code: bool = False) -> tuple[Target, Target]:
    """The target as written, and as it was sampled. They differ where censored values were imputed."""
    if needs_code(run) and not allow_code:
        raise InvalidInput(
            "The config has Python code, which is run only with --allow-code, and never by an export."
        )
    source = stored_source(run, allow_code)
    inputs = Inputs(source.folder, allow_code, preloaded=source.files, calls=stored_calls(run.folder))
    with source.locating(), compiling(run.summary.get("backend") == "compiled" and is_installed()):
        constants = with_functions(source.get("functions"), constants_of(source.get("constants")), inputs)
        with at("target"):
            written = sampled = build_target(source.get("target"), constants, inputs)
        if isinstance(written, ModelTarget) and not _has_variables_of(run, written):
            sampled = written.completed()
    if not _has_variables_of(run, sampled):
        raise InvalidInput(f"The target in {source.label} does not have the variables that were drawn.")
    return written, sampled


def _has_variables_of(run: StoredRun, target: Target) -> bool:
    own, stored = (
        {name: variable["elements"] for name, variable in variables.items()}
        for variables in (describe_variables(target), run.summary["variables"])
    )
    return own == stored
