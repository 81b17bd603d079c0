"""Works out what the folders of earlier releases do not say. Only here does the spelling of a key decide."""

from collections.abc import Collection

from sampler_cli.config.source import Source
from sampler_cli.store.estimates import is_of_a_table
from sampler_cli.store.summary import Summary

# The figure that each of these keys of extras.npz stands for.
_FIGURE_OF_KEY = {
    "ising/lattices": "lattices",
    "inversion/u": "inversion",
    "proposals/points": "envelope",
    "steps/u": "steps",
    "hull/x": "hull",
    "lattice/u": "lattice",
    "transform/base": "transform",
    "pairs/uniforms": "box_muller",
    "weights/log": "weights",
    "markov/matrix": "states",
    "markov/steps": "stationarity",
    "divergences/points": "divergences",
    "statistics/tree_depth": "trajectories",
    "tempering/betas": "tempering",
    "em/path": "em_path",
    "influence/values": "influence",
    "rebalance/curves": "rebalancing",
    "rebalance/guesses": "prediction_errors",
}
# How release 0.1 ended its warning about an encoding that it had guessed.
_GUESSES = {"is read as GBK.": "gb18030", "is read as Windows-1252.": "cp1252"}


def with_encoding(source: Source, summary: Summary) -> Source:
    """State the encoding in which release 0.1 read a run's data, since later ones may guess another."""
    for warning in summary.get("warnings", ()):
        for ending, encoding in _GUESSES.items():
            if warning.endswith(ending) and isinstance(source.get("target"), dict):
                return source.with_value(("target", "encoding"), encoding)
    return source


def infer_figures(summary: Summary, extras: Collection[str], has_draws: bool) -> list[str]:
    """The figures of a run whose folder has no list of them, from its summary and the keys of its extras."""
    names = [name for key, name in _FIGURE_OF_KEY.items() if key in extras]
    if "levels/depths" in extras:
        return ["levels"]
    if is_of_a_table(summary):
        return [*names, "bootstrap"] if "interval" in summary["params"] else names
    names.append("graph" if "graph/edges" in extras else "density")
    if summary["kind"] == "grid":
        names.append("grid")
    results = summary["results"]
    if summary["kind"] == "weighted" and ("design" in results or "replicates" not in results):
        names.append("weights")
    if "first_order" in results:
        names.append("sensitivity")
    if any(key.startswith("conditionals/") for key in extras):
        names.append("conditionals")
    return [*names, *_figures_of_draws(summary, extras), "running_mean"] if has_draws else names


def _figures_of_draws(summary: Summary, extras: Collection[str]) -> list[str]:
    of_chains = ["traces", "autocorrelation"] if "burn_in/chains" in extras else []
    if "graph/edges" in extras:
        return ["marginals", *of_chains]
    if "em/path" in extras:
        return ["forest", "predictive", *(["histogram"] if summary["results"]["updates"] else [])]
    if of_chains:
        of_chains += ["ranks"] if "ising/lattices" in extras else ["ranks", "path"]
    return ["histogram", "scatter", "forest", "pairs", "predictive", *of_chains]
