"""Turns a config into an experiment that is ready to run. Whatever can be refused is refused here."""

import secrets
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sampler_cli import limits
from sampler_cli.config.fields import validated
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.schema import Config, constants_of
from sampler_cli.config.source import Source
from sampler_cli.diagnostics.expectations import Expectation, plan_expectations
from sampler_cli.diagnostics.outputs import Output, plan_outputs
from sampler_cli.diagnostics.stop import PrecisionGoal, plan_precision_goals
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.methods import registry
from sampler_cli.methods.base import AnyMethod, Params
from sampler_cli.modes.verifying import verify
from sampler_cli.runs.policies import Policy, policy_for
from sampler_cli.targets.base import Target
from sampler_cli.targets.catalogue import build_target

SEED_BITS = 53  # so that any JSON reader keeps every digit


@dataclass(frozen=True)
class Experiment:
    source: Source
    inputs: Inputs
    config: Config
    target: Target
    method_name: str
    policy: Policy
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
        return [*self.target.warnings, *self.policy.warnings]

    def announcements(self, quiet: bool) -> list[str]:
        """What to tell the user before sampling."""
        always = [*self.target.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        if self.target.observed is None or quiet:
            return always
        free = [variable for variable in self.target.variables if (variable.lower != variable.upper).any()]
        names = (f"{each.name}[{each.size}]" if each.shape else each.name for each in free)
        sampled = listed(names, 20) or "nothing"
        return [f"Observed: {', '.join(self.target.observed) or 'nothing'}. Sampled: {sampled}.", *always]

    @property
    def portable(self) -> Source:
        """The config with its seed and its files, so that it can be prepared again on any machine."""
        seeded = self.source.with_value(("params", "seed"), self.seed)
        return replace(seeded, files=self.inputs.files)

    def resolved_config(self) -> dict[str, Any]:
        """The config with its defaults and seed filled in. Running it gives the same draws."""
        filled = {
            "name": self.name,
            "method": self.method_name,
            "params": self.params,
            "figures": self.config.figures.model_dump(exclude_none=True),
        }
        sections = {key: filled.get(key) or self.source.get(key) for key in Config.model_fields}
        return {key: section for key, section in sections.items() if section}


def fresh_seed() -> int:
    return secrets.randbits(SEED_BITS)


def prepare(source: Source) -> Experiment:
    with source.locating(), np.errstate(all="ignore"):
        constants = constants_of(source.get("constants"))
        config = validated(Config, source.data, constants)
        with at("method"):
            name = registry.method_name(config.method)
        method_type = registry.method_type(name)
        inputs = Inputs(source.folder, source.allow_code, preloaded=source.files)
        began = time.perf_counter()
        with at("target"):
            target = build_target(config.target, constants, inputs)
        with at("method"):
            registry.require_fit(name, target)
        with at("params"):
            params = validated(method_type.params_type, config.params, constants)
        target = method_type.own_target(target, params)
        with at("target"):
            verify(target)
        results = list(method_type.results)
        for key in ("quantities", "quantiles", "report"):
            if getattr(config, key) and not method_type.has_estimates:
                raise InvalidInput(f"{name} has no draws to estimate this from. Remove it.", (key,))
        outputs = plan_outputs(target, config, inputs, results) if method_type.has_estimates else []
        expectations = plan_expectations(config.expect, outputs, config.quantiles, results)
        policy = policy_for(name, target, params)
        setup_seconds = time.perf_counter() - began
        method = policy.first
        if config.stop and (method.has_own_goal or not method.has_size):
            reason = "stops by a rule of its own" if method.has_own_goal else "has no iterations to add"
            raise InvalidInput(f"Here {name} {reason}. Remove `stop`.", ("stop",))
        precision_goals = plan_precision_goals(config, outputs, results, constants)
        _enforce_limits(policy.least_run(is_capped=bool(precision_goals)), params, outputs)
    seed = fresh_seed() if params.seed is None else params.seed
    return Experiment(
        source,
        inputs,
        config,
        target,
        name,
        policy,
        outputs,
        expectations,
        precision_goals,
        seed,
        setup_seconds,
    )


def stored_megabytes(method: AnyMethod, outputs: list[Output]) -> float:
    computed = {output.family: output.node.size for output in outputs if output.row is None}
    size = method.target.dimension * method.target.stored_type.itemsize + 8 * sum(computed.values())
    return float(method.expected_draws * size * 1e-6)


def _enforce_limits(method: AnyMethod, params: Params, outputs: list[Output]) -> None:
    key = ("params", "iterations")
    limits.STEPS.enforce(method.steps, "Ask for fewer", key)
    thinning = ", keep fewer with `thin`" if "thin" in type(params).model_fields else ""
    limits.STORED_MEGABYTES.enforce(stored_megabytes(method, outputs), f"Ask for fewer draws{thinning}", key)
