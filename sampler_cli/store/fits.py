"""A finished run as later analyses see it: its config, its target and its draws. Nothing here writes."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.schema import Config, constants_of
from sampler_cli.config.sections import validated
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput
from sampler_cli.methods.chains import starts
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.store.estimates import is_of_a_table, method_used
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.rebuilding import needs_code, rebuilt_targets, stored_source
from sampler_cli.store.summary import Summary
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget

_GRID_DRAWS = 20_000  # among which a grid's cells are shared out, where each needs noise of its own


def config_of(source: Source) -> Config:
    with source.locating():
        return validated(Config, source.data, constants_of(source.get("constants")))


class Fit:
    def __init__(self, run: StoredRun, allow_code: bool = False) -> None:
        self.run = run.require_run()
        self.summary = run.summary
        self.allow_code = allow_code
        self.method = method_used(run.summary)

    @cached_property
    def source(self) -> Source:
        return stored_source(self.run, self.allow_code)

    @cached_property
    def targets(self) -> tuple[Target, Target]:
        """The target as it was written, and as it was sampled."""
        return rebuilt_targets(self.run, self.allow_code)

    @property
    def is_rebuildable(self) -> bool:
        """False if its variables are the method's own, or if that would run code without consent."""
        has_own_variables = self.method in ("lcg", "transform") or is_of_a_table(self.summary)
        return not has_own_variables and (self.allow_code or not needs_code(self.run))

    def model(self, command: str) -> ModelTarget:
        """The target as written, for a command that needs the posterior of a model."""
        if self.run.source.get("target", "model") is None:
            raise InvalidInput(
                f"`{command}` needs a run of a model with data, and {self.run.folder} is none."
            )
        if "maximum" in self.summary["results"]:
            raise InvalidInput(
                f"{self.run.folder} holds a maximum, and `{command}` needs a posterior. Run its config with"
                " --set method=auto."
            )
        written = self.targets[0]
        assert isinstance(written, ModelTarget)
        return written

    def draws_of(self, names: Sequence[str]) -> Draws:
        """These stored arrays as draws, with all that their Monte Carlo errors depend on."""
        summary, samples = self.summary, self.run.samples
        points = np.concatenate([_as_rows(samples[name]) for name in names], dtype=float)
        if not points.size or (self.run.weights is not None and not self.run.weights.any()):
            raise InvalidInput(
                f"{self.run.folder} has no draws to compute from. Fix its failed checks first."
            )
        if self.method == "ensemble":
            return Draws(points, "chains", interacting=True)
        if summary["kind"] == "chains":
            is_apart = summary["params"].get("start") is None
            return Draws(points, "chains", starts.groups(points.shape[1]), started_apart=is_apart)
        if self.method == "sir" and not all(each["discrete"] for each in summary["variables"].values()):
            # With a point's copies side by side, they count as a chain's repeats do.
            first, of_copy = np.unique(points[:, 0], axis=1, return_index=True, return_inverse=True)[1:]
            return Draws(points[:, :, np.argsort(first[of_copy.ravel()], kind="stable")], "chains")
        replicates = summary["results"].get("replicates", 0)
        scrambles = replicates if "design" in summary["results"] else 0
        if "log_weight" not in samples:
            return Draws(points, "independent", scrambles=scrambles)
        return Draws(
            points,
            summary["kind"],
            log_weights=samples["log_weight"].ravel(),
            known_log_z=0.0 if summary["results"].get("estimator") == "plain" else None,
            replicates=0 if scrambles else replicates,
            scrambles=scrambles,
            bounded=summary["kind"] == "grid",
        )

    def posterior(self, target: Target) -> Draws:
        """Draws of a model's unknowns.

        A grid's cells are repeated, each about as often as its weight asks for.
        """
        draws = self.draws_of(list(target.rows))
        if draws.kind != "grid":
            return draws
        rng = np.random.default_rng(0)
        expected = draws.importance * _GRID_DRAWS
        copies = np.where(expected >= 1, np.round(expected), rng.random(draws.count) < expected).astype(int)
        cells = rng.permutation(np.repeat(np.arange(draws.count), copies))
        log_weights = np.log(np.maximum(expected, 1)[cells] / copies[cells])
        return Draws(draws.points[:, :, cells], "weighted", log_weights=log_weights, bounded=True)

    def inherited_checks(self) -> list[Check]:
        """A failure if the run's draws cannot be trusted. The user's own assertions do not count."""
        failed = _failed(self.summary)
        message = f"The run in {self.run.folder} failed {', '.join(failed)}, so do not trust this either."
        return [Check("fit", False, None, None, message, Remedy.OTHER_SETTINGS)] if failed else []


def _failed(summary: Summary) -> list[str]:
    names = (check["name"] for check in summary["checks"] if not check["passed"])
    return [name for name in dict.fromkeys(names) if name not in ("expect", "stop")]


def _as_rows(values: Array) -> Array:
    return np.moveaxis(values.reshape(*values.shape[:2], math.prod(values.shape[2:])), -1, 0)
