"""The painter of each figure that a run's folder may list, in the order of the report."""

from collections.abc import Callable

from sampler_cli.report.figures import (
    chains,
    convergence,
    direct,
    divergences,
    draws,
    graphs,
    latent,
    levels,
    maps,
    markov,
    multivariate,
    predictive,
    rebalancing,
    resampling,
    sensitivity,
    steps,
    target,
    tempering,
    trajectories,
    weighted,
)
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import StoredRun

# A painter returns None if the figure would say nothing, as for a scatter plot of one variable.
Painter = Callable[[StoredRun], Drawing | None]

PAINTERS: dict[str, Painter] = {
    # Of the target.
    "graph": graphs.graph,
    "lattices": graphs.lattices,
    "density": target.density,
    # Of the method.
    "inversion": direct.inversion,
    "envelope": direct.envelope,
    "steps": steps.steps,
    "hull": direct.hull,
    "lattice": maps.lattice,
    "transform": maps.transform,
    "box_muller": maps.box_muller,
    "weights": weighted.weights,
    "grid": weighted.grid,
    "sensitivity": sensitivity.indices,
    "states": markov.states,
    "stationarity": markov.stationarity,
    "divergences": divergences.divergences,
    "trajectories": trajectories.trajectories,
    "tempering": tempering.tempering,
    "levels": levels.levels,
    "em_path": latent.em_path,
    "conditionals": latent.conditionals,
    "bootstrap": resampling.distributions,
    "influence": resampling.influence,
    "rebalancing": rebalancing.before_and_after,
    "prediction_errors": rebalancing.prediction_errors,
    # Of the draws.
    "marginals": graphs.marginals,
    "histogram": draws.histograms,
    "scatter": draws.scatter,
    "forest": multivariate.forest,
    "pairs": multivariate.corner_plot,
    "predictive": predictive.predictive,
    "traces": chains.traces,
    "ranks": multivariate.ranks,
    "path": chains.path,
    "autocorrelation": chains.autocorrelation,
    "running_mean": convergence.running_means,
}
