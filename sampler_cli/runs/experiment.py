"""An experiment that is ready to run: its config, its target, its methods and what it is to estimate."""

from dataclasses import dataclass, replace
from typing import Any

from sampler_cli.config.inputs import Inputs
from sampler_cli.config.schema import Config
from sampler_cli.config.source import Source
from sampler_cli.diagnostics.expectations import Expectation
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.stop import PrecisionGoal
from sampler_cli.errors import listed
from sampler_cli.methods.base import AnyMethod
from sampler_cli.runs.backends import KEY, BackendChoice
from sampler_cli.runs.policies import Policy
from sampler_cli.targets.base import Target


@dataclass(frozen=True)
class Experiment:
    source: Source
    inputs: Inputs
    config: Config
    target: Target
    method_name: str
    policy: Policy
    backend: BackendChoice
    outputs: list[Output]
    expectations: list[Expectation]
    precision_goals: list[PrecisionGoal]
    seed: int
    setup_seconds: float

    @property
    def name(self) -> str:
        return self.config.name or self.source.stem

    @property
    def method(self) -> AnyMethod:
        """The method that runs first. Only `auto` may go on to others."""
        return self.policy.first

    @property
    def params(self) -> dict[str, Any]:
        params = self.policy.resolved_params() | {"seed": self.seed}
        if self.precision_goals and not self.is_sized:  # the default would be taken for a cap
            params.pop("iterations", None)
        return params

    @property
    def is_sized(self) -> bool:
        return "iterations" in self.policy.params.model_fields_set

    @property
    def warnings(self) -> list[str]:
        parts = (self.source, self.target, self.policy, self.backend)
        return [*self.source.guesses, *(warning for part in parts for warning in part.warnings)]

    def announcements(self, quiet: bool) -> list[str]:
        """What to tell the user before sampling."""
        return announcements_of(self.target, self.warnings, quiet)

    @property
    def portable(self) -> Source:
        """The config with its seed and its files, so that it can be prepared again on any machine."""
        seeded = self.source.with_value(("params", "seed"), self.seed)
        return replace(seeded, files=self.inputs.files)

    @property
    def for_cluster(self) -> Source:
        """The same with its back end settled, since another installation might decide otherwise."""
        return self.portable.with_value(KEY, self.backend.written, "as chosen for this run")

    def resolved_config(self) -> dict[str, Any]:
        """The config with its defaults and seed filled in. Running it gives the same draws."""
        filled = {
            "name": self.name,
            "method": self.method_name,
            "params": self.params,
            "backend": self.backend.written,
            "figures": self.config.figures.model_dump(exclude_none=True),
        }
        sections = {key: filled.get(key) or self.source.get(key) for key in Config.model_fields}
        return {key: section for key, section in sections.items() if section}


def announcements_of(target: Target, warnings: list[str], quiet: bool) -> list[str]:
    always = [*target.notes, *(f"Warning: {warning}" for warning in warnings)]
    if target.observed is None or quiet:
        return always
    free = [variable for variable in target.variables if (variable.lower != variable.upper).any()]
    names = (f"{each.name}[{'×'.join(map(str, each.shape))}]" if each.shape else each.name for each in free)
    sampled = listed(names, 20) or "nothing"
    return [f"Observed: {', '.join(target.observed) or 'nothing'}. Sampled: {sampled}.", *always]


def stored_megabytes(method: AnyMethod, outputs: list[Output]) -> float:
    computed = {output.family: output.node.size for output in outputs if output.row is None}
    size = method.target.dimension * method.target.stored_type.itemsize + 8 * sum(computed.values())
    return float(method.expected_draws * size * 1e-6)
