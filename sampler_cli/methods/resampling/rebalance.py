"""Thins a table's common responses by accept-reject, and measures whether a model is the better for it."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Choice, Names, SweepRange, Whole, with_aliases
from sampler_cli.data.writing import as_csv
from sampler_cli.errors import InvalidInput, at
from sampler_cli.methods.base import Block, Iterations, Method, Run, State, Streams
from sampler_cli.methods.resampling import learning, scoring
from sampler_cli.methods.resampling.response import Response
from sampler_cli.methods.resampling.thinning import Thinning, ThinningParams
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.table import TableTarget

_WAYS = ("before", "after", "weighted")
_FEWEST_KEPT = 30


class RebalanceParams(ThinningParams):
    iterations: Iterations = Field(1, description="Not used: each row is proposed once.")
    response: str = Field(description="The column to be predicted.")
    task: Annotated[Literal["auto", "regression", "classification"], Choice] = Field(
        "auto", description="`auto` takes text, or up to five whole numbers, as classes."
    )
    rare: str | None = Field(
        None, description="A condition. Default: box-plot outliers, or classes with under half an even share."
    )
    model: Annotated[
        Literal["auto", "forest", "linear", "boosted", "none"],
        with_aliases(random_forest="forest", gradient_boosting="boosted", boosting="boosted", off="none"),
        SweepRange(("linear", "forest", "boosted")),
    ] = Field(
        "auto",
        description="`forest`, `linear`, `boosted` or `none`. `auto` is `forest` if scikit-learn is there.",
    )
    features: Names | None = Field(
        None, min_length=1, description="The model's columns. Default: all others."
    )
    folds: Annotated[Whole, SweepRange((2, 5, 10))] = Field(5, ge=2, description="Of the cross-validation.")


class Rebalance(Method[RebalanceParams, TableTarget]):
    summary = "Thins the rows with common responses, and tests whether rare ones are then better predicted."
    needs = "a table"
    example = "flood_rebalance"
    params_type = RebalanceParams
    has_size = False
    has_estimates = False
    results: ClassVar = {
        "task": "`regression` or `classification`.",
        "M": "As used on the whole table.",
        "bandwidth": "Of the kernel, on the whole table.",
        "rows": "Those with a response.",
        "rows_left_out": "Those without.",
        "rare_rows": "Those that count as rare.",
        "test_rows": "Those that were predicted, each once, by models that had not seen it.",
        "before": "The metrics of a model trained on the rows as they are.",
        "after": "The same on rebalanced rows.",
        "weighted": "The same on all rows, weighted by 1 / density.",
        "spread": "Each metric's standard deviation over the folds.",
        "helped": "Whether the rare rows gained more than chance would explain.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, TableTarget)

    @classmethod
    def own_target(cls, target: Target, params: RebalanceParams) -> Target:
        assert isinstance(target, TableTarget)
        return target.spelt_for([params.response, *(params.features or ())], [params.rare])

    def __init__(self, target: TableTarget, params: RebalanceParams) -> None:
        super().__init__(target, params)
        with at("params"):
            self.response = Response(target, params.response, params.task, params.rare)
            with at("features"):
                names = params.features or [name for name in target.columns if name != params.response]
                if params.response in names:
                    raise InvalidInput("The response cannot predict itself. Remove it.")
                columns = [target.column(name) for name in names]
            self.features = learning.feature_matrix(columns * (params.model != "none"), self.response.rows)
            self.obstacle = self._obstacle()
            if self.obstacle and params.model not in ("auto", "none"):
                raise InvalidInput(f"{self.obstacle}, or set `model: none`.", ("model",))
        self.model = "none" if self.obstacle else params.model.replace("auto", "forest")

    def _obstacle(self) -> str | None:
        if not learning.is_available():
            return learning.HOW_TO_INSTALL
        if not self.features.shape[1]:
            return "Add columns to predict from"
        return "Use fewer `folds` than there are rows" if self.params.folds > len(self.features) else None

    @property
    def iterations(self) -> int:
        return 1 if self.model == "none" else self.params.folds

    @property
    def block_size(self) -> int:
        return 1

    @property
    def warnings(self) -> list[str]:
        return self.response.warnings

    def _thinning(self, chosen: Array | slice) -> Thinning:
        return Thinning(self.response.values[chosen], bool(self.response.classes), self.params)

    def start(self, rng: np.random.Generator) -> State:
        return {
            "copies": self._thinning(slice(None)).copies(rng),
            "fold_of": self.response.folds(self.params.folds, rng),
            "fold": np.array(0),
        }

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        if self.model == "none":
            return state, {}
        folds = [np.flatnonzero(state["fold_of"] == state["fold"] + step) for step in range(steps)]
        guesses = [self._predictions(tested, streams.moves) for tested in folds]
        return state | {"fold": state["fold"] + steps}, {
            "tested": np.concatenate(folds),
            "guesses": np.hstack(guesses),
        }

    def _predictions(self, tested: Array, rng: np.random.Generator) -> Array:
        """Everything is fitted to the other rows: the density and M too."""
        trained = np.delete(np.arange(len(self.features)), tested)
        thinning = self._thinning(trained)
        kept, seed = np.repeat(trained, thinning.copies(rng)), int(rng.integers(2**31))
        kept = kept if len(kept) else trained[[thinning.densities.argmin()]]
        weights = 1 / thinning.densities
        return np.array(
            [
                learning.predicted(
                    self.model,
                    thinning.has_classes,
                    self.features[rows],
                    self.response.values[rows],
                    own,
                    self.features[tested],
                    seed,
                )
                for rows, own in ((trained, None), (kept, None), (trained, weights / weights.mean()))
            ]
        )

    def _files(self, kept: Array) -> dict[str, str]:
        columns = self.target.all_columns
        rows = ([(column.written or column.cells)[row] for column in columns] for row in kept)
        return {
            "rebalanced.csv": as_csv([[column.name for column in columns], *rows], columns[0].delimiter),
            "kept_rows.csv": as_csv([["row"], *([row + 1] for row in kept.tolist())]),
        }

    def _figure_data(self, thinning: Thinning, copies: Array) -> dict[str, Array]:
        response, values = self.response, self.response.values
        x = np.arange(len(response.classes))
        if not response.classes:
            x = np.union1d(
                np.linspace(values.min(), values.max(), 200), np.quantile(values, np.linspace(0, 1, 300))
            )
        before = thinning.density(x)
        after = thinning.density(x, np.repeat(values, copies)) if copies.any() else 0 * before
        return {
            "rebalance/curves": np.stack([x, before, after, thinning.expected_copies(before)]),
            "rebalance/classes": np.array(response.classes, str),
            "rebalance/response": values,
            "rebalance/copies": copies,
            "rebalance/rare": response.rare,
        }

    def _check(self, copies: Array) -> Check:
        kept, least = int(np.count_nonzero(copies)), min(_FEWEST_KEPT, max(len(copies) // 20, 1))
        advice = " That is too few to learn from. Lower `M`, or set it to auto." * (kept < least)
        return Check(
            "acceptance",
            kept >= least,
            kept,
            least,
            f"{kept:,} of the {len(copies):,} rows are kept.{advice}",
        )

    def finish(self, run: Run) -> Result:
        response, copies, thinning = self.response, run.state["copies"], self._thinning(slice(None))
        kept, extras = np.repeat(response.rows, copies), self._figure_data(thinning, copies)
        results: dict[str, Any] = {
            "task": response.task,
            "M": thinning.bound,
            "bandwidth": thinning.bandwidth,
            "rows": len(copies),
            "rows_left_out": self.target.length - len(copies),
            "rare_rows": response.rare.sum(),
        }
        notes = ["The kept rows are in rebalanced.csv, and their numbers in kept_rows.csv."]
        if run.data:
            extras["rebalance/guesses"] = run.data["guesses"][:, run.data["tested"].argsort()]
            guesses = dict(zip(_WAYS, extras["rebalance/guesses"], strict=True))
            scored = scoring.scores(response, guesses, run.state["fold_of"])
            helped, words = scoring.conclusion(response, guesses, scored)
            results |= {"test_rows": len(run.data["tested"]), **scored, "helped": helped}
            notes.append(words)
        elif self.params.model != "none":
            notes.append(f"No model was tested. {self.obstacle} to see whether rebalancing helps.")
        return Result(
            Draws(kept[None, None] + 1, "listed"),
            len(copies),
            float(np.mean(copies > 0)),
            results,
            [self._check(copies)],
            extras,
            notes=notes,
            files=self._files(kept),
            figures=("rebalancing", "prediction_errors") if run.data else ("rebalancing",),
        )
