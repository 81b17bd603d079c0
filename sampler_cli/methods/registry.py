"""The methods by name. Each is imported only when it is asked for."""

from importlib import import_module

from sampler_cli.config.fields import canonical
from sampler_cli.errors import InvalidInput, suggest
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
    "logic_sampling": "direct.ancestral.LogicSampling",
    "likelihood_weighting": "weighted.likelihood.LikelihoodWeighting",
    "markov_chain": "chains.markov_chain.MarkovChain",
    "metropolis_hastings": "chains.metropolis_hastings.MetropolisHastings",
    "metropolis": "chains.metropolis_hastings.Metropolis",
    "gibbs": "chains.gibbs.Gibbs",
    "slice": "chains.gibbs.Slice",
    "arms": "chains.gibbs.Arms",
    "hmc": "chains.hmc.Hmc",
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
_KNOWN_AS = {
    "mh": "metropolis_hastings",
    "mcmc": "metropolis_hastings",
    "accept_reject": "rejection",
    "nuts": "hmc",
    "ars": "adaptive_rejection",
}


def method_name(written: str) -> str:
    name = canonical(written)
    if name not in METHODS:
        meant = _KNOWN_AS.get(name, name.removesuffix("_sampling"))
        raise InvalidInput(f"Unknown method '{written}'. {suggest(meant, METHODS)}")
    return name


def method_type(name: str) -> type[MethodEntry]:
    module, _, attribute = METHODS[name].rpartition(".")
    found: type[MethodEntry] = getattr(import_module(f"sampler_cli.methods.{module}"), attribute)
    return found


def require_fit(name: str, target: Target) -> None:
    if not method_type(name).accepts(target):
        fitting = [other for other in METHODS if method_type(other).accepts(target)]
        size = (
            f" of {target.dimension} variables"
            if isinstance(target, DensityTarget) and target.dimension > 1
            else ""
        )
        raise InvalidInput(
            f"{name} needs {method_type(name).needs}, but this target is {target.description}{size}. "
            f"These methods can sample it: {', '.join(fitting)}."
        )
