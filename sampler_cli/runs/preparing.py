"""Turns a config into an experiment that is ready to run. Whatever can be refused is refused here."""

import secrets
import time
from collections.abc import Sequence

import numpy as np

from sampler_cli import limits
from sampler_cli.calls import BudgetSpent, Calls
from sampler_cli.config.schema import Config
from sampler_cli.config.source import Source
from sampler_cli.diagnostics.curves import curves_of
from sampler_cli.diagnostics.expectations import Expectation, plan_expectations
from sampler_cli.diagnostics.outputs import Output, computed_nodes, plan_outputs, quantity_nodes
from sampler_cli.diagnostics.stop import PrecisionGoal, plan_precision_goals
from sampler_cli.errors import InvalidInput, at, collecting
from sampler_cli.formula.loops import compiling
from sampler_cli.formula.passes.inspection import simulations
from sampler_cli.methods import registry
from sampler_cli.methods.base import AnyMethod, Params
from sampler_cli.modes.search import SearchNeeded
from sampler_cli.modes.verifying import verify
from sampler_cli.report.figures.names import check_names
from sampler_cli.runs import budgeting
from sampler_cli.runs.backends import BackendChoice, may_compile, with_default_backend
from sampler_cli.runs.experiment import Experiment, announcements_of, stored_megabytes
from sampler_cli.runs.policies import Policy, policy_for
from sampler_cli.runs.respelling.config import respelt
from sampler_cli.runs.validating import Validation
from sampler_cli.targets.base import Target
from sampler_cli.targets.catalogue import build_target, with_functions

SEED_BITS = 53  # so that any JSON reader keeps every digit
_ESTIMATED = ("quantities", "quantiles", "report")
# Parameters whose meaning does not depend on the others, so that a mistake in one is its own.
_SELF_CONTAINED = ("proposal", "base", "kernels", "conditionals", "statistic")


def fresh_seed() -> int:
    return secrets.randbits(SEED_BITS)


def check(written: Source) -> list[str]:
    """Validates a config with no search for modes, and returns what a run would announce.

    A method that cannot be set up without that search, as rejection cannot, is checked up to that point.
    """
    try:
        return prepare(written, may_search=False).announcements(quiet=False)
    except SearchNeeded as needed:
        source = respelt(written)
        warnings = [*source.guesses, *source.warnings, *needed.target.warnings]
        return announcements_of(needed.target, warnings, quiet=False)


def prepare(written: Source, may_search: bool = True, calls: Calls | None = None) -> Experiment:
    """Validates a config. Every part whose own inputs are sound is checked before any mistake is raised.

    `calls` holds the values of users' functions that an earlier part of the run has stored.
    """
    source = with_default_backend(respelt(written))
    with np.errstate(all="ignore"):
        validation = Validation(source, calls := calls or Calls())
        config = validation.config()
        name = validation.method(config)
        params = validation.params(name, config.params)
        if name and params and not config.stop and "iterations" not in params.model_fields_set:
            config = config.model_copy(update={"stop": registry.method_type(name).default_stop})
        began = time.perf_counter()
        if params:
            calls.budget = params.budget
        with compiling(may_search and may_compile(config.backend) and not config.functions):
            target = _target(validation, config, name, params, may_search)
            outputs, expectations, goals = (
                _estimates(validation, config, name, target) if target else ([], [], [])
            )
        if target and params and calls.is_used:
            params = budgeting.within_budget(str(name), params, target)
            budgeting.inform_searches(str(name), params, target)
            if not may_search:  # a validation makes no further call
                calls.budget = calls.count
        policy = _policy(validation, name, target, params) if name and target and params else None
        setup_seconds = time.perf_counter() - began
        if name and policy and params and validation.has_sound_params:
            with collecting(validation.found):
                _require_use_of_stop(config, name, policy.first)
                is_capped = bool(goals or (config.stop and validation.found))
                _enforce_limits(policy.least_run(is_capped), params, outputs)
            with collecting(validation.found):
                backend = BackendChoice(source, config.backend, name, policy, bool(goals))
    validation.finish()
    assert name and target and params and policy
    seed = fresh_seed() if params.seed is None else params.seed
    return Experiment(
        source,
        validation.inputs,
        config,
        target,
        name,
        policy,
        backend,
        outputs,
        expectations,
        goals,
        seed,
        setup_seconds,
    )


def _target(
    validation: Validation, config: Config, name: str | None, params: Params | None, may_search: bool
) -> Target | None:
    """The target in the form that the method works on, or None if that cannot be known."""
    if validation.has_fault("target") or validation.has_fault("functions"):
        return None
    with collecting(validation.found):
        scope = with_functions(config.functions, validation.constants, validation.inputs)
        with at("target"):
            target = build_target(config.target, scope, validation.inputs)
        if name:
            with at("method"):
                registry.require_fit(name, target)
        if validation.source.get("target", "table") is not None and not (
            name and validation.has_sound_params
        ):
            return None  # its variables are the statistics under `params`
        if name and params:
            if registry.method_type(name).names_quantities:
                target.quantities = quantity_nodes(target, config, validation.inputs)
            target = registry.method_type(name).own_target(target, params)
        target.may_search, target.calls = may_search, validation.inputs.calls
        if params or not name:  # the method's own form of it may be the only valid one
            with at("target"):
                verify(target)
        return target
    return None


def _estimates(
    validation: Validation, config: Config, name: str | None, target: Target
) -> tuple[list[Output], list[Expectation], list[PrecisionGoal]]:
    """Plans what is to be estimated, expected and reached. With mistakes, it plans what it can."""
    method = registry.method_type(name) if name else None
    results = list(method.results) if method else []
    outputs: list[Output] | None = []
    if method and not method.has_estimates:
        problem = f"{name} has no draws to estimate this from. Remove it."
        unused = [key for key in _ESTIMATED if not (key == "quantities" and method.names_quantities)]
        validation.found += [InvalidInput(problem, (key,)) for key in unused if getattr(config, key)]
    elif not validation.has_fault("quantities"):
        config = config if method else config.model_copy(update={"report": None})
        outputs = validation.by_entry(
            lambda own: plan_outputs(target, own, validation.inputs, results), config, "quantities"
        )
    else:
        outputs = None
    if method is None or outputs is None or validation.has_fault("quantiles"):
        return [], [], []
    names = [*target.names, *(output.name for output in outputs), *results, *validation.constants]
    names += (
        [*target.users_scope, *config.figures.curves, *config.figures.curves.values()] if target.model else []
    )
    names += [*method.params_type.model_fields, *config.quantities, *config.sweep]
    validation.attempt(lambda: check_names(config.figures, names))
    validation.attempt(lambda: curves_of(config, target, validation.inputs))
    validation.attempt(lambda: _require_a_sample(str(name), outputs or ()))
    expectations = validation.by_entry(
        lambda own: plan_expectations(own.expect, outputs, config.probabilities, results), config, "expect"
    )
    goals = validation.attempt(lambda: plan_precision_goals(config, outputs, results, validation.constants))
    return outputs, expectations or [], goals or []


def _require_a_sample(name: str, outputs: Sequence[Output]) -> None:
    if registry.method_type(name).has_random_draws:
        return
    for family, node in computed_nodes(outputs).items():
        if simulations([node]):
            raise InvalidInput(
                f"replicate() needs random draws from the posterior, which {name} does not make. Use auto.",
                ("quantities", family),
            )


def _policy(validation: Validation, name: str, target: Target, params: Params) -> Policy | None:
    found: list[InvalidInput] = []
    try:
        with collecting(found):
            return policy_for(name, target, params)
    except SearchNeeded:
        validation.finish()
        raise
    except BudgetSpent as error:
        if target.may_search:
            validation.found.append(InvalidInput(str(error), ("params", "budget")))
            return None
        validation.finish()
        raise SearchNeeded(target) from None
    if not validation.has_sound_params:  # defaults stand in, and may be the cause
        sound = _SELF_CONTAINED if validation.has_fault("params", "chains") else (*_SELF_CONTAINED, "start")
        found = [
            each
            for each in found
            if len(each.key) > 1 and each.key[1] in params.model_fields_set.intersection(sound)
        ]
    validation.found += found
    return None


def _require_use_of_stop(config: Config, name: str, method: AnyMethod) -> None:
    if config.stop and (method.has_own_goal or not method.has_size):
        reason = "stops by a rule of its own" if method.has_own_goal else "has no iterations to add"
        raise InvalidInput(f"Here {name} {reason}. Remove `stop`.", ("stop",))


def _enforce_limits(method: AnyMethod, params: Params, outputs: list[Output]) -> None:
    key = ("params", "iterations")
    limits.STEPS.enforce(method.steps, "Ask for fewer", key)
    thinning = ", keep fewer with `thin`" if "thin" in type(params).model_fields else ""
    limits.STORED_MEGABYTES.enforce(stored_megabytes(method, outputs), f"Ask for fewer draws{thinning}", key)
