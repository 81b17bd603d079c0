"""From a config's `target` to a target, and the built-in ones."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any

from sampler_cli.config.fields import canonical
from sampler_cli.config.inputs import Inputs
from sampler_cli.distributions.catalogue import CATALOGUE, distribution
from sampler_cli.errors import InvalidInput, suggest
from sampler_cli.formula.build import Scope
from sampler_cli.formula.tokens import plain_signs
from sampler_cli.targets.base import Target
from sampler_cli.targets.built_in import BUILT_IN
from sampler_cli.targets.factors import FactorsTarget
from sampler_cli.targets.finite import FiniteTarget, TransitionsTarget
from sampler_cli.targets.formula import FormulaTarget
from sampler_cli.targets.ising import IsingTarget
from sampler_cli.targets.mixture import MixtureTarget
from sampler_cli.targets.named import DistributionTarget

# A mapping is the kind of target whose key it holds.
_KINDS: dict[str, Callable[[Any, Scope], Target]] = {
    "density": FormulaTarget,
    "log_density": FormulaTarget,
    "mixture": MixtureTarget,
    "probabilities": FiniteTarget,
    "transition_matrix": TransitionsTarget,
    "factors": FactorsTarget,
    "ising": IsingTarget,
}
# These are imported only when needed.
_KINDS_WITH_FILES = {
    "model": "model.ModelTarget",
    "network": "network.NetworkTarget",
    "python": "python.PythonTarget",
    "table": "table.TableTarget",
}


def build_target(written: Any, constants: Scope, inputs: Inputs | None = None) -> Target:
    if isinstance(written, str):
        return _from_text(written, constants)
    if not isinstance(written, dict):
        raise InvalidInput("A target is a name, a distribution such as normal(0, 1), or 'key: value' pairs.")
    for key in written:
        if kind := _KINDS.get(canonical(key)):
            return kind(written, constants)
        if path := _KINDS_WITH_FILES.get(canonical(key)):
            module, name = path.split(".")
            target: Target = getattr(import_module(f"sampler_cli.targets.{module}"), name)(
                written, constants, inputs or Inputs()
            )
            return target
    kinds = [*_KINDS, *_KINDS_WITH_FILES]
    for key in written:
        if canonical(key) not in ("variables", "states", "data", "evidence"):
            raise InvalidInput(f"Unknown key '{key}'. {suggest(key, [*kinds, 'variables'])}", (key,))
    raise InvalidInput(f"The target needs one of these keys: {', '.join(kinds)}.")


def _from_text(text: str, constants: Scope) -> Target:
    name = canonical(text)
    if name in BUILT_IN:
        target = build_target(BUILT_IN[name].written, constants)
        if (reference := BUILT_IN[name].reference) is not None:
            target.reference = reference()
        return target
    if re.fullmatch(r"\w+", name) and name not in CATALOGUE:
        raise InvalidInput(f"Unknown target '{text}'. {suggest(name, [*BUILT_IN, *CATALOGUE])}")
    try:
        return DistributionTarget(distribution(text, constants), constants)
    except InvalidInput as error:
        if re.search(r"\bx\b", plain_signs(text)) and "x" not in constants:
            raise InvalidInput('To sample a formula in x, write target: {density: "..."}.') from error
        raise
