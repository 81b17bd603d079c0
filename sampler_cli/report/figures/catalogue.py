"""Which figures a run gets, in the order of the report."""

from collections.abc import Callable, Iterator

from sampler_cli.report.figures import (
    chains,
    convergence,
    direct,
    draws,
    graphs,
    hard,
    latent,
    many,
    maps,
    markov,
    rebalancing,
    resampling,
    target,
    weighted,
)
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import StoredRun

Painter = Callable[[StoredRun], Drawing | None]

_OF_THE_METHOD: list[Painter] = [
    graphs.graph,
    graphs.lattices,
    target.density,
    direct.inversion,
    direct.envelope,
    direct.hull,
    maps.lattice,
    maps.transform,
    maps.box_muller,
    weighted.weights,
    weighted.grid,
    markov.states,
    markov.approach,
    hard.divergences,
    hard.tempering,
    latent.em_path,
    latent.conditionals,
]
_OF_A_TABLE: list[Painter] = [
    resampling.distributions,
    resampling.influence,
    rebalancing.thinning,
    rebalancing.mistakes,
]
_OF_DRAWS: list[Painter] = [draws.histograms, draws.scatter, many.forest, many.pairs, many.predictive]
_OF_CHAINS: list[Painter] = [chains.traces, many.ranks, chains.path, chains.autocorrelation]


def drawings(run: StoredRun) -> Iterator[Drawing]:
    if "rows" in run.summary["results"]:
        return filter(None, (paint(run) for paint in _OF_A_TABLE))
    painters = list(_OF_THE_METHOD)
    if run.summary["draws"] and (run.weights is None or run.weights.any()):
        is_chains = "burn_in/chains" in run.extras
        if "graph/edges" in run.extras:  # named states have no order to scatter or rank them by
            painters += [graphs.marginals, *[chains.traces, chains.autocorrelation] * is_chains]
        elif "em/path" in run.extras:
            painters += [draws.histograms] * bool(run.summary["results"]["updates"]) + [
                many.forest,
                many.predictive,
            ]
        else:
            painters += [*_OF_DRAWS, *_OF_CHAINS * is_chains]
        painters.append(convergence.running_means)
    return filter(None, (paint(run) for paint in painters))
