"""The column to be predicted: whether it holds numbers or classes, and which of its rows are rare."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import as_float
from sampler_cli.data.labels import merged_labels
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import build
from sampler_cli.formula.graph import in_order, substitute
from sampler_cli.formula.ops import constant
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.targets.table import TableTarget

_MOST_NUMBERED_CLASSES = 5  # more whole values than a five-point scale has are taken as amounts
_TUKEY_FENCE = 1.5  # interquartile ranges beyond a quartile, as in a box plot


def rare_classes(codes: Array) -> Array:
    """Returns the smallest class, and any class of less than half the average size."""
    classes, counts = np.unique(codes, return_counts=True)
    return np.asarray(classes[(counts < counts.mean() / 2) | (counts == counts.min())])


class Response:
    """The response in the `rows` that have one. `values` are numbers, or indices into `classes`."""

    def __init__(self, table: TableTarget, name: str, task: str, rare: str | None) -> None:
        with at("response"):
            self.column = column = table.column(name)
            self.rows, self.warnings = table.complete_rows([name])
            labels, codes = column.groups
            if len(labels) < 2:
                raise InvalidInput(
                    f"'{name}' is the same in every row, so nothing is rare. Choose another column."
                )
            numerals = sum(as_float(label) is not None for label in labels)
            is_mostly_numbers = not column.is_text and numerals > max(len(labels) / 2, 2)
            if column.numbers is None and (task == "regression" or (task == "auto" and is_mostly_numbers)):
                raise InvalidInput(f"{column.why_not_numbers()} Correct it, or set `task: classification`.")
            if np.isinf(column.values).any():
                raise InvalidInput(
                    f"'{name}' is infinite at {column.place(int(np.isinf(column.values).argmax()))}."
                    " Correct it."
                )
        if task == "auto":
            is_few = (
                len(labels) <= min(_MOST_NUMBERED_CLASSES, max(len(self.rows) / 4, 2))
                and not (column.values[self.rows] % 1).any()
            )
            task = "classification" if column.numbers is None or is_few else "regression"
            if is_few and column.numbers is not None and len(labels) > 2:
                self.warnings.append(
                    f"'{name}' has {len(labels)} whole values, which are taken as classes. If they are"
                    " amounts, set `task: regression`."
                )
        self.task = task
        self.classes = labels if task == "classification" else ()
        if len(self.classes) > max(len(self.rows) / 2, 10):
            raise InvalidInput(
                f"'{name}' has {len(labels):,} classes in {len(self.rows):,} rows. Choose a column with"
                " fewer.",
                ("response",),
            )
        self.warnings += merged_labels(column) if self.classes else []
        self.values = (codes if self.classes else column.values)[self.rows]
        self._condition: tuple[Program, list[Array]] | None = None
        if rare is not None:
            with at("rare"):
                self._read_condition(table, rare)
        low, high = np.quantile(self.values, [0.25, 0.75])
        self.fences = low - _TUKEY_FENCE * (high - low), high + _TUKEY_FENCE * (high - low)
        self.rare = self.is_rare(self.values)

    def _read_condition(self, table: TableTarget, text: str) -> None:
        tree = parse(text)
        names = list(
            dict.fromkeys([self.column.name, *(name for name in names_in(tree) if name in table.columns)])
        )
        inputs, scope = table.formula_inputs(names, len(self.rows))
        node = build(tree, scope)
        if not node.boolean or node.shape != self.rows.shape:
            raise InvalidInput(
                f"Give a condition that holds for the rare rows, as in {self.column.name} > 10."
            )
        others = [table.columns[name].values[self.rows, None] for name in names[1:]]
        # A quantile of the response is a fixed threshold, whatever is predicted.
        thresholds = [part for part in in_order([node]) if not part.shape and part.value is None]
        found = Program(inputs, thresholds).outputs(self.column.values[self.rows, None], *others)
        fixed = substitute(
            [node], {part: constant(value[0]) for part, value in zip(thresholds, found, strict=True)}
        )
        self._condition = Program(inputs, fixed), others

    def is_rare(self, values: Array) -> Array:
        """Tests whether each row would be rare with this value, observed or predicted, as its response."""
        if self._condition is not None:
            if self.classes:
                own = np.empty(len(self.classes))
                own[self.values] = self.column.values[self.rows]
                values = own[values]
            program, others = self._condition
            return program(values[:, None], *others)[:, 0]
        if self.classes:
            return np.isin(values, rare_classes(self.values))
        return np.asarray((values < self.fences[0]) | (values > self.fences[1]))

    def folds(self, count: int, rng: np.random.Generator) -> Array:
        """Assigns rows to folds, stratified by the response so that each fold gets its share of rare rows."""
        size = len(self.values)
        turns = (
            np.arange(size) % count
            if self.classes
            else rng.random((-(-size // count), count)).argsort(axis=1).ravel()[:size]
        )
        fold_of = np.empty(size, int)
        fold_of[np.lexsort([rng.random(size), self.values])] = turns
        return fold_of
