"""`kernel_mixture` and `kernel_cycle`: any chain methods, each on all of the variables or on some."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Names, Number
from sampler_cli.config.keys import canonical
from sampler_cli.config.sections import Section, validated
from sampler_cli.errors import InvalidInput, at, listed, suggest
from sampler_cli.methods import registry
from sampler_cli.methods.chains.base import ChainMethod, ChainParams
from sampler_cli.methods.chains.composite import Composite, CompositeState, Cycle, Mixture
from sampler_cli.methods.chains.transition import AnyKernel, KernelReport
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget


class KernelSpec(Section):
    method: str
    params: dict[str, Any] = {}
    weight: Number = Field(1, gt=0)
    variables: Names | None = Field(None, min_length=1)


class ComposedParams(ChainParams):
    kernels: list[KernelSpec] = Field(
        min_length=1,
        description="Each has a `method`, and may have `params`, `variables` and, in a mixture, a `weight`.",
    )


class _Described(Composite):
    """Reports each part's method and variables beside its own results."""

    descriptions: list[dict[str, Any]]

    def report(self, state: CompositeState, points: Array) -> KernelReport:
        states = state.parts
        reports = [part.report(own, points) for part, own in zip(self.parts, states, strict=True)]
        kernels = [
            described | {"acceptance_rate": part.totals(own).acceptance_rate} | report.results
            for described, part, own, report in zip(
                self.descriptions, self.parts, states, reports, strict=True
            )
        ]
        # One kernel need not reach every state by itself.
        checks = tuple(check for report in reports for check in report.checks if check.name != "irreducible")
        advice = "Raise `iterations`, or change the kernels whose acceptance rates are very high or very low."
        # Of the parts' figures, only that of the divergences still holds for the combined chain.
        extras = {
            key: values
            for report in reports
            if "divergences" in report.figures
            for key, values in report.extras.items()
        }
        certain = frozenset().union(*(report.certain for report in reports))
        return KernelReport(
            advice,
            {"kernels": kernels},
            checks,
            extras,
            notes=tuple(dict.fromkeys(note for report in reports for note in report.notes)),
            certain=certain,
            figures=("divergences",) if extras else (),
        )


class _Cycle(_Described, Cycle):
    pass


class _Mixture(_Described, Mixture):
    pass


def _part(spec: KernelSpec, target: DensityTarget, names: Sequence[str]) -> tuple[AnyKernel, dict[str, Any]]:
    with at("method"):
        method = registry.method_name(spec.method)
        method_type = registry.method_type(method)
        if not issubclass(method_type, ChainMethod) or not method_type.is_composable:
            chains = [
                name
                for name in registry.METHODS
                if issubclass(found := registry.method_type(name), ChainMethod)
                and found.is_composable
                and found.accepts(target)
            ]
            raise InvalidInput(
                f"{method} is not a Markov chain that can be combined. Choose from: {', '.join(chains)}."
            )
        registry.require_fit(method, target)
    for position, name in enumerate(spec.variables or ()):
        if name not in names:
            raise InvalidInput(
                f"There is no variable '{name}' here. {suggest(name, names)}", ("variables", position)
            )
    for key in spec.params:
        if canonical(key) in ChainParams.model_fields:
            raise InvalidInput(f"`{key}` is for the whole run. Move it beside `kernels`.", ("params", key))
    with at("params"):
        params = validated(method_type.params_type, spec.params, target.constants)
    own = [name for name in names if spec.variables is None or name in spec.variables]
    return method_type.make_kernel(target, params, own), {"method": method, "variables": own}


class KernelCycle(ChainMethod[ComposedParams, DensityTarget]):
    summary = "Applies several kernels one after another, each to all of the variables or to some."
    needs = "a density, a distribution or a model"
    example = "cycle_of_kernels"
    params_type = ComposedParams
    results: ClassVar = {"kernels": "Each kernel's method, variables, acceptance rate and own results."}
    is_random = False

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: ComposedParams, names: Sequence[str]) -> AnyKernel:
        parts, descriptions = [], []
        for position, spec in enumerate(params.kernels):
            with at("params", "kernels", position):
                if spec.weight != 1 and not cls.is_random:
                    raise InvalidInput(
                        "A cycle runs every kernel, so it has no weights. Use kernel_mixture.", ("weight",)
                    )
                part, description = _part(spec, target, names)
            parts.append(part)
            descriptions.append(description)
        if idle := [name for name in names if all(name not in each["variables"] for each in descriptions)]:
            raise InvalidInput(f"No kernel moves {listed(idle)}. Add one that does.", ("params", "kernels"))
        kernel = _Mixture(parts, [spec.weight for spec in params.kernels]) if cls.is_random else _Cycle(parts)
        kernel.descriptions = descriptions
        kernel.records_steps = all(part.records_steps for part in parts)
        return kernel


class KernelMixture(KernelCycle):
    summary = "At each step, applies one of several kernels, picked at random by weight."
    example = "mixture_of_kernels"
    is_random = True
