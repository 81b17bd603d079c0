"""The methods by name. Each is imported only when it is asked for."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from sampler_cli.config.keys import canonical
from sampler_cli.config.spellings import usual_method, usual_parameter
from sampler_cli.errors import InvalidInput, listed, meanings_of, suggest
from sampler_cli.methods.base import MethodEntry
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

METHODS = {
    "auto": "auto.Auto",
    "lcg": "direct.lcg.Lcg",
    "inverse_transform": "direct.inverse_transform.InverseTransform",
    "transform": "direct.transform.Transform",
    "box_muller": "direct.box_muller.BoxMuller",
    "rejection": "direct.rejection.Rejection",
    "adaptive_rejection": "direct.adaptive_rejection.AdaptiveRejection",
    "grid": "weighted.grid.Grid",
    "importance": "weighted.importance.Importance",
    "sir": "weighted.sir.Sir",
    "ancestral": "direct.ancestral.Ancestral",
    "sensitivity": "sensitivity.sensitivity.Sensitivity",
    "logic_sampling": "direct.ancestral.LogicSampling",
    "likelihood_weighting": "weighted.likelihood.LikelihoodWeighting",
    "subset_simulation": "rare.subset_simulation.SubsetSimulation",
    "markov_chain": "chains.markov_chain.MarkovChain",
    "metropolis_hastings": "chains.metropolis_hastings.MetropolisHastings",
    "metropolis": "chains.metropolis_hastings.Metropolis",
    "gibbs": "chains.gibbs.Gibbs",
    "slice": "chains.gibbs.Slice",
    "arms": "chains.gibbs.Arms",
    "hmc": "chains.hmc.Hmc",
    "nuts": "chains.nuts.Nuts",
    "ensemble": "chains.ensemble.Ensemble",
    "parallel_tempering": "tempering.parallel.ParallelTempering",
    "smc": "tempering.smc.Smc",
    "kernel_mixture": "chains.composed.KernelMixture",
    "kernel_cycle": "chains.composed.KernelCycle",
    "mcem": "latent.mcem.Mcem",
    "data_augmentation": "latent.augmentation.DataAugmentation",
    "bootstrap": "resampling.bootstrap.Bootstrap",
    "jackknife": "resampling.jackknife.Jackknife",
    "rebalance": "resampling.rebalance.Rebalance",
}
# These names are vague or another algorithm's, so they are not accepted, but the error suggests a method.
_MEANINGS = meanings_of(
    metropolis_hastings="mcmc random_walk rwm rwmh random_walk_metropolis hastings",
    hmc="hamiltonian hamiltonian_monte_carlo",
    nuts="stan",
    inverse_transform="inverse inversion direct ppf",
    rejection="reject acceptance_rejection",
    sensitivity="sobol sobol_indices saltelli sensitivity_analysis",
    auto="monte_carlo mc default",
)


def method_name(written: str) -> str:
    name = usual_method(written)
    if name not in METHODS:
        advice = suggest(name.removesuffix("_sampling"), METHODS, _MEANINGS)
        raise InvalidInput(f"Unknown method '{written}'. {advice}")
    return name


def parameters(method: Any) -> dict[str, str]:
    """A method's parameters by their canonical names. An unknown method has none."""
    name = usual_method(str(method))
    fields = method_type(name).params_type.model_fields if name in METHODS else {}
    return {canonical(field): field for field in fields}


def is_foreign(written: str, method: Any, others: Iterable[Any]) -> bool:
    """Whether a parameter belongs to one of the other methods, and not to this one."""

    def claim(each: Any) -> int:
        """A parameter's own name is a stronger claim than another spelling, so `x0` stays with `lcg`."""
        own = parameters(each)
        if canonical(written) in own:
            return 2
        return 1 if canonical(usual_parameter(written, usual_method(str(each)))) in own else 0

    return any(claim(other) > claim(method) for other in others)


def method_type(name: str) -> type[MethodEntry]:
    module, _, attribute = METHODS[name].rpartition(".")
    found: type[MethodEntry] = getattr(import_module(f"sampler_cli.methods.{module}"), attribute)
    return found


def require_fit(name: str, target: Target) -> None:
    if not target.has_density and method_type(name).needs_density:
        raise InvalidInput(
            f"{name} needs a density, but a hurdle with a continuous part has none as an unknown. Use"
            " ancestral."
        )
    if not method_type(name).accepts(target):
        fitting = [other for other in METHODS if method_type(other).accepts(target)]
        size = (
            f" of {target.dimension} variables"
            if isinstance(target, DensityTarget) and target.dimension > 1
            else ""
        )
        observed = f" It observes {listed(target.observed)}." if target.model and target.observed else ""
        raise InvalidInput(
            f"{name} needs {method_type(name).needs}, but this target is {target.description}{size}."
            f"{observed} These methods can sample it: {', '.join(fitting)}."
        )
