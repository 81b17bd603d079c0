"""What ArviZ is given of a run: its draws under a true name, and what its folder lets us add to them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array, BatchFunction, Shape
from sampler_cli.display.selection import shown_by_weight
from sampler_cli.errors import InvalidInput
from sampler_cli.methods.base import STATISTICS
from sampler_cli.methods.chains import starts
from sampler_cli.models.pointwise import observations_of
from sampler_cli.store.estimates import is_of_a_table, method_used
from sampler_cli.store.exporting import Family, families_of, unstored
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.rebuilding import rebuilt_targets
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.graph import GraphTarget

# By method: what its draws are, where ArviZ would take them for more.
_CAUTIONS = {
    "jackknife": (
        "These are the statistic's values without each row in turn, and no posterior, so their group is"
        " `jackknife`. Their sd is not the standard error: use that of the run."
    ),
    "rebalance": "These are the numbers of the rows that were kept, so their group is `rebalance`.",
    "bootstrap": (
        "ArviZ reads only `posterior`, so that group holds the bootstrap's replicates, though they are no"
        " posterior. Their sd is the standard error, but take the interval from the run."
    ),
    "mcem": (
        "In `posterior` the parameters are fixed at their maximum, and the rest is conditional on that. The"
        " group `standard_errors` holds their uncertainty."
    ),
    "sir": (
        "The draws were resampled by weight, and so repeat. ArviZ's ESS and errors will be too optimistic:"
        " use those of the run."
    ),
}
_WEIGHTED = (
    "The draws are weighted, so `posterior` holds a resample of them, and `weighted` the draws"
    " themselves. ArviZ's ESS and errors will be too optimistic: use those of the run."
)


class AtDraws:
    """A function of the point, which is computed for some chains and draws at a time."""

    def __init__(self, function: BatchFunction, variables: Sequence[Array], shape: Shape = ()) -> None:
        self._function = function
        self._variables = variables
        self.shape = (*variables[0].shape[:2], *shape)
        self.dimension = sum(math.prod(values.shape[2:]) for values in variables)

    def at(self, chains: slice, draws: slice) -> Array:
        pieces = [values[chains, draws] for values in self._variables]
        leading = pieces[0].shape[:2]
        points = np.concatenate([piece.reshape(math.prod(leading), -1).T for piece in pieces], dtype=float)
        return np.moveaxis(self._function(points), -1, 0).reshape(*leading, *self.shape[2:])


class Entry(NamedTuple):
    """One variable of a group."""

    name: str
    values: Array | AtDraws
    coordinates: Sequence[Array] = ()  # of each axis after the leading ones
    leading: tuple[str, ...] = ("chain", "draw")
    attributes: Mapping[str, Any] = {}


class InferenceData:
    def __init__(self, run: StoredRun) -> None:
        self._run = run
        self.groups: dict[str, list[Entry]] = {}
        self.cautions: dict[str, str] = {}  # by group: how its draws differ from those of a posterior
        self.remarks = unstored([run.summary])
        method = method_used(run.summary)
        main = method if run.summary["kind"] == "listed" else "posterior"
        if method in _CAUTIONS:
            self.cautions[main] = _CAUTIONS[method]
        families = list(families_of(run))
        if run.weights is not None:  # ArviZ knows nothing of weights, and would average the proposal
            self.groups["weighted"] = list(map(_entry, families))
            self.cautions[main] = _WEIGHTED
            families = _resampled(families[:-1], run.weights)
        self.groups = {main: list(map(_entry, families))} | self.groups
        self._draws = {family.name: family.values for family in families}
        self._is_maximum = "maximum" in run.summary["results"]
        if self._is_maximum:
            self._add("standard_errors", _standard_errors(families, run.summary["estimates"]))
        if run.summary["draws"] and not is_of_a_table(run.summary):
            self._add_trajectories()
            self._add_superchains(len(families[0].values))
            self._add_densities()

    def _add(self, group: str, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self.groups.setdefault(group, []).append(entry)

    def _add_trajectories(self) -> None:
        summary, extras = self._run.summary, self._run.extras
        if (counts := extras.get(STATISTICS + "divergences")) is None:
            if any(check["name"] == "divergences" for check in summary["checks"]):
                again = "" if self._is_maximum else " Run its config.yaml again."
                self.remarks.append(f"The folder does not record which trajectories diverged.{again}")
            return
        # A draw answers for the steps since the draw before it, and the last also for any steps after it.
        thin = summary["params"].get("thin", 1)
        counts = np.add.reduceat(counts, np.arange(counts.shape[1] // thin) * thin, axis=1, dtype=np.int32)
        diverging = Entry("diverging", counts > 0, attributes={"dtype": "bool"})  # as xarray marks it
        self._add("sample_stats", [diverging, Entry("n_divergences", counts)])
        for name in ("energy", "tree_depth", "n_steps"):
            if STATISTICS + name in extras:
                self._add("sample_stats", [Entry(name, extras[STATISTICS + name])])
        if counts.max() > 1:
            self.remarks.append(
                f"The {counts.sum():,} divergences fall on {np.count_nonzero(counts):,} draws, since a draw"
                " stands for several trajectories. `diverging` marks the draws, and `n_divergences` counts."
            )

    def _add_superchains(self, chains: int) -> None:
        summary = self._run.summary
        if summary["kind"] != "chains" or (groups := starts.groups(chains)) is None:
            return
        self._add("sample_stats", [Entry("superchain", groups, leading=("chain",))])
        if any(check["message"].startswith("Nested R-hat") for check in summary["checks"]):
            sizes = np.bincount(groups)
            how = (
                f"ArviZ computes that only if `chains` is a multiple of {len(sizes)}."
                if np.ptp(sizes)
                else "In ArviZ 1: rhat_nested(data, superchain_ids=data.sample_stats.superchain.values)."
            )
            self.remarks.append(
                f"These chains are too short for plain R-hat, so the run used nested R-hat. {how}"
            )

    def _add_densities(self) -> None:
        try:
            written, sampled = rebuilt_targets(self._run)
        except InvalidInput as error:
            missing = "`lp` and `log_likelihood` are" if self._run.summary["observed"] else "`lp` is"
            self.remarks.append(f"{missing} left out. {error}")
            return
        if isinstance(sampled, DensityTarget):
            self._add("sample_stats", [Entry("lp", self._at_draws(sampled.program, sampled))])
        elif isinstance(sampled, GraphTarget):
            lp = self._at_draws(partial(_log_product, sampled), sampled)
            self._add("sample_stats", [Entry("lp", lp)])
        self._add_observations(written)

    def _at_draws(self, function: BatchFunction, target: Target, shape: Shape = ()) -> AtDraws:
        return AtDraws(function, [self._draws[name] for name in target.rows], shape)

    def _add_observations(self, target: Target) -> None:
        if target.model is None:
            return
        likelihoods = []
        for name, seen in observations_of(target.model, target.point).items():
            if seen.partly_missing:
                self.remarks.append(
                    f"{seen.partly_missing:,} of the rows of {name} are partly missing, and so have no"
                    " likelihood of their own. `log_likelihood` and `observed_data` leave them out."
                )
            if seen.recorded.size:
                within_rows = map(np.arange, seen.recorded.shape[len(seen.shape) :])
                observed = Entry(name, seen.recorded, [*seen.coordinates, *within_rows], leading=())
                self._add("observed_data", [observed])
                logs = self._at_draws(seen.log_likelihood, target, seen.shape)
                likelihoods.append(Entry(name, logs, seen.coordinates))
        if target.model.other_terms:
            self.remarks.append("`log_likelihood` covers only statements that have data on the left of ~.")
        if self._is_maximum:
            self.remarks.append("`log_likelihood` is left out, since cross-validation needs a posterior.")
            return
        try:
            size = np.dtype(float).itemsize * sum(math.prod(each.values.shape) for each in likelihoods)
            limits.STORED_MEGABYTES.enforce(size * 1e-6, "Keep fewer draws with `thin`")
            self._add("log_likelihood", likelihoods)
        except InvalidInput as error:
            self.remarks.append(f"`log_likelihood` is left out. {error}")


def _entry(family: Family) -> Entry:
    shape = family.values.shape[2:]
    keys = [element.removeprefix(f"{family.name}[").removesuffix("]") for element in family.elements]
    is_named = len(shape) == 1 and keys != list(map(str, range(shape[0])))
    coordinates = [np.array(keys, object)] if is_named else list(map(np.arange, shape))
    attributes = {"labels": family.labels} if family.labels else {}
    return Entry(family.name, family.values, coordinates, attributes=attributes)


def _resampled(families: list[Family], weights: Array) -> list[Family]:
    if not weights.any():
        raise InvalidInput("No draw of this run has any weight, so there is no posterior. Use --format csv.")
    picked = np.random.default_rng(0).permutation(shown_by_weight(weights, len(weights)))
    return [each._replace(values=each.values[:, picked]) for each in families]


def _standard_errors(families: list[Family], estimates: Mapping[str, Any]) -> Iterable[Entry]:
    for family in families:
        errors = np.array([estimates.get(name, {}).get("se") for name in family.elements], float)
        if not np.isnan(errors).all():
            yield _entry(family)._replace(values=errors.reshape(family.values.shape[2:]), leading=())


def _log_product(target: GraphTarget, points: Array) -> Array:
    states = points.astype(np.intp)
    return sum(
        (table.logs[tuple(states[list(table.over)])] for table in target.tables), np.zeros(points.shape[1])
    )
