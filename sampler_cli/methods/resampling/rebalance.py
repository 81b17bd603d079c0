"""Undersamples the rows with common responses, and tests whether that improves a predictive model."""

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
from sampler_cli.methods.resampling.undersampling import Undersampling, UndersamplingParams
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.table import TableTarget

_TRAINING_SETS = ("before", "after", "weighted")
_FEWEST_KEPT = 30  # rows; fewer are too few to train on, unless the table is small


class RebalanceParams(UndersamplingParams):
    iterations: Iterations = Field(1, description="Not used: each row is proposed once.")
    response: str = Field(description="The column to be predicted, whose common values are undersampled.")
    task: Annotated[Literal["auto", "regression", "classification"], Choice] = Field(
        "auto",
        description=(
            "`regression` or `classification`. `auto` chooses classification if the response is text or has"
            " at most five distinct whole values."
        ),
    )
    rare: str | None = Field(
        None,
        description=(
            "A condition that marks the rare rows, such as `y > 10`. Default: responses more than 1.5"
            " interquartile ranges outside the quartiles, or the smallest class and any class of less than"
            " half the average size."
        ),
    )
    model: Annotated[
        Literal["auto", "forest", "linear", "boosted", "none"],
        with_aliases(random_forest="forest", gradient_boosting="boosted", boosting="boosted", off="none"),
        SweepRange(("linear", "forest", "boosted")),
    ] = Field(
        "auto",
        description=(
            "The predictive model that tests whether rebalancing helps: `forest`, `linear`, `boosted` or"
            " `none`. `auto` is `forest` if scikit-learn is installed."
        ),
    )
    features: Names | None = Field(
        None,
        min_length=1,
        description="The columns that the model predicts from. Default: all but the response.",
    )
    folds: Annotated[Whole, SweepRange((2, 5, 10))] = Field(
        5, ge=2, description="The number of cross-validation folds."
    )


class Rebalance(Method[RebalanceParams, TableTarget]):
    summary = (
        "Undersamples the rows with common responses, and tests whether a model then predicts the rare ones"
        " better."
    )
    needs = "a table"
    example = "flood_rebalance"
    params_type = RebalanceParams
    has_size = False
    has_estimates = False
    results: ClassVar = {
        "task": "`regression` or `classification`.",
        "M": "The value of M that was used on the whole table.",
        "bandwidth": "The bandwidth of the kernel density estimate on the whole table.",
        "rows": "The number of rows that have a response.",
        "rows_left_out": "The number of rows dropped for a missing response.",
        "rare_rows": "The number of rare rows.",
        "test_rows": "The number of rows predicted in cross-validation, each by a model not trained on it.",
        "before": "The metrics of a model trained on the original rows.",
        "after": "The metrics of a model trained on the rebalanced rows.",
        "weighted": "The metrics of a model trained on all rows, weighted by 1 / density.",
        "spread": "Each metric's standard deviation over the folds.",
        "helped": "Whether the error on the rare rows fell by more than two standard errors.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, TableTarget)

    @classmethod
    def own_target(cls, target: Target, params: RebalanceParams) -> Target:
        assert isinstance(target, TableTarget)
        return target.with_columns_matched([params.response, *(params.features or ())], [params.rare])

    def __init__(self, target: TableTarget, params: RebalanceParams) -> None:
        super().__init__(target, params)
        with at("params"):
            self.response = Response(target, params.response, params.task, params.rare)
            with at("features"):
                names = params.features or [name for name in target.columns if name != params.response]
                if params.response in names:
                    raise InvalidInput("The response cannot predict itself. Remove it.")
                columns = [target.column(name) for name in names]
            used = [] if params.model == "none" else columns
            self.features = learning.feature_matrix(used, self.response.rows)
            self.obstacle = self._obstacle()
            if self.obstacle and params.model not in ("auto", "none"):
                raise InvalidInput(f"{self.obstacle}, or set `model: none`.", ("model",))
        self.model: str = params.model
        if params.model == "auto":
            self.model = "none" if self.obstacle else "forest"

    def _obstacle(self) -> str | None:
        """Says what the user must do before a model can be tested, or returns None."""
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

    def _undersampling(self, chosen: Array | slice) -> Undersampling:
        return Undersampling(self.response.values[chosen], bool(self.response.classes), self.params)

    def start(self, rng: np.random.Generator) -> State:
        return {
            "copies": self._undersampling(slice(None)).copies(rng),
            "fold_of": self.response.folds(self.params.folds, rng),
            "fold": np.array(0),
        }

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        if self.model == "none":
            return state, {}
        folds = [np.flatnonzero(state["fold_of"] == state["fold"] + step) for step in range(steps)]
        predictions = [self._predictions(test_rows, streams.moves) for test_rows in folds]
        return state | {"fold": state["fold"] + steps}, {
            "tested": np.concatenate(folds),
            "guesses": np.hstack(predictions),
        }

    def _predictions(self, test_rows: Array, rng: np.random.Generator) -> Array:
        """Predicts one fold from each training set. The density and M use only the training rows too."""
        training_rows = np.delete(np.arange(len(self.features)), test_rows)
        undersampling = self._undersampling(training_rows)
        kept = np.repeat(training_rows, undersampling.copies(rng))
        seed = int(rng.integers(2**31))
        kept = kept if len(kept) else training_rows[[undersampling.densities.argmin()]]
        weights = 1 / undersampling.densities
        return np.array(
            [
                learning.predicted(
                    self.model,
                    undersampling.has_classes,
                    self.features[rows],
                    self.response.values[rows],
                    row_weights,
                    self.features[test_rows],
                    seed,
                )
                for rows, row_weights in (
                    (training_rows, None),
                    (kept, None),
                    (training_rows, weights / weights.mean()),
                )
            ]
        )

    def _files(self, kept: Array) -> dict[str, str]:
        columns = self.target.all_columns
        rows = ([(column.written or column.cells)[row] for column in columns] for row in kept)
        delimiter = columns[0].delimiter.strip(" ") or ","  # spaces cannot show an empty cell
        return {
            "rebalanced.csv": as_csv([[column.name for column in columns], *rows], delimiter),
            "kept_rows.csv": as_csv([["row"], *([row + 1] for row in kept.tolist())]),
        }

    def _figure_data(self, undersampling: Undersampling, copies: Array) -> dict[str, Array]:
        response = self.response
        values = self.response.values
        x = np.arange(len(response.classes))
        if not response.classes:
            x = np.union1d(
                np.linspace(values.min(), values.max(), 200), np.quantile(values, np.linspace(0, 1, 300))
            )
        before = undersampling.density(x)
        after = undersampling.density(x, np.repeat(values, copies)) if copies.any() else 0 * before
        return {
            "rebalance/curves": np.stack([x, before, after, undersampling.expected_copies(before)]),
            "rebalance/classes": np.array(response.classes, str),
            "rebalance/response": values,
            "rebalance/copies": copies,
            "rebalance/rare": response.rare,
        }

    def _check(self, copies: Array) -> Check:
        kept = int(np.count_nonzero(copies))
        least = min(_FEWEST_KEPT, max(len(copies) // 20, 1))
        advice = " That is too few to learn from. Lower `M`, or set it to auto." if kept < least else ""
        return Check(
            "acceptance",
            kept >= least,
            kept,
            least,
            f"{kept:,} of the {len(copies):,} rows are kept.{advice}",
        )

    def finish(self, run: Run) -> Result:
        response = self.response
        copies = run.state["copies"]
        undersampling = self._undersampling(slice(None))
        kept = np.repeat(response.rows, copies)
        extras = self._figure_data(undersampling, copies)
        results: dict[str, Any] = {
            "task": response.task,
            "M": undersampling.bound,
            "bandwidth": undersampling.bandwidth,
            "rows": len(copies),
            "rows_left_out": self.target.length - len(copies),
            "rare_rows": response.rare.sum(),
        }
        notes = ["The kept rows are in rebalanced.csv, and their numbers in kept_rows.csv."]
        if run.data:
            extras["rebalance/guesses"] = run.data["guesses"][:, run.data["tested"].argsort()]
            predictions = dict(zip(_TRAINING_SETS, extras["rebalance/guesses"], strict=True))
            scored = scoring.scores(response, predictions, run.state["fold_of"])
            helped, conclusion = scoring.conclusion(response, predictions, scored)
            results |= {"test_rows": len(run.data["tested"]), **scored, "helped": helped}
            notes.append(conclusion)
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
