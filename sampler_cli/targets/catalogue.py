"""From a config's `target` to a target, and the built-in ones."""

import re
from importlib import import_module
from typing import Any, Literal, NamedTuple

from sampler_cli.config.inputs import Inputs
from sampler_cli.config.keys import KEY_MEANINGS, canonical, unknown_key
from sampler_cli.distributions.advice import DISTRIBUTION_MEANINGS
from sampler_cli.distributions.catalogue import CATALOGUE, distribution
from sampler_cli.errors import InvalidInput, closest, meanings_of, suggest
from sampler_cli.formula.build import Scope
from sampler_cli.targets.base import Target
from sampler_cli.targets.built_in import BUILT_IN
from sampler_cli.targets.named import DistributionTarget


class _Kind(NamedTuple):
    """Where the classes of a kind of target are. They are imported only when that kind is used."""

    module: str
    spec: str
    target: str
    reads_files: bool = False


# A mapping is the kind of target whose key it holds.
KINDS = {
    "density": _Kind("formula", "FormulaSpec", "FormulaTarget", reads_files=True),
    "log_density": _Kind("formula", "FormulaSpec", "FormulaTarget", reads_files=True),
    "distribution": _Kind("named", "NamedSpec", "NamedTarget", reads_files=True),
    "mixture": _Kind("mixture", "MixtureSpec", "MixtureTarget"),
    "probabilities": _Kind("finite", "FiniteSpec", "FiniteTarget"),
    "transition_matrix": _Kind("finite", "TransitionsSpec", "TransitionsTarget"),
    "factors": _Kind("factors", "FactorsSpec", "FactorsTarget"),
    "ising": _Kind("ising", "IsingSpec", "IsingTarget"),
    "model": _Kind("model", "ModelSpec", "ModelTarget", reads_files=True),
    "network": _Kind("network", "NetworkSpec", "NetworkTarget", reads_files=True),
    "python": _Kind("python", "PythonSpec", "PythonTarget", reads_files=True),
    "table": _Kind("table", "TableSpec", "TableTarget", reads_files=True),
}
# These may stand beside one of those.
SIDE_KEYS = ("variables", "states", "data", "evidence", "encoding", "text", "levels", "missing", "rows")
FILE_NAME = re.compile(r".*\.(csv|tsv|txt|json|xls[xm]?|bif|py)(:[^:]*)?", re.IGNORECASE)
_MEANINGS = meanings_of(
    two_gaussians="gaussian_mixture mixture_of_gaussians gmm 高斯混合", banana="rosenbrock"
)


def class_of(kind: str, role: Literal["Spec", "Target"]) -> Any:
    module, spec, target, _ = KINDS[kind]
    return getattr(import_module(f"sampler_cli.targets.{module}"), spec if role == "Spec" else target)


def with_functions(written: Any, constants: Scope, inputs: Inputs) -> Scope:
    """The names that a target starts from: the constants, and the config's `functions`."""
    if not written:
        return constants
    from sampler_cli.targets.functions import function_nodes

    return {**constants, **function_nodes(written, constants, inputs)}


def build_target(written: Any, constants: Scope, inputs: Inputs | None = None) -> Target:
    inputs = inputs or Inputs()
    target = _of_its_kind(written, constants, inputs)
    target.calls = inputs.calls
    return target


def _of_its_kind(written: Any, constants: Scope, inputs: Inputs) -> Target:
    if isinstance(written, str):
        return _from_text(written, constants)
    if not isinstance(written, dict):
        raise InvalidInput("A target is a name, a distribution such as normal(0, 1), or 'key: value' pairs.")
    if kind := next((key for key in map(canonical, written) if key in KINDS), None):
        files = [inputs] if KINDS[kind].reads_files else []
        target: Target = class_of(kind, "Target")(written, constants, *files)
        return target
    for key in written:
        if canonical(key) not in SIDE_KEYS and closest(canonical(key), SIDE_KEYS, KEY_MEANINGS) is None:
            raise InvalidInput(unknown_key(key, [*KINDS, "type", "variables"]), (key,))
    raise InvalidInput(f"The target needs one of these keys: {', '.join(KINDS)}.")


def _from_text(text: str, constants: Scope) -> Target:
    name = canonical(text)
    if name in BUILT_IN:
        target = build_target(BUILT_IN[name].written, constants)
        if (reference := BUILT_IN[name].reference) is not None:
            target.known_reference = reference()
        return target
    if FILE_NAME.fullmatch(text):
        raise InvalidInput(
            f"Say what the file holds, as in target: {{table: {text}}}, or `network` or `python`."
        )
    if re.fullmatch(r"\w+", name) and name not in CATALOGUE:
        advice = suggest(name, [*BUILT_IN, *CATALOGUE], {**DISTRIBUTION_MEANINGS, **_MEANINGS})
        raise InvalidInput(f"Unknown target '{text}'. {advice}")
    return DistributionTarget(distribution(text, constants), constants)
