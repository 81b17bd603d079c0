"""Which figures a run gets, in the order of the report."""

from collections.abc import Callable, Iterator

from sampler_cli.report.figures import (
    chains,
    convergence,
    direct,
    draws,
    graphs,
    many,
    maps,
    markov,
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
]
_OF_DRAWS: list[Painter] = [draws.histograms, draws.scatter, many.forest, many.pairs, many.predictive]
_OF_CHAINS: list[Painter] = [chains.traces, many.ranks, chains.path, chains.autocorrelation]


def drawings(run: StoredRun) -> Iterator[Drawing]:
    painters = list(_OF_THE_METHOD)
    if run.summary["draws"] and (run.weights is None or run.weights.any()):
        is_chains = run.summary["kind"] == "chains"
        if "graph/edges" in run.extras:  # named states have no order to scatter or rank them by
            painters += [graphs.marginals, *[chains.traces, chains.autocorrelation] * is_chains]
        else:
            painters += [*_OF_DRAWS, *_OF_CHAINS * is_chains]
        painters.append(convergence.running_means)
    return filter(None, (paint(run) for paint in painters))
